"""Synthesizes a training set from mixtures, and trains a codebook on it.

Encoder and decoder both do this, so the result must be bit-exact on every machine.
"""

from collections.abc import Sequence

import numpy as np

from vqcore import Array

from . import lloyd
from .layout import TVQHeader
from .lloyd import IntegerCodebook
from .mixture import CELLS, MAGNITUDES, GaussianMixture, density

MAX_POINTS = 1 << 14
# Limits on the distances computed in training one codebook, whatever a file asks for: for each
# vector that the codebook codes, and in total.
_DISTANCES_PER_VECTOR = 1 << 16
_MAX_DISTANCES = 1 << 26

# The steps, in units of 2**-32, of a low-discrepancy sequence whose every prefix fills the unit
# cube evenly. They are the powers of 1/g, where g**(dims + 1) = g + 1.
_STRIDES = {
    1: (2654435769,),
    2: (3242174889, 2447445414),
    3: (3518319155, 2882110345, 2360945575),
    4: (3679390609, 3152041523, 2700274806, 2313257647),
}


def training_set(mixtures: Sequence[GaussianMixture], count: int) -> tuple[Array, Array]:
    """Return points (count, dims), and weights below 2**28 that give the mixtures' joint density.

    The points are distributed as the square root of the density, so that the tails get enough.
    """
    columns, weights = [], np.ones(count, np.int64)
    for mixture, stride in zip(mixtures, _STRIDES[len(mixtures)], strict=True):
        # IEEE 754 requires square roots to be correctly rounded, so this is the same everywhere.
        masses = np.sqrt(density(mixture)).astype(np.int64)
        cumulative = np.cumsum(masses)
        quantiles = ((1 << 31) + np.arange(count) * stride) % (1 << 32) * cumulative[-1] >> 32
        cells = np.searchsorted(cumulative, quantiles, "right")
        fine_positions = (cells + 1 << 8) - (cumulative[cells] - quantiles << 8) // masses[cells]
        columns.append((fine_positions - (CELLS << 7)) * MAGNITUDES[mixture.bound] // (CELLS << 7))
        weights *= (masses * (1 << 15) // masses.max())[cells]
    return np.stack(columns, axis=1), (weights >> max(15 * len(mixtures) - 27, 0)) + 1


def codebook(
    mixtures: Sequence[GaussianMixture], bits: int, header: TVQHeader, block_count: int
) -> IntegerCodebook:
    """Train a codebook of 2**bits codewords or, if entropy-constrained, of at most that many.

    `block_count` is the number of vectors that it will code. While `bits` is within
    `layout.max_bits`, the limits on work allow at least one iteration.
    """
    count = min(max((16 if header.constrained else 64) << bits, 512), MAX_POINTS)
    points, weights = training_set(mixtures, count)
    distances = min(block_count * _DISTANCES_PER_VECTOR, _MAX_DISTANCES)
    iterations = min(header.iterations, distances // (count << bits))
    if not header.constrained:
        book = IntegerCodebook.of(points[: 1 << bits])
        lloyd.train(points, weights, book, 0, iterations)
        return book
    book = IntegerCodebook.of(_heaviest_cubes(points, weights, header.step)[: 1 << bits])
    lloyd.train(points, weights, book, header.rd_lambda, iterations)
    order = np.argsort(-book.weights, kind="stable")[: np.count_nonzero(book.weights)]
    return IntegerCodebook._make(array[order] for array in book)


def _heaviest_cubes(points: Array, weights: Array, step: int) -> Array:
    """Return the centres of a uniform quantizer's occupied cells, heaviest first.

    They are a good initial codebook, since a uniform quantizer is nearly optimal for its entropy.
    """
    cubes = (points + step // 2) // step
    keys = (cubes << 15 * np.arange(points.shape[1])).sum(axis=1)
    _, firsts, cube_numbers = np.unique(keys, return_index=True, return_inverse=True)
    # These sums are integers and below 2**53, so floats hold them exactly.
    return cubes[firsts[np.argsort(-np.bincount(cube_numbers, weights), kind="stable")]] * step
