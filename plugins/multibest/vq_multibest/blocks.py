"""The coded form of a tile: its quadtree, and each block's pivots and their weights.

A pivot is the paper's term for one of the codewords that a block is interpolated from.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array

WEIGHT_BITS = 10
UNIT_WEIGHT = 1 << WEIGHT_BITS


class WeightQuantizer(NamedTuple):
    """A uniform quantizer for a pivot's weight: `step` times a level from `low` to `high`."""

    step: float
    low: int
    high: int

    @property
    def size(self) -> int:
        """The number of levels."""
        return self.high - self.low + 1


PROJECTIONS = WeightQuantizer(0.1, -10, 5)
"""Quantizes a block's position on the line from its first pivot (0) to its second (1)."""
WEIGHTS = WeightQuantizer(1 / 32, -16, 15)
"""Quantizes the weight of a third or later pivot."""


class MultiBestBlocks(NamedTuple):
    """The coded blocks of a tile. Blocks of each size are in raster order."""

    splits: Array
    """bool: whether each 16×16 block is split into four 8×8 blocks."""
    large: Array
    """int32: the codeword index of each 16×16 block that is not split."""
    pivots: Array
    """int32 (max pivots, 8×8 blocks): codeword indices."""
    levels: Array
    """int32, like `pivots`: quantized weights. Row 0 is unused, and a 0 ends a block's list."""


def weights_of(levels: Array) -> Array:
    """Return each pivot's weight in units of 1 / `UNIT_WEIGHT`."""
    weights = levels * np.int32(WEIGHTS.step * UNIT_WEIGHT)
    weights[1:2] = (levels[1:2] * UNIT_WEIGHT + 5) // 10
    weights[0] = UNIT_WEIGHT - weights[1:2].sum(axis=0)
    return weights
