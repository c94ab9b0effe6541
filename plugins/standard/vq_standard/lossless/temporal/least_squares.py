"""Fits a linear predictor to the samples that were coded nearby, by weighted least squares.

The decoder repeats the fit, so no weights are stored. Each row is cut into *segments*. Each column
of segments has its own normal equations, which forget older rows, and the weights are solved once
for each segment.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd

from ..common.memory import fill
from ..samples import MAX_SIDE

SEGMENT = 32
LANES = 8
MAX_SIZE = 32
"""The most elements in an observation: the taps, and then the value that they should predict."""
_MATRIX = MAX_SIZE * MAX_SIZE
_ROWS_AT_ONCE = 4
_DECAY, _BESIDE_SHARE = 0.8, 0.3
_WHOLE_BAND_SAMPLES = 128.0
"""The equations of the whole band are scaled to count as this many samples at most."""
_ENERGY_DAMPING = 0.2
# The ridge grows for the later, farther taps. Its relative part outweighs rounding errors.
_RIDGE, _RIDGE_STEP, _RELATIVE_RIDGE = 1.0, 0.5, 2.0**-36
# The matrices of the columns follow these two, with one of zeros at each end.
_WORK, _WHOLE, _FIRST_COLUMN = 0, 1, 3
_PENDING, _SEEN = range(2)

FIELDS = {
    "counts": (np.int64, 2),
    "prior": (np.float64, MAX_SIZE),
    "weights": (np.float64, MAX_SIZE),
    "observations": (np.float64, SEGMENT, MAX_SIZE),
    "matrices": (np.float64, _FIRST_COLUMN + MAX_SIDE // SEGMENT + 1, _MATRIX),
}
"""The fields of a record that `start` takes."""


class Fit(NamedTuple):
    """The state of the fit for one band."""

    size: int
    """The elements in an observation, a multiple of `LANES`."""
    matrices: Array
    """Sums of the observations' outer products. Only the upper triangles are valid."""
    observations: Array
    """The weighted observations of the current segment, (SEGMENT, MAX_SIZE)."""
    counts: Array
    """The number of observations in the current segment, and in all earlier ones."""
    prior: Array
    """The weights before any observation. The fit corrects them."""
    weights: Array


@kernel(inline=True)
def start(own: Record, size: int, width: int) -> Fit:
    """Return the initial state for a band of this width, with a prior of zeros."""
    matrices = own.matrices[: _FIRST_COLUMN + (width + SEGMENT - 1) // SEGMENT + 1]
    fit = Fit(size, matrices, own.observations[:], own.counts[:], own.prior[:], own.weights[:])
    fill(fit.matrices, 0)
    fill(fit.observations, 0)
    fill(fit.counts, 0)
    fill(fit.prior, 0)
    fill(fit.weights, 0)
    return fit


@kernel(inline=True)
def next_observation(fit: Fit) -> int:
    """Return the row of `observations` for the next sample's taps."""
    return simd.wide(fit.counts[_PENDING])


@kernel(inline=True)
def apply(fit: Fit, weights: Array) -> float:
    """Return the weighted sum of the next observation's taps."""
    start, total = next_observation(fit) * MAX_SIZE, simd.splat(0.0, LANES)
    for at in range(0, fit.size, LANES):
        total = total + simd.load(fit.observations, start + at, LANES) * simd.load(
            weights, at, LANES
        )
    result: float = simd.total(total)
    return result


@kernel(inline=True)
def observe(fit: Fit, target: float, factor: float) -> None:
    """Complete the next observation with the value to predict, and scale it by `factor`."""
    row, rest = next_observation(fit), target - apply(fit, fit.prior)
    for at in range(row * MAX_SIZE, row * MAX_SIZE + fit.size, LANES):
        simd.store(fit.observations, at, simd.load(fit.observations, at, LANES) * factor)
    fit.observations[row, fit.size - 1] = rest * factor
    fit.counts[_PENDING] += 1


@kernel(inner=True)
def finish_segment(fit: Fit, column: int) -> None:
    """Add the segment's observations to the equations of its column, and of the whole band."""
    rows, count = fit.observations, next_observation(fit)
    share = _share_in_whole_band(fit)
    for top in range(0, fit.size, _ROWS_AT_ONCE):
        for left in range(top & -LANES, fit.size, LANES):
            a = b = c = d = simd.splat(0.0, LANES)
            for number in range(count):
                vector = simd.load(rows, number * MAX_SIZE + left, LANES)
                a = a + vector * rows[number, np.uint64(top)]
                b = b + vector * rows[number, np.uint64(top + 1)]
                c = c + vector * rows[number, np.uint64(top + 2)]
                d = d + vector * rows[number, np.uint64(top + 3)]
            at = top * MAX_SIZE + left
            _accumulate(fit.matrices, column, at, a, share)
            _accumulate(fit.matrices, column, at + MAX_SIZE, b, share)
            _accumulate(fit.matrices, column, at + 2 * MAX_SIZE, c, share)
            _accumulate(fit.matrices, column, at + 3 * MAX_SIZE, d, share)
    fit.counts[_PENDING] = 0
    fit.counts[_SEEN] += count


@kernel(inline=True)
def _share_in_whole_band(fit: Fit) -> float:
    """Weigh a segment down if its taps are large. One sharp edge would otherwise rule the band."""
    count, energy = next_observation(fit), 0.0
    for start in range(0, count * MAX_SIZE, MAX_SIZE):
        squares = simd.splat(0.0, LANES)
        for at in range(start, start + fit.size, LANES):
            vector = simd.load(fit.observations, at, LANES)
            squares = squares + vector * vector
        energy += simd.total(squares)
    return 1.0 / (1.0 + energy / (count * fit.size) * _ENERGY_DAMPING)


@kernel(inline=True)
def _accumulate(matrices: Array, column: int, at: int, sums: simd.Vec, share: float) -> None:
    own, whole = (_FIRST_COLUMN + column) * _MATRIX + at, _WHOLE * _MATRIX + at
    simd.store(matrices, own, simd.load(matrices, own, LANES) * _DECAY + sums)
    simd.store(matrices, whole, simd.load(matrices, whole, LANES) + sums * share)


@kernel(inner=True)
def solve(fit: Fit, column: int) -> None:
    """Set the weights for a segment, from its column, the two beside it, and the whole band."""
    matrices, share = fit.matrices, _WHOLE_BAND_SAMPLES / (fit.counts[_SEEN] + _WHOLE_BAND_SAMPLES)
    for row in range(fit.size - 1):
        for at in range(row * MAX_SIZE + (row & -LANES), row * MAX_SIZE + fit.size, LANES):
            own = (_FIRST_COLUMN + column) * _MATRIX + at
            beside = simd.load(matrices, own - _MATRIX, LANES) + simd.load(
                matrices, own + _MATRIX, LANES
            )
            whole = simd.load(matrices, _WHOLE * _MATRIX + at, LANES)
            simd.store(
                matrices,
                at,
                simd.load(matrices, own, LANES) + beside * _BESIDE_SHARE + whole * share,
            )
        diagonal = row * (MAX_SIZE + 1)
        matrices[_WORK, diagonal] += (
            matrices[_WORK, diagonal] * _RELATIVE_RIDGE + _RIDGE + _RIDGE_STEP * row
        )
    _eliminate(matrices[_WORK], fit.size)
    _substitute(matrices[_WORK], fit.size, fit.weights)
    for tap in range(fit.size - 1):
        fit.weights[tap] += fit.prior[tap]


@kernel(inline=True)
def _eliminate(matrix: Array, size: int) -> None:
    """Run Gaussian elimination on the upper triangle, and replace each pivot by its inverse."""
    for pivot in range(size - 1):
        start = pivot * MAX_SIZE
        inverse = 1.0 / max(matrix[np.uint64(start + pivot)], 1.0)
        for row in range(pivot + 1, size - 1):
            factor = matrix[np.uint64(start + row)] * inverse
            for left in range(row & -LANES, size, LANES):
                at, step = row * MAX_SIZE + left, simd.load(matrix, start + left, LANES) * factor
                simd.store(matrix, at, simd.load(matrix, at, LANES) - step)
        matrix[np.uint64(start + pivot)] = inverse


@kernel(inline=True)
def _substitute(matrix: Array, size: int, weights: Array) -> None:
    for row in range(size - 1):
        weights[row] = matrix[np.uint64(row * MAX_SIZE + size - 1)]
    for pivot in range(size - 2, -1, -1):
        weight = weights[pivot] * matrix[pivot * (MAX_SIZE + 1)]
        weights[pivot] = weight
        for row in range(pivot):
            weights[row] -= matrix[np.uint64(row * MAX_SIZE + pivot)] * weight
