"""Kernels keep their state in numpy records, which numba passes as one pointer.

A named tuple of arrays would be copied, seven words an array, in every call.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from vqcore import Array

Record = Any
T = TypeVar("T")
_CACHE_LINE = 64
_KEPT_SPARES = 4


def aligned_zeros(count: int, dtype: Any) -> Array:
    """Return a zeroed array that starts on a cache line. Untouched pages take no memory."""
    size = count * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE
    return buffer[start : start + size].view(dtype)


def starts_of(sizes: Sequence[int]) -> list[int]:
    """Return where `packed` puts arrays of these sizes, and then where the last one ends."""
    starts = [0]
    for size in sizes:
        starts.append(starts[-1] + size + -size % _CACHE_LINE)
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


class RecordType:
    """A type of record, whose fields are given as `int`, `float` or `(dtype, *shape)`."""

    def __init__(self, **fields: Any) -> None:
        # Without the JIT, numpy's own attributes would hide these fields.
        assert not any(hasattr(np.record, name) for name in fields)
        formats: list[np.dtype[Any]] = []
        offsets, size = [], 0
        for field in fields.values():
            if isinstance(field, tuple):
                formats.append(np.dtype((field[0], field[1:])))
                size += -size % _CACHE_LINE
            else:
                formats.append(np.dtype(np.int64 if field is int else np.float64))
                size += -size % formats[-1].itemsize
            offsets.append(size)
            size += formats[-1].itemsize
        size += -size % _CACHE_LINE
        plain = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
        self.dtype = np.dtype((np.record, plain))

    def new(self, count: int = 1) -> Array:
        """Return an array of zeroed records."""
        return aligned_zeros(count, self.dtype)


class Pool(Generic[T]):
    """Memory that is used again, since fresh pages would be most of a small picture's cost."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._spares: list[_Loan[T]] = []

    def borrowed(self) -> "_Loan[T]":
        """Lend an item for a `with` block. It may hold what its last user left."""
        try:
            return self._spares.pop()
        except IndexError:
            return _Loan(self._make(), self._spares)


class _Loan(Generic[T]):
    def __init__(self, item: T, spares: "list[_Loan[T]]") -> None:
        self._item, self._spares = item, spares

    def __enter__(self) -> T:
        return self._item

    def __exit__(self, *_: object) -> None:
        if len(self._spares) < _KEPT_SPARES:
            self._spares.append(self)
