"""Maps a function over the planes of training images, and augments those planes."""

from __future__ import annotations  # Evaluating annotations would import `np.random`.

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..plugin.pictures import PictureSet
from ..plugin.training import Training

T = TypeVar("T")
_MAX_PENDING_IMAGES = 32
_MAX_SHIFT = 16


def map_planes(
    work: Callable[[Array, np.random.Generator], T],
    pictures: PictureSet,
    training: Training,
    seed: tuple[int, ...],
) -> Iterator[T]:
    """Yield `work(plane, rng)` for every plane in order, on the training's executor if it has one.

    Each image has its own random generator, so the results do not depend on the executor.
    """
    jobs = ((index, pictures.only(index)) for index in range(len(pictures)))
    for results in training.map(
        partial(_map_planes_of_image, work, seed), jobs, _MAX_PENDING_IMAGES
    ):
        yield from results


def _map_planes_of_image(
    work: Callable[[Array, np.random.Generator], T],
    seed: tuple[int, ...],
    job: tuple[int, PictureSet],
) -> list[T]:
    index, image = job
    rng = np.random.default_rng([*seed, index])
    return [work(plane, rng) for plane in image.planes()]


def varied(plane: Array, rng: np.random.Generator) -> Array:
    """Mirror, transpose and shift a plane at random, to augment the training blocks."""
    row_step, column_step, transpose = rng.choice((1, -1), 3)
    top, left = (rng.integers(min(_MAX_SHIFT, length // _MAX_SHIFT + 1)) for length in plane.shape)
    shifted = plane[top:, left:][::row_step, ::column_step]
    return shifted.T if transpose < 0 else shifted
