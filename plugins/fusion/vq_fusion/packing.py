"""Packs many small arrays into one, so that a kernel can reach them all through one argument."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vqcore import Array
from vqcore.toolkit.simd import CACHE_LINE, aligned_zeros


def starts_of(sizes: Sequence[int]) -> list[int]:
    """Return where `packed` puts arrays of these sizes, and then where the last one ends."""
    starts = [0]
    for size in sizes:
        starts.append(starts[-1] + size + -size % CACHE_LINE)
    return starts


def packed(arrays: Sequence[Array], spare: int = 0) -> Array:
    """Lay arrays end to end, each on a cache line, with `spare` zeros after the last."""
    starts = starts_of([array.size for array in arrays])
    joined = aligned_zeros(starts[-1] + spare, arrays[0].dtype)
    for start, array in zip(starts, arrays, strict=False):
        joined[start : start + array.size] = array.reshape(-1)
    return joined


class Shelf:
    """Collects arrays of one type for `packed`, and says where each will start."""

    def __init__(self, dtype: Any) -> None:
        self._arrays = [np.zeros(0, dtype)]
        self._end = 0

    def put(self, array: Array) -> int:
        start = self._end
        self._arrays.append(array)
        self._end += starts_of([array.size])[1]
        return start

    def packed(self, spare: int) -> Array:
        return packed(self._arrays, spare)
