"""Points stored a dimension to a row, so that distances to many of them are taken at once."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd

LANES = 32


def as_columns(points: Array) -> Array:
    """Points (count, dims) as float32 (dims, count or a little more)."""
    return simd.aligned(np.pad(points.T.astype(np.float32), ((0, 0), (0, -len(points) % LANES))))


@kernel(inline=True, fastmath=True)
def group_distances(columns: Array, start: int, point: Array) -> simd.Vec:
    """The squared distances from a point to the `LANES` columns from `start` on."""
    sums = simd.splat(np.float32(0), LANES)
    for dim in range(len(point)):
        gaps = simd.load(columns, dim * columns.shape[1] + start, LANES) - point[dim]
        sums += gaps * gaps
    return sums


@kernel(inline=True)
def place_of_least(values: Array, start: int, stop: int) -> int:
    """Where the first least value is. `start` and `stop` may stand for the groups they are in."""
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
    """Vectors and weights scaled so that float32 holds their costs, and the vectors' scale and
    centre."""
    centre = vectors.mean(axis=0, dtype=np.float64)
    scale = float(max((vectors.max(axis=0) - centre).max(), (centre - vectors.min(axis=0)).max()))
    scale = scale or 1.0
    relative = np.maximum(weights / weights.max(), 1e-15)
    return ((vectors - centre) / scale).astype(np.float32), relative, scale, centre
