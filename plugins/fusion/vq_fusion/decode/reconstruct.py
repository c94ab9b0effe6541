"""From a block's class and levels to its coefficients, and on to its pixels."""

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from . import cells
from .arithmetic import clamp, log16, multiply, rounded
from .border import border_size, mix, slope_of
from .state import group_of, side_of
from .tables import PLACE_BITS, PLACE_STRIDE, Tables
from .transform import Extent, write_block

_MAX_VALUE = 1 << 19
_VALUE_SHIFT = L.STEP_BITS - L.PIXEL_BITS


@kernel(inline=True)
def predictor_at(group: Record, tile: Record, kind: int) -> int:
    """Return where a class's predictor starts in `Tables.matrices`."""
    return wide(group.predictors_at + kind * group.head * border_size(side_of(tile)))


@kernel(inline=True)
def basis_at(group: Record, tile: Record) -> int:
    """Return where the basis of the current block's class starts in `Tables.matrices`."""
    return wide(group.bases_at + tile.kind * group.head * group.head)


@kernel(inline=True)
def predict(tables: Tables, tile: Record, kind: int, first: int) -> simd.Vec:
    """Return what a class predicts from `tile.mixed` for the 16 coefficients from `first` on."""
    size = border_size(side_of(tile))
    start = predictor_at(group_of(tables, tile), tile, kind) + first * size
    return rounded(multiply(tables.matrices, start, tile.mixed, size), L.PREDICTOR_BITS)


@kernel(inline=True)
def _dequantize(group: Record, tile: Record) -> tuple[int, int]:
    """Set `tile.values`. Return how many lie in the head, and the sum of all the multiples."""
    in_head, loudness, step, head = 0, 0, wide(tile.step), wide(group.head)
    for which in range(tile.found):
        multiple = wide(tile.multiples[which])
        value = min(rounded(abs(multiple) * step, _VALUE_SHIFT), _MAX_VALUE)
        tile.values[which] = -value if multiple < 0 else value
        in_head += wide(tile.indices[which] < head)
        loudness += abs(multiple)
    return in_head, loudness


@kernel(inner=True)
def _rotate_head(tables: Tables, tile: Record, count: int) -> None:
    """Set the head of `tile.coefficients` to the sum of the first `count` values' basis vectors."""
    group = group_of(tables, tile)
    head = wide(group.head)
    basis = basis_at(group, tile)
    for at in range(0, head, 32):
        sums = simd.splat(np.int32(0), 32)
        for which in range(count):
            vector = simd.load(tables.matrices, basis + wide(tile.indices[which]) * head + at, 32)
            sums += simd.cast(vector, np.int32) * tile.values[which]
        weights = simd.load(tile.weights, tile.group * L.REGION_AREA + at, 32)
        residual = rounded(rounded(sums, L.BASIS_BITS) * weights, L.WEIGHT_BITS)
        simd.store(tile.coefficients, at, residual)


@kernel(inner=True)
def _predict_head(tables: Tables, tile: Record) -> int:
    """Add the prediction to the head, list its places, and return its greatest magnitude."""
    group, peaks = group_of(tables, tile), simd.splat(np.int32(0), 16)
    for at in range(0, group.head, 16):
        sums = simd.load(tile.coefficients, at, 16) + predict(tables, tile, wide(tile.kind), at)
        simd.store(tile.coefficients, at, sums)
        simd.store(tile.places, at, simd.load(group.places, at, 16))
        peaks = simd.maximum(peaks, simd.maximum(sums, 0 - sums))
    return simd.greatest(peaks)


@kernel(inline=True)
def _append_tail(group: Record, tile: Record, first: int, peak: int) -> Extent:
    """Append the values from `first` on, which are plain DCT coefficients, to the head."""
    count, rows, columns = wide(group.head), wide(group.head_rows), wide(group.head_columns)
    for which in range(first, tile.found):
        index = tile.indices[np.uint64(which)]
        weight, place = wide(tile.weights[np.uint64(tile.group), index]), wide(group.places[index])
        value = rounded(wide(tile.values[np.uint64(which)]) * weight, L.WEIGHT_BITS)
        tile.coefficients[np.uint64(count)] = clamp(value, -_MAX_VALUE, _MAX_VALUE)
        tile.places[np.uint64(count)] = place
        rows = max(rows, (place >> PLACE_BITS) + 1)
        columns = max(columns, (place & (PLACE_STRIDE - 1)) + 1)
        count, peak = count + 1, max(peak, abs(value))
    return Extent(count, rows, columns, peak)


@kernel(inner=True)
def reconstruct(tables: Tables, tile: Record) -> None:
    """Write the current block's pixels and cells. It needs the border."""
    group, slope = group_of(tables, tile), slope_of(tile, wide(tile.slope_symbol))
    mix(tile, slope)
    in_head, loudness = _dequantize(group, tile)
    _rotate_head(tables, tile, in_head)
    peak = _predict_head(tables, tile)
    write_block(group, tile, _append_tail(group, tile, in_head, peak), slope)
    activity = clamp(((log16(loudness + 1) + 38) >> 4) - 2 * wide(tile.tier), 1, cells.MAX_ACTIVITY)
    cells.mark(tile, activity if loudness else 0)
