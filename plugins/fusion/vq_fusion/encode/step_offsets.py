"""Chooses each region's quantizer step, as an offset from the image's in quarters of an octave."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from .. import layout as L
from ..rounding import ceil_div
from . import faint_detail

_BLOCK, _BLOCKS_IN_REGION = 8, 16
_MEDIAN_RANK = 8  # the rank of the variance that represents a region's blocks
_VARIANCE_FLOOR, _TYPICAL_VARIANCE = 2, 60
# Errors show more in the dark. The weight is the offset for twice the brightness.
_BRIGHTNESS_WEIGHT, _BRIGHTNESS_FLOOR, _TYPICAL_BRIGHTNESS = 0.5, 30, 128


def choose(pixels: Array, step: float, masking: float, strength: float) -> Array:
    """Return each region's offset: coarser where detail hides errors, and finer elsewhere.

    The step grows with the region's variance to the power of `masking`.
    """
    regions = [ceil_div(side, L.REGION) for side in pixels.shape[:2]]
    if not strength:
        return np.full(regions, L.NO_OFFSET, np.uint8)
    means, variances = np.empty((2, *regions, _BLOCKS_IN_REGION), np.float32)
    # Copy the one band that is read, so that the kernel always gets the same array type.
    luma = np.array(pixels[..., pixels.shape[2] // 2], order="C")
    _measure_blocks(luma, means, variances)
    variance = np.partition(variances, _MEDIAN_RANK, axis=2)[..., _MEDIAN_RANK] + _VARIANCE_FLOOR
    brightness = means.mean(axis=2) + _BRIGHTNESS_FLOOR
    offsets = 4 * masking * np.log2(variance / _TYPICAL_VARIANCE)
    offsets += _BRIGHTNESS_WEIGHT * np.log2(brightness / _TYPICAL_BRIGHTNESS)
    offsets = np.minimum(offsets, 4 * np.log2(faint_detail.step_limits(luma, step) / step))
    return np.rint(strength * offsets + L.NO_OFFSET).clip(0, L.OFFSET_MASK).astype(np.uint8)


@kernel(fastmath=True)
def _measure_blocks(pixels: Array, means: Array, variances: Array) -> None:
    """Find the mean and variance of each region's 8x8 blocks, replicating the image's edges."""
    height, width = pixels.shape
    for top in range(0, means.shape[0] * L.REGION, _BLOCK):
        for left in range(0, means.shape[1] * L.REGION, _BLOCK):
            total = squares = 0.0
            for y in range(top, top + _BLOCK):
                for x in range(left, left + _BLOCK):
                    value = float(pixels[min(y, height - 1), min(x, width - 1)])
                    total += value
                    squares += value * value
            block = 4 * (top // _BLOCK % 4) + left // _BLOCK % 4
            at, mean = (top // L.REGION, left // L.REGION, block), total / _BLOCK**2
            means[at], variances[at] = mean, squares / _BLOCK**2 - mean**2
