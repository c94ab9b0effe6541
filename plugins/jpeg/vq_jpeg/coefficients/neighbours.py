"""Loads the context from neighbouring blocks before a block is coded, and saves it afterwards."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from . import inputs as F
from . import layout as L
from .conversions import in_levels, log_magnitude, saturate, value_of
from .edge_sums import save_edge_sums, start_edge_sums
from .linear import start_group
from .records import MARGIN
from .references import load_hint, load_reference

_MAX_AVERAGE_SHIFT = 8


class BandState(NamedTuple):
    """The blocks of one component in one band, with the kernels' state for coding them."""

    blocks: Array
    first_reference: Array
    second_reference: Array
    tables: Array
    context: Array
    line_buffer: Array
    """For each column, the `NEIGHBOUR` record of its most recently coded block."""


@kernel(inline=True)
def _copy(target: Array, to: int, source: Array, start: int) -> None:
    """Copy 64 elements."""
    simd.store(target, to, simd.load(source, start, 64))


@kernel(inline=True)
def _clear(target: Array, start: int) -> None:
    """Set 64 int16 elements to zero."""
    simd.store(target, start, simd.splat(np.int16(0), 64))


@kernel(inline=True)
def _load_neighbour_values(context: Record, over: Record, x: int) -> None:
    """Load the values of the blocks above and to the left, and clear those of the current block."""
    for layer in range(1 + context.references):
        views = layer * L.VIEWS
        _copy(context.known, views + L.ABOVE, over.columns, layer * L.POSITIONS)
        _copy(context.known, views + L.LEFT, context.known, views + L.ROWS)
        if x == 0:
            _clear(context.known, views + L.LEFT)
    _clear(context.known, L.ROWS)
    _clear(context.known, L.COLUMNS)


@kernel(inline=True)
def _centre_own_dcs(
    context: Record, above: Record, left: Record, above_right: Record, x: int
) -> None:
    """Make the neighbours' DCs relative to `dc_base`, so that predictions ignore brightness."""
    base = (wide(above.dcs[0]) + wide(left.dcs[0])) >> 1
    context.dc_base = base
    context.known[L.ABOVE] = value_of(context, 0, 0, wide(above.dcs[0]) - base)
    context.known[L.LEFT] = value_of(context, 0, 0, wide(left.dcs[0]) - base)
    context.known[L.ABOVE_RIGHT] = value_of(context, 0, 0, wide(above_right.dcs[0]) - base)
    context.known[L.CORNER] = value_of(context, 0, 0, wide(context.corner_dc) - base) if x else 0
    context.corner_dc = above.dcs[0]


@kernel(inline=True)
def _centre_reference_dcs(context: Record, layer: int, above: Record, left: Record) -> None:
    """Make a reference's DCs relative to the mean of its blocks above and to the left."""
    views, base = layer * L.VIEWS, (wide(above.dcs[layer]) + wide(left.dcs[layer])) >> 1
    context.dcs[layer] = context.known[views + L.ROWS]
    context.known[views + L.ROWS] = saturate(wide(context.dcs[layer]) - base)
    context.known[views + L.COLUMNS] = context.known[views + L.ROWS]
    context.known[views + L.ABOVE] = saturate(wide(above.dcs[layer]) - base)
    context.known[views + L.LEFT] = saturate(wide(left.dcs[layer]) - base)


@kernel(inline=True)
def _load_neighbour_magnitudes(
    context: Record, above: Record, left: Record, above_right: Record
) -> None:
    """Load the neighbours' magnitudes, and start the running sums from theirs."""
    _copy(context.above, 0, above.magnitudes, 0)
    _copy(context.left, 0, left.magnitudes, 0)
    _copy(context.above_right, 0, above_right.magnitudes, 0)
    near = simd.load(above.magnitudes, 0, 64) + simd.load(left.magnitudes, 0, 64)
    simd.store(context.near, MARGIN, near >> 1)
    region = simd.load(above.region, 0, 64) + simd.load(above_right.region, 0, 64)
    simd.store(context.region, 0, (region + (simd.load(left.region, 0, 64) << 1)) >> 2)
    context.expected_end = wide(above.end) + wide(left.end)
    for reference in range(L.MAX_REFERENCES):
        context.products[reference] = (above.products[reference] + left.products[reference]) >> 2
        context.squares[reference] = (above.squares[reference] + left.squares[reference]) >> 2


@kernel(inline=True)
def _fill_reference_magnitudes(tables: Record, context: Record) -> None:
    """Compute the references' magnitudes in units of this component's quantization steps.

    The first component has no references. It uses the local average magnitudes, and the difference
    between the blocks above and to the left, instead.
    """
    if context.references == 0:
        _copy(context.reference_magnitudes[0], MARGIN, context.region, 0)
        difference = simd.load(context.above, 0, 64) - simd.load(context.left, 0, 64)
        simd.store(context.reference_magnitudes[1], MARGIN, difference)
    for reference in range(context.references):
        for position in range(L.POSITIONS):
            value = context.known[np.uint64((1 + reference) * L.VIEWS + L.BY_ROWS[position])]
            magnitude = log_magnitude(tables, in_levels(context, position, wide(value)))
            context.reference_magnitudes[reference, MARGIN + position] = magnitude


@kernel(inner=True)
def _set_block_features(tables: Record, context: Record, above: Record, left: Record) -> None:
    """Set the full method's features that are constant in a block, except the two border flags."""
    _fill_reference_magnitudes(tables, context)
    features = context.features
    features[F.NEAR_ACTIVITY] = (wide(above.activity) + wide(left.activity)) >> 1
    features[F.NEAR_CODING_GAIN] = (wide(above.coding_gain) + wide(left.coding_gain)) >> 1
    contrast = (wide(above.dcs[0]) - wide(left.dcs[0])) << L.PREDICTION_BITS
    features[F.CONTRAST] = log_magnitude(tables, contrast)
    reference_magnitudes = simd.cast(
        simd.load(context.reference_magnitudes[0], MARGIN, 64), np.int32
    )
    features[F.REFERENCE_ACTIVITY] = simd.total(reference_magnitudes) >> L.ACTIVITY_SHIFT
    brightness = (
        wide(context.dcs[1]) if context.references else value_of(context, 0, 0, context.dc_base)
    )
    features[F.BRIGHTNESS] = brightness >> 3
    simd.store(context.agreements, 0, simd.splat(np.int16(0), 16))


@kernel(inline=True)
def start_block(band: BandState, y: int, x: int) -> None:
    """Prepare the context for the first coefficient of block (y, x)."""
    tables, context, line_buffer = band.tables[0], band.context[0], band.line_buffer
    # At the borders of the band, the nearest available block replaces a missing neighbour.
    before = max(x - 1, 0)
    above, left = line_buffer[x if y else before], line_buffer[before]
    above_right = line_buffer[min(x + 1, len(line_buffer) - 1) if y else before]
    if tables.full:
        _load_neighbour_values(context, line_buffer[x], x)
    _centre_own_dcs(context, above, left, above_right, x)
    for layer in range(1, 1 + context.references):
        reference = band.first_reference if layer == 1 else band.second_reference
        load_reference(tables, context, layer, reference, y, x)
        _centre_reference_dcs(context, layer, above, left)
    _load_neighbour_magnitudes(context, above, left, above_right)
    _clear(context.magnitudes, MARGIN)
    context.end = context.activity = context.excess = context.coding_gain = 0
    if tables.full:
        context.features[F.AT_TOP] = 0 if y else L.FEATURE_ONE
        context.features[F.AT_LEFT] = 0 if x else L.FEATURE_ONE
        _set_block_features(tables, context, above, left)
        return
    if not context.is_first:
        load_hint(context, band.first_reference, y, x)
    start_edge_sums(tables, context, line_buffer[x], x)
    start_group(tables, context, 0)


@kernel(inner=True)
def finish_block(tables: Record, context: Record, here: Record) -> None:
    """Save in the `NEIGHBOUR` record `here` what later blocks need from the current block."""
    magnitudes, region = simd.load(context.magnitudes, MARGIN, 64), simd.load(context.region, 0, 64)
    simd.store(here.magnitudes, 0, magnitudes)
    simd.store(here.region, 0, region + ((magnitudes - region) >> 2))
    context.blocks_seen += 1
    rate_shift = min(simd.bit_length(context.blocks_seen) - 1, _MAX_AVERAGE_SHIFT)
    averages = simd.load(context.averages, 0, 64)
    change = (simd.cast(magnitudes, np.int32) << L.AVERAGE_BITS) - averages
    simd.store(context.averages, 0, averages + (change >> rate_shift))
    here.end, here.activity = context.end, context.activity >> L.ACTIVITY_SHIFT
    here.coding_gain = context.coding_gain
    for layer in range(1 + L.MAX_REFERENCES):
        here.dcs[layer] = context.dcs[layer]
    if tables.full:
        for layer in range(1 + context.references):
            _copy(here.columns, layer * L.POSITIONS, context.known, layer * L.VIEWS + L.COLUMNS)
    else:
        save_edge_sums(context, here)
    for reference in range(L.MAX_REFERENCES):
        here.products[reference], here.squares[reference] = (
            context.products[reference],
            context.squares[reference],
        )
