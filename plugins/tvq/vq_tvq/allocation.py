"""Allocates bits to each vector of coefficients, and quantizes the vectors."""

import functools
import math
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import em, layout, lloyd
from .codebook_specs import CodebookSpec, is_direct
from .layout import TVQHeader
from .lloyd import IntegerCodebook
from .mixture import GaussianMixture

# A vector that would occupy more quantizer cells than this is split in two, which loses little at
# such high rates.
_MAX_CELLS = 160
_DIRECT_ITERATIONS = 25


class VectorCoding(NamedTuple):
    """One way to code a vector in all the blocks of a class."""

    cost: float
    """The rate-distortion cost: the squared error plus lambda times the bits."""
    spec: CodebookSpec
    book: IntegerCodebook | None = None
    indices: Array | None = None


def formula_bits(variances: Array, level: float) -> float:
    """Return the sum of the paper's equation 8 over the variances. `level` is the paper's θ."""
    return float(np.log2(np.maximum(variances / level, 1)).sum() / 2)


class BitAllocator:
    """Chooses the codebooks for one class of blocks."""

    def __init__(
        self, coefficients: Array, members: Array, header: TVQHeader, gaussians: int, trial: bool
    ) -> None:
        self._coefficients, self._members, self._settings = coefficients, members, header
        self._gaussians, self._trial = gaussians, trial
        self._max_bits = layout.max_bits(len(members))
        self._mixtures: dict[int, GaussianMixture] = {}

    def choose(self, positions: range) -> list[VectorCoding]:
        """Choose how to code a vector. If it needs too large a codebook, code its two halves."""
        index = layout.vector_index(self._members, positions, self._settings.separation)
        vectors = self._coefficients[index]
        estimate = self._bits_by_cells if self._settings.constrained else self._bits_by_variance
        bits, too_many = estimate(vectors)
        if too_many and len(positions) > 1:
            half = len(positions) // 2
            return self.choose(positions[:half]) + self.choose(positions[half:])
        attempt = functools.cache(functools.partial(self.attempt, positions, vectors))
        bits = min(bits, self._max_bits)
        if self._trial and not self._settings.constrained:
            for direction in (1, -1):
                while (
                    0 <= bits + direction <= self._max_bits
                    and attempt(bits + direction).cost < attempt(bits).cost
                ):
                    bits += direction
        return [attempt(0 if self._trial and attempt(0).cost <= attempt(bits).cost else bits)]

    def _bits_by_variance(self, vectors: Array) -> tuple[int, bool]:
        """Return the bits that equation 8 allocates, and whether they exceed the limit."""
        # One more bit lowers a Gaussian's squared error θ at a rate of 2 ln 2 θ. This is the θ at
        # which that rate equals lambda.
        level = self._settings.rd_lambda / (2 * math.log(2))
        bits = round(formula_bits(np.square(vectors, dtype=np.float64).mean(axis=0), level))
        return bits, bits > self._max_bits

    def _bits_by_cells(self, vectors: Array) -> tuple[int, bool]:
        """Estimate the bits from the uniform quantizer cells that the vectors are likely to use.

        Also return whether there are too many cells for one codebook.
        """
        step = self._settings.step
        if np.abs(vectors).max() < step * 0.6:
            return 0, False
        counts = (em.histogram(column, step)[1] for column in vectors.T)
        cells = math.prod(np.sqrt(each / len(vectors)).sum() ** 2 for each in counts)
        return max(math.ceil(math.log2(cells * 2.5)), 4), cells > min(_MAX_CELLS, len(vectors))

    def attempt(self, positions: range, vectors: Array, bits: int) -> VectorCoding:
        """Code the vectors with a codebook of up to 2**bits codewords."""
        if not bits:
            return VectorCoding(
                float(np.square(vectors, dtype=np.float64).sum()), CodebookSpec(positions)
            )
        if is_direct(bits, self._settings):
            spec = CodebookSpec(positions, bits, codewords=self._direct_codewords(vectors, bits))
            side_bits = 5.0 * (len(positions) << bits)
        else:
            spec = CodebookSpec(positions, bits, tuple(map(self._mixture, positions)))
            side_bits = sum(
                8 + em.BITS_PER_GAUSSIAN * len(each.amplitudes) for each in spec.mixtures
            )
        book = spec.codebook(self._settings, len(vectors))
        indices = lloyd.nearest(vectors, book)
        error = np.square(vectors - book.words[indices], dtype=np.float64).sum()
        if self._settings.constrained:
            error += book.penalties[indices].sum(dtype=np.float64)
        else:
            side_bits += bits * len(vectors)
        return VectorCoding(
            float(error + side_bits * self._settings.rd_lambda), spec, book, indices
        )

    def _mixture(self, position: int) -> GaussianMixture:
        if position not in self._mixtures:
            values = self._coefficients[self._members, position]
            resolution = self._settings.step / 6
            self._mixtures[position] = em.choose_mixture(values, self._gaussians, resolution)
        return self._mixtures[position]

    def _direct_codewords(self, vectors: Array, bits: int) -> Array:
        book, codeword_step = trained_on(vectors, bits), self._settings.codeword_step
        limit = layout.MAX_VALUE // codeword_step
        return np.rint(book.words / codeword_step).clip(-limit, limit).astype(np.int64)


def trained_on(vectors: Array, bits: int) -> IntegerCodebook:
    """Train a codebook on the vectors themselves, splitting every codeword once for each bit."""
    book = IntegerCodebook.of(vectors.mean(axis=0, keepdims=True))
    weights = np.ones(len(vectors), np.int64)
    perturbation = np.ceil(vectors.std(axis=0) / 8)
    for _ in range(bits):
        perturbation[0] *= -1
        book = IntegerCodebook.of(
            np.concatenate([book.words - perturbation, book.words + perturbation])
        )
        lloyd.train(vectors, weights, book, 0, _DIRECT_ITERATIONS)
    return book
