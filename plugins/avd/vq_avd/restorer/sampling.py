"""Takes luma down to chroma's size, and chroma up to the picture's with luma's help."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from .planes import UNIT

# Luma differences well below this, summed in squares over the neighbours, predict nothing.
_FLOOR = 150.0 * UNIT**2
_WINDOWS = 5000


class Guide(NamedTuple):
    """Luma's help for a subsampled component."""

    small: Array
    """Luma at the component's size."""
    full: Array
    trust: float
    """How much of the detail that luma predicts to add, from 0 to 1."""


def reduce(raster: Array, reduction: tuple[int, int], blocks: tuple[int, int]) -> Array:
    """The means of a raster over the samples of a subsampled component with that many blocks."""
    small = np.empty((blocks[0] * 8, blocks[1] * 8), np.int16)
    _reduce(raster, *reduction, small)
    return small


def trust(raster: Array, small: Array, steps: Array) -> float:
    """How likely chroma is to have had detail as fine as luma's.

    That of a video frame or an earlier JPEG had none, and inventing some would do harm. Such chroma
    fits a softened luma better than luma itself, which is put to a vote of 3×3 windows. Coarse
    steps soften all chroma, so there the vote says less, but also less is at stake.
    """
    stride = int((raster.size / _WINDOWS) ** 0.5) + 1
    chroma, luma = (_windows(each, stride) for each in (raster, small))
    soft = (luma[:-2] + 6 * luma[1:-1] + luma[2:]) / 8
    soft = (soft[:, :-2] + 6 * soft[:, 1:-1] + soft[:, 2:]) / 8
    fits = [_fit(chroma[1:-1, 1:-1], each) for each in (luma[1:-1, 1:-1], soft)]
    (sharp_gain, sharp_miss), (soft_gain, soft_miss) = fits
    weights = np.sqrt(np.maximum(sharp_gain, soft_gain))
    votes = (soft_miss - sharp_miss) / (soft_miss + sharp_miss + 2)
    vote = float((weights * votes).sum() / (weights.sum() + 1))
    return min(max(0.45 + 4 * vote, 0.035 * min(int(steps[1]) - 1, 10)), 1.0)


def _windows(raster: Array, stride: int) -> Array:
    """Evenly spread windows (5, 5, count), in grey levels."""
    views = np.lib.stride_tricks.sliding_window_view(raster, (5, 5))[::stride, ::stride]
    return views.transpose(2, 3, 0, 1).reshape(5, 5, -1) * np.float32(1 / UNIT)


def _fit(chroma: Array, luma: Array) -> tuple[Array, Array]:
    """The energy of each window's chroma that a line through its luma explains, and the rest."""
    chroma, luma = (each - each.mean(axis=(0, 1)) for each in (chroma, luma))
    overlap, energy = (chroma * luma).sum(axis=(0, 1)), np.square(luma).sum(axis=(0, 1))
    explained = np.square(overlap) / (energy + 50)
    return explained, np.square(chroma).sum(axis=(0, 1)) - explained


def enlarge(
    raster: Array, reduction: tuple[int, int], size: tuple[int, int], guide: Guide | None
) -> Array:
    """A subsampled raster at the picture's size.

    Where chroma has followed luma from sample to sample, it is taken to do so within the sample.
    The pixels of a sample keep it as their mean, so they stay in its quantization cells.
    """
    large = np.empty(size, np.int16)
    guide = guide or Guide(np.zeros_like(raster), np.zeros(size, np.int16), 0.0)
    _enlarge(raster, guide, _taps(reduction[0]), _taps(reduction[1]), large)
    return large


def _taps(factor: int) -> Array:
    """Weights (factor, 3) that give each part's mean of the parabola with three samples' means."""
    centres = (np.arange(factor) + 0.5) / factor - 0.5
    bend = np.square(centres) - np.square(centres).mean()
    return np.stack([(bend - centres) / 2, 1 - bend, (bend + centres) / 2], axis=1)


@kernel
def _reduce(raster: Array, down: int, across: int, small: Array) -> None:
    last_row, last_column = raster.shape[0] - 1, raster.shape[1] - 1
    share = 1 / (down * across)
    for row in range(small.shape[0]):
        for column in range(small.shape[1]):
            total = 0
            for y in range(row * down, (row + 1) * down):
                for x in range(column * across, (column + 1) * across):
                    total += wide(raster[min(y, last_row), min(x, last_column)])
            small[row, column] = total * share


@kernel(inline=True)
def _three(raster: Array, row: int, column: int) -> tuple[float, float, float]:
    """A sample between those above and below it, with the edges repeated."""
    x = np.uint64(min(max(column, 0), raster.shape[1] - 1))
    above, below = np.uint64(max(row - 1, 0)), np.uint64(min(row + 1, raster.shape[0] - 1))
    return raster[above, x] * 1.0, raster[np.uint64(row), x] * 1.0, raster[below, x] * 1.0


@kernel(inline=True, fastmath=True)
def _slope(raster: Array, small: Array, row: int, column: int, doubt: float) -> float:
    """How much chroma changes with luma, from a sample to its eight neighbours."""
    overlap, energy = 0.0, _FLOOR + doubt
    for x in range(column - 1, column + 2):
        chroma, luma = _three(raster, row, x), _three(small, row, x)
        for place in range(3):
            change = luma[place] - small[row, column]
            overlap += change * (chroma[place] - raster[row, column])
            energy += change * change
    return overlap / energy


@kernel(inline=True, fastmath=True)
def _swing(guide: Guide, row: int, column: int, down: int, across: int) -> float:
    """The energy of luma within a sample."""
    energy, mean = 0.0, guide.small[row, column] * 1.0
    for y in range(row * down, min((row + 1) * down, guide.full.shape[0])):
        for x in range(column * across, min((column + 1) * across, guide.full.shape[1])):
            energy += (guide.full[np.uint64(y), np.uint64(x)] - mean) ** 2
    return energy


@kernel(inline=True, fastmath=True)
def _mix(taps: Array, part: int, values: tuple[float, float, float]) -> float:
    return taps[part, 0] * values[0] + taps[part, 1] * values[1] + taps[part, 2] * values[2]


@kernel(inline=True, fastmath=True)
def _unexplained(
    raster: Array, small: Array, slope: float, row: int, column: int
) -> tuple[float, float, float]:
    chroma, luma = _three(raster, row, column), _three(small, row, column)
    return chroma[0] - slope * luma[0], chroma[1] - slope * luma[1], chroma[2] - slope * luma[2]


@kernel(fastmath=True)
def _enlarge(raster: Array, guide: Guide, down: Array, across: Array, large: Array) -> None:
    """Interpolate what luma does not explain of each sample's neighbours, and add what it does."""
    (height, width), small, full = large.shape, guide.small, guide.full
    for row in range(-(-height // len(down))):
        for column in range(-(-width // len(across))):
            # A slope says little about luma that swings further than it did where it was measured.
            swing = _swing(guide, row, column, len(down), len(across))
            slope = guide.trust * _slope(raster, small, row, column, 3 * (1 - guide.trust) * swing)
            left = _unexplained(raster, small, slope, row, column - 1)
            middle = _unexplained(raster, small, slope, row, column)
            right = _unexplained(raster, small, slope, row, column + 1)
            for i in range(min(len(down), height - row * len(down))):
                line = _mix(down, i, left), _mix(down, i, middle), _mix(down, i, right)
                for j in range(min(len(across), width - column * len(across))):
                    y, x = np.uint64(row * len(down) + i), np.uint64(column * len(across) + j)
                    value = _mix(across, j, line) + slope * full[y, x]
                    large[y, x] = min(max(value, -128.0 * UNIT), 127.0 * UNIT)
