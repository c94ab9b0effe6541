"""Searches a region's tree, depth first, and leaves its best blocks on the tape and in the tile.

At each depth, one block is open. It is tried whole, and then with each cut that the hints make
likely enough. A cut is given up as soon as its parts cost more than the best so far.

Each block takes the class that is cheapest for itself, whatever that leaves its neighbours to
predict from. So the best cut may be searched again with the classes' costs dithered. Near ties then
fall otherwise, every later block sees another border, and the cheaper outcome is kept.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import cells, probabilities, tree
from ..decode.border import gather
from ..decode.reconstruct import reconstruct
from ..decode.state import CELL_STRIDE, STRIDE, corner_of, group_of
from ..decode.tables import Tables
from ..layout import CELLS_ACROSS, SPLITS
from . import hints, masking, tape
from .choose import choose
from .prices import price_splits
from .scratch import NEVER
from .tables import Costs

_NOTHING = -1
_MOST_HALVINGS_TO_RETRY = 2  # of a region's area
_MOST_LOST = 0.25  # squared steps a pixel
# The hints know nothing of what can be copied, so on screens they count for less.
_DOUBT_ON_SCREENS = 1.5


@kernel(inline=True)
def _swap_rows(kept: Array, live: Array, start: int, stride: int, rows: int, save: bool) -> None:
    """Copy rows of eight elements from `live` to `kept`, or back."""
    for row in range(rows):
        if save:
            simd.store(kept, CELLS_ACROSS * row, simd.load(live, start + row * stride, 8))
        else:
            simd.store(live, start + row * stride, simd.load(kept, CELLS_ACROSS * row, 8))


@kernel(inner=True)
def _keep_block(tile: Record, search: Record, depth: int, save: bool) -> None:
    """Save the open block's pixels and cells, or put them back.

    That of a narrow block takes some to its right along, which are not yet decoded.
    """
    tree.move_to(tile, search.blocks[depth])
    height, first = wide(tile.block_height), cells.first_of(tile)
    for x in range(0, tile.block_width, 8):
        kept = search.saved_pixels[depth, x * L.REGION :]
        _swap_rows(kept, tile.pixels, corner_of(tile) + x, STRIDE, height, save)
    rows = height // L.CELL
    _swap_rows(search.saved_cells[depth, 0], tile.cells, first, CELL_STRIDE, rows, save)
    if tile.screen:
        _swap_rows(search.saved_cells[depth, 1], tile.vectors, first, CELL_STRIDE, rows, save)


@kernel(inner=True)
def _guess_splits(tables: Tables, costs: Costs, tile: Record, search: Record, depth: int) -> None:
    """Price the open block's cuts, and rule out those that are unlikely to win."""
    possible = tree.possible_splits(group_of(tables, tile), tile)
    guesses = search.split_guesses[depth]
    price_splits(tile.logits, possible, search.split_costs[depth])
    hints.guess_flags(costs, tile, search)
    price_splits(search.guesses, possible, guesses)
    bits = simd.load(guesses, 0, SPLITS)
    bound = np.float32(simd.least(bits) + search.doubt + _DOUBT_ON_SCREENS * tile.screen)
    simd.store(guesses, 0, simd.where_less(bound, bits, np.float32(NEVER), bits))


@kernel(inline=True)
def _seed_of(search: Record, depth: int) -> int:
    """Return a number for the retries that are under way above a depth, or 0 if there are none."""
    seed = 0
    for above in range(depth):
        seed = 16 * seed + wide(search.retried[above])
    return seed


@kernel(inner=True)
def _open(
    tables: Tables, costs: Costs, tile: Record, search: Record, depth: int, limit: float
) -> None:
    """Open the current block, which is of use only if it costs less than `limit`. Try it whole."""
    search.blocks[depth], search.done[depth] = tile.block, tile.done
    search.starts[depth] = search.ends[depth] = search.written
    search.best[depth], search.best_split[depth], search.trying[depth] = limit, _NOTHING, L.WHOLE
    search.retried[depth], search.seed = 0, _seed_of(search, depth)
    probabilities.survey(tables, tile)
    hints.describe(tile, search)
    _guess_splits(tables, costs, tile, search, depth)
    guesses, bits = search.split_guesses[depth], search.split_costs[depth]
    if guesses[L.WHOLE] >= NEVER:
        return
    guesses[L.WHOLE], weight = NEVER, masking.weight_of(tile, search) if search.masking else 1.0
    search.price = search.bit_price / weight
    flag = search.bit_price * (search.thrift * bits[L.WHOLE] + search.toll)
    own_limit = (limit - flag) / weight
    cost = choose(tables, costs, tile, search, own_limit)
    if cost < own_limit:
        search.best[depth], search.best_split[depth] = cost * weight + flag, L.WHOLE
        search.ends[depth] = tape.end_of(search, search.starts[depth])
        for split in range(L.QUARTERS, L.SPLITS):
            if search.bits < search.split_bits + search.patience * bits[split]:
                guesses[split] = NEVER
        # The hints may never have seen such a block, and smaller ones keep all their coefficients.
        if search.lost > _MOST_LOST * tile.block_height * tile.block_width:
            for split in range(L.QUARTERS, L.SPLITS):
                guesses[split] = bits[split]


@kernel(inner=True)
def _adopt_cut(tile: Record, search: Record, depth: int) -> None:
    """Make the cut that was just finished the open block's best."""
    start, first = search.starts[depth], search.ends[depth]
    for at in range(search.written - first):
        search.tape[start + at] = search.tape[first + at]
    search.ends[depth] = start + search.written - first
    search.best[depth], search.best_split[depth] = search.spent[depth], search.trying[depth]
    _keep_block(tile, search, depth, True)


@kernel(inline=True)
def _may_retry(search: Record, depth: int) -> bool:
    """Tell whether the open block's best cut gets another search."""
    block = wide(search.blocks[depth])
    halvings = 2 * (L.TIERS - 1) - tree.height_tier_of(block) - tree.width_tier_of(block)
    allowed = search.retries[min(halvings, 1)] if halvings <= _MOST_HALVINGS_TO_RETRY else 0
    return search.best_split[depth] >= L.QUARTERS and search.retried[depth] < allowed


@kernel(inner=True)
def _start_cut(tile: Record, search: Record, depth: int) -> bool:
    """Start on the open block's likeliest untried cut, or else on a retry, if there is one."""
    guesses, split = search.split_guesses[depth], L.QUARTERS
    for other in range(L.ROWS, L.SPLITS):
        split = other if guesses[other] < guesses[split] else split
    if guesses[split] >= NEVER:
        if not _may_retry(search, depth):
            return False
        split = search.best_split[depth]
        search.retried[depth] += 1
    guesses[split], search.trying[depth], search.next_part[depth] = NEVER, split, 0
    search.spent[depth] = search.bit_price * search.thrift * search.split_costs[depth, split]
    search.tape[search.ends[depth]] = split
    tile.done, search.written = search.done[depth], search.ends[depth] + 1
    return True


@kernel(inner=True)
def _move_to_part(tile: Record, search: Record, depth: int) -> bool:
    """Move to the next part of the open block that is worth searching, if there is one."""
    while True:
        split, which = search.trying[depth], search.next_part[depth]
        if split != L.WHOLE and search.spent[depth] < search.best[depth]:
            if which < tree.part_count(split):
                search.next_part[depth] += 1
                if tree.move_to(tile, tree.part_of(search.blocks[depth], split, which)):
                    return True
                continue
            _adopt_cut(tile, search, depth)
        if not _start_cut(tile, search, depth):
            return False


@kernel(inner=True)
def _close(tables: Tables, tile: Record, search: Record, depth: int) -> float:
    """Put the open block's best pixels in the tile, for later blocks to see. Return its cost."""
    best, block = search.best_split[depth], search.blocks[depth]
    if best == _NOTHING:
        return NEVER
    if best == L.WHOLE:
        if search.trying[depth] != L.WHOLE or tile.screen:
            tile.done = search.done[depth]
            tree.move_to(tile, block)
            gather(group_of(tables, tile), tile)
        tape.recall(tile, search, search.starts[depth])
        reconstruct(tables, tile)
    elif best != search.trying[depth] or search.retried[depth]:
        _keep_block(tile, search, depth, False)
    tile.done, search.written = search.done[depth] | tree.cells_of(block), search.ends[depth]
    return search.best[depth]


@kernel(inline=True)
def _limit_for_part(search: Record, depth: int) -> float:
    """Return what the next part may cost. In haste, some is set aside for the parts after it."""
    parts = tree.part_count(search.trying[depth])
    later = search.haste * (parts - search.next_part[depth]) / parts
    return search.best[depth] * (1 - later) - search.spent[depth]


@kernel(inner=True)
def search_region(tables: Tables, costs: Costs, tile: Record, search: Record) -> None:
    """Search the current region."""
    hints.sum_gradients(tile, search)
    masking.weigh_cells(tile, search)
    for at in range(0, L.SHAPES * L.CELLS_PER_REGION, 16):
        simd.store(search.favourites, at, simd.splat(np.int16(0), 16))
    tree.start_walk(tile)
    search.written, depth, limit = 0, 0, NEVER / 2
    while True:
        _open(tables, costs, tile, search, depth, limit)
        while not _move_to_part(tile, search, depth):
            cost = _close(tables, tile, search, depth)
            if depth == 0:
                return
            depth -= 1
            search.spent[depth] += cost
        depth, limit = depth + 1, _limit_for_part(search, depth)
