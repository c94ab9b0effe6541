"""Writes a block's symbols. `decode.reader` is its mirror."""

from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, probabilities
from ..decode.state import offset_context
from ..records import Record


@kernel(inner=True)
def _write_choice(tile: Record, coder: rc.Coder, start: int, count: int, chosen: int) -> None:
    total, below = probabilities.choice_counts(tile, start, count), 0
    for column in range(start, start + chosen):
        below += wide(tile.counts[column])
    rc.encode(coder, below, wide(tile.counts[start + chosen]), total)
    probabilities.learn_choice(tile, start, count, total, chosen)


@kernel(inner=True)
def write_flag(tile: Record, coder: rc.Coder, column: int, one: int, flag: int) -> None:
    rc.encode_bit(coder, flag, one)
    probabilities.learn_flag(tile, column, one, flag)


@kernel(inner=True)
def _write_levels(tables: Record, tile: Record, coder: rc.Coder) -> None:
    group, walk = wide(tile.group), levels.first_walk(tables, tile)
    for index in range(tile.count):
        tile.magnitudes[index] = magnitude = abs(wide(tile.levels[index]))
        row = levels.row_for(tables, tile, group, walk, index)
        start, count = levels.span_of(tables, row, min(magnitude, L.ESCAPE))
        rc.encode(coder, start, count, rc.ONE)
        if magnitude >= L.ESCAPE:
            rc.encode_golomb(coder, magnitude - L.ESCAPE)
        walk = levels.advance(tables, group, walk, magnitude)
        if magnitude:
            rc.encode_bit(coder, wide(tile.levels[index] < 0), rc.ONE // 2)
            ending = wide(tables.endings[levels.ending_for(tables, group, walk)])
            rc.encode_bit(coder, wide(index + 1 == tile.count), ending)


@kernel(inner=True)
def write_leaf(tables: Record, tile: Record, coder: rc.Coder) -> None:
    """Write all that is coded for a block that is not split."""
    if tile.plane:
        _write_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS, wide(tile.slope_symbol))
    _write_choice(tile, coder, L.CLASS, wide(tables.classes[tile.group]), wide(tile.kind))
    write_flag(
        tile,
        coder,
        L.CODED,
        probabilities.coded_probability(tables, tile, wide(tile.kind)),
        wide(tile.count > 0),
    )
    if tile.count:
        _write_levels(tables, tile, coder)


@kernel(inner=True)
def write_offset(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Write the offset of a region's step."""
    expected, base = offset_context(tile, top, left)
    miss = (wide(tile.offsets[top // L.REGION, left // L.REGION]) - expected) & (
        (1 << L.OFFSET_BITS) - 1
    )
    rc.encode_tree(coder, tile.offset_states, base, miss, L.OFFSET_BITS)
