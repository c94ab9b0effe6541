"""Definitions that encoder and decoder share: units, limits, and the coefficients of a vector."""

import itertools
from typing import NamedTuple

import numpy as np

from vqcore import Array

FRACTION_BITS = 3
UNIT = 1 << FRACTION_BITS
"""Coefficients, steps and codewords are integers, in units of 1/UNIT."""
MAX_VALUE = 1024 * UNIT
"""No coefficient of an 8-bit block is larger."""
CLASSES = 4
MAX_BITS = 10
MAX_DIRECT_BITS = 3
MAX_GAUSSIANS = 4
MAX_ITERATIONS = 32
MAX_SEPARATION = 1000
MAX_STEP = 512 * UNIT

VECTORS = [range(*ends) for ends in itertools.pairwise((1, 3, *range(6, 59, 4), 61, 64))]
"""The paper's 17 vectors, as ranges of zigzag positions."""


class TVQHeader(NamedTuple):
    """The fields at the start of a tile's payload."""

    constrained: bool
    """True if codebooks are entropy-constrained, and False if indices have a fixed length."""
    step: int
    """The step of a scalar quantizer of similar coarseness. The other steps derive from it."""
    separation: int
    iterations: int

    @property
    def rd_lambda(self) -> int:
        """The Lagrange multiplier: the squared error that one bit is worth."""
        return self.step**2 // 8

    @property
    def dc_step(self) -> int:
        """The step of the DC coefficients."""
        return self.step * 7 // 8

    @property
    def codeword_step(self) -> int:
        """The quantizer step of codewords that are sent directly."""
        return self.step // 4


def max_bits(count: int) -> int:
    """Return the most index bits allowed for `count` vectors, which bounds the decoder's work."""
    return min(count.bit_length() + 1, MAX_BITS)


def vector_index(members: Array, positions: range, separation: int) -> tuple[Array, Array]:
    """Return the index that selects a class's vectors from the coefficients (blocks, 64)."""
    rows = [np.roll(members, -dim * separation) for dim in range(len(positions))]
    return np.stack(rows, axis=1), np.array(positions)
