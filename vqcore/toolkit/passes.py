"""Makes passes over training pictures, and varies the pictures from pass to pass."""

from __future__ import annotations  # Or `np.random` would be imported with every codec.

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..plugin.codec import Training
from ..plugin.pictures import PictureSet

T = TypeVar("T")
_PICTURES_AHEAD = 32
_MAX_SHIFT = 16


def map_planes(
    work: Callable[[Array, np.random.Generator], T],
    pictures: PictureSet,
    training: Training,
    seed: tuple[int, ...],
) -> Iterator[T]:
    """Yield `work(plane, rng)` for every plane in order, on the training's executor if it has one.

    Each picture has its own generator, so the executor changes no result.
    """
    jobs = ((index, pictures.only(index)) for index in range(len(pictures)))
    for results in training.map(partial(_on_picture, work, seed), jobs, _PICTURES_AHEAD):
        yield from results


def _on_picture(
    work: Callable[[Array, np.random.Generator], T],
    seed: tuple[int, ...],
    job: tuple[int, PictureSet],
) -> list[T]:
    index, picture = job
    rng = np.random.default_rng([*seed, index])
    return [work(plane, rng) for plane in picture.planes()]


def varied(plane: Array, rng: np.random.Generator) -> Array:
    """Mirror, transpose and shift a plane at random, so that it yields other blocks."""
    down, right, turn = rng.choice((1, -1), 3)
    top, left = (rng.integers(min(_MAX_SHIFT, length // _MAX_SHIFT + 1)) for length in plane.shape)
    moved = plane[top:, left:][::down, ::right]
    return moved.T if turn < 0 else moved
