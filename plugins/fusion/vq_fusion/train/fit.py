"""Fits a model's arrays to the statistics of coded blocks.

Each estimate is shrunk toward a prior model, so a class that few images use hardly changes.
"""

import numpy as np
from scipy import ndimage, signal

from vqcore import Array
from vqcore.toolkit.rangecoder import ONE

from .. import layout as L
from ..decode import levels
from ..model_arrays import ModelArrays, ShapeCodebook
from ..shapes import BlockShape
from . import replay
from .statistics import ClassMoments, ModelStatistics

# The predictors' finest unit is this many bits above `COMPACT_PREDICTOR_BITS`.
_MIN_SHIFT = 1


def fixed(values: Array, bits: int) -> Array:
    """Return values in int16 fixed point."""
    return np.rint(values * (1 << bits)).clip(-32767, 32767).astype(np.int16)


def in_bytes(values: Array) -> Array:
    """Return values rounded to int8."""
    return np.rint(values).clip(-127, 127).astype(np.int8)


def principal_axes(covariances: Array) -> tuple[Array, Array]:
    """Return the `bases` and `spreads` of a codebook."""
    variances, axes = np.linalg.eigh(covariances)
    axes = axes[..., ::-1].swapaxes(1, 2) * (1 << L.COMPACT_BASIS_BITS)
    return in_bytes(axes), in_bytes(8 * np.log2(np.maximum(variances[:, ::-1], 1e-9)))


def covariances_of(codebook: ShapeCodebook) -> Array:
    """Return a codebook's covariance matrices. This is the inverse of `principal_axes`."""
    is_compact = codebook.bases.dtype == np.int8
    axes = codebook.bases / (1 << (L.COMPACT_BASIS_BITS if is_compact else L.BASIS_BITS))
    return axes.swapaxes(1, 2) * 2.0 ** (codebook.spreads[:, None] / 8) @ axes


def predictors_of(codebook: ShapeCodebook) -> Array:
    """Return a codebook's predictors as floats. This is the inverse of `compact_predictors`."""
    return codebook.predictors * 2.0 ** (codebook.shifts[:, None] - L.COMPACT_PREDICTOR_BITS)


def compact_predictors(
    predictors: Array, borders: Array, shifts: Array | None = None
) -> tuple[Array, Array]:
    """Quantize predictors to a codebook's `predictors` and `shifts`.

    `borders` are the second moments of the border's pixels. Those pixels are highly correlated, so
    each rounding error is fed back into the weights that are not yet rounded, which cancel most of
    it.
    """
    scaled = (predictors * (1 << L.COMPACT_PREDICTOR_BITS)).astype(np.float32)
    if shifts is None:
        needed = np.log2(np.quantile(np.abs(scaled).max(axis=2), 0.9, axis=0) / 127 + 1e-9)
        shifts = np.ceil(needed).clip(_MIN_SHIFT, L.MAX_SHIFT).astype(np.int8)
    scaled = (scaled / 2.0 ** shifts[:, None]).astype(np.float32).swapaxes(1, 2)
    feedback = np.linalg.cholesky(np.linalg.inv(borders)).astype(np.float32)
    errors, result = np.zeros(scaled.shape, np.float32), np.empty(scaled.shape, np.int8)
    for at in range(scaled.shape[1]):
        wanted = scaled[:, at] - (feedback[:, at : at + 1, :at] @ errors[:, :at])[:, 0]
        result[:, at] = in_bytes(wanted)
        errors[:, at] = (wanted - result[:, at]) / feedback[:, at, at, None]
    return np.ascontiguousarray(result.swapaxes(1, 2)), shifts


def to_counts(weights: Array) -> Array:
    """Return counts of at least one that add up to `ONE` along the last axis."""
    exact = weights / weights.sum(axis=-1, keepdims=True)
    # Rounding small counts to a logarithmic grid costs almost no bits, and makes the model's file
    # compress far better.
    coarse = 2 ** (np.rint(24 * np.log2(exact + 1e-12)) / 24)
    coarse = np.where(exact < 0.1, coarse, exact)
    counts = (coarse * (ONE - 2 * L.SYMBOLS)).astype(np.int64) + 1
    largest = counts.argmax(axis=-1)[..., None]
    rest = ONE - counts.sum(axis=-1, keepdims=True)
    np.put_along_axis(counts, largest, np.take_along_axis(counts, largest, -1) + rest, -1)
    return counts.astype(np.int16)


def to_positions(expected: Array, eob_probabilities: Array) -> Array:
    """Return a codebook's `positions`, given the mean multiples and the EOB probabilities."""
    before = np.zeros(expected.shape)
    for rate in (2.0**-levels.FAST_SHIFT, 2.0**-levels.SLOW_SHIFT):
        # The running mean that typical levels would produce, starting from one.
        before += 1 + signal.lfilter([0, rate], [1, rate - 1], expected - 1)
    floor = levels.FLOOR / 256
    trend = np.log2((2 * expected + floor) / (before + floor))
    columns = [
        16 * np.log2(expected),
        16 * trend,
        8 * np.log2(eob_probabilities / (1 - eob_probabilities)),
        0 * trend,
    ]
    return in_bytes(np.stack(columns, axis=-1))


def refit(
    current: ModelArrays,
    prior: ModelArrays,
    stats: ModelStatistics,
    codebooks: dict[BlockShape, ShapeCodebook],
) -> ModelArrays:
    """Return a model with new `codebooks`, and with refitted probabilities for its levels."""
    codebooks = {
        shape: each._replace(
            positions=positions(
                prior.codebooks[shape].positions, stats.codebooks[shape].positions, 1
            )
        )
        for shape, each in codebooks.items()
    }
    shared = current.shared._replace(
        magnitudes=magnitudes(prior.shared.magnitudes, stats.magnitudes, 150),
        endings=endings(prior.shared.endings, stats.endings, 20),
    )
    points = in_bytes(stats.points[..., 1] / (stats.points[..., 0] + 100) * (1 << L.POINT_BITS))
    return current._replace(codebooks=codebooks, shared=shared, points=points.clip(-16, 16))


def matrices(
    prior: ShapeCodebook, stats: ClassMoments, prior_weight: float, new_shifts: bool = False
) -> ShapeCodebook:
    """Fit a codebook's predictors and bases. `prior_weight` scales the weight of the prior."""
    if not stats.weight.any():
        return prior
    size = stats.borders.shape[1]
    typical = stats.borders.sum(axis=0) / stats.weight.sum()
    prior_term = prior_weight * 0.25 * size * (typical + 0.05 * np.eye(size))
    wanted, borders = stats.heads + predictors_of(prior) @ prior_term, stats.borders + prior_term
    predictors, shifts = compact_predictors(
        wanted @ np.linalg.inv(borders), borders, None if new_shifts else prior.shifts
    )
    bases, spreads = principal_axes(_covariances(prior, stats, prior_weight))
    return prior._replace(predictors=predictors, shifts=shifts, bases=bases, spreads=spreads)


def _covariances(prior: ShapeCodebook, stats: ClassMoments, prior_weight: float) -> Array:
    head, weight = stats.residuals.shape[1], stats.weight[:, None, None]
    before = covariances_of(prior)
    energies = [np.einsum("kii->k", each)[:, None, None] for each in (stats.residuals, before)]
    before *= (energies[0] + 5 * energies[1]) / ((weight + 5) * energies[1] + 1e-12)
    prior_term = prior_weight * 0.4 * head
    covariances = (stats.residuals + prior_term * before) / (weight + prior_term)
    # Shrink the correlations, because those estimated from few blocks are partly noise.
    shrinkage = 0.5 * head / (head + 0.5 * (weight + prior_term))
    return covariances * (1 - shrinkage * (1 - np.eye(head)))


def _smooth(counts: Array) -> Array:
    """Smooth counts along the scan, which helps the later positions, whose counts are small."""
    near, far = (ndimage.gaussian_filter1d(counts, sigma, 2, mode="nearest") for sigma in (1, 5))
    return counts + 0.05 * near + 0.02 * far


def positions(prior: Array, counts: Array, prior_weight: float) -> Array:
    """Fit a codebook's `positions`."""
    prior_term, broad = (
        6 * prior_weight,
        ndimage.gaussian_filter1d(counts, 4, 2, mode="nearest") * 8,
    )
    sharp = _smooth(counts)

    def estimate(above: int, below: int, guess: Array, weight: float) -> Array:
        local = (broad[..., above] + prior_term * guess) / (broad[..., below] + prior_term)
        return (sharp[..., above] + weight * local) / (sharp[..., below] + weight)

    expected = estimate(replay.SUM, replay.SEEN, 2.0 ** (prior[..., 0] / 16), 100)
    eob_probabilities = estimate(
        replay.ENDS, replay.NONZERO, 1 / (1 + 2.0 ** (prior[..., 2] / -8)), 200
    )
    return to_positions(np.maximum(expected, 0.02), eob_probabilities.clip(1e-3, 0.98))


def shares(counts: Array, prior: Array, weight: float) -> Array:
    """Estimate probabilities along the last axis, with a prior worth `weight` observations."""
    return (counts + weight * prior) / (counts.sum(axis=-1, keepdims=True) + weight)


def magnitudes(prior: Array, counts: Array, weight: float) -> Array:
    """Fit a model's `magnitudes`, with a prior worth `weight` observations."""
    return to_counts(shares(counts, prior / ONE, weight))


def endings(prior: Array, counts: Array, weight: float) -> Array:
    """Fit a model's `endings`, with a prior worth `weight` observations."""
    return fixed(shares(counts, eob_distribution(prior), weight)[..., 1], 15).clip(16, ONE - 16)


def eob_distribution(endings: Array) -> Array:
    """Return the probabilities of continuing and of ending a block, along a new last axis."""
    return np.stack([1 - endings / ONE, endings / ONE], axis=-1)
