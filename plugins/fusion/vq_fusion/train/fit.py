"""From statistics to a model's arrays. Each estimate is drawn toward that of a prior model, so a
class that few pictures use stays what it was."""

import numpy as np
from scipy import ndimage, signal

from vqcore import Array
from vqcore.toolkit.rangecoder import ONE

from .. import layout as L
from ..decode import levels
from ..parts import Group, Parts
from . import replay
from .statistics import Moments, Statistics


def fixed(values: Array, bits: int) -> Array:
    """Return values in int16 fixed point."""
    return np.rint(values * (1 << bits)).clip(-32767, 32767).astype(np.int16)


def _in_bytes(values: Array) -> Array:
    return np.rint(values).clip(-127, 127).astype(np.int8)


def principal_axes(covariances: Array) -> tuple[Array, Array]:
    """Return the `bases` and `spreads` of a group."""
    variances, axes = np.linalg.eigh(covariances)
    spreads = 8 * np.log2(np.maximum(variances[:, ::-1], 1e-9))
    return fixed(axes[..., ::-1].swapaxes(1, 2), L.BASIS_BITS), _in_bytes(spreads)


def to_counts(weights: Array) -> Array:
    """Return counts of at least one that add up to `ONE` along the last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    # Counts on a coarse scale cost the code nothing to speak of, and pack far better.
    coarse = 2 ** (np.rint(24 * np.log2(shares + 1e-12)) / 24)
    coarse = np.where(shares < 0.1, coarse, shares)
    counts = (coarse * (ONE - 2 * L.SYMBOLS)).astype(np.int64) + 1
    largest = counts.argmax(axis=-1)[..., None]
    rest = ONE - counts.sum(axis=-1, keepdims=True)
    np.put_along_axis(counts, largest, np.take_along_axis(counts, largest, -1) + rest, -1)
    return counts.astype(np.int16)


def to_positions(expected: Array, hazards: Array) -> Array:
    """Return a group's `positions`, given each one's mean multiple and chance of ending a block."""
    before = np.zeros(expected.shape)
    for rate in (2.0**-levels.FAST_SHIFT, 2.0**-levels.SLOW_SHIFT):
        # The activity that typical levels would leave, from a start of one.
        before += 1 + signal.lfilter([0, rate], [1, rate - 1], expected - 1)
    floor = levels.FLOOR / 256
    trend = np.log2((2 * expected + floor) / (before + floor))
    columns = [16 * np.log2(expected), 16 * trend, 8 * np.log2(hazards / (1 - hazards)), 0 * trend]
    return _in_bytes(np.stack(columns, axis=-1))


def refit(current: Parts, prior: Parts, found: Statistics, trust: float) -> Parts:
    """Fit new predictors, bases and tables. `trust` multiplies the weight of the prior."""
    groups = [
        _refit_group(*three, trust)
        for three in zip(current.groups, prior.groups, found.groups, strict=True)
    ]
    return current._replace(
        groups=groups,
        magnitudes=_magnitudes(found.magnitudes, prior.magnitudes / ONE, trust),
        endings=_endings(found.endings, prior.endings / ONE, trust),
    )


def _refit_group(current: Group, prior: Group, found: Moments, trust: float) -> Group:
    if not found.weight.any():
        return current
    bases, spreads = principal_axes(_covariances(prior, found, trust))
    return current._replace(
        predictors=fixed(_predictors(prior, found, trust), L.PREDICTOR_BITS),
        bases=bases,
        spreads=spreads,
        positions=_positions(prior.positions, found.positions, trust),
    )


def _predictors(prior: Group, found: Moments, trust: float) -> Array:
    size = found.borders.shape[1]
    typical = found.borders.sum(axis=0) / found.weight.sum()
    pull = trust * 0.25 * size * (typical + 0.05 * np.eye(size))
    wanted = found.heads + prior.predictors / (1 << L.PREDICTOR_BITS) @ pull
    return np.linalg.solve(found.borders + pull, wanted.swapaxes(1, 2)).swapaxes(1, 2)


def _covariances(prior: Group, found: Moments, trust: float) -> Array:
    head, weight = found.residuals.shape[1], found.weight[:, None, None]
    axes = prior.bases / (1 << L.BASIS_BITS)
    before = axes.swapaxes(1, 2) * 2.0 ** (prior.spreads[:, None] / 8) @ axes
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


def _positions(prior: Array, counts: Array, trust: float) -> Array:
    pull, broad = 6 * trust, ndimage.gaussian_filter1d(counts, 4, 2, mode="nearest") * 8
    sharp = _smooth(counts)

    def estimate(above: int, below: int, guess: Array, weight: float) -> Array:
        local = (broad[..., above] + pull * guess) / (broad[..., below] + pull)
        return (sharp[..., above] + weight * local) / (sharp[..., below] + weight)

    expected = estimate(replay.SUM, replay.SEEN, 2.0 ** (prior[..., 0] / 16), 100)
    hazards = estimate(replay.ENDS, replay.NONZERO, 1 / (1 + 2.0 ** (prior[..., 2] / -8)), 200)
    return to_positions(np.maximum(expected, 0.02), hazards.clip(1e-3, 0.98))


def _shares(counts: Array, prior: Array, weight: float) -> Array:
    return (counts + weight * prior) / (counts.sum(axis=-1, keepdims=True) + weight)


def _magnitudes(counts: Array, prior: Array, trust: float) -> Array:
    if trust > 1:
        return to_counts(_shares(counts, prior, 60 * trust))
    # A prior that has seen nothing is worth less than the other groups, and other buckets.
    shares = _shares(counts.sum(axis=(0, 1, 2), keepdims=True), prior[:1, :1, :1], 10)
    shares = _shares(counts.sum(axis=(0, 1), keepdims=True), shares, 60)
    shares = _shares(counts.sum(axis=0, keepdims=True), shares, 100)
    return to_counts(_shares(counts, shares, 150))


def _endings(counts: Array, prior: Array, trust: float) -> Array:
    shares = np.stack([1 - prior, prior], axis=-1)
    if trust <= 1:
        shares = _shares(counts.sum(axis=(0, 2), keepdims=True), shares, 4)
        shares = _shares(counts.sum(axis=0, keepdims=True), shares, 10)
    return fixed(_shares(counts, shares, 20 * trust)[..., 1], 15).clip(16, ONE - 16)
