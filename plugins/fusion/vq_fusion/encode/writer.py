"""Writes a block's symbols. `decode.reader` is its mirror."""

from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, odds
from ..decode.state import offset_context
from ..records import Record


@kernel(inner=True)
def _write_choice(t: Record, coder: rc.Coder, start: int, count: int, chosen: int) -> None:
    total, below = odds.choice_odds(t, start, count), 0
    for column in range(start, start + chosen):
        below += wide(t.odds[column])
    rc.encode(coder, below, wide(t.odds[start + chosen]), total)
    odds.learn_choice(t, start, count, total, chosen)


@kernel(inner=True)
def write_flag(t: Record, coder: rc.Coder, column: int, one: int, flag: int) -> None:
    rc.encode_bit(coder, flag, one)
    odds.learn_flag(t, column, one, flag)


@kernel(inner=True)
def _write_levels(m: Record, t: Record, coder: rc.Coder) -> None:
    group, walk = wide(t.group), levels.first_walk(m, t)
    for index in range(t.count):
        t.magnitudes[index] = magnitude = abs(wide(t.levels[index]))
        row = levels.row_for(m, t, group, walk, index)
        start, count = levels.span_of(m, row, min(magnitude, L.ESCAPE))
        rc.encode(coder, start, count, rc.ONE)
        if magnitude >= L.ESCAPE:
            rc.encode_golomb(coder, magnitude - L.ESCAPE)
        walk = levels.advance(m, group, walk, magnitude)
        if magnitude:
            rc.encode_bit(coder, wide(t.levels[index] < 0), rc.ONE // 2)
            ending = wide(m.endings[levels.ending_for(m, group, walk)])
            rc.encode_bit(coder, wide(index + 1 == t.count), ending)


@kernel(inner=True)
def write_leaf(m: Record, t: Record, coder: rc.Coder) -> None:
    """Write all that is coded for a block that is not split."""
    if t.plane:
        _write_choice(t, coder, L.SLOPE, L.SLOPE_SYMBOLS, wide(t.slope_symbol))
    _write_choice(t, coder, L.CLASS, wide(m.classes[t.group]), wide(t.kind))
    write_flag(t, coder, L.CODED, odds.coded_odds(m, t, wide(t.kind)), wide(t.count > 0))
    if t.count:
        _write_levels(m, t, coder)


@kernel(inner=True)
def write_offset(t: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Write the offset of a region's step."""
    expected, base = offset_context(t, top, left)
    miss = wide(t.offsets[top // L.REGION, left // L.REGION]) - expected & (1 << L.OFFSET_BITS) - 1
    rc.encode_tree(coder, t.offset_states, base, miss, L.OFFSET_BITS)
