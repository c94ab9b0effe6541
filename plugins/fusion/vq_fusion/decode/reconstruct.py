"""From a block's class and levels to its pixels."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .border import border_size, mix, slope_of
from .state import CELLS, LANES, PLANE, STRIDE, clamp, log16, pack_cell

_MAX_VALUE = 1 << 19
_PREDICTORS = L.MAX_CLASSES * L.MAX_HEAD * L.MAX_BORDER
BASES = L.MAX_CLASSES * L.MAX_HEAD * L.MAX_HEAD


@kernel(inline=True)
def _two_columns(matrix: Array, start: int, vector: Array, column: int) -> simd.Vec:
    pair = simd.load_pair(vector, column)
    return simd.multiply_pairs(simd.load(matrix, start + 16 * column, 32), simd.join(pair, pair))


@kernel(inline=True)
def multiply(matrix: Array, start: int, vector: Array, columns: int) -> simd.Vec:
    """16 rows of an int16 matrix, laid out by `tables.in_pairs`, times an int16 vector.

    The vector goes on with zeros to a multiple of 8. Four sums keep the multipliers busy.
    """
    one = two = three = four = simd.splat(np.int32(0), 16)
    for column in range(0, columns, 8):
        one += _two_columns(matrix, start, vector, column)
        two += _two_columns(matrix, start, vector, column + 2)
        three += _two_columns(matrix, start, vector, column + 4)
        four += _two_columns(matrix, start, vector, column + 6)
    return one + two + three + four


@kernel(inline=True)
def rounded(values: simd.Vec, bits: int) -> simd.Vec:
    return (values + (1 << (bits - 1))) >> bits


@kernel(inline=True)
def predict(tables: Record, tile: Record, kind: int, first: int) -> simd.Vec:
    """What a class foretells from `tile.mixed` for the 16 coefficients from `first` on."""
    size = border_size(wide(tile.tier))
    start = tile.group * _PREDICTORS + (kind * tables.head[tile.group] + first) * size
    return rounded(multiply(tables.predictors, start, tile.mixed, size), L.PREDICTOR_BITS)


@kernel(inline=True)
def _dequantize(tables: Record, tile: Record) -> tuple[int, int]:
    """Scale `tile.values`. Returns how many lie in the head, and the sum of their multiples."""
    in_head, loudness, step = 0, 0, wide(tile.step)
    for which in range(tile.found):
        multiple = wide(tile.values[which])
        value = min((abs(multiple) * step + 4) >> (L.STEP_BITS - L.PIXEL_BITS), _MAX_VALUE)
        tile.values[which] = -value if multiple < 0 else value
        in_head += tile.indices[which] < tables.head[tile.group]
        loudness += abs(multiple)
    return in_head, loudness


@kernel(inner=True)
def _make_head(tables: Record, tile: Record, count: int) -> None:
    """Fill `tile.coefficients` from the prediction and the first `count` values."""
    group, head, kind = wide(tile.group), wide(tables.head[tile.group]), wide(tile.kind)
    basis = group * BASES + kind * head * head
    for at in range(0, head, 16):
        sums = simd.splat(np.int32(0), 16)
        for which in range(count):
            row = simd.load(tables.bases, basis + wide(tile.indices[which]) * head + at, 16)
            sums += simd.cast(row, np.int32) * tile.values[which]
        residual = rounded(sums, L.BASIS_BITS) * simd.load(tile.weights, group * 1024 + at, 16)
        simd.store(tile.coefficients, at, rounded(residual, 8) + predict(tables, tile, kind, at))


@kernel(inline=True)
def _add_to_row(tables: Record, tile: Record, tier: int, index: int, value: int) -> int:
    """Add a coefficient's part to its row of `tile.rows`, and return that row."""
    side, place = 4 << tier, wide(tables.scan[tier, index])
    row, basis = place >> (tier + 2), tier * 1024 + 32 * (place & (side - 1))
    for x in range(0, side, 8):
        added = simd.load(tables.dct, basis + x, 8) * value
        simd.store(tile.rows, 32 * row + x, simd.load(tile.rows, 32 * row + x, 8) + added)
    return row


@kernel(inline=True)
def _transform_rows(tables: Record, tile: Record, tier: int, tail: int) -> int:
    """The inverse DCT along rows of the head and of `tile.values[tail:]`, into `tile.rows`.

    Returns an even count of rows, past which they are zero.
    """
    side, rows = 4 << tier, 0
    for at in range(0, side * 32, 32):
        for x in range(0, side, 8):
            simd.store(tile.rows, at + x, simd.splat(np.int32(0), 8))
    for index in range(tables.head[tile.group]):
        rows = max(rows, _add_to_row(tables, tile, tier, index, wide(tile.coefficients[index])))
    for which in range(tail, tile.found):
        index = wide(tile.indices[which])
        value = (wide(tile.values[which]) * wide(tile.weights[tile.group, index]) + 128) >> 8
        rows = max(
            rows, _add_to_row(tables, tile, tier, index, clamp(value, -_MAX_VALUE, _MAX_VALUE))
        )
    rows = (rows | 1) + 1
    for at in range(0, rows * 32, 32):
        for x in range(0, side, 8):
            simd.store(tile.rows, at + x, rounded(simd.load(tile.rows, at + x, 8), L.DCT_BITS))
    return rows


@kernel(inline=True)
def _transform_columns(tables: Record, tile: Record, tier: int, rows: int) -> None:
    """The inverse DCT down columns, into `tile.samples`. Mirrored rows share their two halves."""
    side = 4 << tier
    for y in range(0, side // 2, 2):
        for x in range(0, side, 8):
            even = odd = next_even = next_odd = simd.splat(np.int32(0), 8)
            for pair in range(rows >> 1):
                one, two = (
                    simd.load(tile.rows, 64 * pair + x, 8),
                    simd.load(tile.rows, 64 * pair + 32 + x, 8),
                )
                even += one * tables.dct[tier, 2 * pair, y]
                odd += two * tables.dct[tier, 2 * pair + 1, y]
                next_even += one * tables.dct[tier, 2 * pair, y + 1]
                next_odd += two * tables.dct[tier, 2 * pair + 1, y + 1]
            simd.store(tile.samples, 32 * y + x, even + odd)
            simd.store(tile.samples, 32 * (y + 1) + x, next_even + next_odd)
            simd.store(tile.samples, 32 * (side - 2 - y) + x, next_even - next_odd)
            simd.store(tile.samples, 32 * (side - 1 - y) + x, even - odd)


@kernel(inline=True)
def _write(tile: Record, tier: int, slope: int) -> None:
    """Add the mean and luma's part to `tile.samples`, and put them among the tile's pixels."""
    corner, plane = tile.y * STRIDE + tile.x, tile.plane * PLANE
    mean, guide_mean = wide(tile.border_mean), wide(tile.guide_mean)
    for y in range(4 << tier):
        for x in range(0, 4 << tier, 8):
            at = corner + y * STRIDE + x
            values = rounded(simd.load(tile.samples, 32 * y + x, 8), L.DCT_BITS) + mean
            if slope:
                guide = simd.cast(simd.load(tile.pixels, at, 8), np.int32) - guide_mean
                values += rounded(guide * slope, L.SLOPE_BITS)
            values = simd.minimum(simd.maximum(values, -L.PIXEL_LIMIT), L.PIXEL_LIMIT)
            if tier:
                simd.store(tile.pixels, plane + at, simd.cast(values, np.int16))
            else:
                simd.store(
                    tile.pixels, plane + at, simd.pick(simd.cast(values, np.int16), 0x3210, 4)
                )


@kernel(inline=True)
def _transform(tables: Record, tile: Record, tier: int, tail: int, slope: int) -> None:
    _transform_columns(tables, tile, tier, _transform_rows(tables, tile, tier, tail))
    _write(tile, tier, slope)


@kernel(inner=True)
def _to_pixels(tables: Record, tile: Record, tail: int, slope: int) -> None:
    """A copy of the transform for each tier, in which the loops have known lengths."""
    if tile.tier == 0:
        _transform(tables, tile, 0, tail, slope)
    elif tile.tier == 1:
        _transform(tables, tile, 1, tail, slope)
    elif tile.tier == 2:
        _transform(tables, tile, 2, tail, slope)
    else:
        _transform(tables, tile, 3, tail, slope)


@kernel(inner=True)
def reconstruct(tables: Record, tile: Record) -> None:
    """Write the current block's pixels and cells. It needs the border."""
    tier, slope = wide(tile.tier), slope_of(tile, wide(tile.slope_symbol))
    mix(tile, slope)
    in_head, loudness = _dequantize(tables, tile)
    _make_head(tables, tile, in_head)
    _to_pixels(tables, tile, in_head, slope)
    activity = clamp(((log16(loudness + 1) + 38) >> 4) - 2 * tier, 1, 7) if loudness else 0
    cell = pack_cell(tier, wide(tile.kind), activity, wide(tile.slope_symbol))
    for row in range(1 << tier):
        start = (tile.plane * CELLS + (tile.y >> 2) + row) * (CELLS + 8) + (tile.x >> 2)
        kept = simd.load(tile.cells, start, 8)
        marked = simd.where_less(
            simd.load(LANES, 0, 8), 1 << tier, simd.splat(np.uint16(cell), 8), kept
        )
        simd.store(tile.cells, start, marked)
