"""Maps a function over many images on an executor, with few results in memory at a time."""

import contextlib
import functools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from .errors import VQError

if TYPE_CHECKING:  # It imports `logging`, which opening an image does not need.
    from concurrent.futures import Executor, Future

T = TypeVar("T")
R = TypeVar("R")
_QUEUED_PER_WORKER = 4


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
            # The item is bound with `partial`, or Dask would search it for nested tasks.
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
