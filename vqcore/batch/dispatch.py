"""Sends items to workers in jobs, with the user's models only until the workers have them."""

import contextlib
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

from ..errors import OptionError, VQError
from ..executors import Workers
from ..fields import Field
from ..models.model import Model
from ..threads import thread_count
from .jobs import Failure, Item, Job, Work, perform
from .pools import LocalPool

T = TypeVar("T")
_WORKERS = Field("workers", int, None, low=1)
_FILES_PER_JOB = 32
_BYTES_PER_JOB = 1 << 19
_JOBS_PER_WORKER = 4
_CARRIERS_PER_WORKER = 2
_CRASHED = Failure("the process that worked on it died, perhaps for lack of memory")


class Task(NamedTuple, Generic[T]):
    """An item and the models that it needs. `note` stays here, and comes back with the result."""

    item: Item
    models: set[Model]
    note: T


@contextlib.contextmanager
def workers_on(executor: Executor | None, count: int | None) -> Iterator[Workers]:
    """Give `count` workers of the executor, or as many threads if there is none."""
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    size = thread_count(_WORKERS.check(count))
    if executor is not None or size == 1:
        yield Workers(executor, size)
        return
    with ThreadPoolExecutor(size) as threads:
        yield Workers(threads, size)


def threads_per_file(workers: Workers, count: int) -> int:
    """Share the cores out among `count` files, which matters where there are only a few."""
    return max(workers.size // max(count, 1), 1)


def dispatch(
    work: Work, tasks: Iterable[Task[T]], count: int, workers: Workers
) -> Generator[tuple[Task[T], Any], None, None]:
    """Yield each of about `count` tasks with its result or `Failure`, in order."""
    sent: deque[list[Task[T]]] = deque()
    carriers = _CARRIERS_PER_WORKER * workers.size

    def jobs() -> Iterator[Job]:
        nonlocal carriers
        for batch in _batches(tasks, count, workers.size):
            sent.append(batch)
            if any(task.models for task in batch):
                carriers -= 1
            yield _job(work, batch, carry=carriers >= 0)

    remaining = jobs()
    while True:
        with _surviving_crash(workers), contextlib.closing(workers.map(perform, remaining)) as done:
            for results in done:
                if results is None:
                    # A worker is new, so the next few jobs carry their models too.
                    carriers = _CARRIERS_PER_WORKER * workers.size
                    results = _perform_now(work, sent[0], workers)
                yield from zip(sent.popleft(), results, strict=True)
            return
        # A worker died, and took all jobs with it. Their files go one by one, to find the cause.
        while sent:
            for task in sent.popleft():
                result = _CRASHED
                with _surviving_crash(workers):
                    (result,) = _perform_now(work, [task], workers)
                yield task, result


@contextlib.contextmanager
def _surviving_crash(workers: Workers) -> Iterator[None]:
    """If one of our own processes dies, end the block and start new ones."""
    try:
        yield
    except VQError as error:
        pool = workers.executor
        if not (isinstance(pool, LocalPool) and isinstance(error.__cause__, BrokenExecutor)):
            raise
        pool.restart()


def _perform_now(work: Work, batch: list[Task[T]], workers: Workers) -> list[Any]:
    (results,) = workers.map(perform, [_job(work, batch, carry=True)])
    assert results is not None
    return results


def _job(work: Work, batch: list[Task[T]], carry: bool) -> Job:
    models = {model for task in batch for model in task.models}
    files = {model.id: model.to_bytes() if carry else None for model in models}
    return Job(work, [task.item for task in batch], files)


def _batches(tasks: Iterable[Task[T]], left: int, workers: int) -> Iterator[list[Task[T]]]:
    """Gather tasks in batches that shrink towards the end, so that all workers finish together."""
    batch: list[Task[T]] = []
    size, models = 0, set[Model]()
    for task in tasks:
        batch.append(task)
        size += len(task.item.data) + len(
            task.item.counterpart[1] if task.item.counterpart else b""
        )
        # Further models count too, since every picture may embed one and a batch keeps them all.
        if models:
            size += sum(model.array_bytes for model in task.models - models)
        models |= task.models
        left -= 1
        most = min(left // (workers * _JOBS_PER_WORKER), _FILES_PER_JOB)
        if len(batch) >= most or size >= _BYTES_PER_JOB:
            yield batch
            batch, size, models = [], 0, set()
    if batch:
        yield batch
