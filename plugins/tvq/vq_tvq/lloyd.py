"""The generalized Lloyd algorithm in integers, with an optional price on entropy.

The toolkit's search and trainers use floats and know no prices, so a decoder cannot use them.
Vectors have up to four dimensions and values within 1.25 MAX_VALUE, which keeps scores in int32.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

_LANES = 32
_NEVER = 1 << 30


class Codebook(NamedTuple):
    """Codewords, and what is known of their use."""

    words: Array
    """int32 (size, dims)"""
    weights: Array
    """int64 (size): each one's share of the training set."""
    penalties: Array
    """int32 (size): the price of its index, in squared error."""

    @classmethod
    def of(cls, words: Array) -> "Codebook":
        """A codebook whose indices all cost the same."""
        size = len(words)
        return cls(np.array(words, np.int32), np.ones(size, np.int64), np.zeros(size, np.int32))


def nearest(vectors: Array, book: Codebook) -> Array:
    """For each vector, the first codeword with the least squared error plus penalty."""
    columns = _columns(vectors)
    found = np.empty(columns.shape[1], np.int32)
    _assign(columns, book.words, book.penalties, np.zeros((len(book.words), 5), np.int32), found)
    return found[: len(vectors)]


def train(vectors: Array, weights: Array, book: Codebook, price: int, iterations: int) -> None:
    """Improve a codebook in place. A codeword that no vector chooses stays where it is."""
    columns, size = _columns(vectors), len(book.words)
    found, terms = np.empty(columns.shape[1], np.int32), np.zeros((size, 5), np.int32)
    for _ in range(iterations):
        _assign(columns, book.words, book.penalties, terms, found)
        _centre(columns, weights, found, np.zeros((size, 4), np.int64), book.words, book.weights)
        if price:
            _set_penalties(book.weights, price, book.penalties)


def _columns(vectors: Array) -> Array:
    columns = np.zeros((4, len(vectors) + -len(vectors) % _LANES), np.int32)
    columns[: vectors.shape[1], : len(vectors)] = vectors.T
    return columns


@kernel(inline=True)
def _expand(words: Array, penalties: Array, terms: Array) -> None:
    """|x - c|² = |x|² - 2 c·x + |c|², and the first is the same for all codewords."""
    for word in range(len(words)):
        terms[word, 4] = penalties[word]
        for dim in range(words.shape[1]):
            terms[word, dim] = -2 * words[word, dim]
            terms[word, 4] += words[word, dim] * words[word, dim]


@kernel
def _assign(columns: Array, words: Array, penalties: Array, terms: Array, found: Array) -> None:
    _expand(words, penalties, terms)
    count = columns.shape[1]
    for at in range(0, count, _LANES):
        a, b = simd.load(columns, at, _LANES), simd.load(columns, count + at, _LANES)
        c, d = (
            simd.load(columns, 2 * count + at, _LANES),
            simd.load(columns, 3 * count + at, _LANES),
        )
        least, winner = simd.splat(np.int32(2**31 - 1), _LANES), simd.splat(np.int32(0), _LANES)
        for word in range(len(words)):
            if penalties[word] != _NEVER:
                score = a * terms[word, 0] + b * terms[word, 1] + terms[word, 4]
                if words.shape[1] > 2:
                    score += c * terms[word, 2] + d * terms[word, 3]
                winner = simd.where_less(score, least, word, winner)
                least = simd.minimum(score, least)
        simd.store(found, at, winner)


@kernel
def _centre(
    columns: Array, weights: Array, found: Array, sums: Array, words: Array, totals: Array
) -> None:
    """Move each codeword to the rounded centroid of its vectors, and total their weights."""
    for word in range(len(words)):
        totals[word] = 0
    for at in range(len(weights)):
        totals[found[at]] += weights[at]
        for dim in range(words.shape[1]):
            sums[found[at], dim] += weights[at] * wide(columns[dim, at])
    for word in range(len(words)):
        if totals[word]:
            for dim in range(words.shape[1]):
                words[word, dim] = (sums[word, dim] + totals[word] // 2) // totals[word]


@kernel(inline=True)
def _log2(value: int) -> int:
    """In units of 1/256, with a parabola between the powers of two."""
    whole = simd.bit_length(value) - 1
    part = (value << 8 >> whole) - 256
    return (whole << 8) + part + (part * (256 - part) * 89 >> 16)


@kernel
def _set_penalties(totals: Array, price: int, penalties: Array) -> None:
    everything = 0
    for total in totals:
        everything += wide(total)
    for word, total in enumerate(totals):
        penalties[word] = price * (_log2(everything) - _log2(wide(total))) >> 8 if total else _NEVER
