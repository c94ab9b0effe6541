"""From a block's class and levels to its coefficients, and on to its pixels."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import cells, copies, palettes, tree
from .arithmetic import log16, multiply
from .border import mix, slope_of
from .state import group_of, odds_of
from .tables import PLACE_BITS, PLACE_STRIDE, Tables
from .transform import Extent, write_block

_MAX_VALUE = 1 << 19
_VALUE_SHIFT = L.STEP_BITS + L.POINT_BITS - L.PIXEL_BITS


@kernel(inline=True)
def basis_at(group: Record, tile: Record) -> int:
    """Return where the basis of the current block's class starts among the tables."""
    return wide(group.bases_at + tile.kind * group.head * group.head)


@kernel(inline=True)
def predictor_at(group: Record, kind: int, first: int) -> int:
    """Return where a class's predictor for the coefficients from `first` on starts."""
    return wide(group.predictors_at + (kind * group.head + first) * group.border_size)


@kernel(inline=True)
def predict(tables: Tables, tile: Record, kind: int, first: int, later: int) -> simd.Vec:
    """Return what a class predicts from `tile.mixed` for the 16 coefficients from `first` on.

    `later` is the `predictor_at` of what will be asked for next.
    """
    group = group_of(tables, tile)
    start, size = predictor_at(group, kind, first), wide(group.border_size)
    if group.is_compact:
        sums = multiply(tables.compact, start, tile.mixed, size, later)
        sums *= simd.load(group.gains, first, 16)
    else:
        sums = multiply(tables.words, start, tile.mixed, size, later)
    return round_shift(sums, L.PREDICTOR_BITS)


@kernel(inline=True)
def _dequantize(tables: Tables, tile: Record) -> tuple[int, int]:
    """Set `tile.values`. Return how many lie in the head, and the sum of all the multiples."""
    in_head, loudness, step = 0, 0, wide(tile.step)
    head, points = wide(group_of(tables, tile).head), odds_of(tables, tile).points
    for which in range(tile.found):
        multiple = wide(tile.multiples[which])
        point = (abs(multiple) << L.POINT_BITS) + points[
            np.uint64(min(abs(multiple), L.POINTS - 1))
        ]
        value = min(round_shift(point * step, _VALUE_SHIFT), _MAX_VALUE)
        tile.values[which] = -value if multiple < 0 else value
        in_head += wide(tile.indices[which] < head)
        loudness += abs(multiple)
    return in_head, loudness


@kernel(inline=True)
def _add_vectors(matrices: Array, start: int, head: int, tile: Record, count: int) -> simd.Vec:
    sums = simd.splat(np.int32(0), 32)
    for which in range(count):
        vector = simd.load(matrices, start + wide(tile.indices[which]) * head, 32)
        sums += simd.cast(vector, np.int32) * tile.values[which]
    return sums


@kernel(inner=True)
def _rotate_head(tables: Tables, tile: Record, count: int) -> None:
    """Set the head of `tile.coefficients` to the sum of the first `count` values' basis vectors."""
    group = group_of(tables, tile)
    head, basis = wide(group.head), basis_at(group, tile)
    for at in range(0, head, 32):
        if group.is_compact:
            sums = _add_vectors(tables.compact, basis + at, head, tile, count)
            sums = round_shift(sums, L.COMPACT_BASIS_BITS)
        else:
            sums = round_shift(
                _add_vectors(tables.words, basis + at, head, tile, count), L.BASIS_BITS
            )
        weights = simd.load(tile.weights, tile.group * L.REGION_AREA + at, 32)
        residual = round_shift(sums * weights, L.WEIGHT_BITS)
        simd.store(tile.coefficients, at, residual)


@kernel(inner=True)
def _predict_head(tables: Tables, tile: Record) -> int:
    """Add the prediction to the head, list its places, and return its greatest magnitude."""
    group, kind, peaks = group_of(tables, tile), wide(tile.kind), simd.splat(np.int32(0), 16)
    for at in range(0, group.head, 16):
        later = predictor_at(group, kind, min(at + 16, group.head - 16))
        sums = simd.load(tile.coefficients, at, 16) + predict(tables, tile, kind, at, later)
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
        value = round_shift(wide(tile.values[np.uint64(which)]) * weight, L.WEIGHT_BITS)
        tile.coefficients[np.uint64(count)] = clamp(value, -_MAX_VALUE, _MAX_VALUE)
        tile.places[np.uint64(count)] = place
        rows = max(rows, (place >> PLACE_BITS) + 1)
        columns = max(columns, (place & (PLACE_STRIDE - 1)) + 1)
        count, peak = count + 1, max(peak, abs(value))
    return Extent(count, rows, columns, peak)


@kernel(inner=True)
def _add_residual(tables: Tables, tile: Record, slope: int) -> int:
    """Write the sum of the prediction, the guide and the levels. Return the levels' activity."""
    group = group_of(tables, tile)
    in_head, loudness = _dequantize(tables, tile)
    _rotate_head(tables, tile, in_head)
    peak = _predict_head(tables, tile)
    write_block(group, tile, _append_tail(group, tile, in_head, peak), slope)
    tiers = tree.height_tier_of(wide(tile.block)) + tree.width_tier_of(wide(tile.block))
    activity = clamp(((log16(loudness + 1) + 38) >> 4) - tiers, 1, cells.MAX_ACTIVITY)
    return activity if loudness else 0


@kernel(inner=True)
def _reconstruct_screen(tables: Tables, tile: Record) -> None:
    group = group_of(tables, tile)
    if tile.mode == L.PALETTE:
        palettes.paint(tile)
        cells.mark(group, tile, min(wide(tile.colour_count) - 1, 3), cells.CRISP)
        return
    original, activity = copies.original_cell(tile), 0
    copies.take_as_guide(tile)
    if tile.found:
        activity = _add_residual(tables, tile, L.MAX_SLOPE)
    else:
        copies.paste(tile)
    cells.mark(group, tile, max(activity, cells.activity_of(original)), original & cells.CRISP)


@kernel(inner=True)
def reconstruct(tables: Tables, tile: Record) -> None:
    """Write the current block's pixels and cells. It needs the border."""
    if tile.screen:
        copies.mark(tile)
    if tile.mode != L.TRANSFORM:
        _reconstruct_screen(tables, tile)
        return
    group, slope = group_of(tables, tile), slope_of(tile, wide(tile.slope_symbol))
    mix(group, tile, slope)
    cells.mark(group, tile, _add_residual(tables, tile, slope), 0)
