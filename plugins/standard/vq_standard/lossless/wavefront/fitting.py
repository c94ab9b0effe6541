"""Fits the weights of a band's linear prediction in the encoder, for the least absolute error."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array

from .diagonals import HERE, LEFT, POSITIONS

ONE = 512
"""The fixed-point value of a weight of 1 in a payload."""
MAX_WEIGHT = 16 * ONE
_POINTS_PER_WEIGHT = 200
_PIXELS_PER_POINT = 8
_FEW_POINTS = 1000
_ROUNDS = 2
_RIDGE = 1e-9
_GOLDEN_RATIO = 0.6180339887498949
# The largest weight of a sample point. With integers this small every sum below is exact, so the
# result does not depend on BLAS's order of summation or its number of threads.
_MAX_POINT_WEIGHT = 64


def fit(bands: Sequence[Array], first: int, end: int) -> Array:
    """Return the weights to store for `bands[0]`. The other bands are its references.

    The weights are for the positions from `first` up to `end`. Those of the band's left neighbour,
    and of the sample's own position in each reference, are left out because `expand_weights`
    derives them.
    """
    positions = np.arange(first, end)
    points = _points(
        bands[0].shape, POSITIONS[positions], _POINTS_PER_WEIGHT * len(positions) * len(bands)
    )
    own, *others = (band.ravel()[points].astype(np.float64) for band in bands)
    here, left = HERE - first, LEFT - first
    steps = [np.delete(other, here, axis=0) - other[here] for other in others]
    known, wanted = np.concatenate([own[left + 1 :] - own[left], *steps]), own[here] - own[left]
    errors, weights = wanted, np.zeros(len(known))
    for _ in range(_ROUNDS):
        # Iteratively reweighted least squares approximates the least absolute error, which is more
        # robust to edges.
        floor = np.abs(errors).mean() / 2 + 0.1
        weighted = known * np.rint(_MAX_POINT_WEIGHT * floor / (np.abs(errors) + floor))
        products = weighted @ known.T
        # Ridge regularisation keeps the system solvable if neighbours or bands are identical.
        products += np.diag(products.diagonal() * _RIDGE + _MAX_POINT_WEIGHT)
        solution = np.linalg.solve(products, weighted @ wanted)
        weights = np.rint(solution * ONE).clip(-MAX_WEIGHT, MAX_WEIGHT)
        errors = wanted - weights @ known / ONE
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


def weight_count(references: int, first: int, end: int) -> int:
    """Return how many weights a payload holds for a band."""
    return end - LEFT - 1 + references * (end - first - 1)


def expand_weights(weights: Array, references: int, first: int, end: int) -> Array:
    """Return `Predictor.weights` from the stored weights.

    The missing weights make the band's row sum to 1, and each reference's row sum to 0.
    """
    rows = np.zeros((1 + references, end), np.int64)
    rows[0, LEFT + 1 :] = weights[: end - LEFT - 1]
    theirs = weights[end - LEFT - 1 :].reshape(references, end - first - 1)
    rows[1:, first:HERE], rows[1:, LEFT:] = theirs[:, : HERE - first], theirs[:, HERE - first :]
    rows[0, LEFT] = ONE - rows[0].sum()
    rows[1:, HERE] = -rows[1:].sum(axis=1)
    return (rows / ONE).astype(np.float32)
