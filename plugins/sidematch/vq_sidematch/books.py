"""Supercodebooks, and how they are packed for the kernels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import products, simd

INDEX_BITS = 14
MAX_SIZE = 1 << INDEX_BITS
MAX_DISTORTION = (1 << 31 - INDEX_BITS) - 2
UNIT_GAIN = 256
MAX_GAIN = 1 << 14
PREDICTOR_BITS = 10
MAX_WEIGHT = 1 << 13
SIZE, FIRST, WORDS_AT, EDGES_AT, PREDICTOR_AT, SQUARED = range(6)
"""The columns of `Shelf.table`. `PREDICTOR_AT` is negative where a book has no predictor."""


class Book(NamedTuple):
    """Codewords of one side n, and what ranks them."""

    words: Array  # (size, n * n)
    borders: Array  # (size, 4 * n): the border that suits each best
    gains: Array  # (size): what its mismatch is multiplied by
    biases: Array  # (size): what is then added
    predictor: Array | None = None  # (n * n, 4 * n): a border to what codewords are added to

    def part(self, start: int, stop: int) -> "Book":
        """Some of the codewords."""
        words, borders, gains, biases = (array[start:stop] for array in self[:4])
        return Book(words, borders, gains, biases, self.predictor)


class Shelf(NamedTuple):
    """Books end to end, each padded to whole groups. `table` has a row for each."""

    table: Array
    words: Array
    edges: Array  # interleaved: the side of the match that belongs to the codeword
    gains: Array  # each twice
    biases: Array
    predictors: Array  # interleaved
    interleaved: Array  # the words again; this and the rest are only for the encoder
    energies: Array
    sums: Array


def plain_book(words: Array) -> Book:
    """The paper's kind of book: whole blocks, each matched by its own two outer lines."""
    side = math.isqrt(words.shape[1])
    blocks = words.reshape(-1, side, side)
    borders = np.hstack([blocks[:, 0], blocks[:, :, 0], blocks[:, 1], blocks[:, :, 1]])
    return Book(words, borders, np.full(len(words), UNIT_GAIN), np.zeros(len(words), np.int32))


def smooth_edges(borders: Array) -> Array:
    """Twice the value that each pair of lines extrapolates to at the block's boundary."""
    near, far = np.hsplit(borders, 2)
    return 3 * near - far


def shelve(books: Sequence[Book], squared: Sequence[bool]) -> Shelf:
    """Pack books. Those that are `squared` are matched plainly, and the others smoothly."""
    parts = [_pack(book, plain) for book, plain in zip(books, squared, strict=True)]
    table = np.zeros((len(books), 6), np.int64)
    table[:, SIZE], table[:, SQUARED] = [len(book.words) for book in books], squared
    for column, name in (
        (FIRST, "biases"),
        (WORDS_AT, "words"),
        (EDGES_AT, "edges"),
        (PREDICTOR_AT, "predictors"),
    ):
        table[1:, column] = np.cumsum([len(part[name]) for part in parts[:-1]])
    table[[book.predictor is None for book in books], PREDICTOR_AT] = -1
    joined = (np.concatenate([part[name] for part in parts]) for name in Shelf._fields[1:])
    return Shelf(table, *map(simd.aligned, joined))


def _pack(book: Book, plain: bool) -> dict[str, Array]:
    words, borders = book.words.astype(np.int32), book.borders.astype(np.int32)
    biases = np.zeros_like(book.biases) if plain else book.biases
    predictor = np.zeros((0, 2)) if book.predictor is None else book.predictor
    return {
        "words": products.padded(words).astype(np.int16).reshape(-1),
        "edges": products.interleave(np.hsplit(borders, 2)[0] if plain else smooth_edges(borders)),
        "gains": products.padded(book.gains).astype(np.int16).repeat(2),
        # Padding ranks last, and is far from every block.
        "biases": products.padded(biases.astype(np.int32), MAX_DISTORTION),
        "energies": products.padded(np.square(words).sum(axis=1, dtype=np.int32), 1 << 30),
        "predictors": products.interleave(predictor) if len(predictor) else np.zeros(0, np.int16),
        "interleaved": products.interleave(words),
        "sums": products.padded(words.sum(axis=1, dtype=np.int32)),
    }
