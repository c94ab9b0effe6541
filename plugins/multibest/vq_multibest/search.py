"""The search for each block's pivots.

A block is multiplied with every codeword once. All else follows from the products of codewords
with each other, so trying a pivot costs a few operations and not a pass over pixels.

A cost is a squared error plus the price of the bits spent.
"""

from typing import Any, NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, products, simd
from vqcore.toolkit.products import GROUP, group_products
from vqcore.toolkit.simd import wide

from .description import PROJECTIONS, WEIGHTS, Scale

_FAR = np.float32(1e30)


class Book(NamedTuple):
    """A codebook, ready for the search. Its arrays are float32 and padded to whole groups."""

    size: int
    interleaved: Array  # int16
    energies: Array
    gram: Array  # the products of codewords with each other; no rows if blocks take one pivot


class Rules(NamedTuple):
    """What the search may choose, and its price in squared error."""

    words: Array  # (3, padded size): as the first pivot, the second, or a later one
    levels: Array  # (2): of the second pivot's level, and of a later one's
    candidates: int
    enough: float


class Found(NamedTuple):
    """For each block, its pivots and levels (blocks, most pivots) and its cost."""

    pivots: Array
    levels: Array
    costs: Array


def prepare(codebook: Array, pairs: bool) -> Book:
    """The book for a codebook. With `pairs`, blocks may take more than one pivot."""
    words, interleaved = products.padded(codebook), products.interleave(codebook)
    gram = simd.aligned(np.zeros((len(codebook) if pairs else 0, len(words)), np.float32))
    _fill_gram(words, interleaved, gram)
    energies = np.square(words, dtype=np.float32).sum(axis=1)
    return Book(len(codebook), interleaved, simd.aligned(energies), gram)


def find(blocks: Array, book: Book, rules: Rules, most: int) -> Found:
    """Up to `most` pivots for each mean-removed int16 block."""
    pivots, levels = np.zeros((2, len(blocks), most), np.int32)
    found = Found(pivots, levels, np.zeros(len(blocks)))
    _find(blocks, book, rules, found, simd.aligned(np.zeros((3, len(book.energies)), np.float32)))
    return found


def padded_prices(prices: Array) -> Array:
    """Rows of codewords' prices, with padding that is never chosen."""
    return simd.aligned(
        np.pad(prices, ((0, 0), (0, -prices.shape[1] % GROUP)), constant_values=_FAR).astype(
            np.float32
        )
    )


@kernel(inner=True)
def _multiply(vector: Array, interleaved: Array, results: Array) -> None:
    for start in range(0, len(results), GROUP):
        sums = group_products(vector, len(vector), interleaved, start * len(vector))
        simd.store(results, start, simd.cast(sums, np.float32))


@kernel
def _fill_gram(words: Array, interleaved: Array, gram: Array) -> None:
    for word in range(len(gram)):
        _multiply(words[word], interleaved, gram[word])


@kernel(inner=True)
def _place_of_least(values: Array) -> int:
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
def _step_along(pull: Any, length: Any, scale: Scale) -> tuple[Any, Any]:
    """The best level for a step in some direction, and the change in squared error that it makes.

    `pull` is the direction's product with what the block still lacks, and `length` its energy.
    """
    step = np.float32(scale.step)
    level = np.rint(pull / (max(length, np.float32(1)) * step))
    level = min(max(level, np.float32(scale.low)), np.float32(scale.high))
    return level, level * step * (level * step * length - pull - pull)


@kernel(inline=True)
def _toward(book: Book, dots: Array, first: int, second: int) -> tuple[float, float]:
    """`_step_along` the line from one pivot to another: the paper's equations 4 and 5."""
    shared, own = book.gram[first, second], book.energies[first]
    pull = dots[second] - shared + (own - dots[first])
    return _step_along(pull, book.energies[second] + own - shared - shared, PROJECTIONS)


@kernel(inner=True, fastmath=True)
def _best_second(book: Book, rules: Rules, dots: Array, first: int, changes: Array) -> int:
    """Set what each codeword as the second pivot would do to the cost, and return the best."""
    prices, shares, energies = rules.words[1], book.gram[first], book.energies
    own, lead = energies[first], energies[first] - dots[first]
    for word in range(len(changes)):
        length = energies[word] + own - shares[word] - shares[word]
        changes[word] = (
            _step_along(dots[word] - shares[word] + lead, length, PROJECTIONS)[1] + prices[word]
        )
    return _place_of_least(changes)


@kernel(inline=True)
def _first_two(
    book: Book, rules: Rules, work: Array, energy: float, pivots: Array, levels: Array
) -> float:
    """Set the first pivot and, if it is worth its price, the second. Return the cost."""
    dots, singles, changes = work[0], work[1], work[2]
    prices, energies = rules.words[0], book.energies
    for word in range(len(singles)):
        singles[word] = energies[word] - dots[word] - dots[word] + prices[word]
    pivots[0] = first = _place_of_least(singles)
    best = energy + singles[first]
    if len(pivots) == 1 or best - prices[first] <= rules.enough:
        return best
    for _ in range(min(rules.candidates, book.size)):
        second = _best_second(book, rules, dots, first, changes)
        cost = energy + singles[first] + changes[second] + rules.levels[0]
        level = wide(_toward(book, dots, first, second)[0])
        if level and cost < best:
            best, pivots[0], pivots[1], levels[1] = cost, first, second, level
        singles[first] = np.inf
        first = _place_of_least(singles)
    return best


@kernel(inner=True, fastmath=True)
def _take_off(dots: Array, shares: Array, weight: float) -> None:
    for word in range(len(dots)):
        dots[word] -= np.float32(weight) * shares[word]


@kernel(inner=True, fastmath=True)
def _best_later(book: Book, rules: Rules, dots: Array, changes: Array) -> int:
    prices, energies = rules.words[2], book.energies
    for word in range(len(changes)):
        changes[word] = _step_along(dots[word], energies[word], WEIGHTS)[1] + prices[word]
    return _place_of_least(changes)


@kernel(inline=True)
def _later_pivots(
    book: Book, rules: Rules, work: Array, cost: float, pivots: Array, levels: Array
) -> float:
    """Add pivots to the first two, each the best for what is still missing. Return the cost."""
    dots, changes, projection = work[0], work[2], levels[1] * PROJECTIONS.step
    _take_off(dots, book.gram[pivots[0]], 1 - projection)
    _take_off(dots, book.gram[pivots[1]], projection)
    spent = rules.words[0, pivots[0]] + rules.words[1, pivots[1]] + rules.levels[0]
    for turn in range(2, len(pivots)):
        if cost - spent <= rules.enough:
            break
        word = _best_later(book, rules, dots, changes)
        level = wide(_step_along(dots[word], book.energies[word], WEIGHTS)[0])
        if not level or changes[word] + rules.levels[1] >= 0:
            break
        pivots[turn], levels[turn] = word, level
        cost += changes[word] + rules.levels[1]
        spent += rules.words[2, word] + rules.levels[1]
        _take_off(dots, book.gram[word], level * WEIGHTS.step)
    return cost


@kernel
def _find(blocks: Array, book: Book, rules: Rules, found: Found, work: Array) -> None:
    for block in range(len(blocks)):
        pixels, pivots, levels = blocks[block], found.pivots[block], found.levels[block]
        _multiply(pixels, book.interleaved, work[0])
        energy = 0
        for value in pixels:
            energy += wide(value) * wide(value)
        cost = _first_two(book, rules, work, float(energy), pivots, levels)
        if len(pivots) > 2 and levels[1]:
            cost = _later_pivots(book, rules, work, cost, pivots, levels)
        found.costs[block] = cost
