"""Reconstructs a block: from its class and levels to its DCT coefficients, and then its pixels."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import REGION
from . import block_copy, cells, palettes, tree
from .arithmetic import log16, multiply
from .border import set_predictor_input, slope_of
from .state import STRIDE
from .tables import PLACE_BITS, PLACE_STRIDE, DecoderTables
from .tile import cdfs_of, corner_of, group_of, offset_context, start_region
from .transform import CoefficientExtent, write_block

_MAX_VALUE = 1 << 19
_VALUE_SHIFT = L.STEP_BITS + L.POINT_BITS - L.PIXEL_BITS


@kernel(inline=True)
def basis_at(group: Record, tile: Record) -> int:
    """Return the offset in the tables of the basis of the current block's class."""
    return wide(group.bases_at + tile.class_index * group.head * group.head)


@kernel(inline=True)
def predictor_at(group: Record, class_index: int, first: int) -> int:
    """Return the offset of the rows of a class's predictor that start at coefficient `first`."""
    return wide(group.predictors_at + (class_index * group.head + first) * group.border_size)


@kernel(inline=True)
def predict(
    tables: DecoderTables, tile: Record, class_index: int, first: int, later: int
) -> simd.Vec:
    """Predict 16 coefficients, starting at `first`, from `tile.predictor_input`.

    `later` is the `predictor_at` offset of the next call, whose rows are prefetched.
    """
    group = group_of(tables, tile)
    start, size = predictor_at(group, class_index, first), wide(group.border_size)
    if group.is_compact:
        sums = multiply(tables.compact, start, tile.predictor_input, size, later)
        sums *= simd.load(group.gains, first, 16)
    else:
        sums = multiply(tables.words, start, tile.predictor_input, size, later)
    return round_shift(sums, L.PREDICTOR_BITS)


@kernel(inline=True)
def _dequantize(tables: DecoderTables, tile: Record) -> tuple[int, int]:
    """Set `tile.values`. Return how many lie in the head, and the sum of all the multiples."""
    in_head, total_magnitude, step = 0, 0, wide(tile.step)
    head, points = wide(group_of(tables, tile).head), cdfs_of(tables, tile).points
    for which in range(tile.nonzero_count):
        multiple = wide(tile.multiples[which])
        point = (abs(multiple) << L.POINT_BITS) + points[
            np.uint64(min(abs(multiple), L.POINTS - 1))
        ]
        value = min(round_shift(point * step, _VALUE_SHIFT), _MAX_VALUE)
        tile.values[which] = -value if multiple < 0 else value
        in_head += wide(tile.indices[which] < head)
        total_magnitude += abs(multiple)
    return in_head, total_magnitude


@kernel(inline=True)
def _add_vectors(matrices: Array, start: int, head: int, tile: Record, count: int) -> simd.Vec:
    sums = simd.splat(np.int32(0), 32)
    for which in range(count):
        vector = simd.load(matrices, start + wide(tile.indices[which]) * head, 32)
        sums += simd.cast(vector, np.int32) * tile.values[which]
    return sums


@kernel(inner=True)
def _rotate_head(tables: DecoderTables, tile: Record, count: int) -> None:
    """Set the head of `tile.coefficients` from the first `count` values and their basis vectors."""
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
def _predict_head(tables: DecoderTables, tile: Record) -> int:
    """Add the prediction to the head, list its places, and return its greatest magnitude."""
    group, class_index, peaks = (
        group_of(tables, tile),
        wide(tile.class_index),
        simd.splat(np.int32(0), 16),
    )
    for at in range(0, group.head, 16):
        later = predictor_at(group, class_index, min(at + 16, group.head - 16))
        sums = simd.load(tile.coefficients, at, 16) + predict(tables, tile, class_index, at, later)
        simd.store(tile.coefficients, at, sums)
        simd.store(tile.places, at, simd.load(group.places, at, 16))
        peaks = simd.maximum(peaks, simd.maximum(sums, 0 - sums))
    return simd.greatest(peaks)


@kernel(inline=True)
def _append_tail(group: Record, tile: Record, first: int, peak: int) -> CoefficientExtent:
    """Append the values from `first` on to the coefficients. The tail is not rotated."""
    count, rows, columns = wide(group.head), wide(group.head_rows), wide(group.head_columns)
    for which in range(first, tile.nonzero_count):
        index = tile.indices[np.uint64(which)]
        weight, place = wide(tile.weights[np.uint64(tile.group), index]), wide(group.places[index])
        value = round_shift(wide(tile.values[np.uint64(which)]) * weight, L.WEIGHT_BITS)
        tile.coefficients[np.uint64(count)] = clamp(value, -_MAX_VALUE, _MAX_VALUE)
        tile.places[np.uint64(count)] = place
        rows = max(rows, (place >> PLACE_BITS) + 1)
        columns = max(columns, (place & (PLACE_STRIDE - 1)) + 1)
        count, peak = count + 1, max(peak, abs(value))
    return CoefficientExtent(count, rows, columns, peak)


@kernel(inner=True)
def _add_residual(tables: DecoderTables, tile: Record, slope: int) -> int:
    """Write the block as prediction plus reference plus residual, and return its activity."""
    group = group_of(tables, tile)
    in_head, total_magnitude = _dequantize(tables, tile)
    _rotate_head(tables, tile, in_head)
    peak = _predict_head(tables, tile)
    write_block(group, tile, _append_tail(group, tile, in_head, peak), slope)
    tiers = tree.height_tier_of(wide(tile.block)) + tree.width_tier_of(wide(tile.block))
    activity = clamp(((log16(total_magnitude + 1) + 38) >> 4) - tiers, 1, cells.MAX_ACTIVITY)
    return activity if total_magnitude else 0


@kernel(inner=True)
def _reconstruct_screen(tables: DecoderTables, tile: Record) -> None:
    group = group_of(tables, tile)
    if tile.mode == L.PALETTE:
        palettes.write_pixels(tile)
        cells.mark(group, tile, min(wide(tile.colour_count) - 1, 3), cells.SKIP_FILTER)
        return
    original, activity = block_copy.original_cell(tile), 0
    block_copy.use_as_reference(tile)
    if tile.nonzero_count:
        activity = _add_residual(tables, tile, L.MAX_SLOPE)
    else:
        block_copy.paste(tile)
    cells.mark(
        group, tile, max(activity, cells.activity_of(original)), original & cells.SKIP_FILTER
    )


@kernel(inner=True)
def reconstruct(tables: DecoderTables, tile: Record) -> None:
    """Write the current block's pixels and cells. Its border must already be gathered."""
    if tile.screen:
        block_copy.mark(tile)
    if tile.mode != L.TRANSFORM:
        _reconstruct_screen(tables, tile)
        return
    group, slope = group_of(tables, tile), slope_of(tile, wide(tile.slope_symbol))
    set_predictor_input(group, tile, slope)
    cells.mark(group, tile, _add_residual(tables, tile, slope), 0)


@kernel(inline=True)
def is_skipped(tile: Record, top: int, left: int) -> bool:
    """Tell whether a region of a predicted frame has no residual, and so no symbols."""
    return tile.predicted != 0 and tile.skipped[top // L.REGION, left // L.REGION] != 0


@kernel(inner=True)
def skip_region(tables: DecoderTables, tile: Record, top: int, left: int) -> None:
    """Reconstruct a region without symbols as one block of zeros, at the predicted step."""
    if tile.plane == 0:
        tile.offsets[top // L.REGION, left // L.REGION] = offset_context(tile, top, left)[0]
    start_region(tile, top, left)
    tree.start_traversal(tile)
    for y in range(L.REGION):
        simd.store(tile.pixels, corner_of(tile) + y * STRIDE, simd.splat(np.int16(0), REGION))
    tile.mode, tile.class_index, tile.slope_symbol = L.TRANSFORM, 0, L.NO_SLOPE
    if tile.screen:
        block_copy.mark(tile)
    cells.mark(group_of(tables, tile), tile, 0, cells.SKIP_FILTER)
