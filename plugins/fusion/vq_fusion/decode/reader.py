"""Reads a tile's symbols. `encode.writer` is its mirror."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from . import levels, odds
from .planes import export
from .reconstruct import reconstruct
from .state import largest_level, move_to, offset_context, start_region, start_tile


@kernel(inner=True)
def _read_choice(t: Record, coder: rc.Coder, start: int, count: int) -> int:
    total = odds.choice_odds(t, start, count)
    target, chosen, below, reached = rc.peek(coder, total), 0, 0, 0
    # By eights and then by ones, with masks, since branches would often be guessed wrong.
    for first in range(0, count - 8, 8):
        reached += simd.total(simd.load(t.odds, start + first, 8))
        passed = reached - target - 1 >> 63
        chosen, below = chosen + (8 & passed), max(below, reached & passed)
    first, reached = start + chosen, below
    for column in range(7):
        reached += wide(t.odds[np.uint64(first + column)])
        passed = reached - target - 1 >> 63
        chosen, below = chosen - passed, max(below, reached & passed)
    rc.consume(coder, below, wide(t.odds[start + chosen]))
    odds.learn_choice(t, start, count, total, chosen)
    return chosen


@kernel(inline=True)
def read_flag(t: Record, coder: rc.Coder, column: int, one: int) -> int:
    flag = rc.decode_bit(coder, one)
    odds.learn_flag(t, column, one, flag)
    return flag


@kernel(inline=True)
def _read_magnitude(m: Record, coder: rc.Coder, row: int) -> int:
    target = rc.peek(coder, rc.ONE)
    above = simd.less_bits(np.uint16(target), simd.load(m.starts, row * L.SYMBOLS, 16))
    symbol = simd.bit_length(0xFFFF ^ above) - 1
    start, count = levels.span_of(m, row, symbol)
    rc.consume(coder, start, count)
    return min(symbol + rc.decode_golomb(coder), L.MAX_LEVEL) if symbol == L.ESCAPE else symbol


@kernel(inner=True)
def _read_levels(m: Record, t: Record, coder: rc.Coder) -> int:
    """Returns how many levels there are."""
    group, walk = wide(t.group) & L.GROUPS - 1, levels.first_walk(m, t)
    kept = wide(m.kept[group])
    for index in range(kept):
        row = levels.row_for(m, t, group, walk, index)
        if rc.take_first(coder, m.starts[np.uint64(row * L.SYMBOLS + 1)]):
            t.magnitudes[index] = 0
            walk = levels.advance(m, group, walk, 0)
            continue
        t.magnitudes[index] = magnitude = _read_magnitude(m, coder, row)
        sign = 1 - 2 * rc.decode_bit(coder, rc.ONE // 2)
        levels.note(t, index, sign * levels.multiple_of(magnitude, walk[4]))
        walk = levels.advance(m, group, walk, magnitude)
        if rc.decode_bit(coder, wide(m.endings[levels.ending_for(m, group, walk)])):
            return index + 1
    return kept


@kernel(inner=True)
def read_leaf(m: Record, t: Record, coder: rc.Coder) -> None:
    """Read all that is coded for a block that is not split."""
    t.slope_symbol, t.found = L.NO_SLOPE, 0
    if t.plane:
        t.slope_symbol = _read_choice(t, coder, L.SLOPE, L.SLOPE_SYMBOLS)
    t.kind = _read_choice(t, coder, L.CLASS, wide(m.classes[t.group]))
    coded = read_flag(t, coder, L.CODED, odds.coded_odds(m, t, wide(t.kind)))
    t.count = _read_levels(m, t, coder) if coded else 0


@kernel(inner=True)
def open_region(t: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Start a region. Luma's carries the offset of its step."""
    if t.varied and t.plane == 0:
        expected, base = offset_context(t, top, left)
        miss = rc.decode_tree(coder, t.offset_states, base, L.OFFSET_BITS)
        t.offsets[top // L.REGION, left // L.REGION] = expected + miss & (1 << L.OFFSET_BITS) - 1
    start_region(t, top, left)


@kernel(inner=True)
def _read_region(m: Record, t: Record, coder: rc.Coder, top: int, left: int) -> None:
    open_region(t, coder, top, left)
    cell, level = 0, L.LEVELS - 1
    while cell < 64:
        if move_to(t, top, left, cell, level):
            odds.survey(m, t)
            if level and read_flag(t, coder, L.SPLIT, odds.split_odds(t)):
                level -= 1
                continue
            read_leaf(m, t, coder)
            reconstruct(m, t)
        cell += 1 << 2 * level
        level = largest_level(cell)


@kernel
def read_tile(
    tables: Array, state: Array, given: tuple[int, ...], coder: rc.Coder, out: tuple[Array, ...]
) -> None:
    """Decode a tile into `out`, the arrays of `Planes`. It stops where the bytes do."""
    m, t = tables[0], state[0]
    start_tile(m, t, given)
    for plane in range(t.planes):
        t.plane = plane
        for top in range(0, t.height, L.REGION):
            for left in range(0, t.width, L.REGION):
                if rc.exhausted(coder):
                    return
                _read_region(m, t, coder, top, left)
    export(t, given[0], given[1], out[0], out[1], out[2])
