"""Reads a tile's symbols. `encode.writer` writes them in the same order."""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import CACHE_LINE, wide

from .. import layout as L
from ..layout import SYMBOLS
from . import block_copy, cells, levels, palettes, probabilities, tree
from .payload import BAD_COPY, VALID
from .reconstruct import basis_at, is_skipped, predictor_at, reconstruct, skip_region
from .state import CELL_ROWS, CELL_STRIDE, PLANE, STRIDE
from .tables import DecoderTables
from .texture_symbols import read_texture
from .tile import TileSetup, cdfs_of, group_of, offset_context, start_region, start_tile

STOPPED_EARLY = -1


@kernel(inline=True)
def _all_ones_if(condition: bool) -> int:
    """Return a mask to use in place of a branch that would often be mispredicted."""
    return -wide(condition)


@kernel(inner=True)
def _read_choice(tile: Record, coder: rc.Coder, start: int, count: int) -> int:
    total = probabilities.choice_counts(tile, start, count)
    target, chosen, below, reached = rc.peek(coder, total), 0, 0, 0
    # Search for the symbol in groups of eight, and then within the group.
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
    probabilities.adapt_choice(tile, start, count, total, chosen)
    return chosen


@kernel(inline=True)
def _read_bit(tile: Record, coder: rc.Coder, column: int, probability: int) -> int:
    flag = rc.decode_bit(coder, probability)
    probabilities.adapt_flag(tile, column, probability, flag)
    return flag


@kernel(inline=True)
def _read_flag(tile: Record, coder: rc.Coder, column: int) -> int:
    return _read_bit(tile, coder, column, probabilities.flag_probability(tile, column))


@kernel(inline=True)
def _start(first_starts: int, symbol: int) -> int:
    """Return the cumulative start of one of symbols 1 to 4, from `LEVEL_CDFS.first_starts`."""
    return (first_starts >> (16 * (symbol - 1))) & 0xFFFF


@kernel(inner=True)
def _read_large_magnitude(cdfs: Record, coder: rc.Coder, row: int) -> int:
    target = rc.peek(coder, rc.ONE)
    above = simd.less_bits(np.uint16(target), simd.load(cdfs.starts, row * SYMBOLS, SYMBOLS))
    symbol = simd.bit_length(0xFFFF ^ above) - 1
    start, count = levels.span_of(cdfs, row, symbol)
    rc.consume(coder, start, count)
    return min(symbol + rc.decode_golomb(coder), L.MAX_LEVEL) if symbol == L.ESCAPE else symbol


@kernel(inline=True)
def _read_magnitude(cdfs: Record, coder: rc.Coder, held: rc.Held, row: int) -> tuple[rc.Held, int]:
    """Read a nonzero magnitude. Most are below 4, and are found without a division."""
    starts = wide(cdfs.first_starts[np.uint64(row)])
    if rc.is_below(held, _start(starts, 4)):
        magnitude = (
            3
            - wide(rc.is_below(held, _start(starts, 2)))
            - wide(rc.is_below(held, _start(starts, 3)))
        )
    else:
        rc.release(coder, held)
        magnitude = _read_large_magnitude(cdfs, coder, row)
        return rc.hold(coder), magnitude
    start = _start(starts, magnitude)
    return rc.pass_symbol(coder, held, start, _start(starts, magnitude + 1) - start), magnitude


@kernel(inline=True)
def _prefetch_basis_vector(tables: DecoderTables, group: Record, start: int) -> None:
    """Prefetch a basis vector that `reconstruct` will need."""
    if group.is_compact:
        simd.prefetch(tables.compact, start)
        simd.prefetch(tables.compact, start + group.head - 1)
        return
    for at in range(0, L.MAX_HEAD, CACHE_LINE // 2):
        simd.prefetch(tables.words, start + min(at, group.head - 1))


@kernel(inline=True)
def _prefetch_predictor(tables: DecoderTables, group: Record, class_index: int) -> None:
    """Prefetch the start of a class's predictor. `multiply` prefetches the rest as it runs."""
    start = predictor_at(group, class_index, 0)
    for at in range(start, start + 16 * group.border_size * group.is_compact, CACHE_LINE):
        simd.prefetch(tables.compact, at)


@kernel(inner=True)
def _read_levels(tables: DecoderTables, tile: Record, coder: rc.Coder) -> None:
    group, cdfs, contexts = group_of(tables, tile), cdfs_of(tables, tile), tables.compact
    level_state, held = levels.start_levels(group, contexts, tile), rc.hold(coder)
    head, basis = wide(group.head), basis_at(group, tile)
    for index in range(group.kept):
        row = levels.row_for(group, contexts, tile, level_state, index)
        zeros = _start(wide(cdfs.first_starts[np.uint64(row)]), 1)
        if rc.is_below(held, zeros):
            held, level_state = (
                rc.pass_first(coder, held, zeros),
                levels.advance(contexts, level_state, 0),
            )
            continue
        held, magnitude = _read_magnitude(cdfs, coder, held, row)
        held, negative = rc.pass_bit(coder, held, rc.ONE // 2)
        levels.append_level(
            tile, index, (1 - 2 * negative) * levels.multiple_of(magnitude, level_state.state)
        )
        if index < head:
            _prefetch_basis_vector(tables, group, basis + index * head)
        levels.update_neighbours(group, tile, index, magnitude)
        level_state = levels.advance(contexts, level_state, magnitude)
        eob = wide(cdfs.endings[levels.eob_index(contexts, level_state)])
        if rc.is_below(held, eob):
            held = rc.pass_first(coder, held, eob)
            break
        held = rc.pass_rest(coder, held, eob)
    rc.release(coder, held)


@kernel(inline=True)
def _read_split(tile: Record, coder: rc.Coder, possible: int) -> int:
    """Read how the block is split, given the bit mask of the possible splits."""
    for column in tree.SPLIT_FLAGS:
        if tree.is_flag_coded(possible, column):
            possible = tree.remaining_splits(possible, column, _read_flag(tile, coder, column))
    return simd.bit_length(possible) - 1


@kernel(inner=True)
def _read_screen_mode(tables: DecoderTables, tile: Record, coder: rc.Coder) -> None:
    """Read whether the block uses block copy or a palette, and if so, its remaining symbols."""
    group = group_of(tables, tile)
    if _read_flag(tile, coder, L.IS_COPY):
        tile.mode = L.COPY
        block_copy.read(tile, coder)
        if _read_flag(tile, coder, L.COPY_CODED):
            probabilities.find_logits(tables, tile)
            tile.class_index = _read_choice(tile, coder, L.CLASS, wide(group.classes))
            _read_levels(tables, tile, coder)
    elif _read_flag(tile, coder, L.IS_PALETTE):
        tile.mode = L.PALETTE
        palettes.read(group, tile, coder)


@kernel(inner=True)
def read_block(tables: DecoderTables, tile: Record, coder: rc.Coder) -> int:
    """Read the current block's symbols, and return how it is split."""
    group = group_of(tables, tile)
    probabilities.prepare_block(tables, tile)
    split = _read_split(tile, coder, tree.possible_splits(group, tile))
    if split != L.WHOLE:
        return split
    tile.mode, tile.slope_symbol, tile.nonzero_count = L.TRANSFORM, L.NO_SLOPE, 0
    if tile.screen:
        _read_screen_mode(tables, tile, coder)
    if tile.mode == L.TRANSFORM:
        probabilities.find_logits(tables, tile)
        if tile.plane:
            tile.slope_symbol = _read_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS)
        tile.class_index = class_index = _read_choice(tile, coder, L.CLASS, wide(group.classes))
        _prefetch_predictor(tables, group, class_index)
        if _read_bit(
            tile, coder, L.CODED, probabilities.coded_probability(group, tile, class_index)
        ):
            _read_levels(tables, tile, coder)
    return L.WHOLE


@kernel(inner=True)
def open_region(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Move to the root block of a region. In luma, first read the offset of the region's step."""
    if tile.plane == 0:
        offset = L.NO_OFFSET
        if tile.adaptive_step:
            expected, base = offset_context(tile, top, left)
            offset = expected + rc.decode_tree(coder, tile.offset_states, base, L.OFFSET_BITS)
        tile.offsets[top // L.REGION, left // L.REGION] = offset & L.OFFSET_MASK
    start_region(tile, top, left)
    tree.start_traversal(tile)


@kernel(inline=True)
def _prefetch_next_region(tile: Record) -> None:
    """Prefetch the next region's pixels and cells, with their upper and co-located neighbours."""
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
def _read_region(tables: DecoderTables, tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    if is_skipped(tile, top, left):
        skip_region(tables, tile, top, left)
        return
    open_region(tile, coder, top, left)
    _prefetch_next_region(tile)
    while True:
        split = read_block(tables, tile, coder)
        if split == L.WHOLE:
            reconstruct(tables, tile)
        if not tree.next_block(tile, split):
            break


@kernel(inner=True)
def read_tile(
    tables: DecoderTables, tile: Record, setup: TileSetup, coder: rc.Coder, bottom: int, right: int
) -> int:
    """Decode a tile into its state, and return `VALID`, `STOPPED_EARLY` or `BAD_COPY`.

    Decoding stops early once all pixels above `bottom` and to the left of `right` are decoded. It
    also stops if the bytes run out, and then returns `VALID`.
    """
    start_tile(tables, tile, setup)
    for plane in range(tile.planes):
        tile.plane, has_texture = plane, plane == 0 and tile.textured
        for top in range(0, tile.height, L.REGION):
            for left in range(0, tile.width, L.REGION):
                if rc.exhausted(coder):
                    return VALID
                needed = top + L.REGION < bottom or (top < bottom and left < right)
                if plane == tile.planes - 1 and not (needed or has_texture):
                    return STOPPED_EARLY
                _read_region(tables, tile, coder, top, left)
                if tile.has_bad_copy:
                    return BAD_COPY
        if has_texture:
            read_texture(tile, coder)
    return VALID
