"""The generalized Lloyd algorithm in integer arithmetic, with an optional entropy constraint.

The decoder trains codebooks too, so the result must be identical on every machine. That rules out
the toolkit's trainers, which use floats. Vectors have up to four dimensions and values within 1.25
MAX_VALUE, which keeps scores within int32.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

_LANES = 32
_DIMS = 4
_DEAD_PENALTY = 1 << 30
"""The penalty of a dead codeword: one that no vector chose, and that none may choose again."""
_INT32_MAX = (1 << 31) - 1
_MAX_UNSORTED_SIZE = 64
"""For codebooks up to this size, sorting the vectors costs more time than it saves."""
_KEY_BITS = 16


class IntegerCodebook(NamedTuple):
    """Codewords, with their weights and rate penalties."""

    words: Array
    """int32 (size, dims)"""
    weights: Array
    """int64 (size): the total weight of the training vectors in each codeword's cell."""
    penalties: Array
    """int32 (size): lambda times the bits of each index, in units of squared error."""

    @classmethod
    def of(cls, words: Array) -> "IntegerCodebook":
        """Return a codebook whose indices all cost the same."""
        size = len(words)
        return cls(np.array(words, np.int32), np.ones(size, np.int64), np.zeros(size, np.int32))


class _LloydScratch(NamedTuple):
    """Scratch arrays for searching a codebook, padded to whole SIMD groups."""

    terms: Array
    """int32 (size, 5): the factor of each dimension in a codeword's score, and then a constant."""
    columns: Array
    """int32 (5, size): the codewords by dimension, and then their penalties."""
    bounds: Array
    """int32 (size): a lower bound on each codeword's cost for the current group of vectors."""

    @classmethod
    def of(cls, book: IntegerCodebook) -> "_LloydScratch":
        size = len(book.words) + -len(book.words) % _LANES
        columns = np.zeros((_DIMS + 1, size), np.int32)
        columns[_DIMS] = _DEAD_PENALTY
        return cls(np.zeros((size, _DIMS + 1), np.int32), columns, np.zeros(size, np.int32))


def nearest(vectors: Array, book: IntegerCodebook) -> Array:
    """Return for each vector the first codeword with the least squared error plus penalty."""
    columns = _columns(vectors)
    assignments = np.empty(columns.shape[1], np.int32)
    _assign(columns, book.words, book.penalties, _LloydScratch.of(book), assignments)
    return assignments[: len(vectors)]


def train(
    vectors: Array, weights: Array, book: IntegerCodebook, rd_lambda: int, iterations: int
) -> None:
    """Improve a codebook in place. A codeword that no vector chooses stays where it is."""
    if len(book.words) > _MAX_UNSORTED_SIZE:
        # All sums are exact, so the order of the vectors changes no result.
        order = _z_order(vectors)
        vectors, weights = vectors.take(order, axis=0), weights[order]
    columns, search = _columns(vectors), _LloydScratch.of(book)
    assignments = np.empty(columns.shape[1], np.int32)
    for _ in range(iterations):
        _assign(columns, book.words, book.penalties, search, assignments)
        sums = np.zeros((len(book.words), _DIMS), np.int64)
        _update_centroids(columns, weights, assignments, sums, book.words, book.weights)
        if rd_lambda:
            _set_penalties(book.weights, rd_lambda, book.penalties)


def _z_order(vectors: Array) -> Array:
    """Return an order in which each group of `_LANES` vectors lies in a small box."""
    keys = np.empty(len(vectors), np.uint16)
    _z_keys(np.ascontiguousarray(vectors, np.int64), vectors.min(), vectors.max(), keys)
    return np.argsort(keys, kind="stable")


@kernel
def _z_keys(vectors: Array, least: int, most: int, keys: Array) -> None:
    """Interleave the top bits of each vector's values, highest first."""
    dims, top = vectors.shape[1], max(simd.bit_length(most - least), _KEY_BITS // vectors.shape[1])
    for row in range(len(vectors)):
        key = 0
        for bit in range(top - 1, top - 1 - _KEY_BITS // dims, -1):
            for dim in range(dims):
                key = (key << 1) | (((vectors[row, dim] - least) >> bit) & 1)
        keys[row] = key


def _columns(vectors: Array) -> Array:
    columns = np.zeros((_DIMS, len(vectors) + -len(vectors) % _LANES), np.int32)
    columns[: vectors.shape[1], : len(vectors)] = vectors.T
    return columns


@kernel(inline=True)
def _fill_search_tables(words: Array, penalties: Array, search: _LloydScratch) -> None:
    """Fill the search's tables from |x - c|² = |x|² - 2 c·x + |c|².

    |x|² is the same for all codewords, so scores leave it out.
    """
    for word in range(len(words)):
        search.terms[word, _DIMS] = search.columns[_DIMS, word] = penalties[word]
        for dim in range(words.shape[1]):
            search.columns[dim, word] = words[word, dim]
            search.terms[word, dim] = -2 * words[word, dim]
            search.terms[word, _DIMS] += words[word, dim] * words[word, dim]


@kernel(inline=True)
def _bound_costs(columns: Array, at: int, dims: int, search: _LloydScratch) -> int:
    """Set the lower bounds from the bounding box of a group of vectors, and return an upper bound.

    Every vector in the box has some codeword that costs at most the upper bound, so a codeword
    whose lower bound exceeds it cannot be chosen. Without this pruning, a small file with large
    codebooks would take many seconds to decode.
    """
    size, limit = len(search.bounds), simd.splat(np.int32(_INT32_MAX), _LANES)
    for start in range(0, size, _LANES):
        penalties = simd.load(search.columns, _DIMS * size + start, _LANES)
        least = most = simd.where_less(penalties, _DEAD_PENALTY, penalties, 0)
        for dim in range(dims):
            values = simd.load(columns, dim * columns.shape[1] + at, _LANES)
            words = simd.load(search.columns, dim * size + start, _LANES)
            below, above = 0 - words + simd.least(values), words - simd.greatest(values)
            near, far = simd.maximum(simd.maximum(below, above), 0), simd.minimum(below, above)
            least, most = least + near * near, most + far * far
        simd.store(
            search.bounds, start, simd.where_less(penalties, _DEAD_PENALTY, least, _INT32_MAX)
        )
        limit = simd.minimum(limit, simd.where_less(penalties, _DEAD_PENALTY, most, _INT32_MAX))
    return simd.least(limit)


@kernel
def _assign(
    columns: Array, words: Array, penalties: Array, search: _LloydScratch, assignments: Array
) -> None:
    _fill_search_tables(words, penalties, search)
    count, terms = columns.shape[1], search.terms
    for at in range(0, count, _LANES):
        a, b = simd.load(columns, at, _LANES), simd.load(columns, count + at, _LANES)
        c = simd.load(columns, 2 * count + at, _LANES)
        d = simd.load(columns, 3 * count + at, _LANES)
        least, winner = simd.splat(np.int32(_INT32_MAX), _LANES), simd.splat(np.int32(0), _LANES)
        limit = _bound_costs(columns, at, words.shape[1], search)
        for start in range(0, len(search.bounds), _LANES):
            candidates = simd.less_bits(simd.load(search.bounds, start, _LANES), limit + 1)
            while candidates:
                # The lowest set bit comes first, since a tie goes to the lowest index.
                word = start + simd.bit_length(candidates & -candidates) - 1
                candidates &= candidates - 1
                score = a * terms[word, 0] + b * terms[word, 1] + terms[word, _DIMS]
                if words.shape[1] > 2:
                    score += c * terms[word, 2] + d * terms[word, 3]
                winner = simd.where_less(score, least, word, winner)
                least = simd.minimum(score, least)
        simd.store(assignments, at, winner)


@kernel
def _update_centroids(
    columns: Array, weights: Array, assignments: Array, sums: Array, words: Array, totals: Array
) -> None:
    """Move each codeword to the rounded centroid of its vectors, and total their weights."""
    for word in range(len(words)):
        totals[word] = 0
    for at in range(len(weights)):
        totals[assignments[at]] += weights[at]
        for dim in range(words.shape[1]):
            sums[assignments[at], dim] += weights[at] * wide(columns[dim, at])
    for word in range(len(words)):
        if totals[word]:
            for dim in range(words.shape[1]):
                words[word, dim] = (sums[word, dim] + totals[word] // 2) // totals[word]


@kernel(inline=True)
def _log2(value: int) -> int:
    """Return log2 in units of 1/256, interpolating with a parabola between powers of two."""
    whole = simd.bit_length(value) - 1
    part = ((value << 8) >> whole) - 256
    return (whole << 8) + part + ((part * (256 - part) * 89) >> 16)


@kernel
def _set_penalties(totals: Array, rd_lambda: int, penalties: Array) -> None:
    total_weight = 0
    for total in totals:
        total_weight += wide(total)
    for word, total in enumerate(totals):
        penalties[word] = (
            (rd_lambda * (_log2(total_weight) - _log2(wide(total)))) >> 8
            if total
            else _DEAD_PENALTY
        )
