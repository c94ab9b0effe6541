"""Starts and ends a block: what it takes from the blocks around it, and what it leaves for them."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from . import inputs as F
from . import layout as L
from .arithmetic import in_levels, saturate, size_of, value_of
from .guides import load_guide, load_hint
from .records import MARGIN, Record

_SLOWEST_AVERAGE = 8


class Band(NamedTuple):
    """Some rows of one component, with all that the kernels need to walk through them."""

    blocks: Array
    first_guide: Array
    second_guide: Array
    tables: Array
    context: Array
    line: Array
    """For each column, the `NEIGHBOUR` record of the block that was coded there last."""


@kernel(inline=True)
def _copy(target: Array, to: int, source: Array, start: int) -> None:
    """Copy a block's worth of elements."""
    simd.store(target, to, simd.load(source, start, 64))


@kernel(inline=True)
def _clear(target: Array, start: int) -> None:
    """Zero a block's worth of int16 elements."""
    simd.store(target, start, simd.splat(np.int16(0), 64))


@kernel(inline=True)
def _take_values(context: Record, over: Record, x: int) -> None:
    """Fill the views of the blocks above and to the left, and empty those of this block."""
    for layer in range(1 + context.guides):
        views = layer * L.VIEWS
        _copy(context.known, views + L.ABOVE, over.columns, layer * L.POSITIONS)
        _copy(context.known, views + L.LEFT, context.known, views + L.ROWS)
        if x == 0:
            _clear(context.known, views + L.LEFT)
    _clear(context.known, L.ROWS)
    _clear(context.known, L.COLUMNS)


@kernel(inline=True)
def _centre_own_dcs(context: Record, above: Record, left: Record, ahead: Record, x: int) -> None:
    """Make the neighbours' DCs relative to `dc_base`, so that brightness changes no guess."""
    base = (wide(above.dcs[0]) + wide(left.dcs[0])) >> 1
    context.dc_base = base
    context.known[L.ABOVE] = value_of(context, 0, 0, wide(above.dcs[0]) - base)
    context.known[L.LEFT] = value_of(context, 0, 0, wide(left.dcs[0]) - base)
    context.known[L.AHEAD] = value_of(context, 0, 0, wide(ahead.dcs[0]) - base)
    context.known[L.CORNER] = value_of(context, 0, 0, wide(context.corner_dc) - base) if x else 0
    context.corner_dc = above.dcs[0]


@kernel(inline=True)
def _centre_guide_dcs(context: Record, layer: int, above: Record, left: Record) -> None:
    """Make a guide's DCs relative to the mean of its own two neighbours."""
    views, base = layer * L.VIEWS, (wide(above.dcs[layer]) + wide(left.dcs[layer])) >> 1
    context.dcs[layer] = context.known[views + L.ROWS]
    context.known[views + L.ROWS] = saturate(wide(context.dcs[layer]) - base)
    context.known[views + L.COLUMNS] = context.known[views + L.ROWS]
    context.known[views + L.ABOVE] = saturate(wide(above.dcs[layer]) - base)
    context.known[views + L.LEFT] = saturate(wide(left.dcs[layer]) - base)


@kernel(inline=True)
def _take_sizes(context: Record, above: Record, left: Record, ahead: Record) -> None:
    """Gather the neighbours' sizes, and the sums that run on from them."""
    _copy(context.above, 0, above.sizes, 0)
    _copy(context.left, 0, left.sizes, 0)
    _copy(context.ahead, 0, ahead.sizes, 0)
    near = simd.load(above.sizes, 0, 64) + simd.load(left.sizes, 0, 64)
    simd.store(context.near, MARGIN, near >> 1)
    region = simd.load(above.region, 0, 64) + simd.load(ahead.region, 0, 64)
    simd.store(context.region, 0, (region + (simd.load(left.region, 0, 64) << 1)) >> 2)
    context.expected_end = wide(above.end) + wide(left.end)
    for guide in range(L.MAX_GUIDES):
        context.products[guide] = (above.products[guide] + left.products[guide]) >> 2
        context.squares[guide] = (above.squares[guide] + left.squares[guide]) >> 2


@kernel(inline=True)
def _fill_guided(tables: Record, context: Record) -> None:
    """Find the sizes that the guides would have in this component's steps.

    The first component has no guides, and takes other views of its neighbours in their place.
    """
    if context.guides == 0:
        _copy(context.guided[0], MARGIN, context.region, 0)
        lean = simd.load(context.above, 0, 64) - simd.load(context.left, 0, 64)
        simd.store(context.guided[1], MARGIN, lean)
    for guide in range(context.guides):
        for position in range(L.POSITIONS):
            value = context.known[np.uint64((1 + guide) * L.VIEWS + L.BY_ROWS[position])]
            size = size_of(tables, in_levels(context, position, wide(value)))
            context.guided[guide, MARGIN + position] = size


@kernel(inner=True)
def _describe_block(tables: Record, context: Record, above: Record, left: Record) -> None:
    """Write the full method's features that hold for the whole block, but for its place."""
    _fill_guided(tables, context)
    features = context.features
    features[F.NEAR_ACTIVITY] = (wide(above.activity) + wide(left.activity)) >> 1
    features[F.NEAR_BENEFIT] = (wide(above.benefit) + wide(left.benefit)) >> 1
    contrast = (wide(above.dcs[0]) - wide(left.dcs[0])) << L.GUESS_BITS
    features[F.CONTRAST] = size_of(tables, contrast)
    guided = simd.cast(simd.load(context.guided[0], MARGIN, 64), np.int32)
    features[F.GUIDE_ACTIVITY] = simd.total(guided) >> L.ACTIVITY_SHIFT
    brightness = (
        wide(context.dcs[1]) if context.guides else value_of(context, 0, 0, context.dc_base)
    )
    features[F.BRIGHTNESS] = brightness >> 3
    simd.store(context.agreements, 0, simd.splat(np.int16(0), 16))


@kernel(inline=True)
def start_block(band: Band, y: int, x: int) -> None:
    """Make the context ready for the first coefficient of block (y, x)."""
    tables, context, line = band.tables[0], band.context[0], band.line
    # A neighbour that the band lacks is replaced by one that it has.
    before = max(x - 1, 0)
    above, left = line[x if y else before], line[before]
    ahead = line[min(x + 1, len(line) - 1) if y else before]
    _take_values(context, line[x], x)
    _centre_own_dcs(context, above, left, ahead, x)
    for layer in range(1, 1 + context.guides):
        guide = band.first_guide if layer == 1 else band.second_guide
        load_guide(tables, context, layer, guide, y, x)
        _centre_guide_dcs(context, layer, above, left)
    _take_sizes(context, above, left, ahead)
    _clear(context.sizes, MARGIN)
    context.end = context.activity = context.excess = context.benefit = 0
    if tables.full:
        context.features[F.AT_TOP] = 0 if y else L.FEATURE_ONE
        context.features[F.AT_LEFT] = 0 if x else L.FEATURE_ONE
        _describe_block(tables, context, above, left)
    elif not context.is_first:
        load_hint(context, band.first_guide, y, x)


@kernel(inner=True)
def finish_block(context: Record, here: Record) -> None:
    """Leave in `here` what later blocks need of this one."""
    sizes, region = simd.load(context.sizes, MARGIN, 64), simd.load(context.region, 0, 64)
    simd.store(here.sizes, 0, sizes)
    simd.store(here.region, 0, region + ((sizes - region) >> 2))
    context.blocks_seen += 1
    slowness = min(simd.bit_length(context.blocks_seen) - 1, _SLOWEST_AVERAGE)
    averages = simd.load(context.averages, 0, 64)
    change = (simd.cast(sizes, np.int32) << L.AVERAGE_BITS) - averages
    simd.store(context.averages, 0, averages + (change >> slowness))
    here.end, here.activity = context.end, context.activity >> L.ACTIVITY_SHIFT
    here.benefit = context.benefit
    for layer in range(1 + context.guides):
        here.dcs[layer] = context.dcs[layer]
        _copy(here.columns, layer * L.POSITIONS, context.known, layer * L.VIEWS + L.COLUMNS)
    for guide in range(L.MAX_GUIDES):
        here.products[guide], here.squares[guide] = context.products[guide], context.squares[guide]
