"""Exact dot products of one int16 vector with many, for kernels to call."""

import numpy as np

from ..arrays import Array
from . import simd
from ._compile.kernel import kernel

GROUP = 32
"""The number of rows whose products are computed together."""


def padded(rows: Array, fill: int = 0) -> Array:
    """Return `rows`, followed by enough rows of `fill` to make whole groups."""
    extra = [(0, -len(rows) % GROUP)] + [(0, 0)] * (rows.ndim - 1)
    return np.pad(rows, extra, constant_values=fill)


def interleave(rows: Array) -> Array:
    """Lay out rows (count, even dims) for `group_products`: by group, dimension pair and row."""
    pairs = padded(rows).astype(np.int16).reshape(-1, GROUP, rows.shape[1] // 2, 2)
    return simd.aligned(pairs.swapaxes(1, 2)).reshape(-1)


@kernel(inline=True)
def repeated_pair(vector: Array, at: int) -> simd.Vec:
    """Return `vector[at : at + 2]`, repeated for each row of a group."""
    pair = simd.load_pair(vector, at)
    half = simd.join(pair, pair)
    return simd.join(half, half)


@kernel(inline=True)
def group_products(vector: Array, dims: int, interleaved: Array, at: int) -> simd.Vec:
    """Return the int32 products of `vector[:dims]` with the group of rows at element `at`."""
    sums = simd.splat(np.int32(0), GROUP)
    for dim in range(0, dims, 2):
        rows = simd.load(interleaved, at + dim * GROUP, 64)
        sums += simd.multiply_pairs(rows, repeated_pair(vector, dim))
    return sums
