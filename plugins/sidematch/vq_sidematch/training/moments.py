"""Sums over the blocks that each codeword coded, and the book that they call for."""

import numpy as np
from scipy import linalg, sparse

from vqcore import Array

from ..books import MAX_GAIN, MAX_WEIGHT, PREDICTOR_BITS, UNIT_GAIN, Book, smooth_edges
from .examples import Examples

# Neighbouring pixels of a border are far from independent: all count as this many.
_EVIDENCE = 4.0
_UNITS_PER_NAT = 64
_CHUNK = 1 << 14


class Moments:
    """Running sums for a book of `size` codewords of one side."""

    def __init__(self, size: int, side: int) -> None:
        self._border = 4 * side
        width = self._border + side * side
        self._counts, self._mismatches = np.zeros(size), np.zeros(size)
        self._sums, self._products = np.zeros((size, width)), np.zeros((self._border, width))

    def add(self, examples: Examples, words: Array, expected: Array | None = None) -> None:
        """Count examples for their `words`. `expected` has each codeword's present border."""
        for start in range(0, len(words), _CHUNK):
            blocks, borders, chosen = (a[start : start + _CHUNK] for a in (*examples, words))
            rows = np.hstack([borders, blocks], dtype=np.float64)
            used, slots = np.unique(chosen, return_inverse=True)
            members = sparse.csr_array((np.ones(len(rows)), (slots, np.arange(len(rows)))))
            self._counts[used] += np.bincount(slots)
            self._sums[used] += members @ rows
            self._products += rows[:, : self._border].T @ rows
            if expected is not None:
                gaps = np.abs(smooth_edges(borders - expected[chosen])).sum(axis=1)
                self._mismatches[used] += np.bincount(slots, gaps)

    def fade(self, kept: float) -> None:
        """Make all that has been added count for less."""
        for sums in (self._counts, self._mismatches, self._sums, self._products):
            sums *= kept

    def book(self, noise: float) -> Book:
        """The least-squares codewords and predictor, for borders with `noise` more variance."""
        means = self._sums / np.maximum(self._counts, 1e-9)[:, None]
        borders, blocks = means[:, : self._border], means[:, self._border :]
        within = self._products - self._sums[:, : self._border].T @ means
        ridge = noise * (self._counts.sum() + 1000) * np.eye(self._border)
        weights = linalg.solve(within[:, : self._border] + ridge, within[:, self._border :])
        return Book(
            _rounded(blocks - borders @ weights, -255, 255),
            _rounded(borders, -255, 255),
            *self._ranking(),
            _rounded(weights.T * (1 << PREDICTOR_BITS), -MAX_WEIGHT, MAX_WEIGHT),
        )

    def _ranking(self) -> tuple[Array, Array]:
        """Gains and biases that rank codewords by likelihood, if mismatches are Laplacian."""
        usual = self._mismatches.sum() / max(self._counts.sum(), 1)
        spreads = (self._mismatches + 2 * usual) / (self._counts + 2) + self._border / 4
        biases = _EVIDENCE * np.log(spreads) - np.log(self._counts + 0.5)
        return (
            _rounded(_EVIDENCE * _UNITS_PER_NAT * UNIT_GAIN / spreads, 1, MAX_GAIN),
            _rounded((biases - biases.min()) * _UNITS_PER_NAT, 0, 32767),
        )


def _rounded(values: Array, low: int, high: int) -> Array:
    return np.rint(values).clip(low, high).astype(np.int16)
