"""A model's codebooks, and which of them serves a quantization table."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

MAX_BOOKS = 64
MAX_INDEX = 31
"""Larger indices have no code vector of their own."""
SIDE = 16
"""A code vector is stored in a square of this side, with its block in the middle."""
CORRECTION_BITS = 10
"""Corrections are in units of 2**-10 steps."""


class Codebooks(NamedTuple):
    """What each book adds to the DCT's basis vectors, and the coarseness it was trained for."""

    corrections: Array  # int16 (books, 64, MAX_INDEX + 1, SIDE, SIDE)
    levels: list[int]

    def choose(self, steps: Array) -> int | None:
        """The book trained nearest to these steps. One for far coarser steps would do harm."""
        own = coarseness(steps)
        ratios = [Fraction(max(level, own), min(level, own)) for level in self.levels]
        return None if 3 * own < min(self.levels) else ratios.index(min(ratios))


def read_codebooks(model: Model) -> Codebooks:
    """A model's codebooks, checked. Call it through `Model.prepared`."""
    levels = model.array("coarseness", np.int32, (None,), low=1)
    if len(levels) > MAX_BOOKS:
        raise model.unfit(f"it has more than {MAX_BOOKS} codebooks")
    shape = (len(levels), 64, MAX_INDEX + 1, SIDE, SIDE)
    return Codebooks(model.array("corrections", np.int16, shape), levels.tolist())


def coarseness(steps: Array) -> int:
    """The sum of a table's AC steps."""
    return int(steps[1:].sum())
