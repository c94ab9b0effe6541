"""Averages a tile down to 1/2, 1/4 or 1/8 of its size, so that the full image is never in memory.

The post-filter and the texture are left out, since averaging would remove most of what they add.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

from ..layout import REGION
from .state import PLANE, STRIDE


@kernel(inner=True)
def _halve(pixels: Array, plane: int, height: int, width: int) -> None:
    """Replace the corner of a plane by its means of 2x2 pixels. An odd side repeats its last."""
    ones = simd.splat(np.int16(1), REGION)
    for y in range(height if width % 2 else 0):
        pixels[plane, y, width] = pixels[plane, y, width - 1]
    for y in range(0, height, 2):
        upper, lower = plane * PLANE + y * STRIDE, plane * PLANE + min(y + 1, height - 1) * STRIDE
        for x in range(0, width, REGION):
            rows = simd.load(pixels, upper + x, REGION) + simd.load(pixels, lower + x, REGION)
            means = simd.cast((simd.multiply_pairs(rows, ones) + 2) >> 2, np.int16)
            simd.store(pixels, plane * PLANE + (y * STRIDE + x) // 2, means)


@kernel(inner=True)
def _weigh_last(lines: Array, count: int, length: int, scale: int) -> None:
    """Move the last sample of each line toward its neighbour, if it covers fewer pixels.

    A plain mean of the two then weighs every pixel alike. Each line has `count` samples, which are
    means of `scale` pixels of a side of `length`.
    """
    covered = length % scale
    for line in range(len(lines) if covered and count % 2 == 0 else 0):
        before, last = np.int32(lines[line, count - 2]), np.int32(lines[line, count - 1])
        lines[line, count - 1] = before + (last - before) * 2 * covered // (scale + covered)


@kernel(inner=True)
def reduce(pixels: Array, planes: int, height: int, width: int, factor: int) -> None:
    """Replace the corner of each plane by the means of squares, whose side is a power of two."""
    scale = 1
    while scale < factor:
        rows, columns = (height + scale - 1) // scale, (width + scale - 1) // scale
        for plane in range(planes):
            _weigh_last(pixels[plane, :rows], columns, width, scale)
            _weigh_last(pixels[plane, :, :columns].T, rows, height, scale)
            _halve(pixels, plane, rows, columns)
        scale *= 2
