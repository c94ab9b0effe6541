"""Supercodebooks, and the packed form in which kernels read them.

A supercodebook is the paper's term for a whole codebook. The codewords that best match a block's
border form that block's state codebook. `book` and `word` are short for supercodebook and codeword
throughout this package.
"""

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
"""The columns of `PackedCodebooks.table`.

`FIRST` is the codebook's offset in the arrays with one entry for each codeword, and the `_AT`
columns are its offsets in the other arrays. `PREDICTOR_AT` is negative if it has no predictor.
`SQUARED` is 1 if it uses the plain match, whose distortion is a squared error.
"""


class Supercodebook(NamedTuple):
    """The codewords for n×n blocks, and the data that ranks them against a block's border.

    The names of the fields are also the names of arrays in a model.
    """

    words: Array
    """(size, n * n): the codewords."""
    borders: Array
    """(size, 4 * n): the border that each codeword matches best."""
    gains: Array
    """(size): the factor, over `UNIT_GAIN`, of each codeword's smooth side-match distortion."""
    biases: Array
    """(size): the amount added to that distortion after scaling."""
    predictor: Array | None = None
    """(n * n, 4 * n): predicts a block from its border. Codewords are added to the prediction."""

    def part(self, start: int, stop: int) -> "Supercodebook":
        """Return the codebook of the codewords from `start` up to `stop`."""
        words, borders, gains, biases = (array[start:stop] for array in self[:4])
        return Supercodebook(words, borders, gains, biases, self.predictor)


class PackedCodebooks(NamedTuple):
    """Several codebooks concatenated for the kernels, each padded to whole SIMD groups.

    Only the encoder uses `interleaved`, `energies` and `sums`.
    """

    table: Array
    """One row for each codebook, with the columns `SIZE` to `SQUARED`."""
    words: Array
    edges: Array
    """Each codeword's values in the side-match distortion, interleaved for SIMD."""
    gains: Array
    """Each gain twice, for multiplying pairs of int16."""
    biases: Array
    predictors: Array
    """The prediction matrices, interleaved for SIMD."""
    interleaved: Array
    """The codewords again, interleaved for SIMD."""
    energies: Array
    sums: Array


def plain_codebook(words: Array) -> Supercodebook:
    """Return a codebook as in the paper: whole blocks, each matched by its own outer lines."""
    side = math.isqrt(words.shape[1])
    blocks = words.reshape(-1, side, side)
    borders = np.hstack([blocks[:, 0], blocks[:, :, 0], blocks[:, 1], blocks[:, :, 1]])
    return Supercodebook(
        words, borders, np.full(len(words), UNIT_GAIN), np.zeros(len(words), np.int32)
    )


def smooth_edges(borders: Array) -> Array:
    """Extrapolate each pair of lines to the block's boundary, and return twice that value."""
    near, far = np.hsplit(borders, 2)
    return 3 * near - far


def pack_codebooks(books: Sequence[Supercodebook], squared: Sequence[bool]) -> PackedCodebooks:
    """Pack codebooks. Those marked in `squared` use the plain match and not the smooth one."""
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
    joined = (
        np.concatenate([part[name] for part in parts]) for name in PackedCodebooks._fields[1:]
    )
    return PackedCodebooks(table, *map(simd.aligned, joined))


def _pack(book: Supercodebook, plain: bool) -> dict[str, Array]:
    words, borders = book.words.astype(np.int32), book.borders.astype(np.int32)
    biases = np.zeros_like(book.biases) if plain else book.biases
    predictor = np.zeros((0, 2)) if book.predictor is None else book.predictor
    return {
        "words": products.padded(words).astype(np.int16).reshape(-1),
        "edges": products.interleave(np.hsplit(borders, 2)[0] if plain else smooth_edges(borders)),
        "gains": products.padded(book.gains).astype(np.int16).repeat(2),
        # Padding entries get values that rank them last and put them far from every block.
        "biases": products.padded(biases.astype(np.int32), MAX_DISTORTION),
        "energies": products.padded(np.square(words).sum(axis=1, dtype=np.int32), 1 << 30),
        "predictors": products.interleave(predictor) if len(predictor) else np.zeros(0, np.int16),
        "interleaved": products.interleave(words),
        "sums": products.padded(words.sum(axis=1, dtype=np.int32)),
    }
