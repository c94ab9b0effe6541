"""Kernels keep their state in numpy records, which numba passes as one pointer.

A named tuple of arrays would be copied, seven words an array, in every call.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from vqcore import Array

Record = Any
_LINE = 64
_KEPT_SPARES = 4


class RecordType:
    """A record type. Its fields are given as `name=int`, `name=float` or `name=(dtype, *shape)`."""

    def __init__(self, **fields: Any) -> None:
        # Without the JIT, numpy's own attributes would hide these fields.
        assert not any(hasattr(np.record, name) for name in fields)
        formats, offsets, size = [], [], 0
        for field in fields.values():
            is_array = isinstance(field, tuple)
            scalar = np.int64 if field is int else np.float64
            formats.append(np.dtype((field[0], field[1:]) if is_array else scalar))
            offsets.append(size + (-size % _LINE if is_array else 0))
            size = offsets[-1] + formats[-1].itemsize
        plain = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
        self.dtype = np.dtype((np.record, plain))
        self._spares: list[Array] = []

    def new(self) -> Array:
        """An array of one zeroed record, on a cache line. Untouched pages take no memory."""
        buffer = np.zeros(self.dtype.itemsize + _LINE, np.uint8)
        start = -buffer.ctypes.data % _LINE
        return buffer[start : start + self.dtype.itemsize].view(self.dtype)

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Array]:
        """The same, but perhaps used before: fresh pages would cost a small picture dearly."""
        try:
            record = self._spares.pop()
        except IndexError:
            record = self.new()
        yield record
        if len(self._spares) < _KEPT_SPARES:
            self._spares.append(record)
