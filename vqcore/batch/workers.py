"""Hands work to an executor, without its jobs or their results piling up in memory."""

import contextlib
import functools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import NamedTuple, TypeVar

from ..errors import VQError

T = TypeVar("T")
R = TypeVar("R")
_QUEUED_PER_WORKER = 4


class Workers(NamedTuple):
    """An executor, or None for this thread, and how many jobs it runs at once."""

    executor: Executor | None
    size: int

    def map(self, function: Callable[[T], R], jobs: Iterable[T]) -> Generator[R, None, None]:
        """The results in order. Unlike `Executor.map`, it takes only a few jobs ahead."""
        if self.executor is None:
            yield from map(function, jobs)
            return
        waiting: deque[Future[R]] = deque()
        try:
            for job in jobs:
                with reporting_failure():
                    # Bound first, or Dask would search the job for tasks of its own.
                    waiting.append(self.executor.submit(functools.partial(function, job)))
                if len(waiting) >= self.size * _QUEUED_PER_WORKER:
                    yield _result(waiting.popleft())
            while waiting:
                yield _result(waiting.popleft())
        finally:
            for future in waiting:
                future.cancel()


def _result(future: Future[R]) -> R:
    with reporting_failure():
        return future.result()


@contextlib.contextmanager
def reporting_failure() -> Iterator[None]:
    """An executor fails with errors of its own, when a worker or a scheduler is lost."""
    try:
        yield
    except VQError:
        raise
    except Exception as error:
        raise VQError(
            f"the workers failed ({type(error).__name__}: {error}). "
            "What was written is whole, and another run finishes the job"
        ) from error
