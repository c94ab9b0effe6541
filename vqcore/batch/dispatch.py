"""Sends items to workers in batches. A model is sent only until the workers have cached it."""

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
from .jobs import Failure, Item, Operation, WorkerJob, perform
from .pools import LocalPool

T = TypeVar("T")
_WORKERS = Field("workers", int, None, low=1)
_FILES_PER_JOB = 32
_BYTES_PER_JOB = 1 << 19
_JOBS_PER_WORKER = 4
_JOBS_WITH_MODELS_PER_WORKER = 2
_CRASHED = Failure("the process that worked on it died, perhaps for lack of memory")


class Task(NamedTuple, Generic[T]):
    """An item and the models that it needs. `note` is the caller's data, which no worker gets."""

    item: Item
    models: set[Model]
    note: T


@contextlib.contextmanager
def workers_on(executor: Executor | None, count: int | None) -> Iterator[Workers]:
    """Provide `count` workers on the executor, or that many threads if there is no executor."""
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    size = thread_count(_WORKERS.check(count))
    if executor is not None or size == 1:
        yield Workers(executor, size)
        return
    with ThreadPoolExecutor(size) as threads:
        yield Workers(threads, size)


def threads_per_file(workers: Workers, count: int) -> int:
    """Divide the cores among `count` files. Each gets several only if there are few files."""
    return max(workers.size // max(count, 1), 1)


def dispatch(
    work: Operation, tasks: Iterable[Task[T]], count: int, workers: Workers
) -> Generator[tuple[Task[T], Any], None, None]:
    """Yield each of about `count` tasks with its result or `Failure`, in order."""
    sent: deque[list[Task[T]]] = deque()
    jobs_with_models = _JOBS_WITH_MODELS_PER_WORKER * workers.size

    def jobs() -> Iterator[WorkerJob]:
        nonlocal jobs_with_models
        for batch in _batches(tasks, count, workers.size):
            sent.append(batch)
            if any(task.models for task in batch):
                jobs_with_models -= 1
            yield _job(work, batch, include_models=jobs_with_models >= 0)

    remaining = jobs()
    while True:
        with _surviving_crash(workers), contextlib.closing(workers.map(perform, remaining)) as done:
            for results in done:
                if results is None:
                    # A worker lacked a model, so the next few jobs include their models again.
                    jobs_with_models = _JOBS_WITH_MODELS_PER_WORKER * workers.size
                    results = _perform_now(work, sent[0], workers)
                yield from zip(sent.popleft(), results, strict=True)
            return
        # A worker died and broke the pool. Retry the pending files singly, to find which one caused
        # it.
        while sent:
            for task in sent.popleft():
                result = _CRASHED
                with _surviving_crash(workers):
                    (result,) = _perform_now(work, [task], workers)
                yield task, result


@contextlib.contextmanager
def _surviving_crash(workers: Workers) -> Iterator[None]:
    """If a process of a `LocalPool` dies, leave the block and restart the pool."""
    try:
        yield
    except VQError as error:
        pool = workers.executor
        if not (isinstance(pool, LocalPool) and isinstance(error.__cause__, BrokenExecutor)):
            raise
        pool.restart()


def _perform_now(work: Operation, batch: list[Task[T]], workers: Workers) -> list[Any]:
    (results,) = workers.map(perform, [_job(work, batch, include_models=True)])
    assert results is not None
    return results


def _job(work: Operation, batch: list[Task[T]], include_models: bool) -> WorkerJob:
    models = {model for task in batch for model in task.models}
    files = {model.id: model.to_bytes() if include_models else None for model in models}
    return WorkerJob(work, [task.item for task in batch], files)


def _batches(tasks: Iterable[Task[T]], left: int, workers: int) -> Iterator[list[Task[T]]]:
    """Gather tasks in batches that shrink towards the end, so that all workers finish together."""
    batch: list[Task[T]] = []
    size, models = 0, set[Model]()
    for task in tasks:
        batch.append(task)
        size += len(task.item.data) + len(
            task.item.counterpart[1] if task.item.counterpart else b""
        )
        # Extra models count too, since each image may embed its own and a batch holds them all.
        if models:
            size += sum(model.array_bytes for model in task.models - models)
        models |= task.models
        left -= 1
        batch_limit = min(left // (workers * _JOBS_PER_WORKER), _FILES_PER_JOB)
        if len(batch) >= batch_limit or size >= _BYTES_PER_JOB:
            yield batch
            batch, size, models = [], 0, set()
    if batch:
        yield batch
