"""Writes a block's symbols. `decode.reader` is its mirror."""

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, probabilities
from ..decode.state import group_of, offset_context
from ..decode.tables import Tables
from ..records import Record


@kernel(inner=True)
def _write_choice(tile: Record, coder: rc.Coder, start: int, count: int, chosen: int) -> None:
    total, below = probabilities.choice_counts(tile, start, count), 0
    for column in range(start, start + chosen):
        below += wide(tile.counts[column])
    rc.encode(coder, below, wide(tile.counts[start + chosen]), total)
    probabilities.learn_choice(tile, start, count, total, chosen)


@kernel(inner=True)
def write_flag(tile: Record, coder: rc.Coder, column: int, probability: int, flag: int) -> None:
    rc.encode_bit(coder, flag, probability)
    probabilities.learn_flag(tile, column, probability, flag)


@kernel(inner=True)
def _write_levels(tables: Tables, tile: Record, coder: rc.Coder, values: Array) -> None:
    group, contexts = group_of(tables, tile), tables.contexts
    walk = levels.start_walk(group, contexts, tile)
    for index in range(len(values)):
        magnitude = abs(wide(values[index]))
        row = levels.row_for(group, contexts, tile, walk, index)
        start, count = levels.span_of(group, row, min(magnitude, L.ESCAPE))
        rc.encode(coder, start, count, rc.ONE)
        if magnitude >= L.ESCAPE:
            rc.encode_golomb(coder, magnitude - L.ESCAPE)
        walk = levels.advance(contexts, walk, magnitude)
        if magnitude:
            levels.tell_neighbours(group, tile, index, magnitude)
            rc.encode_bit(coder, wide(values[index] < 0), rc.ONE // 2)
            ending = wide(group.endings[levels.ending_for(contexts, walk)])
            rc.encode_bit(coder, wide(index + 1 == len(values)), ending)


@kernel(inner=True)
def write_leaf(tables: Tables, tile: Record, coder: rc.Coder, values: Array) -> None:
    """Write all that is coded for a surveyed block that is not split. `values` are its levels."""
    group, kind = group_of(tables, tile), wide(tile.kind)
    probabilities.find_logits(tables, tile)
    if tile.plane:
        _write_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS, wide(tile.slope_symbol))
    _write_choice(tile, coder, L.CLASS, wide(group.classes), kind)
    coded = wide(len(values) > 0)
    write_flag(tile, coder, L.CODED, probabilities.coded_probability(group, tile, kind), coded)
    if coded:
        _write_levels(tables, tile, coder, values)


@kernel(inner=True)
def write_offset(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Write the offset of a region's step."""
    expected, base = offset_context(tile, top, left)
    error = wide(tile.offsets[top // L.REGION, left // L.REGION]) - expected
    rc.encode_tree(coder, tile.offset_states, base, error & L.OFFSET_MASK, L.OFFSET_BITS)
