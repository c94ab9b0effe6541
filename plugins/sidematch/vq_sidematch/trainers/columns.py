"""Stores points as the columns of a matrix, so that SIMD measures distances to many at once."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

LANES = 32


def as_columns(points: Array) -> Array:
    """Transpose points (count, dims) to float32 (dims, count), padded to whole groups."""
    return simd.aligned(np.pad(points.T.astype(np.float32), ((0, 0), (0, -len(points) % LANES))))


@kernel(inline=True, fastmath=True)
def group_distances(columns: Array, start: int, point: Array) -> simd.Vec:
    """Return the squared distances from a point to the `LANES` columns that begin at `start`."""
    sums = simd.splat(np.float32(0), LANES)
    for dim in range(len(point)):
        gaps = simd.load(columns, dim * columns.shape[1] + start, LANES) - point[dim]
        sums += gaps * gaps
    return sums


@kernel(inline=True)
def argmin(values: Array, start: int, stop: int) -> int:
    """Return the index of the first minimum, searching whole groups from `start` to `stop`."""
    least = simd.load(values, start, LANES)
    for at in range(start + LANES, stop, LANES):
        least = simd.minimum(least, simd.load(values, at, LANES))
    bound = simd.least(least)
    for at in range(start, stop, LANES):
        lanes = (1 << LANES) - 1 ^ simd.less_bits(bound, simd.load(values, at, LANES))
        if lanes:
            return at + simd.bit_length(lanes & -lanes) - 1
    return start


def normalised(vectors: Array, weights: Array) -> tuple[Array, Array, float, Array]:
    """Scale vectors and weights so that their merge costs fit float32.

    Return the scaled vectors and weights, and the scale and centre that restore the vectors.
    """
    centre = vectors.mean(axis=0, dtype=np.float64)
    scale = float(max((vectors.max(axis=0) - centre).max(), (centre - vectors.min(axis=0)).max()))
    scale = scale or 1.0
    relative = np.maximum(weights / weights.max(), 1e-15)
    return ((vectors - centre) / scale).astype(np.float32), relative, scale, centre
