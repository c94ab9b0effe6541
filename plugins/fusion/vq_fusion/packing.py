"""Packs many small arrays into one, so that a kernel can reach them all through one argument."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vqcore import Array
from vqcore.toolkit.simd import CACHE_LINE, aligned_zeros


def packed_offsets(sizes: Sequence[int]) -> list[int]:
    """Return the offsets at which `pack` puts arrays of these sizes, and then the total size."""
    starts = [0]
    for size in sizes:
        starts.append(starts[-1] + size + -size % CACHE_LINE)
    return starts


def pack(arrays: Sequence[Array], padding: int = 0) -> Array:
    """Concatenate arrays, each aligned to a cache line, with `padding` zeros after the last."""
    starts = packed_offsets([array.size for array in arrays])
    joined = aligned_zeros(starts[-1] + padding, arrays[0].dtype)
    for start, array in zip(starts, arrays, strict=False):
        joined[start : start + array.size] = array.reshape(-1)
    return joined


class ArrayPacker:
    """Collects arrays of one dtype for `pack`."""

    def __init__(self, dtype: Any) -> None:
        self._arrays = [np.zeros(0, dtype)]
        self._end = 0

    def put(self, array: Array) -> int:
        """Add an array, and return the offset that it will have in the packed array."""
        start = self._end
        self._arrays.append(array)
        self._end += packed_offsets([array.size])[1]
        return start

    def pack(self, padding: int) -> Array:
        return pack(self._arrays, padding)
