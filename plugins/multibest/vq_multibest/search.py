"""Searches for each block's pivots.

A block's dot product with every codeword is computed once. Every error then follows from those
products and the codebook's Gram matrix, so trying a pivot takes a few operations and no pass over
the pixels.

A cost is a rate-distortion cost: the squared error plus lambda times the bits spent.
"""

from typing import Any, NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, products, simd
from vqcore.toolkit.products import GROUP, group_products
from vqcore.toolkit.simd import wide

from .blocks import PROJECTIONS, WEIGHTS, WeightQuantizer

_HUGE_COST = np.float32(1e30)


class SearchCodebook(NamedTuple):
    """A codebook prepared for the search. Its arrays are padded to whole SIMD groups."""

    size: int
    interleaved: Array
    """int16: the codewords in the layout that `group_products` reads."""
    energies: Array
    """float32: the squared norm of each codeword."""
    gram: Array
    """float32: the dot product of each pair of codewords. Empty if blocks take one pivot."""


class PivotSearchCosts(NamedTuple):
    """The rate terms of the search's costs, in units of squared error, and its limits."""

    index_costs: Array
    """(3, padded size): the cost of each index as the first, the second or a later pivot."""
    level_costs: Array
    """(2): the cost of the second pivot's level, and of a later pivot's."""
    candidates: int
    error_tolerance: float


class PivotSearchResult(NamedTuple):
    """Each block's pivots and levels, both (blocks, max pivots), and its cost."""

    pivots: Array
    levels: Array
    costs: Array


def prepare(codebook: Array, pairs: bool) -> SearchCodebook:
    """Prepare a codebook for the search. With `pairs`, blocks may take more than one pivot."""
    words, interleaved = products.padded(codebook), products.interleave(codebook)
    gram = simd.aligned(np.zeros((len(codebook) if pairs else 0, len(words)), np.float32))
    _fill_gram(words, interleaved, gram)
    energies = np.square(words, dtype=np.float32).sum(axis=1)
    return SearchCodebook(len(codebook), interleaved, simd.aligned(energies), gram)


def find(
    blocks: Array, book: SearchCodebook, search_costs: PivotSearchCosts, max_pivots: int
) -> PivotSearchResult:
    """Find up to `max_pivots` pivots for each mean-removed int16 block."""
    pivots, levels = np.zeros((2, len(blocks), max_pivots), np.int32)
    found = PivotSearchResult(pivots, levels, np.zeros(len(blocks)))
    _find(
        blocks,
        book,
        search_costs,
        found,
        simd.aligned(np.zeros((3, len(book.energies)), np.float32)),
    )
    return found


def pad_index_costs(index_costs: Array) -> Array:
    """Pad rows of index costs to whole groups, with a cost so high that it is never chosen."""
    return simd.aligned(
        np.pad(
            index_costs, ((0, 0), (0, -index_costs.shape[1] % GROUP)), constant_values=_HUGE_COST
        ).astype(np.float32)
    )


@kernel(inner=True)
def _dot_products(vector: Array, interleaved: Array, results: Array) -> None:
    for start in range(0, len(results), GROUP):
        sums = group_products(vector, len(vector), interleaved, start * len(vector))
        simd.store(results, start, simd.cast(sums, np.float32))


@kernel
def _fill_gram(words: Array, interleaved: Array, gram: Array) -> None:
    for word in range(len(gram)):
        _dot_products(words[word], interleaved, gram[word])


@kernel(inner=True)
def _argmin(values: Array) -> int:
    least = simd.splat(np.float32(np.inf), GROUP)
    for start in range(0, len(values), GROUP):
        least = simd.minimum(least, simd.load(values, start, GROUP))
    bound = simd.least(least)
    for start in range(0, len(values), GROUP):
        lanes = (1 << GROUP) - 1 ^ simd.less_bits(bound, simd.load(values, start, GROUP))
        if lanes:
            return start + simd.bit_length(lanes & -lanes) - 1
    return 0


@kernel(inline=True)
def _best_level(correlation: Any, squared_norm: Any, quantizer: WeightQuantizer) -> tuple[Any, Any]:
    """Return the best level for a step in one direction, and the change in squared error.

    `correlation` is the dot product of the direction and the block's residual. `squared_norm` is
    that of the direction with itself.
    """
    step = np.float32(quantizer.step)
    level = np.rint(correlation / (max(squared_norm, np.float32(1)) * step))
    level = min(max(level, np.float32(quantizer.low)), np.float32(quantizer.high))
    return level, level * step * (level * step * squared_norm - correlation - correlation)


@kernel(inline=True)
def _project(book: SearchCodebook, dots: Array, first: int, second: int) -> tuple[float, float]:
    """Apply `_best_level` to the line between two pivots: the paper's equations 4 and 5."""
    cross, first_energy = book.gram[first, second], book.energies[first]
    correlation = dots[second] - cross + (first_energy - dots[first])
    return _best_level(
        correlation, book.energies[second] + first_energy - cross - cross, PROJECTIONS
    )


@kernel(inner=True, fastmath=True)
def _best_second(
    book: SearchCodebook, search_costs: PivotSearchCosts, dots: Array, first: int, changes: Array
) -> int:
    """Return the best second pivot, and fill `changes` with each candidate's change in cost."""
    index_costs, gram_row, energies = search_costs.index_costs[1], book.gram[first], book.energies
    first_energy, offset = energies[first], energies[first] - dots[first]
    for word in range(len(changes)):
        squared_norm = energies[word] + first_energy - gram_row[word] - gram_row[word]
        changes[word] = (
            _best_level(dots[word] - gram_row[word] + offset, squared_norm, PROJECTIONS)[1]
            + index_costs[word]
        )
    return _argmin(changes)


@kernel(inline=True)
def _first_two(
    book: SearchCodebook,
    search_costs: PivotSearchCosts,
    scratch: Array,
    energy: float,
    pivots: Array,
    levels: Array,
) -> float:
    """Choose the first pivot and, if it lowers the cost, the second. Return the cost."""
    dots, single_costs, changes = scratch[0], scratch[1], scratch[2]
    index_costs, energies = search_costs.index_costs[0], book.energies
    for word in range(len(single_costs)):
        single_costs[word] = energies[word] - dots[word] - dots[word] + index_costs[word]
    pivots[0] = first = _argmin(single_costs)
    best = energy + single_costs[first]
    if len(pivots) == 1 or best - index_costs[first] <= search_costs.error_tolerance:
        return best
    for _ in range(min(search_costs.candidates, book.size)):
        second = _best_second(book, search_costs, dots, first, changes)
        cost = energy + single_costs[first] + changes[second] + search_costs.level_costs[0]
        level = wide(_project(book, dots, first, second)[0])
        if level and cost < best:
            best, pivots[0], pivots[1], levels[1] = cost, first, second, level
        single_costs[first] = np.inf
        first = _argmin(single_costs)
    return best


@kernel(inner=True, fastmath=True)
def _subtract_codeword(dots: Array, gram_row: Array, weight: float) -> None:
    """Update the residual's dot products for the subtraction of `weight` times a codeword."""
    for word in range(len(dots)):
        dots[word] -= np.float32(weight) * gram_row[word]


@kernel(inner=True, fastmath=True)
def _best_later(
    book: SearchCodebook, search_costs: PivotSearchCosts, dots: Array, changes: Array
) -> int:
    index_costs, energies = search_costs.index_costs[2], book.energies
    for word in range(len(changes)):
        changes[word] = _best_level(dots[word], energies[word], WEIGHTS)[1] + index_costs[word]
    return _argmin(changes)


@kernel(inline=True)
def _later_pivots(
    book: SearchCodebook,
    search_costs: PivotSearchCosts,
    scratch: Array,
    cost: float,
    pivots: Array,
    levels: Array,
) -> float:
    """Add pivots greedily, each the best match for the remaining residual. Return the cost."""
    dots, changes, projection = scratch[0], scratch[2], levels[1] * PROJECTIONS.step
    _subtract_codeword(dots, book.gram[pivots[0]], 1 - projection)
    _subtract_codeword(dots, book.gram[pivots[1]], projection)
    rate_cost = (
        search_costs.index_costs[0, pivots[0]]
        + search_costs.index_costs[1, pivots[1]]
        + search_costs.level_costs[0]
    )
    for position in range(2, len(pivots)):
        if cost - rate_cost <= search_costs.error_tolerance:
            break
        word = _best_later(book, search_costs, dots, changes)
        level = wide(_best_level(dots[word], book.energies[word], WEIGHTS)[0])
        if not level or changes[word] + search_costs.level_costs[1] >= 0:
            break
        pivots[position], levels[position] = word, level
        cost += changes[word] + search_costs.level_costs[1]
        rate_cost += search_costs.index_costs[2, word] + search_costs.level_costs[1]
        _subtract_codeword(dots, book.gram[word], level * WEIGHTS.step)
    return cost


@kernel
def _find(
    blocks: Array,
    book: SearchCodebook,
    search_costs: PivotSearchCosts,
    found: PivotSearchResult,
    scratch: Array,
) -> None:
    for block in range(len(blocks)):
        pixels, pivots, levels = blocks[block], found.pivots[block], found.levels[block]
        _dot_products(pixels, book.interleaved, scratch[0])
        energy = 0
        for value in pixels:
            energy += wide(value) * wide(value)
        cost = _first_two(book, search_costs, scratch, float(energy), pivots, levels)
        if len(pivots) > 2 and levels[1]:
            cost = _later_pivots(book, search_costs, scratch, cost, pivots, levels)
        found.costs[block] = cost
