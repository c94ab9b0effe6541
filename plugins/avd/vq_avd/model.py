"""Reads a model's codebooks, and chooses the one that suits a quantization table."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

MAX_BOOKS = 64
MAX_INDEX = 31
"""The largest index that has a trained code vector. Larger ones use the DCT's basis vector."""
SIDE = 16
"""A code vector is stored in a square of this side, with its block in the middle."""
CORRECTION_BITS = 10
"""Corrections are in units of 2**-10 steps."""


class AVDCodebooks(NamedTuple):
    """Each codebook's corrections to the DCT's basis vectors, and the coarseness it is for."""

    corrections: Array  # int16 (books, 64, MAX_INDEX + 1, SIDE, SIDE)
    levels: list[int]

    def choose(self, steps: Array) -> int | None:
        """Return the number of the codebook whose coarseness is nearest to that of `steps`.

        Return None if all were trained for far coarser steps, since corrections would then do harm.
        """
        own = coarseness(steps)
        ratios = [Fraction(max(level, own), min(level, own)) for level in self.levels]
        return None if 3 * own < min(self.levels) else ratios.index(min(ratios))


def read_codebooks(model: Model) -> AVDCodebooks:
    """Return a model's codebooks after checking them. Call it through `Model.prepared`."""
    levels = model.array("coarseness", np.int32, (None,), low=1)
    if len(levels) > MAX_BOOKS:
        raise model.unfit(f"it has more than {MAX_BOOKS} codebooks")
    shape = (len(levels), 64, MAX_INDEX + 1, SIDE, SIDE)
    return AVDCodebooks(model.array("corrections", np.int16, shape), levels.tolist())


def coarseness(steps: Array) -> int:
    """Return the sum of a quantization table's AC steps."""
    return int(steps[1:].sum())
