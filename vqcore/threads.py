"""Runs the parts of one image on threads. Kernels release the GIL, so they run in parallel."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def thread_count(max_threads: int | None) -> int:
    """Return `max_threads`, or else the number of cores that this process may use."""
    if max_threads:
        return max_threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(
    function: Callable[[T], R], items: Iterable[T], max_threads: int | None = None
) -> list[R]:
    """Return `function` of each item, in order, using up to `max_threads` threads.

    Items start in order and none is skipped, so an item may wait for an earlier one. After an error
    no more items are started, and the earliest item's error is raised. Ctrl-C is raised at once,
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

    # Each call starts new threads, since a pool would not survive a fork. The calling thread works
    # too: if it slept, the system would often start two workers on the same core.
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
