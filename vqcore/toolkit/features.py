"""Describes blocks by a few DCT coefficients, for clustering. Decoders must not use it."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array

Frequencies = Sequence[tuple[int, int]]


def low_frequencies(side: int, reach: int) -> list[tuple[int, int]]:
    """List a block's (vertical, horizontal) frequency pairs whose sum is at most `reach`."""
    return [(i, j) for i in range(side) for j in range(side) if i + j <= reach]


def to_features(blocks: Array, frequencies: Frequencies) -> Array:
    """Return the chosen coefficients of the orthonormal DCT of blocks (count, side * side)."""
    return blocks.astype(np.float32) @ _basis(math.isqrt(blocks.shape[1]), frequencies).T


def from_features(features: Array, frequencies: Frequencies, side: int) -> Array:
    """Return the blocks that have these coefficients and no others."""
    return features @ _basis(side, frequencies)


def _basis(side: int, frequencies: Frequencies) -> Array:
    from scipy import fft

    basis_1d = fft.dct(np.eye(side), axis=0, norm="ortho")
    return np.array(
        [np.outer(basis_1d[i], basis_1d[j]).ravel() for i, j in frequencies], np.float32
    )
