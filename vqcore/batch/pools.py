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

from ..errors import OptionError, VQError
from ..executors import Workers, reporting_failure
from ..threads import thread_count
from ..toolkit._compile import notices

_CONNECT_SECONDS = 10
_FORKS = sys.platform == "linux"


class LocalPool(Executor):
    """A pool of processes that can be started again after one of them has died."""

    def __init__(self, size: int, tell: Any) -> None:
        self._size, self._tell = size, tell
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
        return ProcessPoolExecutor(self._size, context, _start_worker, (self._tell,))


@contextlib.contextmanager
def processes(count: int | None, prime: Callable[[], object] | None = None) -> Iterator[Workers]:
    """Start workers on this machine, one for each core unless `count` says otherwise.

    Enter it before starting any thread, since on Linux it forks. It calls `prime` before it does,
    so that the workers share what that loads or compiles.
    """
    size = thread_count(count)
    if size == 1:
        yield Workers(None, 1)
        return
    if _FORKS and prime:
        prime()
    heard, tell = multiprocessing.Pipe(duplex=False)
    pool = LocalPool(size, tell)
    relay = threading.Thread(target=_relay_compiling, args=(heard,), daemon=True)
    try:
        with _forking(), reporting_failure():
            pool.submit(int)
        relay.start()
        yield Workers(pool, size)
    finally:
        pool.shutdown(cancel_futures=True)
        tell.send(False)
        if relay.is_alive():
            relay.join()


@contextlib.contextmanager
def _forking() -> Iterator[None]:
    if not _FORKS:
        yield
        return
    # Ctrl-C must not reach a worker before it can ignore it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    # A worker's collector would copy every page that it shares with this process.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _relay_compiling(heard: Any) -> None:
    while heard.recv():
        notices.LOG.info("a worker is compiling")


def _start_worker(tell: Any) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    notices.LOG.handlers.clear()
    notices.listen(lambda: tell.send(True))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent does. A pool's workers would wait for ever for one that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def dask(address: str) -> Iterator[Workers]:
    """Connect to the workers of a Dask scheduler, which repeats the jobs of any that die."""
    try:
        from distributed import Client
    except ImportError as error:
        raise OptionError("a scheduler needs Dask: install vqcore with its extra, dask") from error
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
            # The cluster outlives this run, unless its loss is why the run ends.
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unforward_logging(notices.LOG.name)


def _log_compiling() -> None:
    notices.LOG.setLevel(logging.INFO)
