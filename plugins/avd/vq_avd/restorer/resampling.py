"""Downsamples luma to chroma's size, and upsamples chroma with luma as a guide."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .planes import UNIT

# Regularises the slope: luma differences whose sum of squares is well below this predict nothing.
_MIN_LUMA_ENERGY = 150.0 * UNIT**2
_WINDOWS = 5000


class LumaGuide(NamedTuple):
    """The luma that guides the upsampling of a chroma component."""

    small: Array
    """Luma at the component's size."""
    full: Array
    strength: float
    """The fraction, from 0 to 1, of the detail predicted from luma that is added."""


def downsample(raster: Array, reduction: tuple[int, int], blocks: tuple[int, int]) -> Array:
    """Average a raster down to the size of a subsampled component of `blocks` blocks."""
    small = np.empty((blocks[0] * 8, blocks[1] * 8), np.int16)
    _downsample(raster, *reduction, small)
    return small


def guide_strength(raster: Array, small: Array, steps: Array) -> float:
    """Estimate, from 0 to 1, how likely it is that the original chroma was as sharp as luma.

    The chroma of a video frame or of an earlier JPEG had no fine detail, and adding some would do
    harm. Such chroma fits a blurred luma better than it fits luma itself, so 3×3 windows vote on
    which fit is better. Coarse quantization blurs all chroma, which makes the vote less reliable
    but also makes a wrong answer matter less.
    """
    stride = int((raster.size / _WINDOWS) ** 0.5) + 1
    chroma, luma = (_windows(each, stride) for each in (raster, small))
    soft = (luma[:-2] + 6 * luma[1:-1] + luma[2:]) / 8
    soft = (soft[:, :-2] + 6 * soft[:, 1:-1] + soft[:, 2:]) / 8
    fits = [_fit(chroma[1:-1, 1:-1], each) for each in (luma[1:-1, 1:-1], soft)]
    (sharp_gain, sharp_residual), (soft_gain, soft_residual) = fits
    weights = np.sqrt(np.maximum(sharp_gain, soft_gain))
    votes = (soft_residual - sharp_residual) / (soft_residual + sharp_residual + 2)
    vote = float((weights * votes).sum() / (weights.sum() + 1))
    return min(max(0.45 + 4 * vote, 0.035 * min(int(steps[1]) - 1, 10)), 1.0)


def _windows(raster: Array, stride: int) -> Array:
    """Return evenly spaced windows (5, 5, count), in grey levels."""
    views = np.lib.stride_tricks.sliding_window_view(raster, (5, 5))[::stride, ::stride]
    return views.transpose(2, 3, 0, 1).reshape(5, 5, -1) * np.float32(1 / UNIT)


def _fit(chroma: Array, luma: Array) -> tuple[Array, Array]:
    """Fit chroma linearly to luma in each window. Return the explained and the residual energy."""
    chroma, luma = (each - each.mean(axis=(0, 1)) for each in (chroma, luma))
    covariance, energy = (chroma * luma).sum(axis=(0, 1)), np.square(luma).sum(axis=(0, 1))
    explained = np.square(covariance) / (energy + 50)
    return explained, np.square(chroma).sum(axis=(0, 1)) - explained


def upsample(
    raster: Array, reduction: tuple[int, int], size: tuple[int, int], guide: LumaGuide | None
) -> Array:
    """Upsample a subsampled raster to the image's size.

    Where chroma follows luma from sample to sample, it is assumed to do so within a sample too. The
    pixels that replace a sample keep its mean, so the result stays in the quantization cells.
    """
    large = np.empty(size, np.int16)
    guide = guide or LumaGuide(np.zeros_like(raster), np.zeros(size, np.int16), 0.0)
    _upsample(raster, guide, _taps(reduction[0]), _taps(reduction[1]), large)
    return large


def _taps(factor: int) -> Array:
    """Return interpolation weights (factor, 3) for the parts of a sample.

    They fit a parabola to the means of the sample and its two neighbours, and give the parabola's
    mean over each part.
    """
    centres = (np.arange(factor) + 0.5) / factor - 0.5
    curvature = np.square(centres) - np.square(centres).mean()
    return np.stack([(curvature - centres) / 2, 1 - curvature, (curvature + centres) / 2], axis=1)


@kernel
def _downsample(raster: Array, down: int, across: int, small: Array) -> None:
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
def _vertical_triple(raster: Array, row: int, column: int) -> tuple[float, float, float]:
    """Return the samples above, at and below a position, repeating the raster's edges."""
    x = np.uint64(clamp(column, 0, raster.shape[1] - 1))
    above, below = np.uint64(max(row - 1, 0)), np.uint64(min(row + 1, raster.shape[0] - 1))
    return raster[above, x] * 1.0, raster[np.uint64(row), x] * 1.0, raster[below, x] * 1.0


@kernel(inline=True, fastmath=True)
def _slope(raster: Array, small: Array, row: int, column: int, damping: float) -> float:
    """Return the regression slope of chroma on luma, over a sample's eight neighbours."""
    covariance, energy = 0.0, _MIN_LUMA_ENERGY + damping
    for x in range(column - 1, column + 2):
        chroma, luma = _vertical_triple(raster, row, x), _vertical_triple(small, row, x)
        for position in range(3):
            change = luma[position] - small[row, column]
            covariance += change * (chroma[position] - raster[row, column])
            energy += change * change
    return covariance / energy


@kernel(inline=True, fastmath=True)
def _luma_energy(guide: LumaGuide, row: int, column: int, down: int, across: int) -> float:
    """Return the energy of full-resolution luma about its mean, within one chroma sample."""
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
    chroma, luma = _vertical_triple(raster, row, column), _vertical_triple(small, row, column)
    return chroma[0] - slope * luma[0], chroma[1] - slope * luma[1], chroma[2] - slope * luma[2]


@kernel(fastmath=True)
def _upsample(raster: Array, guide: LumaGuide, down: Array, across: Array, large: Array) -> None:
    """Interpolate the part of chroma that luma does not explain, and add the part that it does."""
    (height, width), small, full = large.shape, guide.small, guide.full
    for row in range(-(-height // len(down))):
        for column in range(-(-width // len(across))):
            # The slope is damped where luma varies more within the sample than between the samples
            # that the slope was measured on.
            luma_energy = _luma_energy(guide, row, column, len(down), len(across))
            slope = guide.strength * _slope(
                raster, small, row, column, 3 * (1 - guide.strength) * luma_energy
            )
            left = _unexplained(raster, small, slope, row, column - 1)
            middle = _unexplained(raster, small, slope, row, column)
            right = _unexplained(raster, small, slope, row, column + 1)
            for i in range(min(len(down), height - row * len(down))):
                line = _mix(down, i, left), _mix(down, i, middle), _mix(down, i, right)
                for j in range(min(len(across), width - column * len(across))):
                    y, x = np.uint64(row * len(down) + i), np.uint64(column * len(across) + j)
                    value = _mix(across, j, line) + slope * full[y, x]
                    large[y, x] = min(max(value, -128.0 * UNIT), 127.0 * UNIT)
