"""Allocates the working memory of kernels, which is called *scratch*, and fills and copies it.

Scratch may hold any old values, and may be larger than a tile needs. Kernels cannot reshape an
array, so the rows of a plane can be longer than those of the tile in it.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import CACHE_LINE

F = TypeVar("F", bound=Callable[..., Any])
Shapes = tuple[tuple[int, ...], ...]


def as_python(function: F) -> F:
    """Return a kernel's Python function, which is quicker for a few operations on integers."""
    return cast(F, getattr(function, "py_func", function))


def allocate(types: Sequence[Any], shapes: Shapes) -> list[Array]:
    """Return uninitialised arrays. A type with fields gives one record, on a cache line."""
    return [
        _new_record(dtype) if isinstance(dtype, np.dtype) else np.empty(shape, dtype)
        for dtype, shape in zip(types, shapes, strict=True)
    ]


def _new_record(dtype: np.dtype[Any]) -> Array:
    # `RecordType.new` would clear megabytes, of which a small tile uses little.
    buffer = np.empty(dtype.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(1, dtype, buffer, -buffer.ctypes.data % CACHE_LINE)


@kernel(inline=True)
def fill(array: Array, value: float) -> None:
    """Set every element of a C-contiguous array."""
    flat = array.flat
    for at in range(array.size):
        flat[at] = value


@kernel(inner=True)
def copy_run(source: Array, start: int, target: Array, at: int, count: int) -> None:
    """Copy `count` elements between flat offsets of C-contiguous arrays."""
    given, flat = source.flat, target.flat
    for step in range(count):
        flat[at + step] = given[start + step]


@kernel(inline=True)
def copy(source: Array, target: Array) -> None:
    """Copy a C-contiguous array to the start of another."""
    copy_run(source, 0, target, 0, source.size)
