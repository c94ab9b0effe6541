"""Adds synthetic texture to a filtered region of luma, in place of detail that was not coded.

Each square of 16x16 pixels has a level, which gives the amplitude of its noise, and each region has
a codeword, which gives the spectrum. The noise is cut from a prepared patch at a place that depends
only on the region's position, so boxes and threads all give the same pixels.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import CELL, REGION
from .arithmetic import clamp_lanes, log16, log16_lanes
from .planes import DecodedPlanes

NOISE_BITS = 12
_OFFSETS = 64
PATCH = _OFFSETS + REGION
"""The side of a patch of noise."""
AMPLITUDES = np.array(
    [0, *(round(90 * 2 ** (n / 2)) for n in range(L.TEXTURE_LEVELS - 1))], np.int32
)
"""The amplitude of each level, in 1/256 of a grey level."""
_WEIGHT_BITS = 6
CELL_WEIGHTS = np.array([51, 53, 55, 58, 61, 64, 66, 68, 70, 70, 69, 66, 62, 58, 52, 46], np.int32)
"""The weight of a cell's noise, by its `contrast_class`. Flat cells and sharp edges get less."""
_MAX_DIFFERENCE = 2047
# The difference to the right of a cell's last column would reach into the next cell.
_INNER_COLUMNS = np.tile(np.array([1, 1, 1, 0], np.int16), L.CELLS_ACROSS)
_CELLS_IN_SQUARE = L.TEXTURE_SQUARE // CELL


@kernel(inline=True)
def scramble(value: int) -> int:
    """Return a 32-bit hash of a number below 2**32."""
    value = ((value + 1) * 0x2C1B3C6D) & 0xFFFFFFFF
    value = ((value ^ (value >> 15)) * 0x297A2D39) & 0xFFFFFFFF
    return value ^ (value >> 15)


@kernel(inline=True)
def _distance(pixels: Array, one: int, other: int) -> simd.Vec:
    difference = simd.load(pixels, one, REGION) - simd.load(pixels, other, REGION)
    difference = clamp_lanes(difference, -_MAX_DIFFERENCE, _MAX_DIFFERENCE)
    return simd.maximum(difference, 0 - difference)


@kernel(inline=True)
def contrast_class(pixels: Array, at: int, stride: int, log_step: int) -> simd.Vec:
    """Classify eight cells in a row by the differences within each, in half octaves of the step."""
    across = _distance(pixels, at, at + 1)
    down = simd.splat(np.int16(0), REGION)
    for row in range(at + stride, at + CELL * stride, stride):
        across += _distance(pixels, row, row + 1)
        down += _distance(pixels, row, row - stride)
    sums = across * simd.load(_INNER_COLUMNS, 0, REGION) + down
    contrast = simd.add_pairs(simd.multiply_pairs(sums, simd.splat(np.int16(1), REGION)))
    return clamp_lanes((log16_lanes(contrast + 1) - log_step + 60) >> 3, 0, len(CELL_WEIGHTS) - 1)


@kernel(inline=True)
def _for_each_pixel(gains: simd.Vec) -> simd.Vec:
    """Repeat each of eight cells' gains for the four pixels of its row."""
    pairs = simd.cast(gains | (gains << 16), np.uint64)
    return simd.cast(simd.reinterpret(pairs | (pairs << 32), np.int16), np.int32)


@kernel(inline=True)
def _amplitudes(planes: DecodedPlanes, row: int, column: int) -> simd.Vec:
    """Return the amplitude for each of a region's eight cells across."""
    left = AMPLITUDES[planes.texture[row, column] & L.TEXTURE_LEVEL_MASK]
    right = AMPLITUDES[planes.texture[row, column + 1] & L.TEXTURE_LEVEL_MASK]
    return simd.join(simd.splat(left, _CELLS_IN_SQUARE), simd.splat(right, _CELLS_IN_SQUARE))


@kernel(inner=True)
def add_texture(
    work: Record, noise: Array, planes: DecodedPlanes, top: int, left: int, step: int
) -> None:
    """Add noise to the luma in `work.filtered`, whose region is at (top, left) of the image."""
    row = (top - planes.rect.top) // L.TEXTURE_SQUARE
    column = (left - planes.rect.left) // L.TEXTURE_SQUARE
    codeword = wide(planes.texture[row, column]) >> L.TEXTURE_LEVEL_BITS
    place = scramble(((top // REGION) << 16) | (left // REGION))
    start = (codeword * PATCH + place % _OFFSETS) * PATCH + place // _OFFSETS % _OFFSETS
    for y in range(0, REGION, CELL):
        amplitudes = _amplitudes(planes, row + y // L.TEXTURE_SQUARE, column)
        if simd.greatest(amplitudes) == 0:
            continue
        classes = contrast_class(work.filtered, y * REGION, REGION, log16(step))
        gains = _for_each_pixel((amplitudes * simd.gather(CELL_WEIGHTS, classes)) >> _WEIGHT_BITS)
        for line in range(y, y + CELL):
            samples = simd.cast(simd.load(noise, start + line * PATCH, REGION), np.int32)
            pixels = simd.load(work.filtered, line * REGION, REGION)
            pixels += simd.cast((samples * gains) >> 16, np.int16)
            simd.store(work.filtered, line * REGION, pixels)
