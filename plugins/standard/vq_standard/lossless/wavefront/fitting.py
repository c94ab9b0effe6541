"""Fits the weights of a band's linear prediction in the encoder, for the least absolute error."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from .coding import MAX_WEIGHT, ONE
from .diagonals import HERE, LEFT, POSITIONS

_POINTS_PER_WEIGHT = 200
_PIXELS_PER_POINT = 8
_FEW_POINTS = 1000
_ROUNDS = 2
_RIDGE = 1e-9
_GOLDEN_RATIO = 0.6180339887498949
# The largest weight of a sample point. With integers this small every sum below is exact, so the
# result does not depend on the order of summation.
_MAX_POINT_WEIGHT = 64


def fit(bands: Sequence[Array], first: int, end: int) -> Array:
    """Return the weights to store for `bands[0]`. The other bands are its references.

    The weights are for the positions from `first` up to `end`. Those of the band's left neighbour,
    and of the sample's own position in each reference, are left out because
    `coding.start_band` derives them.
    """
    positions = np.arange(first, end)
    points = _points(
        bands[0].shape, POSITIONS[positions], _POINTS_PER_WEIGHT * len(positions) * len(bands)
    )
    own, *others = (band.ravel()[points].astype(np.float64) for band in bands)
    here, left = HERE - first, LEFT - first
    steps = [np.delete(other, here, axis=0) - other[here] for other in others]
    rows = np.concatenate([own[left + 1 :] - own[left], *steps, [own[here] - own[left]]])
    known, wanted, sums = rows[:-1], rows[-1], np.empty((len(rows), len(rows)))
    errors, weights = wanted, np.zeros(len(known))
    for _ in range(_ROUNDS):
        # Iteratively reweighted least squares approximates the least absolute error, which is more
        # robust to edges.
        floor = np.abs(errors).mean() / 2 + 0.1
        point_weights = np.rint(_MAX_POINT_WEIGHT * floor / (np.abs(errors) + floor))
        _weighted_products(rows, point_weights, sums)
        products = sums[:-1, :-1]
        # Ridge regularisation keeps the system solvable if neighbours or bands are identical.
        products += np.diag(products.diagonal() * _RIDGE + _MAX_POINT_WEIGHT)
        solution = np.linalg.solve(products, sums[-1, :-1])
        weights = np.rint(solution * ONE).clip(-MAX_WEIGHT, MAX_WEIGHT)
        errors = wanted - np.einsum("i,ij->j", weights, known) / ONE
    return weights.astype(np.int64)


def _points(shape: tuple[int, ...], positions: Array, limit: int) -> Array:
    """Return the flat indices (positions, points) of sample points spread evenly over a band."""
    (top, left), (down, right) = -positions.min(axis=0), positions.max(axis=0)
    rows, columns = shape[0] - top - down, shape[1] - left - right
    numbers = np.arange(
        min(limit, rows * columns, max(rows * columns // _PIXELS_PER_POINT, _FEW_POINTS))
    )
    y = top + numbers * rows // len(numbers)
    x = left + (numbers * _GOLDEN_RATIO % 1 * columns).astype(np.int64)
    indices: Array = (positions @ [shape[1], 1])[:, None] + (y * shape[1] + x)
    return indices


@kernel(fastmath=True)
def _weighted_products(rows: Array, weights: Array, out: Array) -> None:
    """Set `out` to `(rows * weights) @ rows.T`. BLAS would leave its threads spinning."""
    last = len(rows) - 1
    for one in range(len(rows)):
        for other in range(one, len(rows), 4):
            b, c, d = min(other + 1, last), min(other + 2, last), min(other + 3, last)
            sum_a = sum_b = sum_c = sum_d = 0.0
            for at in range(len(weights)):
                weighted = rows[one, at] * weights[at]
                sum_a += weighted * rows[other, at]
                sum_b += weighted * rows[b, at]
                sum_c += weighted * rows[c, at]
                sum_d += weighted * rows[d, at]
            for row, total in ((other, sum_a), (b, sum_b), (c, sum_c), (d, sum_d)):
                out[one, row] = out[row, one] = total
