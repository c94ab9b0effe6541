"""Writes a region's symbols from `search.decisions`, in the order that `decode.reader` reads."""

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import block_copy, levels, palettes, probabilities, tree
from ..decode.palettes import MARGIN
from ..decode.tables import DecoderTables
from ..decode.tile import cdfs_of, group_of, offset_context
from . import decisions


@kernel(inner=True)
def _write_choice(tile: Record, coder: rc.Coder, start: int, count: int, chosen: int) -> None:
    total, below = probabilities.choice_counts(tile, start, count), 0
    for column in range(start, start + chosen):
        below += wide(tile.counts[column])
    rc.encode(coder, below, wide(tile.counts[start + chosen]), total)
    probabilities.adapt_choice(tile, start, count, total, chosen)


@kernel(inner=True)
def _write_bit(tile: Record, coder: rc.Coder, column: int, probability: int, flag: int) -> None:
    rc.encode_bit(coder, flag, probability)
    probabilities.adapt_flag(tile, column, probability, flag)


@kernel(inner=True)
def _write_flag(tile: Record, coder: rc.Coder, column: int, flag: bool) -> None:
    _write_bit(tile, coder, column, probabilities.flag_probability(tile, column), wide(flag))


@kernel(inner=True)
def _write_levels(tables: DecoderTables, tile: Record, coder: rc.Coder, values: Array) -> None:
    group, cdfs, contexts = group_of(tables, tile), cdfs_of(tables, tile), tables.compact
    level_state = levels.start_levels(group, contexts, tile)
    for index in range(len(values)):
        magnitude = abs(wide(values[index]))
        row = levels.row_for(group, contexts, tile, level_state, index)
        start, count = levels.span_of(cdfs, row, min(magnitude, L.ESCAPE))
        rc.encode(coder, start, count, rc.ONE)
        if magnitude >= L.ESCAPE:
            rc.encode_golomb(coder, magnitude - L.ESCAPE)
        level_state = levels.advance(contexts, level_state, magnitude)
        if magnitude:
            levels.update_neighbours(group, tile, index, magnitude)
            rc.encode_bit(coder, wide(values[index] < 0), rc.ONE // 2)
            eob = wide(cdfs.endings[levels.eob_index(contexts, level_state)])
            rc.encode_bit(coder, wide(index + 1 == len(values)), eob)


@kernel(inner=True)
def _write_vector(tile: Record, coder: rc.Coder) -> None:
    known, states = block_copy.candidates(tile), tile.copy_states
    for which in range(block_copy.CANDIDATES):
        if known[which]:
            is_match = known[which] == tile.vector
            rc.encode_adaptive(
                coder, states, block_copy.candidate_state(tile, which), wide(is_match)
            )
            if is_match:
                return
    up, back = block_copy.parts_of(wide(tile.vector))
    rc.encode_tree(coder, states, block_copy.UP_TREE, up + block_copy.UP_BIAS, block_copy.UP_BITS)
    rc.encode_tree(
        coder, states, block_copy.back_tree(up), back + block_copy.BACK_BIAS, block_copy.BACK_BITS
    )


@kernel(inner=True)
def _write_index(tile: Record, coder: rc.Coder, y: int, x: int) -> None:
    neighbours, left = palettes.neighbours_of(tile, y, x), wide(tile.colour_count)
    for turn in range(left + 2):
        colour, state = palettes.index_candidate(tile, neighbours, turn)
        if colour >= 0:
            left, is_match = left - 1, colour == tile.index_map[y, x]
            if left:
                rc.encode_adaptive(coder, tile.palette_states, state, wide(is_match))
            if is_match:
                return


@kernel(inner=True)
def _write_palette(group: Record, tile: Record, coder: rc.Coder) -> None:
    states, shift, count = tile.palette_states, palettes.colour_shift(tile), wide(tile.colour_count)
    rc.encode_tree(coder, states, palettes.count_tree(tile), count - 1, palettes.COUNT_BITS)
    for index in range(count):
        code = (wide(tile.palette[index]) + palettes.BIAS) >> shift
        rc.encode_tree(coder, states, palettes.colour_tree(tile), code, palettes.VALUE_BITS - shift)
    palettes.index_border(group, tile)
    for y in range(MARGIN, MARGIN + tile.block_height):
        for x in range(MARGIN, MARGIN + tile.block_width):
            _write_index(tile, coder, y, x)


@kernel(inner=True)
def _write_leaf(tables: DecoderTables, tile: Record, coder: rc.Coder, values: Array) -> None:
    """Write all the symbols of a leaf block. `values` are its levels."""
    group, class_index, coded = (
        group_of(tables, tile),
        wide(tile.class_index),
        tile.nonzero_count > 0,
    )
    if tile.screen:
        _write_flag(tile, coder, L.IS_COPY, tile.mode == L.COPY)
        if tile.mode != L.COPY:
            _write_flag(tile, coder, L.IS_PALETTE, tile.mode == L.PALETTE)
    probabilities.find_logits(tables, tile)
    if tile.mode == L.PALETTE:
        _write_palette(group, tile, coder)
    elif tile.mode == L.COPY:
        _write_vector(tile, coder)
        _write_flag(tile, coder, L.COPY_CODED, coded)
        if coded:
            _write_choice(tile, coder, L.CLASS, wide(group.classes), class_index)
    else:
        if tile.plane:
            _write_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS, wide(tile.slope_symbol))
        _write_choice(tile, coder, L.CLASS, wide(group.classes), class_index)
        probability = probabilities.coded_probability(group, tile, class_index)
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
def write_region(tables: DecoderTables, tile: Record, search: Record, coder: rc.Coder) -> None:
    """Write what the search chose. The tile must hold the search's reconstruction of the region."""
    tree.start_traversal(tile)
    at = 0
    while True:
        probabilities.prepare_block(tables, tile)
        split, end = wide(search.decisions[at]), at + 1
        _write_split(tile, coder, tree.possible_splits(group_of(tables, tile), tile), split)
        if split == L.WHOLE:
            end = decisions.end_of(search, at)
            decisions.load_leaf(tile, search, at)
            _write_leaf(tables, tile, coder, search.decisions[at + decisions.FIELDS : end])
            search.costs_stale |= wide(tile.mode != L.TRANSFORM)
        at = end
        if not tree.next_block(tile, split):
            break


@kernel(inner=True)
def write_offset(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Write the offset of a region's step."""
    expected, base = offset_context(tile, top, left)
    error = wide(tile.offsets[top // L.REGION, left // L.REGION]) - expected
    rc.encode_tree(coder, tile.offset_states, base, error & L.OFFSET_MASK, L.OFFSET_BITS)
