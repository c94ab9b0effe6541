"""The type of an array, and arrays that start on a cache line."""

from typing import Any

import numpy as np

Array = np.ndarray[tuple[Any, ...], np.dtype[Any]]
CACHE_LINE = 64


def aligned(array: Any) -> Any:
    """Return a C-contiguous copy that starts on a cache line, so that no load straddles two."""
    buffer = np.empty(array.nbytes + CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % CACHE_LINE
    copy = buffer[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
