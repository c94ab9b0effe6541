"""Writes a region's symbols from the tape. `decode.reader` is its mirror."""

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import copies, levels, palettes, probabilities, tree
from ..decode.palettes import MARGIN
from ..decode.state import group_of, odds_of, offset_context
from ..decode.tables import Tables
from . import tape


@kernel(inner=True)
def _write_choice(tile: Record, coder: rc.Coder, start: int, count: int, chosen: int) -> None:
    total, below = probabilities.choice_counts(tile, start, count), 0
    for column in range(start, start + chosen):
        below += wide(tile.counts[column])
    rc.encode(coder, below, wide(tile.counts[start + chosen]), total)
    probabilities.learn_choice(tile, start, count, total, chosen)


@kernel(inner=True)
def _write_bit(tile: Record, coder: rc.Coder, column: int, probability: int, flag: int) -> None:
    rc.encode_bit(coder, flag, probability)
    probabilities.learn_flag(tile, column, probability, flag)


@kernel(inner=True)
def _write_flag(tile: Record, coder: rc.Coder, column: int, flag: bool) -> None:
    _write_bit(tile, coder, column, probabilities.flag_probability(tile, column), wide(flag))


@kernel(inner=True)
def _write_levels(tables: Tables, tile: Record, coder: rc.Coder, values: Array) -> None:
    group, odds, contexts = group_of(tables, tile), odds_of(tables, tile), tables.compact
    walk = levels.start_walk(group, contexts, tile)
    for index in range(len(values)):
        magnitude = abs(wide(values[index]))
        row = levels.row_for(group, contexts, tile, walk, index)
        start, count = levels.span_of(odds, row, min(magnitude, L.ESCAPE))
        rc.encode(coder, start, count, rc.ONE)
        if magnitude >= L.ESCAPE:
            rc.encode_golomb(coder, magnitude - L.ESCAPE)
        walk = levels.advance(contexts, walk, magnitude)
        if magnitude:
            levels.tell_neighbours(group, tile, index, magnitude)
            rc.encode_bit(coder, wide(values[index] < 0), rc.ONE // 2)
            ending = wide(odds.endings[levels.ending_for(contexts, walk)])
            rc.encode_bit(coder, wide(index + 1 == len(values)), ending)


@kernel(inner=True)
def _write_vector(tile: Record, coder: rc.Coder) -> None:
    known, states = copies.candidates(tile), tile.copy_states
    for which in range(copies.CANDIDATES):
        if known[which]:
            is_it = known[which] == tile.vector
            rc.encode_adaptive(coder, states, copies.candidate_state(tile, which), wide(is_it))
            if is_it:
                return
    up, back = copies.parts_of(wide(tile.vector))
    rc.encode_tree(coder, states, copies.UP_TREE, up + copies.UP_BIAS, copies.UP_BITS)
    rc.encode_tree(coder, states, copies.back_tree(up), back + copies.BACK_BIAS, copies.BACK_BITS)


@kernel(inner=True)
def _write_index(tile: Record, coder: rc.Coder, y: int, x: int) -> None:
    seen, left = palettes.around(tile, y, x), wide(tile.colour_count)
    for turn in range(left + 2):
        colour, state = palettes.question(tile, seen, turn)
        if colour >= 0:
            left, is_it = left - 1, colour == tile.painting[y, x]
            if left:
                rc.encode_adaptive(coder, tile.palette_states, state, wide(is_it))
            if is_it:
                return


@kernel(inner=True)
def _write_painting(group: Record, tile: Record, coder: rc.Coder) -> None:
    states, shift, count = tile.palette_states, palettes.colour_shift(tile), wide(tile.colour_count)
    rc.encode_tree(coder, states, palettes.count_tree(tile), count - 1, palettes.COUNT_BITS)
    for index in range(count):
        code = (wide(tile.palette[index]) + palettes.BIAS) >> shift
        rc.encode_tree(coder, states, palettes.colour_tree(tile), code, palettes.VALUE_BITS - shift)
    palettes.paint_border(group, tile)
    for y in range(MARGIN, MARGIN + tile.block_height):
        for x in range(MARGIN, MARGIN + tile.block_width):
            _write_index(tile, coder, y, x)


@kernel(inner=True)
def _write_leaf(tables: Tables, tile: Record, coder: rc.Coder, values: Array) -> None:
    """Write all that is coded for a block that is not cut. `values` are its levels."""
    group, kind, coded = group_of(tables, tile), wide(tile.kind), tile.found > 0
    if tile.screen:
        _write_flag(tile, coder, L.COPIED, tile.mode == L.COPY)
        if tile.mode != L.COPY:
            _write_flag(tile, coder, L.PAINTED, tile.mode == L.PALETTE)
    probabilities.find_logits(tables, tile)
    if tile.mode == L.PALETTE:
        _write_painting(group, tile, coder)
    elif tile.mode == L.COPY:
        _write_vector(tile, coder)
        _write_flag(tile, coder, L.COPY_CODED, coded)
        if coded:
            _write_choice(tile, coder, L.CLASS, wide(group.classes), kind)
    else:
        if tile.plane:
            _write_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS, wide(tile.slope_symbol))
        _write_choice(tile, coder, L.CLASS, wide(group.classes), kind)
        probability = probabilities.coded_probability(group, tile, kind)
        _write_bit(tile, coder, L.CODED, probability, wide(coded))
    if coded:
        _write_levels(tables, tile, coder, values)


@kernel(inner=True)
def _write_split(tile: Record, coder: rc.Coder, possible: int, split: int) -> None:
    for column in tree.SPLIT_FLAGS:
        flag = tree.split_flag(possible, split, column)
        if flag != L.NOT_CODED:
            _write_flag(tile, coder, column, flag == 1)


@kernel(inner=True)
def write_region(tables: Tables, tile: Record, search: Record, coder: rc.Coder) -> None:
    """Write what the search chose. It left the pixels and cells as the decoder will have them."""
    tree.start_walk(tile)
    at = 0
    while True:
        probabilities.survey(tables, tile)
        split, end = wide(search.tape[at]), at + 1
        _write_split(tile, coder, tree.possible_splits(group_of(tables, tile), tile), split)
        if split == L.WHOLE:
            end = tape.end_of(search, at)
            tape.recall(tile, search, at)
            _write_leaf(tables, tile, coder, search.tape[at + tape.FIELDS : end])
            search.stale_bits |= wide(tile.mode != L.TRANSFORM)
        at = end
        if not tree.next_block(tile, split):
            break


@kernel(inner=True)
def write_offset(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Write the offset of a region's step."""
    expected, base = offset_context(tile, top, left)
    error = wide(tile.offsets[top // L.REGION, left // L.REGION]) - expected
    rc.encode_tree(coder, tile.offset_states, base, error & L.OFFSET_MASK, L.OFFSET_BITS)
