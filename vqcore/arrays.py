"""The type of an array, and arrays that start on a cache line."""

from typing import Any

import numpy as np

Array = np.ndarray[tuple[Any, ...], np.dtype[Any]]
CACHE_LINE = 64


def aligned_zeros(count: int, dtype: Any) -> Array:
    """Return a flat, zeroed array that starts on a cache line. Untouched pages take no memory."""
    size = count * np.dtype(dtype).itemsize
    buffer = np.zeros(size + CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % CACHE_LINE
    return buffer[start : start + size].view(dtype)


def aligned(array: Any) -> Any:
    """Return a C-contiguous copy that starts on a cache line, so that no load straddles two."""
    copy = aligned_zeros(array.size, array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
