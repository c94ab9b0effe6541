"""The decoded pixels around a block, two deep.

The order is: the upper row and the lower row above the block, the outer column and the inner
column to its left, then the four pixels of the corner. Rows run on to the right and columns on
downward. Pixels not yet decoded repeat the last one that is.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .arithmetic import LANES, clamp, quotient, times_slope
from .state import PLANE, STRIDE, side_of

_CORNER = 4
_RIGHT_DECODED, _BELOW_DECODED = 1, 2


def _decoded_neighbours() -> Array:
    """For each tier and cell, flag the cells past the block's corners that are coded before it."""
    bits = np.arange(L.CELLS_PER_REGION)[:, None] >> np.arange(6)
    rows, columns = (bits[:, 1::2] & 1) @ (1, 2, 4), (bits[:, 0::2] & 1) @ (1, 2, 4)
    # The order of coding, with one more row and column on each side for the regions around.
    order = np.full((2 * L.CELLS_ACROSS + 2,) * 2, L.CELLS_PER_REGION)
    order[0] = order[: L.CELLS_ACROSS + 1, 0] = -1
    order[rows + 1, columns + 1] = here = np.arange(L.CELLS_PER_REGION)
    cells = 1 << np.arange(L.TIERS)[:, None]
    right = np.where(order[rows, columns + 1 + cells] < here, _RIGHT_DECODED, 0)
    below = np.where(order[rows + 1 + cells, columns] < here, _BELOW_DECODED, 0)
    return np.ascontiguousarray(right | below, np.uint8)


_DECODED = _decoded_neighbours()


@kernel(inline=True)
def row_length(side: int) -> int:
    return side + min(side, L.ABOVE_RIGHT)


@kernel(inline=True)
def border_size(side: int) -> int:
    return 2 * row_length(side) + 2 * (side + L.BELOW_LEFT) + _CORNER


@kernel(inline=True)
def _copy_row(tile: Record, start: int, known: int, length: int, out: Array, at: int) -> None:
    """Copy `length` pixels, of which those past the `known` repeat the last."""
    last = simd.splat(np.int16(simd.total(simd.load(tile.pixels, start + known - 1, 1))), 8)
    for x in range(0, length, 8):
        pixels = simd.load(tile.pixels, start + x, 8)
        simd.store(out, at + x, simd.where_less(simd.load(LANES, 0, 8) + x, known, pixels, last))


@kernel(inline=True)
def _two_rows(tile: Record, at: int) -> simd.Vec:
    return simd.join(simd.load(tile.pixels, at, 2), simd.load(tile.pixels, at + STRIDE, 2))


@kernel(inline=True)
def _copy_columns(tile: Record, start: int, known: int, length: int, out: Array, at: int) -> None:
    """Copy two columns, in which the pixels past the `known` repeat the last."""
    for y in range(0, length, 4):
        row = start + min(y, known - 4) * STRIDE
        pairs = simd.join(_two_rows(tile, row), _two_rows(tile, row + 2 * STRIDE))
        pairs = simd.where_less(
            simd.splat(np.int16(y), 8), known, pairs, simd.permute(pairs, 0x76767676)
        )
        simd.store(out, at + y, simd.pick(pairs, 0x6420, 4))
        simd.store(out, at + length + y, simd.pick(pairs, 0x7531, 4))


@kernel(inner=True)
def _fill_missing(tile: Record, plane: int, out: Array) -> None:
    """At a tile's edge, what is missing takes the value of the nearest decoded pixel."""
    nearest = tile.pixels[plane, max(tile.y - 1, 0), max(tile.x - 1, 0)] if tile.y or tile.x else 0
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(out, at, simd.splat(np.int16(nearest), 16))


@kernel(inline=True)
def _remove_mean(border: Array, size: int) -> int:
    sums, lanes = simd.splat(np.int32(0), 8), simd.load(LANES, 0, 16)
    ones, zeros = simd.splat(np.int16(1), 16), simd.splat(np.int16(0), 16)
    for at in range(0, size, 16):
        inside = simd.where_less(lanes, size - at, ones, zeros)
        sums += simd.multiply_pairs(simd.load(border, at, 16), inside)
    mean = quotient(simd.total(sums) + size // 2 + size * L.PIXEL_LIMIT, size) - L.PIXEL_LIMIT
    for at in range(0, size, 16):
        centred = simd.load(border, at, 16) - mean
        simd.store(border, at, simd.where_less(lanes, size - at, centred, zeros))
    return mean


@kernel(inline=True)
def _gather_sized(tile: Record, plane: int, side: int, out: Array) -> int:
    across, down, size = row_length(side), side + L.BELOW_LEFT, border_size(side)
    decoded = _DECODED[np.uint64(tile.tier), np.uint64(tile.cell)]
    corner = plane * PLANE + tile.y * STRIDE + tile.x
    if tile.y and tile.x:
        simd.store(out, size - _CORNER, _two_rows(tile, corner - 2 * STRIDE - 2))
    else:
        _fill_missing(tile, plane, out)
    if tile.y:
        known = min(across if decoded & _RIGHT_DECODED else side, wide(tile.width - tile.x))
        _copy_row(tile, corner - 2 * STRIDE, known, across, out, 0)
        _copy_row(tile, corner - STRIDE, known, across, out, across)
    if tile.x:
        known = min(down if decoded & _BELOW_DECODED else side, wide(tile.height - tile.y))
        _copy_columns(tile, corner - 2, known, down, out, 2 * across)
    return _remove_mean(out, size)


@kernel(inner=True)
def _gather(tile: Record, plane: int, out: Array) -> int:
    """Return the border's mean. `out` gets the border less that, then zeros to a multiple of 16."""
    # Each size has its own copy, in which the loops are unrolled and nothing is divided.
    if tile.tier == 0:
        return _gather_sized(tile, plane, 4, out)
    if tile.tier == 1:
        return _gather_sized(tile, plane, 8, out)
    if tile.tier == 2:
        return _gather_sized(tile, plane, 16, out)
    return _gather_sized(tile, plane, 32, out)


@kernel(inline=True)
def inner_product(left: Array, right: Array, size: int) -> int:
    """Return the inner product of two borders."""
    sums = simd.splat(np.int32(0), 8)
    for at in range(0, size, 16):
        sums += simd.multiply_pairs(simd.load(left, at, 16), simd.load(right, at, 16))
    return simd.total(simd.cast(sums, np.int64))


@kernel(inner=True)
def gather(tile: Record) -> None:
    """Find the block's border. For chroma, also find luma's, and the slope between the two."""
    tile.border_mean = _gather(tile, wide(tile.plane), tile.border)
    if tile.plane:
        size = border_size(side_of(tile))
        tile.guide_mean = _gather(tile, 0, tile.guide)
        # Where luma hardly varies, the slope is drawn toward zero.
        variation = inner_product(tile.guide, tile.guide, size) + 256 * size
        doubled = (inner_product(tile.guide, tile.border, size) << (L.SLOPE_BITS + 1)) // variation
        tile.border_slope = clamp((doubled + 1) >> 1, -L.MAX_SLOPE, L.MAX_SLOPE)


@kernel(inline=True)
def slope_of(tile: Record, symbol: int) -> int:
    return wide(tile.border_slope) if symbol == L.BORDER_SLOPE else wide(L.SLOPES[symbol])


@kernel(inner=True)
def mix(tile: Record, slope: int) -> None:
    """Set `tile.mixed`, which the predictors see, to the border less `slope` times luma's."""
    for at in range(0, border_size(side_of(tile)), 16):
        guide = times_slope(simd.load(tile.guide, at, 16), slope)
        simd.store(tile.mixed, at, simd.load(tile.border, at, 16) - guide)
