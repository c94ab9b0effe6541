"""Starts workers: processes on this machine, or those of a Dask cluster."""

import contextlib
import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

from ..errors import VQError
from ..executors import Workers, reporting_failure
from ..optional import optional_imports
from ..threads import thread_count
from ..toolkit._compile import notices

_CONNECT_SECONDS = 10
_MAX_WINDOWS_WORKERS = 61  # `ProcessPoolExecutor` refuses more.
_FORKS = sys.platform == "linux"


class LocalPool(Executor):
    """A pool of processes that can be started again after one of them has died."""

    def __init__(self, size: int, notice_sender: Any) -> None:
        self._size, self._notice_sender = size, notice_sender
        self._pool = self._start("fork" if _FORKS else "spawn")

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        return self._pool.submit(function, *arguments, **options)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def restart(self) -> None:
        """Replace the workers. They are spawned, since this process has threads by now."""
        self.shutdown(cancel_futures=True)
        self._pool = self._start("spawn")

    def _start(self, method: str) -> ProcessPoolExecutor:
        context = multiprocessing.get_context(method)
        return ProcessPoolExecutor(self._size, context, _start_worker, (self._notice_sender,))


@contextlib.contextmanager
def processes(count: int | None, prime: Callable[[], object] | None = None) -> Iterator[Workers]:
    """Start worker processes on this machine, one for each core unless `count` is given.

    Enter this before starting any thread, since it forks on Linux. `prime` is called before the
    fork, so that the workers share whatever it loads or compiles.
    """
    size = thread_count(count)
    if sys.platform == "win32":
        size = min(size, _MAX_WINDOWS_WORKERS)
    if size == 1:
        yield Workers(None, 1)
        return
    if _FORKS and prime:
        prime()
    notice_receiver, notice_sender = multiprocessing.Pipe(duplex=False)
    pool = LocalPool(size, notice_sender)
    relay = threading.Thread(target=_relay_compiling, args=(notice_receiver,), daemon=True)
    try:
        with _forking(), reporting_failure():
            pool.submit(int)
        relay.start()
        yield Workers(pool, size)
    finally:
        pool.shutdown(cancel_futures=True)
        notice_sender.send(False)
        if relay.is_alive():
            relay.join()


@contextlib.contextmanager
def _forking() -> Iterator[None]:
    if not _FORKS:
        yield
        return
    # Block SIGINT until the workers have set it to be ignored.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    # Otherwise a worker's garbage collector would touch, and so copy, every shared page.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _relay_compiling(notice_receiver: Any) -> None:
    while notice_receiver.recv():
        notices.LOG.info("a worker is compiling")


def _start_worker(notice_sender: Any) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    notices.LOG.handlers.clear()
    notices.listen(lambda: notice_sender.send(True))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent does. A pool's workers would otherwise wait for ever if it is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def dask(address: str) -> Iterator[Workers]:
    """Connect to the workers of a Dask scheduler, which repeats the jobs of any that die."""
    with optional_imports("a Dask scheduler"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise VQError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError as error:
            raise VQError(f"the Dask scheduler at {address} has no workers") from error
        with reporting_failure():
            client.run(_log_compiling)
            client.forward_logging(notices.LOG.name)
        try:
            yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()))
        finally:
            # The cluster keeps running after this run, so undo the forwarding if it can still be
            # reached.
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unforward_logging(notices.LOG.name)


def _log_compiling() -> None:
    notices.LOG.setLevel(logging.INFO)
