"""From mixtures to a training set, and from that to a codebook: the same bits on every machine."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array

from . import lloyd
from .layout import Settings
from .lloyd import Codebook
from .mixture import CELLS, SIZES, Mixture, density

MAX_POINTS = 1 << 14
# What a codebook may cost, whatever a file says: for each vector that it serves, and in all.
_DISTANCES_PER_VECTOR = 1 << 16
_MAX_DISTANCES = 1 << 26

# Steps in units of 2**-32 along each axis of a lattice whose every prefix fills the cube evenly:
# the powers of 1/g, where g**(dims + 1) = g + 1.
_STRIDES = {
    1: (2654435769,),
    2: (3242174889, 2447445414),
    3: (3518319155, 2882110345, 2360945575),
    4: (3679390609, 3152041523, 2700274806, 2313257647),
}


def training_set(mixtures: Sequence[Mixture], count: int) -> tuple[Array, Array]:
    """Points (count, dims), and weights below 2**28 that give them the mixtures' joint density.

    The points lie as the square root of the density does, so that the tails have enough of them.
    """
    columns, weights = [], np.ones(count, np.int64)
    for mixture, stride in zip(mixtures, _STRIDES[len(mixtures)], strict=True):
        # IEEE 754 fixes a square root to the last bit.
        masses = np.sqrt(density(mixture)).astype(np.int64)
        ends = np.cumsum(masses)
        turns = ((1 << 31) + np.arange(count) * stride) % (1 << 32) * ends[-1] >> 32
        cells = np.searchsorted(ends, turns, "right")
        places = (cells + 1 << 8) - (ends[cells] - turns << 8) // masses[cells]
        columns.append((places - (CELLS << 7)) * SIZES[mixture.reach] // (CELLS << 7))
        weights *= (masses * (1 << 15) // masses.max())[cells]
    return np.stack(columns, axis=1), (weights >> max(15 * len(mixtures) - 27, 0)) + 1


def codebook(mixtures: Sequence[Mixture], bits: int, settings: Settings, served: int) -> Codebook:
    """A codebook of 2**bits codewords or, if entropy-constrained, of at most that many.

    `served` is how many vectors it is for. Within `layout.most_bits`, it gets an iteration.
    """
    count = min(max((16 if settings.constrained else 64) << bits, 512), MAX_POINTS)
    points, weights = training_set(mixtures, count)
    distances = min(served * _DISTANCES_PER_VECTOR, _MAX_DISTANCES)
    iterations = min(settings.iterations, distances // (count << bits))
    if not settings.constrained:
        book = Codebook.of(points[: 1 << bits])
        lloyd.train(points, weights, book, 0, iterations)
        return book
    book = Codebook.of(_heaviest_cubes(points, weights, settings.step)[: 1 << bits])
    lloyd.train(points, weights, book, settings.price, iterations)
    order = np.argsort(-book.weights, kind="stable")[: np.count_nonzero(book.weights)]
    return Codebook._make(array[order] for array in book)


def _heaviest_cubes(points: Array, weights: Array, step: int) -> Array:
    """The centres of a uniform quantizer's cells, which are near the best at a given entropy."""
    cubes = (points + step // 2) // step
    keys = (cubes << 15 * np.arange(points.shape[1])).sum(axis=1)
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    # These sums are whole and below 2**53, so floats hold them exactly.
    return cubes[firsts[np.argsort(-np.bincount(owners, weights), kind="stable")]] * step
