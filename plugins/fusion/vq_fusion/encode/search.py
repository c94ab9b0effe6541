"""Searches a region's partition tree depth first, for the lowest rate-distortion cost.

The result is left in `search.decisions`, and its reconstruction in the tile. One block is open at
each depth. It is tried as a leaf, and then with each split that `mode_prediction` finds likely
enough. A split is abandoned as soon as its parts cost more than the best result so far.

The search is greedy: each block takes its own cheapest class, regardless of the border that this
leaves for its neighbours. High efforts therefore search the best split again, with dither added to
the costs of the classes. Near ties then resolve differently, later blocks see different borders,
and the cheaper result is kept.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import cells, probabilities, tree
from ..decode.border import gather
from ..decode.reconstruct import reconstruct
from ..decode.state import CELL_STRIDE, STRIDE
from ..decode.tables import DecoderTables
from ..decode.tile import corner_of, group_of
from ..layout import CELLS_ACROSS, SPLITS
from . import decisions, masking, mode_prediction
from .bit_costs import split_costs
from .mode_decision import choose_mode
from .search_state import INFINITE_COST
from .tables import EncoderTables

_NO_RESULT = -1
_MAX_HALVINGS_TO_RETRY = 2  # counted from the area of a region
_MAX_TAIL_ENERGY = 0.25  # in squared steps per pixel
# `mode_prediction` cannot tell what block copy will find, so screen content is pruned less.
_EXTRA_PRUNE_BITS_ON_SCREENS = 1.5


@kernel(inline=True)
def _copy_rows(saved: Array, live: Array, start: int, stride: int, rows: int, save: bool) -> None:
    """Copy rows of eight elements from `live` to `saved` if `save` is true, and else back."""
    for row in range(rows):
        if save:
            simd.store(saved, CELLS_ACROSS * row, simd.load(live, start + row * stride, 8))
        else:
            simd.store(live, start + row * stride, simd.load(saved, CELLS_ACROSS * row, 8))


@kernel(inner=True)
def _save_or_restore(tile: Record, search: Record, depth: int, save: bool) -> None:
    """Save the open block's pixels and cells, or restore them.

    For a narrow block this includes some entries to its right, which are not yet decoded.
    """
    tree.move_to(tile, search.blocks[depth])
    height, first = wide(tile.block_height), cells.first_of(tile)
    for x in range(0, tile.block_width, 8):
        saved = search.saved_pixels[depth, x * L.REGION :]
        _copy_rows(saved, tile.pixels, corner_of(tile) + x, STRIDE, height, save)
    rows = height // L.CELL
    _copy_rows(search.saved_cells[depth, 0], tile.cells, first, CELL_STRIDE, rows, save)
    if tile.screen:
        _copy_rows(search.saved_cells[depth, 1], tile.vectors, first, CELL_STRIDE, rows, save)


@kernel(inner=True)
def _prune_splits(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record, depth: int
) -> None:
    """Compute the bit costs of the open block's splits, and prune those unlikely to win."""
    possible = tree.possible_splits(group_of(tables, tile), tile)
    predicted_bits = search.predicted_split_bits[depth]
    split_costs(tile.logits, possible, search.split_costs[depth])
    mode_prediction.predict_flags(costs, tile, search)
    split_costs(search.predicted_logits, possible, predicted_bits)
    bits = simd.load(predicted_bits, 0, SPLITS)
    bound = np.float32(
        simd.least(bits) + search.split_prune_bits + _EXTRA_PRUNE_BITS_ON_SCREENS * tile.screen
    )
    simd.store(predicted_bits, 0, simd.where_less(bound, bits, np.float32(INFINITE_COST), bits))


@kernel(inline=True)
def _seed_of(search: Record, depth: int) -> int:
    """Return a seed for the retries in progress above a depth, or 0 if there are none."""
    seed = 0
    for above in range(depth):
        seed = 16 * seed + wide(search.retried[above])
    return seed


@kernel(inner=True)
def _open(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    depth: int,
    limit: float,
) -> None:
    """Open the current block and try it as a leaf. Only a cost below `limit` is of use."""
    search.blocks[depth], search.done[depth] = tile.block, tile.done
    search.starts[depth] = search.ends[depth] = search.written
    search.best[depth], search.best_split[depth], search.trying[depth] = limit, _NO_RESULT, L.WHOLE
    search.retried[depth], search.seed = 0, _seed_of(search, depth)
    probabilities.prepare_block(tables, tile)
    mode_prediction.describe(tile, search)
    _prune_splits(tables, costs, tile, search, depth)
    predicted_bits, bits = search.predicted_split_bits[depth], search.split_costs[depth]
    if predicted_bits[L.WHOLE] >= INFINITE_COST:
        return
    predicted_bits[L.WHOLE], weight = (
        INFINITE_COST,
        masking.weight_of(tile, search) if search.masking else 1.0,
    )
    search.block_lambda = search.rd_lambda / weight
    flag = search.rd_lambda * (search.side_info_weight * bits[L.WHOLE] + search.block_penalty)
    own_limit = (limit - flag) / weight
    cost = choose_mode(tables, costs, tile, search, own_limit)
    if cost < own_limit:
        search.best[depth], search.best_split[depth] = cost * weight + flag, L.WHOLE
        search.ends[depth] = decisions.end_of(search, search.starts[depth])
        for split in range(L.QUARTERS, L.SPLITS):
            if search.bits < search.min_split_bits + search.split_flag_weight * bits[split]:
                predicted_bits[split] = INFINITE_COST
        # If much energy cannot be coded, try every split after all. `mode_prediction` may never
        # have seen such a block, and smaller blocks can code all their coefficients.
        if search.tail_energy > _MAX_TAIL_ENERGY * tile.block_height * tile.block_width:
            for split in range(L.QUARTERS, L.SPLITS):
                predicted_bits[split] = bits[split]


@kernel(inner=True)
def _adopt_split(tile: Record, search: Record, depth: int) -> None:
    """Make the split that was just searched the open block's best result."""
    start, first = search.starts[depth], search.ends[depth]
    for at in range(search.written - first):
        search.decisions[start + at] = search.decisions[first + at]
    search.ends[depth] = start + search.written - first
    search.best[depth], search.best_split[depth] = search.spent[depth], search.trying[depth]
    _save_or_restore(tile, search, depth, True)


@kernel(inline=True)
def _may_retry(search: Record, depth: int) -> bool:
    """Tell whether the open block's best split should be searched again."""
    block = wide(search.blocks[depth])
    halvings = 2 * (L.TIERS - 1) - tree.height_tier_of(block) - tree.width_tier_of(block)
    allowed = search.retries[min(halvings, 1)] if halvings <= _MAX_HALVINGS_TO_RETRY else 0
    return search.best_split[depth] >= L.QUARTERS and search.retried[depth] < allowed


@kernel(inner=True)
def _start_split(tile: Record, search: Record, depth: int) -> bool:
    """Start the open block's likeliest untried split, or a retry. Return False if none is left."""
    predicted_bits, split = search.predicted_split_bits[depth], L.QUARTERS
    for other in range(L.ROWS, L.SPLITS):
        split = other if predicted_bits[other] < predicted_bits[split] else split
    if predicted_bits[split] >= INFINITE_COST:
        if not _may_retry(search, depth):
            return False
        split = search.best_split[depth]
        search.retried[depth] += 1
    predicted_bits[split], search.trying[depth], search.next_part[depth] = INFINITE_COST, split, 0
    search.spent[depth] = (
        search.rd_lambda * search.side_info_weight * search.split_costs[depth, split]
    )
    search.decisions[search.ends[depth]] = split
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
            _adopt_split(tile, search, depth)
        if not _start_split(tile, search, depth):
            return False


@kernel(inner=True)
def _close(tables: DecoderTables, tile: Record, search: Record, depth: int) -> float:
    """Reconstruct the open block's best result for later blocks to use, and return its cost."""
    best, block = search.best_split[depth], search.blocks[depth]
    if best == _NO_RESULT:
        return INFINITE_COST
    if best == L.WHOLE:
        if search.trying[depth] != L.WHOLE or tile.screen:
            tile.done = search.done[depth]
            tree.move_to(tile, block)
            gather(group_of(tables, tile), tile)
        decisions.load_leaf(tile, search, search.starts[depth])
        reconstruct(tables, tile)
    elif best != search.trying[depth] or search.retried[depth]:
        _save_or_restore(tile, search, depth, False)
    tile.done, search.written = search.done[depth] | tree.cells_of(block), search.ends[depth]
    return search.best[depth]


@kernel(inline=True)
def _limit_for_part(search: Record, depth: int) -> float:
    """Return the cost limit for the next part, less a reserve for the parts after it."""
    parts = tree.part_count(search.trying[depth])
    later = search.budget_reserve * (parts - search.next_part[depth]) / parts
    return search.best[depth] * (1 - later) - search.spent[depth]


@kernel(inner=True)
def search_region(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record
) -> None:
    """Search the current region."""
    mode_prediction.sum_gradients(tile, search)
    masking.weigh_cells(tile, search)
    for at in range(0, L.SHAPES * L.CELLS_PER_REGION, 16):
        simd.store(search.last_winners, at, simd.splat(np.int16(0), 16))
    tree.start_traversal(tile)
    search.written, depth, limit = 0, 0, INFINITE_COST / 2
    while True:
        _open(tables, costs, tile, search, depth, limit)
        while not _move_to_part(tile, search, depth):
            cost = _close(tables, tile, search, depth)
            if depth == 0:
                return
            depth -= 1
            search.spent[depth] += cost
        depth, limit = depth + 1, _limit_for_part(search, depth)
