"""Accumulates statistics of the blocks that each codeword coded, and fits a codebook to them."""

import numpy as np
from scipy import linalg, sparse

from vqcore import Array

from ..codebooks import MAX_GAIN, MAX_WEIGHT, PREDICTOR_BITS, UNIT_GAIN, Supercodebook, smooth_edges
from .examples import BorderedBlocks

# A border's pixels are strongly correlated, so they count as this many independent samples.
_INDEPENDENT_SAMPLES = 4.0
_UNITS_PER_NAT = 64
_CHUNK = 1 << 14


class CodewordStatistics:
    """Running sums for a codebook of `size` codewords of one block size."""

    def __init__(self, size: int, side: int) -> None:
        self._border = 4 * side
        width = self._border + side * side
        self._counts, self._distortions = np.zeros(size), np.zeros(size)
        self._sums, self._products = np.zeros((size, width)), np.zeros((self._border, width))

    def add(self, examples: BorderedBlocks, words: Array, expected: Array | None = None) -> None:
        """Add examples to the sums of their `words`. `expected` is each codeword's border."""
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
                self._distortions[used] += np.bincount(slots, gaps)

    def decay(self, factor: float) -> None:
        """Multiply all sums by `factor`, so that earlier examples count for less."""
        for sums in (self._counts, self._distortions, self._sums, self._products):
            sums *= factor

    def fit(self, noise: float) -> Supercodebook:
        """Fit codewords and a predictor by least squares, adding `noise` to borders' variance."""
        means = self._sums / np.maximum(self._counts, 1e-9)[:, None]
        borders, blocks = means[:, : self._border], means[:, self._border :]
        within = self._products - self._sums[:, : self._border].T @ means
        ridge = noise * (self._counts.sum() + 1000) * np.eye(self._border)
        weights = linalg.solve(within[:, : self._border] + ridge, within[:, self._border :])
        return Supercodebook(
            _rounded(blocks - borders @ weights, -255, 255),
            _rounded(borders, -255, 255),
            *self._ranking(),
            _rounded(weights.T * (1 << PREDICTOR_BITS), -MAX_WEIGHT, MAX_WEIGHT),
        )

    def _ranking(self) -> tuple[Array, Array]:
        """Return gains and biases that rank codewords by likelihood under a Laplacian model."""
        mean_distortion = self._distortions.sum() / max(self._counts.sum(), 1)
        spreads = (self._distortions + 2 * mean_distortion) / (self._counts + 2) + self._border / 4
        biases = _INDEPENDENT_SAMPLES * np.log(spreads) - np.log(self._counts + 0.5)
        return (
            _rounded(_INDEPENDENT_SAMPLES * _UNITS_PER_NAT * UNIT_GAIN / spreads, 1, MAX_GAIN),
            _rounded((biases - biases.min()) * _UNITS_PER_NAT, 0, 32767),
        )


def _rounded(values: Array, low: int, high: int) -> Array:
    return np.rint(values).clip(low, high).astype(np.int16)
