"""What encoder and decoder agree on: units, limits, and which coefficients make a vector."""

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
"""The paper's 17 vectors, as places along the zigzag."""


class Settings(NamedTuple):
    """The settings of a payload."""

    constrained: bool
    """Whether codebooks are entropy-constrained, or indices have a fixed length."""
    step: int
    """How coarse it all is: the step of a scalar quantizer that is as coarse."""
    separation: int
    iterations: int

    @property
    def price(self) -> int:
        """The squared error that one bit is worth."""
        return self.step**2 // 8

    @property
    def dc_step(self) -> int:
        """The step of the DC coefficients."""
        return self.step * 7 // 8

    @property
    def grain(self) -> int:
        """The step of codewords that are sent directly."""
        return self.step // 4


def most_bits(count: int) -> int:
    """The largest codebook for `count` vectors, so that a small picture asks for little work."""
    return min(count.bit_length() + 1, MAX_BITS)


def vector_index(members: Array, places: range, separation: int) -> tuple[Array, Array]:
    """The index (vectors, dims) of a class's vectors in the coefficients (blocks, 64)."""
    rows = [np.roll(members, -dim * separation) for dim in range(len(places))]
    return np.stack(rows, axis=1), np.array(places)
