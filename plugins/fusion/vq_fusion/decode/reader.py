"""Reads a tile's symbols. `encode.writer` is its mirror."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import CACHE_LINE, wide

from .. import layout as L
from ..layout import SYMBOLS
from . import cells, copies, levels, palettes, probabilities, tree
from .reconstruct import basis_at, predictor_at, reconstruct
from .state import (
    CELL_ROWS,
    CELL_STRIDE,
    PLANE,
    STRIDE,
    TileSetup,
    group_of,
    odds_of,
    offset_context,
    start_region,
    start_tile,
)
from .tables import Tables

ENDED, STOPPED_EARLY, BAD_COPY = range(3)
"""How reading a tile went."""


@kernel(inline=True)
def _all_ones_if(condition: bool) -> int:
    """Return a mask to use in place of a branch that would often be mispredicted."""
    return -wide(condition)


@kernel(inner=True)
def _read_choice(tile: Record, coder: rc.Coder, start: int, count: int) -> int:
    total = probabilities.choice_counts(tile, start, count)
    target, chosen, below, reached = rc.peek(coder, total), 0, 0, 0
    # The symbol is found by eights, and then by ones.
    for first in range(0, count - 8, 8):
        reached += simd.total(simd.load(tile.counts, start + first, 8))
        passed = _all_ones_if(reached <= target)
        chosen, below = chosen + (8 & passed), max(below, reached & passed)
    first, reached = start + chosen, below
    for column in range(7):
        reached += wide(tile.counts[np.uint64(first + column)])
        passed = _all_ones_if(reached <= target)
        chosen, below = chosen - passed, max(below, reached & passed)
    rc.consume(coder, below, wide(tile.counts[np.uint64(start + chosen)]))
    probabilities.learn_choice(tile, start, count, total, chosen)
    return chosen


@kernel(inline=True)
def _read_bit(tile: Record, coder: rc.Coder, column: int, probability: int) -> int:
    flag = rc.decode_bit(coder, probability)
    probabilities.learn_flag(tile, column, probability, flag)
    return flag


@kernel(inline=True)
def _read_flag(tile: Record, coder: rc.Coder, column: int) -> int:
    return _read_bit(tile, coder, column, probabilities.flag_probability(tile, column))


@kernel(inline=True)
def _start(first_starts: int, symbol: int) -> int:
    """Return where one of symbols 1 to 4 starts, given their word of `ODDS.first_starts`."""
    return (first_starts >> (16 * (symbol - 1))) & 0xFFFF


@kernel(inner=True)
def _read_large_magnitude(odds: Record, coder: rc.Coder, row: int) -> int:
    target = rc.peek(coder, rc.ONE)
    above = simd.less_bits(np.uint16(target), simd.load(odds.starts, row * SYMBOLS, SYMBOLS))
    symbol = simd.bit_length(0xFFFF ^ above) - 1
    start, count = levels.span_of(odds, row, symbol)
    rc.consume(coder, start, count)
    return min(symbol + rc.decode_golomb(coder), L.MAX_LEVEL) if symbol == L.ESCAPE else symbol


@kernel(inline=True)
def _read_magnitude(odds: Record, coder: rc.Coder, held: rc.Held, row: int) -> tuple[rc.Held, int]:
    """Read a magnitude that is not zero. Most are below 4, and need no division."""
    starts = wide(odds.first_starts[np.uint64(row)])
    if rc.is_below(held, _start(starts, 4)):
        magnitude = (
            3
            - wide(rc.is_below(held, _start(starts, 2)))
            - wide(rc.is_below(held, _start(starts, 3)))
        )
    else:
        rc.release(coder, held)
        magnitude = _read_large_magnitude(odds, coder, row)
        return rc.hold(coder), magnitude
    start = _start(starts, magnitude)
    return rc.pass_symbol(coder, held, start, _start(starts, magnitude + 1) - start), magnitude


@kernel(inline=True)
def _fetch_basis_vector(tables: Tables, group: Record, start: int) -> None:
    """Prefetch what `reconstruct` will need, while the reader waits on branches."""
    if group.is_compact:
        simd.prefetch(tables.compact, start)
        simd.prefetch(tables.compact, start + group.head - 1)
        return
    for at in range(0, L.MAX_HEAD, CACHE_LINE // 2):
        simd.prefetch(tables.words, start + min(at, group.head - 1))


@kernel(inline=True)
def _fetch_predictor(tables: Tables, group: Record, kind: int) -> None:
    """Prefetch the start of a predictor, which then sends for the rest."""
    start = predictor_at(group, kind, 0)
    for at in range(start, start + 16 * group.border_size * group.is_compact, CACHE_LINE):
        simd.prefetch(tables.compact, at)


@kernel(inner=True)
def _read_levels(tables: Tables, tile: Record, coder: rc.Coder) -> None:
    group, odds, contexts = group_of(tables, tile), odds_of(tables, tile), tables.compact
    walk, held = levels.start_walk(group, contexts, tile), rc.hold(coder)
    head, basis = wide(group.head), basis_at(group, tile)
    for index in range(group.kept):
        row = levels.row_for(group, contexts, tile, walk, index)
        zeros = _start(wide(odds.first_starts[np.uint64(row)]), 1)
        if rc.is_below(held, zeros):
            held, walk = rc.pass_first(coder, held, zeros), levels.advance(contexts, walk, 0)
            continue
        held, magnitude = _read_magnitude(odds, coder, held, row)
        held, negative = rc.pass_bit(coder, held, rc.ONE // 2)
        levels.note(tile, index, (1 - 2 * negative) * levels.multiple_of(magnitude, walk.state))
        if index < head:
            _fetch_basis_vector(tables, group, basis + index * head)
        levels.tell_neighbours(group, tile, index, magnitude)
        walk = levels.advance(contexts, walk, magnitude)
        ending = wide(odds.endings[levels.ending_for(contexts, walk)])
        if rc.is_below(held, ending):
            held = rc.pass_first(coder, held, ending)
            break
        held = rc.pass_rest(coder, held, ending)
    rc.release(coder, held)


@kernel(inline=True)
def _read_split(tile: Record, coder: rc.Coder, possible: int) -> int:
    """Read how the block is cut. A flag is there only where both of its answers are possible."""
    for column in tree.SPLIT_FLAGS:
        if tree.is_flag_coded(possible, column):
            possible = tree.remaining_splits(possible, column, _read_flag(tile, coder, column))
    return simd.bit_length(possible) - 1


@kernel(inner=True)
def _read_screen_mode(tables: Tables, tile: Record, coder: rc.Coder) -> None:
    """Read whether the block is copied or painted, and if so the rest of its symbols."""
    group = group_of(tables, tile)
    if _read_flag(tile, coder, L.COPIED):
        tile.mode = L.COPY
        copies.read(tile, coder)
        if _read_flag(tile, coder, L.COPY_CODED):
            probabilities.find_logits(tables, tile)
            tile.kind = _read_choice(tile, coder, L.CLASS, wide(group.classes))
            _read_levels(tables, tile, coder)
    elif _read_flag(tile, coder, L.PAINTED):
        tile.mode = L.PALETTE
        palettes.read(group, tile, coder)


@kernel(inner=True)
def read_block(tables: Tables, tile: Record, coder: rc.Coder) -> int:
    """Read the current block's symbols, and return how it is cut."""
    group = group_of(tables, tile)
    probabilities.survey(tables, tile)
    split = _read_split(tile, coder, tree.possible_splits(group, tile))
    if split != L.WHOLE:
        return split
    tile.mode, tile.slope_symbol, tile.found = L.TRANSFORM, L.NO_SLOPE, 0
    if tile.screen:
        _read_screen_mode(tables, tile, coder)
    if tile.mode == L.TRANSFORM:
        probabilities.find_logits(tables, tile)
        if tile.plane:
            tile.slope_symbol = _read_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS)
        tile.kind = kind = _read_choice(tile, coder, L.CLASS, wide(group.classes))
        _fetch_predictor(tables, group, kind)
        if _read_bit(tile, coder, L.CODED, probabilities.coded_probability(group, tile, kind)):
            _read_levels(tables, tile, coder)
    return L.WHOLE


@kernel(inner=True)
def open_region(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Enter a region, at its root. In luma, it starts with the offset of its step."""
    if tile.plane == 0:
        offset = L.NO_OFFSET
        if tile.varied:
            expected, base = offset_context(tile, top, left)
            offset = expected + rc.decode_tree(coder, tile.offset_states, base, L.OFFSET_BITS)
        tile.offsets[top // L.REGION, left // L.REGION] = offset & L.OFFSET_MASK
    start_region(tile, top, left)
    tree.start_walk(tile)


@kernel(inline=True)
def _fetch_next_region(tile: Record) -> None:
    """Prefetch the next region's pixels and cells, and those above and behind them."""
    luma = tile.top * STRIDE + tile.left + L.REGION
    for y in range(-L.CELL, L.REGION):
        simd.prefetch(tile.pixels, luma + y * STRIDE)
        simd.prefetch(tile.pixels, tile.plane * PLANE + luma + y * STRIDE)
    for y in range(1, L.CELL + 1):
        simd.prefetch(tile.pixels, tile.plane * PLANE + luma + L.REGION - y * STRIDE)
    own = cells.first_of(tile) + L.CELLS_ACROSS
    for row in range(-1, L.CELLS_ACROSS):
        simd.prefetch(tile.cells, own + row * CELL_STRIDE)
        simd.prefetch(tile.cells, own + (row - CELL_ROWS * min(tile.plane, 1)) * CELL_STRIDE)


@kernel(inner=True)
def _read_region(tables: Tables, tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    open_region(tile, coder, top, left)
    _fetch_next_region(tile)
    while True:
        split = read_block(tables, tile, coder)
        if split == L.WHOLE:
            reconstruct(tables, tile)
        if not tree.next_block(tile, split):
            break


@kernel
def read_tile(
    tables: Tables, state: Array, setup: TileSetup, coder: rc.Coder, bottom: int, right: int
) -> int:
    """Decode a tile into `state`, as far as the pixels above `bottom` and left of `right` need.

    It also stops where the bytes do, which counts as `ENDED`.
    """
    tile = state[0]
    start_tile(tables, tile, setup)
    for plane in range(tile.planes):
        tile.plane = plane
        for top in range(0, tile.height, L.REGION):
            for left in range(0, tile.width, L.REGION):
                if rc.exhausted(coder):
                    return ENDED
                needed = top + L.REGION < bottom or (top < bottom and left < right)
                if plane == tile.planes - 1 and not needed:
                    return STOPPED_EARLY
                _read_region(tables, tile, coder, top, left)
                if tile.has_bad_copy:
                    return BAD_COPY
    return ENDED
