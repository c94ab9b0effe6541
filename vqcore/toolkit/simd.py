"""Explicit SIMD vectors for kernels, for loops that numba does not vectorise well by itself.

The operators `+ - * / & | << >>` (`/` only for floats) combine a vector with another of the same
type, or with a scalar, which is cast to that type. Integer lanes wrap, and never widen implicitly.
LLVM maps vectors to the instructions that the processor has, with the same results on all. Each
function's Python body defines its result, and runs when the JIT is off. The compiled versions are
in `_compile/intrinsics.py`.

Offsets count elements from the start of a C-contiguous array of any shape. Like indices, they are
checked only under `NUMBA_BOUNDSCHECK=1`. `lanes` must be a compile-time constant.
"""

import sys
from typing import Any

import numpy as np

from ..arrays import CACHE_LINE as CACHE_LINE
from ..arrays import aligned as aligned
from ..arrays import aligned_zeros as aligned_zeros
from ._compile import extension

Vec = Any


class _PythonVector(np.ndarray):
    """A vector when the JIT is off. `+=` makes a new vector, as it does in compiled code."""


for _name in ("add", "sub", "mul", "truediv", "and", "or", "lshift", "rshift"):
    setattr(_PythonVector, f"__i{_name}__", getattr(np.ndarray, f"__{_name}__"))


def load(array: Any, offset: int, lanes: int) -> Vec:
    """Load `lanes` elements from `offset` on."""
    return array.reshape(-1)[np.arange(lanes) + int(offset)].view(_PythonVector)


def store(array: Any, offset: int, vector: Vec) -> None:
    """Write a vector of the array's type from `offset` on."""
    array.reshape(-1)[np.arange(len(vector)) + int(offset)] = vector


def prefetch(array: Any, offset: int) -> None:
    """Prefetch an element's cache line. An offset outside the array is harmless."""


def gather(array: Any, offsets: Vec) -> Vec:
    """Load the element at each lane's offset."""
    return array.reshape(-1)[offsets]


def splat(value: Any, lanes: int) -> Vec:
    """Put a scalar, such as `np.int32(0)`, in every lane."""
    return np.full(lanes, value).view(_PythonVector)


def cast(vector: Vec, dtype: Any) -> Vec:
    """Convert each lane to another type. Integers wrap, and floats are truncated toward zero."""
    return vector.astype(dtype)


def reinterpret(vector: Vec, dtype: Any) -> Vec:
    """Reinterpret the bits as lanes of another type. The first lane holds the lowest bits."""
    return vector.view(dtype)


def load_pair(array: Any, offset: int) -> Vec:
    """Load two int16 elements, repeated over 16 lanes."""
    return np.tile(load(array, offset, 2), 8)


def add_pairs(vector: Vec) -> Vec:
    """Add neighbouring lanes of integers, which halves their number."""
    return vector[::2] + vector[1::2]


def multiply_pairs(left: Vec, right: Vec) -> Vec:
    """Multiply two int16 vectors, and add neighbouring products as int32."""
    return add_pairs(left.astype(np.int32) * right)


def join(left: Vec, right: Vec) -> Vec:
    """Concatenate two vectors of the same type."""
    return np.concatenate([left, right])


def add_halves(vector: Vec) -> Vec:
    """Add the upper half of the lanes to the lower."""
    return vector[: len(vector) // 2] + vector[len(vector) // 2 :]


def permute(vector: Vec, order: int) -> Vec:
    """Shuffle lanes. Hex digit i of the constant `order`, lowest first, is lane i's source."""
    return vector[[(order >> (4 * lane)) & 0xF for lane in range(len(vector))]]


def pick(vector: Vec, order: int, lanes: int) -> Vec:
    """Return the first `lanes` lanes of `permute(vector, order)`."""
    return permute(vector, order)[:lanes]


def minimum(left: Vec, right: Vec) -> Vec:
    """Return the minimum in each lane."""
    return np.minimum(left, right).astype(left.dtype)


def maximum(left: Vec, right: Vec) -> Vec:
    """Return the maximum in each lane."""
    return np.maximum(left, right).astype(left.dtype)


def where_less(left: Vec, right: Vec, yes: Vec, no: Vec) -> Vec:
    """Return `yes` in the lanes where `left < right`, and `no` in the rest."""
    return np.where(left < right, yes, no)


def less_bits(left: Vec, right: Vec) -> int:
    """Return a bit mask whose bit i says whether `left < right` in lane i."""
    return sum(1 << int(lane) for lane in np.flatnonzero(left < right))


def total(vector: Vec) -> Any:
    """Return the sum of the lanes, in their own type."""
    while len(vector) > 1:
        vector = add_halves(vector)
    return vector[0] if vector.dtype.kind == "f" else int(vector[0])


def least(vector: Vec) -> Any:
    """Return the minimum of the lanes."""
    return vector.min() if vector.dtype.kind == "f" else int(vector.min())


def greatest(vector: Vec) -> Any:
    """Return the maximum of the lanes."""
    return vector.max() if vector.dtype.kind == "f" else int(vector.max())


def bit_length(value: int) -> int:
    """Return how many bits a non-negative scalar needs."""
    return int(value).bit_length()


def wide(value: Any) -> int:
    """Widen a scalar to a signed 64-bit integer. Under numba, `int()` keeps its narrow type."""
    return int(value)


extension.register_lazily(sys.modules[__name__])
