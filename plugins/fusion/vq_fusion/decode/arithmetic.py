"""Integer and fixed-point arithmetic that several modules share."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.fixed_point import round_shift
from vqcore.toolkit.simd import wide

from .. import layout as L

LANES = np.arange(16, dtype=np.int16)
_FLOAT_LOG = 16 * 1023


@kernel(inline=True)
def log16(value: int) -> int:
    """Return 16 log2 of a positive integer, interpolated linearly between powers of two."""
    zeros = 64 - simd.bit_length(value)
    top_five_bits = wide(np.uint64(wide(value) << zeros) >> np.uint64(59))
    return 16 * (62 - zeros) + top_five_bits


@kernel(inline=True)
def log16_lanes(values: simd.Vec) -> simd.Vec:
    """Return `log16` of each lane as int32, from the high bits of its value as a float64."""
    bits = simd.reinterpret(simd.cast(values, np.float64), np.uint64)
    return simd.cast(bits >> 48, np.int32) - _FLOAT_LOG


@kernel(inline=True)
def lowest_bit(bits: int) -> int:
    """Return the position of the lowest set bit."""
    return simd.bit_length(bits & -bits) - 1


@kernel(inline=True)
def clamp_lanes(values: simd.Vec, low: int, high: int) -> simd.Vec:
    return simd.minimum(simd.maximum(values, low), high)


@kernel(inline=True)
def quotient(dividend: int, divisor: int) -> int:
    """Divide non-negative integers. Unsigned division avoids the sign corrections of `//`."""
    return wide(np.uint64(dividend) // np.uint64(divisor))


@kernel(inline=True)
def times_slope(values: simd.Vec, slope: int) -> simd.Vec:
    """Return `round_shift(values * slope, SLOPE_BITS)`, computed in two parts to fit in int16."""
    fractions = values & (L.MAX_SLOPE - 1)
    return (values >> L.SLOPE_BITS) * slope + round_shift(fractions * slope, L.SLOPE_BITS)


@kernel(inline=True)
def _two_columns(matrix: Array, start: int, vector: Array, column: int) -> simd.Vec:
    pair, weights = simd.load_pair(vector, column), simd.load(matrix, start + 16 * column, 32)
    return simd.multiply_pairs(weights, simd.join(pair, pair))


@kernel(inline=True)
def item_size(array: Array) -> int:
    """Return the bytes in an integer of an array. Unlike `itemsize`, it compiles to a constant."""
    return np.iinfo(array.dtype).bits // 8


@kernel(inline=True)
def multiply(matrix: Array, start: int, vector: Array, columns: int, later: int) -> simd.Vec:
    """Multiply 16 rows of an int8 or int16 matrix, laid out by `in_pairs`, by an int16 vector.

    `columns` is a multiple of 4. Two independent accumulators hide the latency of the
    multiplications. The matrices do not fit in the L1 and L2 caches, so this also prefetches the
    next block of the matrix, which starts at offset `later`.
    """
    one = two = simd.splat(np.int32(0), 16)
    for four in range(columns >> 2):
        for line in range(item_size(matrix)):
            simd.prefetch(matrix, later + 64 * four + 32 * line)
        one += _two_columns(matrix, start, vector, 4 * four)
        two += _two_columns(matrix, start, vector, 4 * four + 2)
    return one + two


def in_pairs(matrices: Array) -> Array:
    """Reorder matrices (count, rows, columns) for `multiply`.

    Each block of 16 rows is contiguous, and is stored one pair of columns at a time.
    """
    count, rows, columns = matrices.shape
    pairs = np.ascontiguousarray(matrices).view(f"i{2 * matrices.itemsize}")
    reordered = pairs.reshape(count, rows // 16, 16, columns // 2).swapaxes(2, 3).copy()
    return reordered.view(matrices.dtype)
