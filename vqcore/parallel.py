"""Runs work side by side: a picture's parts on threads, and many pictures on an executor."""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from .errors import VQError

if TYPE_CHECKING:  # It imports `logging`, which opening a picture does not need.
    from concurrent.futures import Executor, Future

T = TypeVar("T")
R = TypeVar("R")
_QUEUED_PER_WORKER = 4


def thread_count(max_threads: int | None) -> int:
    """Return `max_threads`, or else the number of cores that this process may use."""
    if max_threads:
        return max_threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(
    function: Callable[[T], R], items: Iterable[T], max_threads: int | None = None
) -> list[R]:
    """Return `function` of each item, in order, using up to `max_threads` threads.

    Items start in order and none is passed over, so one may wait for an earlier one. After an
    error no more are started, and the earliest item's error is raised. Ctrl-C is raised at once,
    while the other threads finish their items.
    """
    work = list(items)
    workers = min(thread_count(max_threads), len(work)) if len(work) > 1 else 1
    if workers == 1:
        return [function(item) for item in work]
    waiting, results, errors = deque(range(len(work))), dict[int, R](), dict[int, BaseException]()

    def serve(caught: type[BaseException]) -> None:
        with contextlib.suppress(IndexError):
            while not errors:
                index = waiting.popleft()
                try:
                    results[index] = function(work[index])
                except caught as error:
                    errors[index] = error

    # New threads for each call, since a forked child would lose any that were kept. This thread
    # works too: if it slept, two others would often be started on one core.
    others = [threading.Thread(target=serve, args=(BaseException,)) for _ in range(workers - 1)]
    try:
        for thread in others:
            thread.start()
        serve(Exception)
        for thread in others:
            thread.join()
    finally:
        waiting.clear()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(work))]


def map_executor(
    executor: "Executor | None", function: Callable[[T], R], items: Iterable[T], ahead: int
) -> Generator[R, None, None]:
    """Yield `function` of each item, in order. With no executor, this thread does the work.

    Unlike `Executor.map`, it submits at most `ahead` items at a time, so that neither they nor
    their results pile up in memory.
    """
    if executor is None:
        yield from map(function, items)
        return
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            # Bound first, or Dask would search the item for tasks of its own.
            waiting.append(executor.submit(functools.partial(function, item)))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


class Workers(NamedTuple):
    """An executor, or None for this thread, and how many jobs it runs at once."""

    executor: "Executor | None"
    size: int

    def map(self, function: Callable[[T], R], jobs: Iterable[T]) -> Generator[R, None, None]:
        """Yield the results in order. The loss of a worker is a `VQError`."""
        with contextlib.nullcontext() if self.executor is None else reporting_failure():
            yield from map_executor(self.executor, function, jobs, self.size * _QUEUED_PER_WORKER)


@contextlib.contextmanager
def reporting_failure() -> Iterator[None]:
    """Turn the errors that an executor raises when it loses a worker into a `VQError`."""
    try:
        yield
    except VQError:
        raise
    except Exception as error:
        raise VQError(
            f"the workers failed ({type(error).__name__}: {error}). "
            "What was written is whole, and another run finishes the job"
        ) from error
