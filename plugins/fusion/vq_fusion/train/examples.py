"""Draws the crops that a round of training codes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqcore import Array, PictureSet

from . import drawings
from .statistics import CROP, Example

# Tiny pictures take more time than their pixels would.
_LEAST_COST = 64 * 64
_DRAWN_SHARE = 0.1


class Sampler(NamedTuple):
    """A source of examples. For a general model it adds drawings, and turns pictures every way."""

    pictures: PictureSet
    general: bool
    rng: np.random.Generator

    def batches(
        self, count: int, pixels: int, effort: int, visual: bool | None = None
    ) -> Iterator[list[Example]]:
        """Yield `count` batches of about `pixels` each, for one tune or both."""
        order = self._order()
        for _ in range(count):
            batch: list[Example] = []
            left = pixels
            while left > 0:
                crop = self._crop(next(order))
                tune = self.rng.random() < 0.5 if visual is None else visual
                batch.append(Example(crop, self._quality(), tune, effort))
                left -= max(crop.shape[0] * crop.shape[1], _LEAST_COST)
            yield batch

    def pixels_up_to(self, most: int) -> int:
        """Count the pictures' pixels, but read no more of them than it takes to reach `most`."""
        total = 0
        for pixels in self.pictures:
            total += max(pixels.shape[0] * pixels.shape[1], _LEAST_COST)
            if total >= most:
                return most
        return total

    def _order(self) -> Iterator[int]:
        while True:
            yield from self.rng.permutation(len(self.pictures)).tolist()

    def _quality(self) -> float:
        # Mostly the qualities that people use.
        return float(np.interp(self.rng.random(), (0, 0.04, 0.4, 0.94, 1), (0, 8, 30, 88, 100)))

    def _crop(self, index: int) -> Array:
        rng = self.rng
        drawn = self.general and rng.random() < _DRAWN_SHARE
        pixels = drawings.draw(CROP, rng) if drawn else np.atleast_3d(self.pictures[index])
        top, left = (rng.integers(max(side - CROP, 0) + 1) for side in pixels.shape[:2])
        pixels = pixels[top : top + CROP, left : left + CROP]
        if self.general and not drawn:
            pixels = pixels[:, :: rng.choice((1, -1))]
            # A shift moves the grid of blocks, so the same picture gives new ones.
            down, across = (rng.integers(min(side // 8, 32) + 1) for side in pixels.shape[:2])
            pixels = np.rot90(pixels[down:, across:], rng.choice(4, p=(0.4, 0.2, 0.2, 0.2)))
        return np.ascontiguousarray(pixels)
