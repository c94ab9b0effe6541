"""Samples the crops that a round of training encodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from vqcore import Array, PictureSet

from ..encode.tuning import SearchEffort
from ..rounding import ceil_div
from . import synthetic_screens
from .statistics import CROP, TrainingExample

# A tiny image counts as this many pixels, because each image also takes a fixed time.
_MIN_PIXELS = 64 * 64
_BATCH = 2_000_000
# A batch repeats each pixel at most about this many times, so that a tiny collection trains fast.
_MAX_REPEATS = 8
_HELD_OUT = 3  # one image in this many is held out
_PICTURES_TO_MEASURE = 20
_SCREEN_SHARE = 0.04
# Half of the crops are made grey: luma has most of the bits, but chroma takes half of the time.
_GREY_SHARE = 0.5
_RESCALED_SHARE, _SCALES = 0.4, (0.75, 1.6)
# Noise is added to some crops, because images that were reduced for the web have lost the noise of
# cameras and film.
_NOISY_SHARE, _NOISE_LEVELS, _NOISE_BLUR = 0.4, (0.7, 3.0), (0.3, 0.8)


class ExampleSampler(NamedTuple):
    """A source of training examples.

    With `general`, it also generates screen content and augments the images.
    """

    pictures: PictureSet
    general: bool
    rng: np.random.Generator
    indices: Array | None = None  # the images to sample from, or None for all

    def part(self, held_out: bool) -> "ExampleSampler":
        """Return a sampler of only the held-out images, or of only the others."""
        indices = np.arange(len(self.pictures))
        own = indices[(indices % _HELD_OUT == 0) == held_out]
        return self._replace(indices=own if len(own) else None)

    def batches(
        self, count: int, pixels: int, effort: SearchEffort, visual: bool | None = None
    ) -> Iterator[list[TrainingExample]]:
        """Yield `count` batches of about `pixels` pixels. If `visual` is None, tunes are mixed."""
        order = self._order()
        for _ in range(count):
            batch: list[TrainingExample] = []
            left = pixels
            while left > 0:
                crop = self._crop(next(order))
                tune = self.rng.random() < 0.5 if visual is None else visual
                batch.append(TrainingExample(crop, self._quality(), tune, effort))
                left -= _effective_pixels(crop)
            yield batch

    def mean_pixels(self) -> float:
        """Estimate the mean number of pixels in an image, from a few images."""
        some = range(0, len(self.pictures), ceil_div(len(self.pictures), _PICTURES_TO_MEASURE))
        return float(np.mean([_effective_pixels(self.pictures[index]) for index in some]))

    def batch_pixels(self) -> int:
        """Return how many pixels a batch should have."""
        return min(round(_MAX_REPEATS * len(self.pictures) * self.mean_pixels()), _BATCH)

    def _order(self) -> Iterator[int]:
        while True:
            among = len(self.pictures) if self.indices is None else self.indices
            yield from self.rng.permutation(among).tolist()

    def _quality(self) -> float:
        # Favour the qualities that are used most.
        return float(np.interp(self.rng.random(), (0, 0.06, 0.46, 0.95, 1), (0, 8, 30, 88, 100)))

    def _crop(self, index: int) -> Array:
        rng = self.rng
        drawn = self.general and rng.random() < _SCREEN_SHARE
        pixels = synthetic_screens.draw(CROP, rng) if drawn else np.atleast_3d(self.pictures[index])
        top, left = (rng.integers(max(side - CROP, 0) + 1) for side in pixels.shape[:2])
        pixels = pixels[top : top + CROP, left : left + CROP]
        return np.ascontiguousarray(
            _augmented(pixels, rng) if self.general and not drawn else pixels
        )


def _effective_pixels(pixels: Array) -> int:
    return max(int(pixels.shape[0] * pixels.shape[1]), _MIN_PIXELS)


def _augmented(pixels: Array, rng: np.random.Generator) -> Array:
    """Return a crop that is randomly rescaled, mirrored, shifted and rotated.

    Some crops are also made grey, and some get noise.
    """
    image = Image.fromarray(pixels if pixels.shape[2] > 1 else pixels[..., 0])
    if rng.random() < _GREY_SHARE:
        image = image.convert("L")
    if rng.random() < _RESCALED_SHARE:
        scale = np.exp(rng.uniform(*np.log(_SCALES)))
        width, height = (max(round(side * scale), 1) for side in image.size)
        image = image.resize((width, height), Image.Resampling.LANCZOS)
    pixels = np.atleast_3d(np.asarray(image))[:, :: rng.choice((1, -1))]
    # A shift moves the grid of blocks, so that the same image gives new blocks.
    down, across = (
        rng.integers(max(side - CROP, min(side // 8, 32)) + 1) for side in pixels.shape[:2]
    )
    pixels = pixels[down : down + CROP, across : across + CROP]
    pixels = np.rot90(pixels, rng.choice(4, p=(0.4, 0.2, 0.2, 0.2)))
    return _with_noise(pixels, rng) if rng.random() < _NOISY_SHARE else pixels


def _with_noise(pixels: Array, rng: np.random.Generator) -> Array:
    """Add slightly blurred noise, most of which is the same in all bands."""
    noise = rng.standard_normal((*pixels.shape[:2], 1), np.float32)
    noise = noise + 0.5 * rng.standard_normal(pixels.shape, np.float32)
    blur = rng.uniform(*_NOISE_BLUR)
    noise = ndimage.gaussian_filter(noise, (blur, blur, 0))
    noise *= rng.uniform(*_NOISE_LEVELS) / np.sqrt(np.square(noise).mean())
    return np.rint(pixels + noise).clip(0, 255).astype(np.uint8)
