"""Fits Gaussian mixtures by expectation maximization. Only the encoder does this."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from .mixture import CELLS, MAGNITUDES, MAX_AMPLITUDE, MAX_MEAN, GaussianMixture

BITS_PER_GAUSSIAN = 12
"""The approximate number of bits that one Gaussian's parameters take in the file."""
_ITERATIONS = 30


def choose_mixture(values: Array, max_gaussians: int, resolution: float) -> GaussianMixture:
    """Fit up to `max_gaussians` Gaussians, adding each only if it saves more bits than it costs.

    Features of the distribution that are finer than `resolution` are ignored.
    """
    max_magnitude = float(np.abs(values).max())
    width = max(resolution, max_magnitude * 4 / CELLS)
    bins, counts = histogram(values, width)
    best, best_cost = np.empty(0), math.inf
    for count in range(1, max_gaussians + 1):
        gaussians = initial_gaussians(bins, counts, count)
        cost = run_em(bins, counts, gaussians, width / 2, _ITERATIONS)
        if cost + BITS_PER_GAUSSIAN * count >= best_cost:
            break
        best, best_cost = gaussians, cost + BITS_PER_GAUSSIAN * count
    return _quantize_mixture(best, max_magnitude)


def histogram(values: Array, width: float) -> tuple[Array, Array]:
    """Return the centres and counts of the non-empty bins, both as floats."""
    numbers = np.rint(values / width).astype(np.int64)
    counts = np.bincount(numbers - numbers.min())
    used = np.flatnonzero(counts)
    return (used + numbers.min()) * float(width), counts[used].astype(np.float64)


def initial_gaussians(bins: Array, counts: Array, count: int) -> Array:
    """Initialise Gaussians from equally populated bands of magnitude.

    Each row of the result is a probability, a mean and a standard deviation. The paper uses bands
    of value, which suit its flat-topped densities. They converge slowly on a sharp peak with long
    tails, which is what most coefficients have.
    """
    order = np.argsort(np.abs(bins), kind="stable")
    ends = np.cumsum(counts[order]) * (count / counts.sum())
    cumulative = np.minimum(ends, np.arange(count + 1)[:, None])
    memberships = np.diff(np.diff(cumulative, axis=0), prepend=0)
    means = (memberships * bins[order]).sum(axis=1)
    variances = (memberships * np.square(bins[order] - means[:, None])).sum(axis=1)
    return np.stack([np.full(count, 1 / count), means, np.sqrt(variances)], axis=1)


def run_em(
    bins: Array, counts: Array, gaussians: Array, min_deviation: float, iterations: int
) -> float:
    """Run EM on `gaussians` in place. Return the values' code length in bits, up to a constant."""
    return _iterate(
        bins, counts, gaussians, np.empty((len(gaussians), 4)), min_deviation, iterations
    )


@kernel(fastmath=True)
def _iterate(
    bins: Array, counts: Array, gaussians: Array, sums: Array, min_deviation: float, iterations: int
) -> float:
    cost = 0.0
    for _ in range(iterations):
        for each in range(len(gaussians)):
            gaussians[each, 2] = max(gaussians[each, 2], min_deviation)
            sums[each, 0] = sums[each, 1] = sums[each, 2] = 1e-12
        cost = total = 0.0
        for at in range(len(bins)):
            cost -= counts[at] * math.log2(_expectation_step(bins[at], counts[at], gaussians, sums))
            total += counts[at]
        for each in range(len(gaussians)):
            mean = sums[each, 1] / sums[each, 0]
            gaussians[each, 0], gaussians[each, 1] = sums[each, 0] / total, mean
            gaussians[each, 2] = math.sqrt(
                max(sums[each, 2] / sums[each, 0] - mean**2, min_deviation**2)
            )
    return cost


@kernel(inline=True, fastmath=True)
def _expectation_step(value: float, count: float, gaussians: Array, sums: Array) -> float:
    """The E step for one bin: add its responsibilities to `sums`, and return the density there.

    Columns 0 to 2 of `sums` accumulate each Gaussian's moments, and column 3 is scratch space.
    """
    total = 0.0
    for each in range(len(gaussians)):
        distance = (value - gaussians[each, 1]) / gaussians[each, 2]
        height = math.exp(max(-0.5 * distance * distance, -200.0))
        sums[each, 3] = gaussians[each, 0] / gaussians[each, 2] * height
        total += sums[each, 3]
    for each in range(len(gaussians)):
        responsibility = count * sums[each, 3] / total
        sums[each, 0] += responsibility
        sums[each, 1] += responsibility * value
        sums[each, 2] += responsibility * value * value
    return total


def _quantize_mixture(gaussians: Array, max_magnitude: float) -> GaussianMixture:
    probabilities, means, deviations = gaussians[np.argsort(-gaussians[:, 2], kind="stable")].T
    amplitudes = np.rint(MAX_AMPLITUDE * np.sqrt(probabilities / probabilities.max())).clip(1)
    deviation_codes = np.abs(np.log(MAGNITUDES / deviations[:, None])).argmin(axis=1)
    halves = np.rint(2 * means / MAGNITUDES[deviation_codes]).clip(-MAX_MEAN, MAX_MEAN)
    bound = min(int(np.searchsorted(MAGNITUDES, max_magnitude)), len(MAGNITUDES) - 1)
    return GaussianMixture(
        bound, amplitudes.astype(np.int64), deviation_codes, halves.astype(np.int64)
    )
