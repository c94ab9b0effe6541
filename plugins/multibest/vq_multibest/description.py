"""How a tile is described: its quadtree, and the pivots and weights of each block."""

from typing import NamedTuple

import numpy as np

from vqcore import Array

WEIGHT_BITS = 10
ONE = 1 << WEIGHT_BITS


class Scale(NamedTuple):
    """The values that a pivot's weight may have: `step` times a level from `low` to `high`."""

    step: float
    low: int
    high: int

    @property
    def size(self) -> int:
        """The number of levels."""
        return self.high - self.low + 1


PROJECTIONS = Scale(0.1, -10, 5)
"""How far a block lies from its first pivot toward its second, as a share of their distance."""
WEIGHTS = Scale(1 / 32, -16, 15)
"""How much of a third or later pivot is added."""


class Description(NamedTuple):
    """Blocks of each size are in raster order. A level of 0 ends a block's pivots."""

    splits: Array  # bool, for each 16×16 block
    large: Array  # int32: the codeword of each that is whole
    pivots: Array  # int32 (most pivots, 8×8 blocks)
    levels: Array  # int32, the same shape; the first row is not used


def weights_of(levels: Array) -> Array:
    """Each pivot's weight in units of 1 / `ONE`."""
    weights = levels * np.int32(WEIGHTS.step * ONE)
    weights[1:2] = (levels[1:2] * ONE + 5) // 10
    weights[0] = ONE - weights[1:2].sum(axis=0)
    return weights
