"""The encoder's kernels: the best codeword for a block, and the best quadtree.

A cost is a squared error plus the price of the bits spent.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.products import GROUP, group_products
from vqcore.toolkit.simd import wide

from .books import FIRST, SIZE, WORDS_AT, Shelf
from .layout import BASIC, BOOK, CLASS_RANK, EDGE, LOW_4, NODES_PER_ROOT, OFFSET, RANK, WORD
from .state import (
    INDEX_MASK,
    NO_KEY,
    Frame,
    State,
    brightening,
    count_below,
    frame_of,
    look,
    make_keys,
    paint,
)


class Rules(NamedTuple):
    """What the encoder may choose, and its price in squared error. Rows are kinds of leaf."""

    state_sizes: Array  # (4)
    step: int  # of offsets; 0 for none
    ranks: Array  # (4, octaves)
    offsets: Array  # (4, octaves)
    class_ranks: Array  # (classes)
    flags: Array  # (3, 2): each level of the quadtree, clear and set
    floors: Array  # (4): the least that a leaf's rank and offset can cost


class Job(NamedTuple):
    """One tile on its way through the encoder."""

    source: Array
    canvas: Array
    nodes: Array
    choices: Array  # a row for each node
    target: Array  # int16: the current block less its base
    errors: Array  # int32: from the target to each codeword of the shelf
    bounds: Array  # for each book, the least that it could cost
    fees: Array  # for each book, the price of naming it
    class_ranks: Array  # for each book


@kernel(inline=True)
def _read_target(job: Job, frame: Frame, base: Array) -> tuple[int, int]:
    """Set the job's target, and return its sum and its energy."""
    y, x, down, right, side, _ = frame
    total = energy = 0
    for row in range(side):
        for column in range(side):
            place = np.uint64(row * side + column)
            pixel = job.source[np.uint64(y + row * down), np.uint64(x + column * right)]
            value = wide(pixel) - wide(base[place])
            job.target[place] = value
            total += value
            energy += value * value
    return total, energy


@kernel(inline=True)
def _mean_error_cap(rules: Rules, kind: int) -> int:
    """About the most that a wrong mean costs, since an offset can correct it."""
    if not rules.step:
        return 1 << 30
    return wide(rules.step**2 / 12 + max(rules.offsets[kind, 1] - rules.offsets[kind, 0], 0.0))


@kernel(inner=True)
def _measure(
    job: Job, shelf: Shelf, book: int, side: int, total: int, energy: int, cap: int
) -> int:
    """Set the job's errors for a book, and return the least."""
    first, at, dims = wide(shelf.table[book, FIRST]), wide(shelf.table[book, WORDS_AT]), side * side
    least, shift = simd.splat(np.int32(NO_KEY), GROUP), simd.bit_length(side) - 1
    for start in range(0, wide(shelf.table[book, SIZE]), GROUP):
        dots = group_products(job.target, dims, shelf.interleaved, at + start * dims)
        gap = simd.load(shelf.sums, first + start, GROUP) - total >> shift
        errors = simd.load(shelf.energies, first + start, GROUP) + energy - dots - dots
        errors -= simd.maximum(gap * gap - cap, 0)
        simd.store(job.errors, first + start, errors)
        least = simd.minimum(least, errors)
    return simd.least(least)


@kernel(inner=True)
def _nearest_below(
    errors: Array, first: int, keys: Array, size: int, limit: int
) -> tuple[int, int, int]:
    """Of the keys below `limit`: their count, and the error and key of the nearest codeword."""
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
    job: Job, first: int, keys: Array, size: int, state_size: int, rules: Rules, kind: int
) -> tuple[float, int, int]:
    """The cost, index and rank of the best codeword of the state codebook.

    Only a codeword nearer than all of lower rank can be best, and there are few of those.
    """
    best, word, best_rank = np.inf, 0, 0
    _, error, key = _nearest_below(job.errors, first, keys, size, wide(NO_KEY))
    while error + rules.floors[kind] < best:
        rank, next_error, next_key = _nearest_below(job.errors, first, keys, size, key)
        cost = error + rules.ranks[kind, simd.bit_length(rank + 1) - 1] + rules.offsets[kind, 0]
        if rank < state_size and cost < best:
            best, word, best_rank = cost, key & INDEX_MASK, rank
        if not rank:
            break
        error, key = next_error, next_key
    return best, word, best_rank


@kernel(inline=True)
def _best_offset(rules: Rules, kind: int, side: int, gap: int) -> tuple[float, int]:
    """The offset for a block whose sum is `gap` too low, and its cost beyond `_best_word`'s."""
    if not rules.step:
        return 0.0, 0
    mean = gap / (side * side)
    near = wide(abs(mean) * side / max(rules.step, side))
    best, chosen = np.inf, 0
    for size in (0, near, near + 1):
        offset = size if gap > 0 else -size
        error = (side * (mean - brightening(offset, rules.step, side))) ** 2
        cost = error + rules.offsets[kind, simd.bit_length(size)]
        if cost < best:
            best, chosen = cost, offset
    counted = min((side * mean) ** 2, _mean_error_cap(rules, kind)) + rules.offsets[kind, 0]
    return best - counted, chosen


@kernel(inline=True)
def _price_books(job: Job, shelf: Shelf, state: State, rules: Rules, low: int, high: int) -> None:
    """Set the fees and class ranks of the books from `low` up to `high`."""
    classes = len(shelf.table) - 1 - EDGE
    if high > EDGE:
        make_keys(shelf, classes + EDGE, wide(4), state)
    for book in range(low, high):
        job.fees[book], job.class_ranks[book] = rules.flags[min(book, LOW_4), 0], 0
        if book >= EDGE:
            rank = count_below(state.keys, classes, wide(state.keys[book - EDGE]))
            job.fees[book] = rules.flags[LOW_4, 1] + rules.class_ranks[rank]
            job.class_ranks[book] = rank


@kernel(inline=True)
def _most_promising(bounds: Array, low: int, high: int) -> int:
    book = low
    for rival in range(low + 1, high):
        if bounds[rival] < bounds[book]:
            book = rival
    return book


@kernel(inner=True)
def _choose(
    job: Job, node: int, shelf: Shelf, state: State, rules: Rules, low: int, high: int
) -> float:
    """Set a node's choice from the books `low` up to `high`, paint it, and return its cost."""
    frame = frame_of(job.nodes, node)
    look(job.canvas, frame, shelf, low, state)
    total, energy = _read_target(job, frame, state.base)
    _price_books(job, shelf, state, rules, low, high)
    for book in range(low, high):
        kind = min(book, EDGE)
        least = _measure(job, shelf, book, frame.side, total, energy, _mean_error_cap(rules, kind))
        job.bounds[book] = least + job.fees[book] + rules.floors[kind]
    best, choice = np.inf, job.choices[node]
    for _ in range(low, high):
        book = _most_promising(job.bounds, low, high)
        if job.bounds[book] >= best:
            break
        job.bounds[book], kind = np.inf, min(book, EDGE)
        first, size = wide(shelf.table[book, FIRST]), wide(shelf.table[book, SIZE])
        state_size = size if job.nodes[node, BASIC] else wide(rules.state_sizes[kind])
        make_keys(shelf, book, frame.side, state)
        cost, word, rank = _best_word(job, first, state.keys, size, state_size, rules, kind)
        more, offset = _best_offset(rules, kind, frame.side, total - wide(shelf.sums[first + word]))
        if cost + more + job.fees[book] < best:
            best = cost + more + job.fees[book]
            choice[BOOK], choice[WORD], choice[RANK] = book, word, rank
            choice[CLASS_RANK], choice[OFFSET] = job.class_ranks[book], offset
    _paint_choice(job, node, shelf, state, rules.step)
    return best


@kernel(inline=True)
def _paint_choice(job: Job, node: int, shelf: Shelf, state: State, step: int) -> None:
    frame, choice = frame_of(job.nodes, node), job.choices[node]
    lift = brightening(wide(choice[OFFSET]), step, frame.side)
    paint(job.canvas, frame, shelf, wide(choice[BOOK]), wide(choice[WORD]), lift, state.base)


@kernel
def code_blocks(job: Job, shelf: Shelf, state: State, rules: Rules) -> None:
    """Code every node with the book that its choice already names."""
    for node in range(len(job.nodes)):
        book = wide(job.choices[node, BOOK])
        _choose(job, node, shelf, state, rules, book, book + 1)


@kernel(inner=True)
def _settle(
    job: Job, node: int, shelf: Shelf, state: State, step: int, count: int, split: bool
) -> None:
    """Strike out a node, or else its `count` descendants, which have painted over it."""
    if split:
        job.choices[node, BOOK] = -1
        return
    for descendant in range(node + 1, node + 1 + count):
        job.choices[descendant, BOOK] = -1
    look(job.canvas, frame_of(job.nodes, node), shelf, wide(job.choices[node, BOOK]), state)
    _paint_choice(job, node, shelf, state, step)


@kernel(inline=True)
def _code_quarter(job: Job, node: int, shelf: Shelf, state: State, rules: Rules) -> float:
    """Code an 8×8 node whole or in four, and return the cost."""
    whole = _choose(job, node, shelf, state, rules, wide(1), wide(2))
    floor = rules.flags[LOW_4, 0] + rules.floors[LOW_4]
    parts = rules.flags[1, 1] + 4 * floor
    for child in range(node + 1, node + 5):
        if parts < whole:
            parts += _choose(job, child, shelf, state, rules, wide(2), len(shelf.table) - 1) - floor
        else:
            parts = np.inf
    _settle(job, node, shelf, state, rules.step, wide(4), parts < whole)
    return min(parts, whole)


@kernel
def code_trees(job: Job, shelf: Shelf, state: State, rules: Rules) -> None:
    """Choose the cheapest quadtree for each root. Nodes that are no leaves get the book -1."""
    floor = rules.flags[1, 0] + rules.floors[1]
    for root in range(0, len(job.nodes), NODES_PER_ROOT):
        whole = _choose(job, root, shelf, state, rules, wide(0), wide(1))
        parts = rules.flags[0, 1] + 4 * floor
        for quarter in range(root + 1, root + NODES_PER_ROOT, 5):
            if parts < whole:
                parts += _code_quarter(job, quarter, shelf, state, rules) - floor
            else:
                parts = np.inf
        _settle(job, root, shelf, state, rules.step, wide(NODES_PER_ROOT - 1), parts < whole)
