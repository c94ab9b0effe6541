"""Estimates from a few rows whether lossless coding could beat lossy coding for an image."""

import zlib

import numpy as np

from ..arrays import Array

_SAMPLED_PIXELS = 1 << 14
_TINY_IMAGE_PIXELS = 24 * 24
_MAX_UNPREDICTED_SHARE = 0.35
_MIN_BITS_PER_UNPREDICTED = 0.75
_GAIN_OVER_ZLIB = 2


def lossless_may_be_smaller(pixels: Array, lossy_bytes: float) -> bool:
    """Tell whether coding the pixels exactly might take fewer than `lossy_bytes`."""
    height, width = pixels.shape[:2]
    if height * width <= _TINY_IMAGE_PIXELS or min(height, width) < 2:
        return True
    # An odd step, so that the rows do not line up with a grid in the image.
    step = max(height * width // _SAMPLED_PIXELS, 8) | 1
    first = min(step // 2, height - 2)
    above, rows = np.atleast_3d(pixels[first:-1:step]), np.atleast_3d(pixels[first + 1 :: step])
    across, down = rows[:, 1:] - rows[:, :-1], rows[:, 1:] - above[:, 1:]
    slope = across - (above[:, 1:] - above[:, :-1])
    # A pixel is unpredicted if it neither equals a neighbour nor continues their gradient.
    residuals = (across, down, slope, rows[:, 1:] - above[:, :-1])
    unpredicted = float(np.logical_and.reduce([_any_band(each) for each in residuals]).mean())
    lossy_bits = lossy_bytes * 8 / (height * width)
    if (
        unpredicted < _MAX_UNPREDICTED_SHARE
        and unpredicted * _MIN_BITS_PER_UNPREDICTED < lossy_bits
    ):
        return True
    # Two cases remain: repeating patterns, and a quality so high that lossy coding gains nothing.
    # The size that zlib reaches detects both.
    packed = len(zlib.compress(slope.tobytes(), 1))
    return packed * 8 / slope[..., 0].size < _GAIN_OVER_ZLIB * lossy_bits


def _any_band(differences: Array) -> Array:
    return np.logical_or.reduce([differences[..., band] for band in range(differences.shape[2])])
