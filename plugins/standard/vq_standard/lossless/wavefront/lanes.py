"""SIMD vectors with one lane for each sample of a group, and fast approximate functions on them.

Each function is a fixed sequence of IEEE and integer operations, so its result is the same on every
machine.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec

LANES = 16
"""A group has up to this many samples, from successive rows of one diagonal."""
LANE_NUMBERS = np.arange(LANES, dtype=np.int32)

_ALL_BUT_SIGN = 0x7FFFFFFF
_BITS_OF_ONE = 0x3F800000
_OCTAVE = float(1 << 23)
_INVERSE_ROOT_SEED = 0x5F3759DF


@kernel(inline=True)
def row(rows: Array, number: int) -> Vec:
    """Load a row of an array (rows, LANES)."""
    return simd.load(rows, number * LANES, LANES)


@kernel(inline=True)
def set_row(rows: Array, number: int, vector: Vec) -> None:
    """Write a row of an array (rows, LANES)."""
    simd.store(rows, number * LANES, vector)


@kernel(inline=True)
def filled(value: float) -> Vec:
    """Return a float32 vector with `value` in every lane."""
    return simd.splat(np.float32(value), LANES)


@kernel(inline=True)
def clip_symmetric(vector: Vec, limit: float) -> Vec:
    """Clip each lane to the range from -`limit` to `limit`."""
    return simd.minimum(simd.maximum(vector, -limit), limit)


@kernel(inline=True)
def absolute(vector: Vec) -> Vec:
    """Return the magnitude of each lane."""
    return simd.reinterpret(simd.reinterpret(vector, np.int32) & _ALL_BUT_SIGN, np.float32)


@kernel(inline=True)
def approx_log2(vector: Vec) -> Vec:
    """Return log2 of positive lanes, exact at powers of two and linear between them."""
    return simd.cast(simd.reinterpret(vector, np.int32) - _BITS_OF_ONE, np.float32) * (1 / _OCTAVE)


@kernel(inline=True)
def approx_exp2(vector: Vec) -> Vec:
    """Return the inverse of `approx_log2`, for lanes from -100 to 100."""
    return simd.reinterpret(simd.cast(vector * _OCTAVE, np.int32) + _BITS_OF_ONE, np.float32)


@kernel(inline=True)
def approx_inverse_root(vector: Vec) -> Vec:
    """Return 1 / sqrt of positive lanes, to within 4%, by halving and negating the exponent."""
    halved = simd.reinterpret(vector, np.int32) >> 1
    return simd.reinterpret(_INVERSE_ROOT_SEED - halved, np.float32)
