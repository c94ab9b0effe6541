"""numpy records for the state of kernels. numba passes a record as one pointer.

A named tuple of arrays would instead be copied in every call, at seven words for each array.
"""

from typing import Any

import numpy as np

from ..arrays import CACHE_LINE, Array, aligned_zeros

Record = Any
"""The type annotation for one record. A kernel reads the record's fields as attributes."""


class RecordType:
    """The layout of a record. Each field is given as `int`, `float` or `(dtype, *shape)`.

    Every record starts on a cache line, and so does each field that is at least that long.
    """

    def __init__(self, **fields: Any) -> None:
        # With the JIT off, the attributes of `np.record` would hide fields of the same name.
        assert not any(hasattr(np.record, name) for name in fields)
        formats, offsets, size = [_format_of(field) for field in fields.values()], [], 0
        for field in formats:
            size += -size % (CACHE_LINE if field.itemsize >= CACHE_LINE else field.base.itemsize)
            offsets.append(size)
            size += field.itemsize
        size += -size % CACHE_LINE
        layout = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
        self.dtype = np.dtype((np.record, layout))

    def new(self, count: int = 1) -> Array:
        """Return an array of zeroed records."""
        return aligned_zeros(count, self.dtype)


def _format_of(field: Any) -> np.dtype[Any]:
    if isinstance(field, tuple):
        return np.dtype((field[0], field[1:]))
    return np.dtype(np.int64 if field is int else np.float64)
