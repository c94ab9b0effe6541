"""Sends items to workers in jobs, with the user's models only until the workers have them."""

import contextlib
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

from ..models.model import Model
from ..parallel import Workers
from .jobs import Decode, Encode, Item, Job, Outcome, perform

_FILES_PER_JOB = 32
_BYTES_PER_JOB = 1 << 19
_JOBS_PER_WORKER = 4


class Need(NamedTuple):
    """Items, and the user's models without which they cannot be converted."""

    items: list[Item]
    models: set[Model]


def dispatch(
    work: Encode | Decode, needs: Iterable[Need], count: int, workers: Workers
) -> Generator[list[Outcome], None, None]:
    """The outcomes of about `count` items, in order, a job's at a time."""
    sent: deque[Need] = deque()
    carriers = 2 * workers.size

    def jobs() -> Iterator[Job]:
        nonlocal carriers
        for need in _gathered(needs, count, workers.size):
            sent.append(need)
            carriers -= bool(need.models)
            yield _job(work, need, carriers >= 0)

    with contextlib.closing(workers.map(perform, jobs())) as results:
        for outcomes in results:
            need = sent.popleft()
            if outcomes is None:
                # A worker is new, so the next few jobs carry their models too.
                carriers = 2 * workers.size
                (outcomes,) = workers.map(perform, [_job(work, need, True)])
            assert outcomes is not None
            yield outcomes


def _job(work: Encode | Decode, need: Need, carry: bool) -> Job:
    files = {model.id: model.to_bytes() if carry else None for model in need.models}
    return Job(work, need.items, files)


def _gathered(needs: Iterable[Need], left: int, workers: int) -> Iterator[Need]:
    """Jobs that shrink towards the end, so that all workers finish together."""
    batch, size = Need([], set()), 0
    for items, models in needs:
        batch.items.extend(items)
        batch.models.update(models)
        size += sum(len(item.data) for item in items)
        left -= len(items)
        most = min(left // (workers * _JOBS_PER_WORKER), _FILES_PER_JOB)
        if len(batch.items) >= most or size >= _BYTES_PER_JOB:
            yield batch
            batch, size = Need([], set()), 0
    if batch.items:
        yield batch
