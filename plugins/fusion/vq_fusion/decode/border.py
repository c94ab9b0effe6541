"""Gathers a block's border: the decoded pixels above it and to its left, two pixels deep.

A border holds the two rows above the block (upper first), the two columns to its left (outer
first), and then the four pixels of the corner. The rows extend to the right of the block and the
columns below it. Pixels that are not decoded yet repeat the last decoded one. A tall block has the
border of its transpose, so its columns come first.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import tree
from .arithmetic import LANES, times_slope
from .state import PLANE, STRIDE
from .tables import RECIPROCAL_BITS

_CORNER = 4


@kernel(inline=True)
def _copy_row(tile: Record, start: int, known: int, length: int, out: Array, at: int) -> None:
    """Copy `length` pixels of a row. Those after the first `known` repeat the last known pixel."""
    last = simd.splat(np.int16(simd.total(simd.load(tile.pixels, start + known - 1, 1))), 16)
    for x in range(0, length, 16):
        pixels = simd.load(tile.pixels, start + x, 16)
        simd.store(out, at + x, simd.where_less(simd.load(LANES, 0, 16) + x, known, pixels, last))


@kernel(inline=True)
def _two_rows(tile: Record, at: int) -> simd.Vec:
    return simd.join(simd.load(tile.pixels, at, 2), simd.load(tile.pixels, at + STRIDE, 2))


@kernel(inline=True)
def _copy_columns(tile: Record, start: int, known: int, length: int, out: Array, at: int) -> None:
    """Copy two columns. Pixels after the first `known` rows repeat the last known row."""
    for y in range(0, length, 4):
        row = start + min(y, known - 4) * STRIDE
        pairs = simd.join(_two_rows(tile, row), _two_rows(tile, row + 2 * STRIDE))
        pairs = simd.where_less(
            simd.splat(np.int16(y), 8), known, pairs, simd.permute(pairs, 0x76767676)
        )
        simd.store(out, at + y, simd.pick(pairs, 0x6420, 4))
        simd.store(out, at + length + y, simd.pick(pairs, 0x7531, 4))


@kernel(inner=True)
def _fill_missing(tile: Record, plane: int, out: Array, start: int, count: int) -> None:
    """Fill a part of the border that lies outside the tile with the nearest decoded pixel."""
    nearest = tile.pixels[plane, max(tile.y - 1, 0), max(tile.x - 1, 0)] if tile.y or tile.x else 0
    for at in range(start, start + count, 4):
        simd.store(out, at, simd.splat(np.int16(nearest), 4))


@kernel(inline=True)
def _remove_mean(group: Record, border: Array) -> int:
    size = wide(group.border_size)
    sums, lanes = simd.splat(np.int32(0), 8), simd.load(LANES, 0, 16)
    ones, zeros = simd.splat(np.int16(1), 16), simd.splat(np.int16(0), 16)
    for at in range(0, size, 16):
        inside = simd.where_less(lanes, size - at, ones, zeros)
        sums += simd.multiply_pairs(simd.load(border, at, 16), inside)
    # Divide by multiplying with the reciprocal. That is exact for a small positive number, so the
    # sum is first offset to be positive.
    raised = simd.total(sums) + size // 2 + size * L.PIXEL_LIMIT
    mean = ((raised * wide(group.reciprocal)) >> RECIPROCAL_BITS) - L.PIXEL_LIMIT
    for at in range(0, size, 16):
        centred = simd.load(border, at, 16) - mean
        simd.store(border, at, simd.where_less(lanes, size - at, centred, zeros))
    return mean


@kernel(inner=True)
def _gather(group: Record, tile: Record, plane: int, out: Array) -> int:
    """Write a plane's border, minus its mean, to `out`, and return the mean.

    `out` is padded with zeros to a multiple of 16.
    """
    across, rows_at = wide(group.row_length), wide(group.rows_at)
    down, columns_at = wide(group.column_length), wide(group.columns_at)
    corner, corner_at = plane * PLANE + tile.y * STRIDE + tile.x, 2 * (across + down)
    # Copy the rows first, because their vector stores can overrun into the part that follows.
    if tile.y:
        known = min(across, tree.decoded_above(tile))
        _copy_row(tile, corner - 2 * STRIDE, known, across, out, rows_at)
        _copy_row(tile, corner - STRIDE, known, across, out, rows_at + across)
    else:
        _fill_missing(tile, plane, out, rows_at, 2 * across)
    if tile.x:
        _copy_columns(tile, corner - 2, min(down, tree.decoded_left(tile)), down, out, columns_at)
    else:
        _fill_missing(tile, plane, out, columns_at, 2 * down)
    if tile.y and tile.x:
        square = _two_rows(tile, corner - 2 * STRIDE - 2)
        simd.store(out, corner_at, simd.permute(square, 0x3120) if rows_at else square)
    else:
        _fill_missing(tile, plane, out, corner_at, _CORNER)
    return _remove_mean(group, out)


@kernel(inline=True)
def inner_product(left: Array, right: Array, size: int) -> int:
    """Return the inner product of two borders."""
    sums = simd.splat(np.int32(0), 8)
    for at in range(0, size, 16):
        sums += simd.multiply_pairs(simd.load(left, at, 16), simd.load(right, at, 16))
    return simd.total(simd.cast(sums, np.int64))


@kernel(inner=True)
def gather(group: Record, tile: Record) -> None:
    """Gather the block's border. For chroma, also gather luma's, and fit the slope between them."""
    tile.border_mean = _gather(group, tile, wide(tile.plane), tile.border)
    if tile.plane:
        size = wide(group.border_size)
        tile.reference_mean = _gather(group, tile, 0, tile.reference)
        # The added term shrinks the slope toward zero where luma hardly varies.
        variation = inner_product(tile.reference, tile.reference, size) + 256 * size
        doubled = (
            inner_product(tile.reference, tile.border, size) << (L.SLOPE_BITS + 1)
        ) // variation
        tile.border_slope = clamp((doubled + 1) >> 1, -L.MAX_SLOPE, L.MAX_SLOPE)


@kernel(inline=True)
def slope_of(tile: Record, symbol: int) -> int:
    return wide(tile.border_slope) if symbol == L.BORDER_SLOPE else wide(L.SLOPES[symbol])


@kernel(inner=True)
def set_predictor_input(group: Record, tile: Record, slope: int) -> None:
    """Set `tile.predictor_input` to the block's border minus `slope` times luma's border."""
    for at in range(0, group.border_size, 16):
        reference = times_slope(simd.load(tile.reference, at, 16), slope)
        simd.store(tile.predictor_input, at, simd.load(tile.border, at, 16) - reference)
