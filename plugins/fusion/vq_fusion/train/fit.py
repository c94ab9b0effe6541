"""From statistics to a model's arrays. Each estimate is drawn toward that of a prior model, so a
class that few pictures use stays what it was."""

import numpy as np
from scipy import ndimage, signal

from vqcore import Array
from vqcore.toolkit.rangecoder import ONE

from .. import layout as L
from ..decode import levels
from ..parts import Codebook, Parts
from ..shapes import Shape
from . import replay
from .statistics import Moments, Statistics

# The predictors' finest unit is this many bits above `COMPACT_PREDICTOR_BITS`.
_LEAST_SHIFT = 1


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


def covariances_of(codebook: Codebook) -> Array:
    """Undo `principal_axes`."""
    is_compact = codebook.bases.dtype == np.int8
    axes = codebook.bases / (1 << (L.COMPACT_BASIS_BITS if is_compact else L.BASIS_BITS))
    return axes.swapaxes(1, 2) * 2.0 ** (codebook.spreads[:, None] / 8) @ axes


def predictors_of(codebook: Codebook) -> Array:
    """Undo `compact_predictors`."""
    return codebook.predictors * 2.0 ** (codebook.shifts[:, None] - L.COMPACT_PREDICTOR_BITS)


def compact_predictors(
    predictors: Array, borders: Array, shifts: Array | None = None
) -> tuple[Array, Array]:
    """Return the `predictors` and `shifts` of a codebook, given its borders' second moments.

    A border's pixels are much alike, so the weights that are not yet rounded can make up for most
    of each rounding error.
    """
    scaled = (predictors * (1 << L.COMPACT_PREDICTOR_BITS)).astype(np.float32)
    if shifts is None:
        needed = np.log2(np.quantile(np.abs(scaled).max(axis=2), 0.9, axis=0) / 127 + 1e-9)
        shifts = np.ceil(needed).clip(_LEAST_SHIFT, L.MAX_SHIFT).astype(np.int8)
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
    # Counts on a coarse scale cost the code nothing to speak of, and pack far better.
    coarse = 2 ** (np.rint(24 * np.log2(exact + 1e-12)) / 24)
    coarse = np.where(exact < 0.1, coarse, exact)
    counts = (coarse * (ONE - 2 * L.SYMBOLS)).astype(np.int64) + 1
    largest = counts.argmax(axis=-1)[..., None]
    rest = ONE - counts.sum(axis=-1, keepdims=True)
    np.put_along_axis(counts, largest, np.take_along_axis(counts, largest, -1) + rest, -1)
    return counts.astype(np.int16)


def to_positions(expected: Array, hazards: Array) -> Array:
    """Return a codebook's `positions`, given their mean multiples and chances of ending."""
    before = np.zeros(expected.shape)
    for rate in (2.0**-levels.FAST_SHIFT, 2.0**-levels.SLOW_SHIFT):
        # The activity that typical levels would leave, from a start of one.
        before += 1 + signal.lfilter([0, rate], [1, rate - 1], expected - 1)
    floor = levels.FLOOR / 256
    trend = np.log2((2 * expected + floor) / (before + floor))
    columns = [16 * np.log2(expected), 16 * trend, 8 * np.log2(hazards / (1 - hazards)), 0 * trend]
    return in_bytes(np.stack(columns, axis=-1))


def refit(
    current: Parts, prior: Parts, found: Statistics, codebooks: dict[Shape, Codebook]
) -> Parts:
    """Return a model with new `codebooks`, and with its tables of levels fitted anew."""
    codebooks = {
        shape: each._replace(
            positions=positions(
                prior.codebooks[shape].positions, found.codebooks[shape].positions, 1
            )
        )
        for shape, each in codebooks.items()
    }
    shared = current.shared._replace(
        magnitudes=magnitudes(prior.shared.magnitudes, found.magnitudes, 150),
        endings=endings(prior.shared.endings, found.endings, 20),
    )
    points = in_bytes(found.points[..., 1] / (found.points[..., 0] + 100) * (1 << L.POINT_BITS))
    return current._replace(codebooks=codebooks, shared=shared, points=points.clip(-16, 16))


def matrices(prior: Codebook, found: Moments, trust: float, new_shifts: bool = False) -> Codebook:
    """Fit a codebook's predictors and bases. `trust` multiplies the weight of the prior."""
    if not found.weight.any():
        return prior
    size = found.borders.shape[1]
    typical = found.borders.sum(axis=0) / found.weight.sum()
    pull = trust * 0.25 * size * (typical + 0.05 * np.eye(size))
    wanted, borders = found.heads + predictors_of(prior) @ pull, found.borders + pull
    predictors, shifts = compact_predictors(
        wanted @ np.linalg.inv(borders), borders, None if new_shifts else prior.shifts
    )
    bases, spreads = principal_axes(_covariances(prior, found, trust))
    return prior._replace(predictors=predictors, shifts=shifts, bases=bases, spreads=spreads)


def _covariances(prior: Codebook, found: Moments, trust: float) -> Array:
    head, weight = found.residuals.shape[1], found.weight[:, None, None]
    before = covariances_of(prior)
    energies = [np.einsum("kii->k", each)[:, None, None] for each in (found.residuals, before)]
    before *= (energies[0] + 5 * energies[1]) / ((weight + 5) * energies[1] + 1e-12)
    pull = trust * 0.4 * head
    covariances = (found.residuals + pull * before) / (weight + pull)
    # Correlations seen in few blocks are partly chance.
    doubt = 0.5 * head / (head + 0.5 * (weight + pull))
    return covariances * (1 - doubt * (1 - np.eye(head)))


def _smooth(counts: Array) -> Array:
    """Later positions are seen less often and differ less, so they borrow more from each other."""
    near, far = (ndimage.gaussian_filter1d(counts, sigma, 2, mode="nearest") for sigma in (1, 5))
    return counts + 0.05 * near + 0.02 * far


def positions(prior: Array, counts: Array, trust: float) -> Array:
    """Fit a codebook's `positions`."""
    pull, broad = 6 * trust, ndimage.gaussian_filter1d(counts, 4, 2, mode="nearest") * 8
    sharp = _smooth(counts)

    def estimate(above: int, below: int, guess: Array, weight: float) -> Array:
        local = (broad[..., above] + pull * guess) / (broad[..., below] + pull)
        return (sharp[..., above] + weight * local) / (sharp[..., below] + weight)

    expected = estimate(replay.SUM, replay.SEEN, 2.0 ** (prior[..., 0] / 16), 100)
    hazards = estimate(replay.ENDS, replay.NONZERO, 1 / (1 + 2.0 ** (prior[..., 2] / -8)), 200)
    return to_positions(np.maximum(expected, 0.02), hazards.clip(1e-3, 0.98))


def shares(counts: Array, prior: Array, weight: float) -> Array:
    """Estimate probabilities along the last axis, with a prior that weighs as so many counts."""
    return (counts + weight * prior) / (counts.sum(axis=-1, keepdims=True) + weight)


def magnitudes(prior: Array, counts: Array, weight: float) -> Array:
    """Fit a model's `magnitudes`. The prior weighs as so many counts."""
    return to_counts(shares(counts, prior / ONE, weight))


def endings(prior: Array, counts: Array, weight: float) -> Array:
    """Fit a model's `endings`. The prior weighs as so many counts."""
    return fixed(shares(counts, both_ways(prior), weight)[..., 1], 15).clip(16, ONE - 16)


def both_ways(endings: Array) -> Array:
    """Return the probabilities of going on and of ending, along a new last axis."""
    return np.stack([1 - endings / ONE, endings / ONE], axis=-1)
