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
    return values + (1 << bits - 1) >> bits


@kernel(inline=True)
def predict(m: Record, t: Record, kind: int, first: int) -> simd.Vec:
    """What a class foretells from `t.mixed` for the 16 coefficients from `first` on."""
    size = border_size(wide(t.level))
    start = t.group * _PREDICTORS + (kind * m.head[t.group] + first) * size
    return rounded(multiply(m.predictors, start, t.mixed, size), L.PREDICTOR_BITS)


@kernel(inline=True)
def _dequantize(m: Record, t: Record) -> tuple[int, int]:
    """Scale `t.values`. Returns how many lie in the head, and the sum of their multiples."""
    in_head, loudness, step = 0, 0, wide(t.step)
    for which in range(t.found):
        multiple = wide(t.values[which])
        value = min(abs(multiple) * step + 4 >> L.STEP_BITS - L.PIXEL_BITS, _MAX_VALUE)
        t.values[which] = -value if multiple < 0 else value
        in_head += t.indices[which] < m.head[t.group]
        loudness += abs(multiple)
    return in_head, loudness


@kernel(inner=True)
def _make_head(m: Record, t: Record, count: int) -> None:
    """Fill `t.coefficients` from the prediction and the first `count` values."""
    group, head, kind = wide(t.group), wide(m.head[t.group]), wide(t.kind)
    basis = group * BASES + kind * head * head
    for at in range(0, head, 16):
        sums = simd.splat(np.int32(0), 16)
        for which in range(count):
            row = simd.load(m.bases, basis + wide(t.indices[which]) * head + at, 16)
            sums += simd.cast(row, np.int32) * t.values[which]
        residual = rounded(sums, L.BASIS_BITS) * simd.load(t.weights, group * 1024 + at, 16)
        simd.store(t.coefficients, at, rounded(residual, 8) + predict(m, t, kind, at))


@kernel(inline=True)
def _add_to_row(m: Record, t: Record, level: int, index: int, value: int) -> int:
    """Add a coefficient's part to its row of `t.rows`, and return that row."""
    side, place = 4 << level, wide(m.scan[level, index])
    row, basis = place >> level + 2, level * 1024 + 32 * (place & side - 1)
    for x in range(0, side, 8):
        added = simd.load(m.dct, basis + x, 8) * value
        simd.store(t.rows, 32 * row + x, simd.load(t.rows, 32 * row + x, 8) + added)
    return row


@kernel(inline=True)
def _transform_rows(m: Record, t: Record, level: int, tail: int) -> int:
    """The inverse DCT along rows of the head and of `t.values[tail:]`, into `t.rows`.

    Returns an even count of rows, past which they are zero.
    """
    side, rows = 4 << level, 0
    for at in range(0, side * 32, 32):
        for x in range(0, side, 8):
            simd.store(t.rows, at + x, simd.splat(np.int32(0), 8))
    for index in range(m.head[t.group]):
        rows = max(rows, _add_to_row(m, t, level, index, wide(t.coefficients[index])))
    for which in range(tail, t.found):
        index = wide(t.indices[which])
        value = wide(t.values[which]) * wide(t.weights[t.group, index]) + 128 >> 8
        rows = max(rows, _add_to_row(m, t, level, index, clamp(value, -_MAX_VALUE, _MAX_VALUE)))
    rows = (rows | 1) + 1
    for at in range(0, rows * 32, 32):
        for x in range(0, side, 8):
            simd.store(t.rows, at + x, rounded(simd.load(t.rows, at + x, 8), L.DCT_BITS))
    return rows


@kernel(inline=True)
def _transform_columns(m: Record, t: Record, level: int, rows: int) -> None:
    """The inverse DCT down columns, into `t.samples`. Mirrored rows share their two halves."""
    side = 4 << level
    for y in range(0, side // 2, 2):
        for x in range(0, side, 8):
            even = odd = next_even = next_odd = simd.splat(np.int32(0), 8)
            for pair in range(rows >> 1):
                one, two = (
                    simd.load(t.rows, 64 * pair + x, 8),
                    simd.load(t.rows, 64 * pair + 32 + x, 8),
                )
                even += one * m.dct[level, 2 * pair, y]
                odd += two * m.dct[level, 2 * pair + 1, y]
                next_even += one * m.dct[level, 2 * pair, y + 1]
                next_odd += two * m.dct[level, 2 * pair + 1, y + 1]
            simd.store(t.samples, 32 * y + x, even + odd)
            simd.store(t.samples, 32 * (y + 1) + x, next_even + next_odd)
            simd.store(t.samples, 32 * (side - 2 - y) + x, next_even - next_odd)
            simd.store(t.samples, 32 * (side - 1 - y) + x, even - odd)


@kernel(inline=True)
def _write(t: Record, level: int, slope: int) -> None:
    """Add the mean and luma's part to `t.samples`, and put them among the tile's pixels."""
    corner, plane = t.y * STRIDE + t.x, t.plane * PLANE
    mean, guide_mean = wide(t.border_mean), wide(t.guide_mean)
    for y in range(4 << level):
        for x in range(0, 4 << level, 8):
            at = corner + y * STRIDE + x
            values = rounded(simd.load(t.samples, 32 * y + x, 8), L.DCT_BITS) + mean
            if slope:
                guide = simd.cast(simd.load(t.pixels, at, 8), np.int32) - guide_mean
                values += rounded(guide * slope, L.SLOPE_BITS)
            values = simd.minimum(simd.maximum(values, -L.PIXEL_LIMIT), L.PIXEL_LIMIT)
            if level:
                simd.store(t.pixels, plane + at, simd.cast(values, np.int16))
            else:
                simd.store(t.pixels, plane + at, simd.pick(simd.cast(values, np.int16), 0x3210, 4))


@kernel(inline=True)
def _transform(m: Record, t: Record, level: int, tail: int, slope: int) -> None:
    _transform_columns(m, t, level, _transform_rows(m, t, level, tail))
    _write(t, level, slope)


@kernel(inner=True)
def _to_pixels(m: Record, t: Record, tail: int, slope: int) -> None:
    """A copy of the transform for each level, in which the loops have known lengths."""
    if t.level == 0:
        _transform(m, t, 0, tail, slope)
    elif t.level == 1:
        _transform(m, t, 1, tail, slope)
    elif t.level == 2:
        _transform(m, t, 2, tail, slope)
    else:
        _transform(m, t, 3, tail, slope)


@kernel(inner=True)
def reconstruct(m: Record, t: Record) -> None:
    """Write the current block's pixels and cells. It needs the border."""
    level, slope = wide(t.level), slope_of(t, wide(t.slope_symbol))
    mix(t, slope)
    in_head, loudness = _dequantize(m, t)
    _make_head(m, t, in_head)
    _to_pixels(m, t, in_head, slope)
    activity = clamp((log16(loudness + 1) + 38 >> 4) - 2 * level, 1, 7) if loudness else 0
    cell = pack_cell(level, wide(t.kind), activity, wide(t.slope_symbol))
    for row in range(1 << level):
        start = (t.plane * CELLS + (t.y >> 2) + row) * (CELLS + 8) + (t.x >> 2)
        kept = simd.load(t.cells, start, 8)
        marked = simd.where_less(
            simd.load(LANES, 0, 8), 1 << level, simd.splat(np.uint16(cell), 8), kept
        )
        simd.store(t.cells, start, marked)
