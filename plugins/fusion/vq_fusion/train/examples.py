"""Draws the crops that a round of training codes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from vqcore import Array, PictureSet

from ..decode.arithmetic import ceil_div
from ..encode.tuning import Effort
from . import drawings
from .statistics import CROP, Example

# Tiny pictures take more time than their pixels would.
_LEAST_COST = 64 * 64
_BATCH = 2_000_000
# A batch holds each pixel at most about this often, so a tiny collection takes little time.
_MOST_REPEATS = 8
_HELD_OUT = 3  # one picture in so many
_PICTURES_TO_MEASURE = 20
_DRAWN_SHARE = 0.04
# Luma has most of the bits, and chroma would take half of the time.
_GREY_SHARE = 0.5
_RESCALED_SHARE, _SCALES = 0.4, (0.75, 1.6)
# Pictures that were made small for the web have lost the noise that cameras and film leave.
_GRAINY_SHARE, _GRAIN_LEVELS, _GRAIN_PIXELS = 0.4, (0.7, 3.0), (0.3, 0.8)


class Sampler(NamedTuple):
    """A source of examples. For a general model it adds drawings, and varies pictures."""

    pictures: PictureSet
    general: bool
    rng: np.random.Generator
    indices: Array | None = None  # of the pictures to draw from, if not all

    def part(self, held_out: bool) -> "Sampler":
        """Return the sampler of the pictures that are held out, or of any others."""
        indices = np.arange(len(self.pictures))
        own = indices[(indices % _HELD_OUT == 0) == held_out]
        return self._replace(indices=own if len(own) else None)

    def batches(
        self, count: int, pixels: int, effort: Effort, visual: bool | None = None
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
                left -= _cost(crop)
            yield batch

    def mean_pixels(self) -> float:
        """Estimate the pixels in a picture, from a few."""
        some = range(0, len(self.pictures), ceil_div(len(self.pictures), _PICTURES_TO_MEASURE))
        return float(np.mean([_cost(self.pictures[index]) for index in some]))

    def batch_pixels(self) -> int:
        """Return how many pixels a batch should have."""
        return min(round(_MOST_REPEATS * len(self.pictures) * self.mean_pixels()), _BATCH)

    def _order(self) -> Iterator[int]:
        while True:
            among = len(self.pictures) if self.indices is None else self.indices
            yield from self.rng.permutation(among).tolist()

    def _quality(self) -> float:
        # Mostly the qualities that people use.
        return float(np.interp(self.rng.random(), (0, 0.06, 0.46, 0.95, 1), (0, 8, 30, 88, 100)))

    def _crop(self, index: int) -> Array:
        rng = self.rng
        drawn = self.general and rng.random() < _DRAWN_SHARE
        pixels = drawings.draw(CROP, rng) if drawn else np.atleast_3d(self.pictures[index])
        top, left = (rng.integers(max(side - CROP, 0) + 1) for side in pixels.shape[:2])
        pixels = pixels[top : top + CROP, left : left + CROP]
        return np.ascontiguousarray(_varied(pixels, rng) if self.general and not drawn else pixels)


def _cost(pixels: Array) -> int:
    return max(int(pixels.shape[0] * pixels.shape[1]), _LEAST_COST)


def _varied(pixels: Array, rng: np.random.Generator) -> Array:
    """Return a crop that is rescaled, mirrored, shifted and turned at random, and may be grey.

    Some get grain too.
    """
    image = Image.fromarray(pixels if pixels.shape[2] > 1 else pixels[..., 0])
    if rng.random() < _GREY_SHARE:
        image = image.convert("L")
    if rng.random() < _RESCALED_SHARE:
        scale = np.exp(rng.uniform(*np.log(_SCALES)))
        width, height = (max(round(side * scale), 1) for side in image.size)
        image = image.resize((width, height), Image.Resampling.LANCZOS)
    pixels = np.atleast_3d(np.asarray(image))[:, :: rng.choice((1, -1))]
    # A shift moves the grid of blocks, so the same picture gives new ones.
    down, across = (
        rng.integers(max(side - CROP, min(side // 8, 32)) + 1) for side in pixels.shape[:2]
    )
    pixels = pixels[down : down + CROP, across : across + CROP]
    pixels = np.rot90(pixels, rng.choice(4, p=(0.4, 0.2, 0.2, 0.2)))
    return _with_grain(pixels, rng) if rng.random() < _GRAINY_SHARE else pixels


def _with_grain(pixels: Array, rng: np.random.Generator) -> Array:
    """Add slightly blurred noise, most of which the bands share."""
    noise = rng.standard_normal((*pixels.shape[:2], 1), np.float32)
    noise = noise + 0.5 * rng.standard_normal(pixels.shape, np.float32)
    blur = rng.uniform(*_GRAIN_PIXELS)
    noise = ndimage.gaussian_filter(noise, (blur, blur, 0))
    noise *= rng.uniform(*_GRAIN_LEVELS) / np.sqrt(np.square(noise).mean())
    return np.rint(pixels + noise).clip(0, 255).astype(np.uint8)
