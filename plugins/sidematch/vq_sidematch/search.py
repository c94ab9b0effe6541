"""The encoder's kernels, which choose the best codeword for a block and the best quadtree.

A cost is a rate-distortion cost: the squared error plus lambda times the bits spent.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.products import GROUP, group_products
from vqcore.toolkit.simd import wide

from .codebooks import FIRST, SIZE, WORDS_AT, PackedCodebooks
from .layout import BASIC, BOOK, CLASS_RANK, EDGE, LOW_4, NODES_PER_ROOT, OFFSET, RANK, WORD
from .matching import (
    INDEX_MASK,
    NO_KEY,
    MatchState,
    MirroredBlock,
    count_below,
    dequantize_offset,
    make_keys,
    mirror_node,
    prepare_block,
    reconstruct_block,
)


class SideMatchCosts(NamedTuple):
    """The limits of the search, and lambda times the bits of each symbol.

    Arrays whose first axis has length 4 are indexed by the kind of leaf.
    """

    state_sizes: Array
    """(4): the size of the state codebook."""
    step: int
    """The quantizer step of the mean offsets, or 0 for no offsets."""
    ranks: Array  # (4, octaves)
    offsets: Array  # (4, octaves)
    class_ranks: Array  # (classes)
    flags: Array
    """(3, 2): the cost of a clear and of a set split flag, at each level of the quadtree."""
    min_costs: Array
    """(4): a lower bound on the cost of a leaf's rank and offset."""


class SideMatchSearch(NamedTuple):
    """The input, output and scratch arrays of the search over one tile."""

    source: Array
    reconstruction: Array
    nodes: Array
    choices: Array
    """One row for each node."""
    target: Array
    """int16: the current block minus its prediction."""
    errors: Array
    """int32: the squared error from the target to each codeword of every codebook."""
    bounds: Array
    """For each codebook, a lower bound on the cost of coding the current block with it."""
    selection_costs: Array
    """For each codebook, the cost of the split flag and class rank that select it."""
    class_ranks: Array
    """For each edge codebook, the rank of its class for the current block."""


@kernel(inline=True)
def _read_target(tile: SideMatchSearch, block: MirroredBlock, prediction: Array) -> tuple[int, int]:
    """Set `tile.target` to the block minus its prediction, and return its sum and energy."""
    y, x, down, right, side, _ = block
    total = energy = 0
    for row in range(side):
        for column in range(side):
            place = np.uint64(row * side + column)
            pixel = tile.source[np.uint64(y + row * down), np.uint64(x + column * right)]
            value = wide(pixel) - wide(prediction[place])
            tile.target[place] = value
            total += value
            energy += value * value
    return total, energy


@kernel(inline=True)
def _mean_error_cap(rate_costs: SideMatchCosts, kind: int) -> int:
    """Estimate the most that an error in the mean can cost, given that an offset corrects it."""
    if not rate_costs.step:
        return 1 << 30
    return wide(
        rate_costs.step**2 / 12
        + max(rate_costs.offsets[kind, 1] - rate_costs.offsets[kind, 0], 0.0)
    )


@kernel(inner=True)
def _measure_errors(
    tile: SideMatchSearch,
    packed: PackedCodebooks,
    book: int,
    side: int,
    total: int,
    energy: int,
    cap: int,
) -> int:
    """Fill `tile.errors` for one codebook, and return the smallest error."""
    first, at, dims = (
        wide(packed.table[book, FIRST]),
        wide(packed.table[book, WORDS_AT]),
        side * side,
    )
    least, shift = simd.splat(np.int32(NO_KEY), GROUP), simd.bit_length(side) - 1
    for start in range(0, wide(packed.table[book, SIZE]), GROUP):
        dots = group_products(tile.target, dims, packed.interleaved, at + start * dims)
        gap = simd.load(packed.sums, first + start, GROUP) - total >> shift
        errors = simd.load(packed.energies, first + start, GROUP) + energy - dots - dots
        errors -= simd.maximum(gap * gap - cap, 0)
        simd.store(tile.errors, first + start, errors)
        least = simd.minimum(least, errors)
    return simd.least(least)


@kernel(inner=True)
def _nearest_below(
    errors: Array, first: int, keys: Array, size: int, limit: int
) -> tuple[int, int, int]:
    """Among the codewords whose keys are below `limit`, find the one nearest to the target.

    Return the number of those codewords, and the nearest one's error and key.
    """
    counts = simd.splat(np.int32(0), 16)
    least = winners = simd.splat(np.int32(NO_KEY), 16)
    for start in range(0, size, 16):
        here = simd.load(keys, start, 16)
        counts -= here - limit >> 31
        found = simd.where_less(here, limit, simd.load(errors, first + start, 16), NO_KEY)
        winners = simd.where_less(found, least, here, winners)
        least = simd.minimum(least, found)
    error = simd.least(least)
    return simd.total(counts), error, simd.least(simd.where_less(error, least, NO_KEY, winners))


@kernel(inline=True)
def _best_word(
    tile: SideMatchSearch,
    first: int,
    keys: Array,
    size: int,
    state_size: int,
    rate_costs: SideMatchCosts,
    kind: int,
) -> tuple[float, int, int]:
    """Return the cost, index and rank of the best codeword in the state codebook.

    A codeword can be best only if it is nearer than every codeword of lower rank, so the search
    visits only those few.
    """
    best, word, best_rank = np.inf, 0, 0
    _, error, key = _nearest_below(tile.errors, first, keys, size, wide(NO_KEY))
    while error + rate_costs.min_costs[kind] < best:
        rank, next_error, next_key = _nearest_below(tile.errors, first, keys, size, key)
        cost = (
            error
            + rate_costs.ranks[kind, simd.bit_length(rank + 1) - 1]
            + rate_costs.offsets[kind, 0]
        )
        if rank < state_size and cost < best:
            best, word, best_rank = cost, key & INDEX_MASK, rank
        if not rank:
            break
        error, key = next_error, next_key
    return best, word, best_rank


@kernel(inline=True)
def _best_offset(rate_costs: SideMatchCosts, kind: int, side: int, gap: int) -> tuple[float, int]:
    """Choose the offset for a block whose pixel sum is too low by `gap`.

    Return the cost beyond what `_best_word` counted, and the offset.
    """
    if not rate_costs.step:
        return 0.0, 0
    mean = gap / (side * side)
    near = wide(abs(mean) * side / max(rate_costs.step, side))
    best, chosen = np.inf, 0
    for size in (0, near, near + 1):
        offset = size if gap > 0 else -size
        error = (side * (mean - dequantize_offset(offset, rate_costs.step, side))) ** 2
        cost = error + rate_costs.offsets[kind, simd.bit_length(size)]
        if cost < best:
            best, chosen = cost, offset
    counted = (
        min((side * mean) ** 2, _mean_error_cap(rate_costs, kind)) + rate_costs.offsets[kind, 0]
    )
    return best - counted, chosen


@kernel(inline=True)
def _set_selection_costs(
    tile: SideMatchSearch,
    packed: PackedCodebooks,
    state: MatchState,
    rate_costs: SideMatchCosts,
    low: int,
    high: int,
) -> None:
    """Set the selection costs and class ranks of the codebooks from `low` up to `high`."""
    classes = len(packed.table) - 1 - EDGE
    if high > EDGE:
        make_keys(packed, classes + EDGE, wide(4), state)
    for book in range(low, high):
        tile.selection_costs[book], tile.class_ranks[book] = (
            rate_costs.flags[min(book, LOW_4), 0],
            0,
        )
        if book >= EDGE:
            rank = count_below(state.keys, classes, wide(state.keys[book - EDGE]))
            tile.selection_costs[book] = rate_costs.flags[LOW_4, 1] + rate_costs.class_ranks[rank]
            tile.class_ranks[book] = rank


@kernel(inline=True)
def _lowest_bound(bounds: Array, low: int, high: int) -> int:
    book = low
    for other in range(low + 1, high):
        if bounds[other] < bounds[book]:
            book = other
    return book


@kernel(inner=True)
def _code_node(
    tile: SideMatchSearch,
    node: int,
    packed: PackedCodebooks,
    state: MatchState,
    rate_costs: SideMatchCosts,
    low: int,
    high: int,
) -> float:
    """Code a node with the best of the codebooks from `low` up to `high`, and return the cost.

    This sets the node's choice and writes its pixels to the reconstruction.
    """
    block = mirror_node(tile.nodes, node)
    prepare_block(tile.reconstruction, block, packed, low, state)
    total, energy = _read_target(tile, block, state.prediction)
    _set_selection_costs(tile, packed, state, rate_costs, low, high)
    for book in range(low, high):
        kind = min(book, EDGE)
        least = _measure_errors(
            tile, packed, book, block.side, total, energy, _mean_error_cap(rate_costs, kind)
        )
        tile.bounds[book] = least + tile.selection_costs[book] + rate_costs.min_costs[kind]
    best, choice = np.inf, tile.choices[node]
    for _ in range(low, high):
        book = _lowest_bound(tile.bounds, low, high)
        if tile.bounds[book] >= best:
            break
        tile.bounds[book], kind = np.inf, min(book, EDGE)
        first, size = wide(packed.table[book, FIRST]), wide(packed.table[book, SIZE])
        state_size = size if tile.nodes[node, BASIC] else wide(rate_costs.state_sizes[kind])
        make_keys(packed, book, block.side, state)
        cost, word, rank = _best_word(tile, first, state.keys, size, state_size, rate_costs, kind)
        offset_cost, offset = _best_offset(
            rate_costs, kind, block.side, total - wide(packed.sums[first + word])
        )
        if cost + offset_cost + tile.selection_costs[book] < best:
            best = cost + offset_cost + tile.selection_costs[book]
            choice[BOOK], choice[WORD], choice[RANK] = book, word, rank
            choice[CLASS_RANK], choice[OFFSET] = tile.class_ranks[book], offset
    _reconstruct_choice(tile, node, packed, state, rate_costs.step)
    return best


@kernel(inline=True)
def _reconstruct_choice(
    tile: SideMatchSearch, node: int, packed: PackedCodebooks, state: MatchState, step: int
) -> None:
    block, choice = mirror_node(tile.nodes, node), tile.choices[node]
    brightness = dequantize_offset(wide(choice[OFFSET]), step, block.side)
    reconstruct_block(
        tile.reconstruction,
        block,
        packed,
        wide(choice[BOOK]),
        wide(choice[WORD]),
        brightness,
        state.prediction,
    )


@kernel
def code_blocks(
    tile: SideMatchSearch, packed: PackedCodebooks, state: MatchState, rate_costs: SideMatchCosts
) -> None:
    """Code every node with the codebook that its choice already names."""
    for node in range(len(tile.nodes)):
        book = wide(tile.choices[node, BOOK])
        _code_node(tile, node, packed, state, rate_costs, book, book + 1)


@kernel(inner=True)
def _resolve_split(
    tile: SideMatchSearch,
    node: int,
    packed: PackedCodebooks,
    state: MatchState,
    step: int,
    count: int,
    split: bool,
) -> None:
    """Keep either a node or its `count` descendants, and give the others the codebook -1.

    A node that is kept is reconstructed again, because its descendants overwrote its pixels.
    """
    if split:
        tile.choices[node, BOOK] = -1
        return
    for descendant in range(node + 1, node + 1 + count):
        tile.choices[descendant, BOOK] = -1
    prepare_block(
        tile.reconstruction,
        mirror_node(tile.nodes, node),
        packed,
        wide(tile.choices[node, BOOK]),
        state,
    )
    _reconstruct_choice(tile, node, packed, state, step)


@kernel(inline=True)
def _code_quarter(
    tile: SideMatchSearch,
    node: int,
    packed: PackedCodebooks,
    state: MatchState,
    rate_costs: SideMatchCosts,
) -> float:
    """Code an 8×8 node whole or as four blocks, whichever is cheaper, and return the cost."""
    whole_cost = _code_node(tile, node, packed, state, rate_costs, wide(1), wide(2))
    min_leaf_cost = rate_costs.flags[LOW_4, 0] + rate_costs.min_costs[LOW_4]
    split_cost = rate_costs.flags[1, 1] + 4 * min_leaf_cost
    for child in range(node + 1, node + 5):
        if split_cost < whole_cost:
            split_cost += (
                _code_node(tile, child, packed, state, rate_costs, wide(2), len(packed.table) - 1)
                - min_leaf_cost
            )
        else:
            split_cost = np.inf
    _resolve_split(tile, node, packed, state, rate_costs.step, wide(4), split_cost < whole_cost)
    return min(split_cost, whole_cost)


@kernel
def code_trees(
    tile: SideMatchSearch, packed: PackedCodebooks, state: MatchState, rate_costs: SideMatchCosts
) -> None:
    """Choose the cheapest quadtree for each root. Nodes that are not leaves get the codebook -1."""
    min_leaf_cost = rate_costs.flags[1, 0] + rate_costs.min_costs[1]
    for root in range(0, len(tile.nodes), NODES_PER_ROOT):
        whole_cost = _code_node(tile, root, packed, state, rate_costs, wide(0), wide(1))
        split_cost = rate_costs.flags[0, 1] + 4 * min_leaf_cost
        for quarter in range(root + 1, root + NODES_PER_ROOT, 5):
            if split_cost < whole_cost:
                split_cost += (
                    _code_quarter(tile, quarter, packed, state, rate_costs) - min_leaf_cost
                )
            else:
                split_cost = np.inf
        _resolve_split(
            tile,
            root,
            packed,
            state,
            rate_costs.step,
            wide(NODES_PER_ROOT - 1),
            split_cost < whole_cost,
        )
