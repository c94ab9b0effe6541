"""Passes over training pictures, each of which sees them turned another way."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..plugin.interfaces import Array, Training
from ..training.pictures import Pictures

T = TypeVar("T")
_BATCH = 32


def map_planes(
    work: Callable[[Array, np.random.Generator], T],
    pictures: Pictures,
    training: Training,
    seed: tuple[int, ...],
) -> Iterator[T]:
    """`work(plane, rng)` for every plane in order, on the training's executor if it has one.

    Each picture has its own generator, so the executor changes no result.
    """
    run = map if training.executor is None else training.executor.map
    jobs = list(enumerate(pictures.sources))
    # In batches, so that results do not pile up in memory.
    for start in range(0, len(jobs), _BATCH):
        for results in run(partial(_on_picture, work, seed), jobs[start : start + _BATCH]):
            yield from results


def _on_picture(
    work: Callable[[Array, np.random.Generator], T], seed: tuple[int, ...], job: tuple[int, Any]
) -> list[T]:
    rng = np.random.default_rng([*seed, job[0]])
    return [work(plane, rng) for plane in Pictures([job[1]]).planes()]


def varied(plane: Array, rng: np.random.Generator) -> Array:
    """The plane mirrored, turned and shifted at random, so that it yields other blocks."""
    down, right, turn = rng.choice((1, -1), 3)
    top, left = (rng.integers(min(16, length // 16 + 1)) for length in plane.shape)
    moved = plane[top:, left:][::down, ::right]
    return moved.T if turn < 0 else moved
