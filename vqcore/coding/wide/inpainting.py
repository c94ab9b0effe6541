"""Fills the holes of a plane smoothly, so that they do not disturb a codec's predictions."""

import numpy as np

from ...arrays import Array

_SWEEPS = 8


def inpainted(plane: Array, is_hole: Array) -> Array:
    """Return a copy in which each hole is near the mean of its neighbours, band by band."""
    values = np.where(is_hole, 0, plane).astype(np.float32)
    filled = _harmonic(np.atleast_3d(values), np.atleast_3d(~is_hole).astype(np.float32))
    return np.where(is_hole, np.rint(filled).reshape(plane.shape).astype(plane.dtype), plane)


def _harmonic(sums: Array, weights: Array) -> Array:
    """Solve Laplace's equation roughly where the weight is 0, from the coarsest scale up."""
    is_hole, (height, width) = weights == 0, sums.shape[:2]
    values = sums / np.maximum(weights, 1)
    if height * width == 1 or not is_hole.any():
        return values
    guess = _harmonic(_halved(sums), _halved(weights)).repeat(2, 0).repeat(2, 1)[:height, :width]
    padded = np.pad(np.where(is_hole, guess, values), [(1, 1), (1, 1), (0, 0)], "edge")
    inner = padded[1:-1, 1:-1]
    for _ in range(_SWEEPS):
        around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
        # A sample's own share damps the chequered pattern that plain averaging leaves.
        np.copyto(inner, (around + inner) / 5, where=is_hole)
    return inner


def _halved(values: Array) -> Array:
    """Return the sums of 2×2 samples."""
    rows = np.add.reduceat(values, np.arange(0, values.shape[0], 2), axis=0)
    return np.add.reduceat(rows, np.arange(0, values.shape[1], 2), axis=1)
