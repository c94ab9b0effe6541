"""Fits the post-filter by least squares, for each class of cell and each place in a block."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array, Model

from .. import layout as L
from .. import model_arrays
from ..decode import build_filter
from . import filter_samples, fit
from .statistics import TrainingExample

# Taps come in groups of four, which are the rotations of one tap by right angles. Each entry gives
# that tap's row offset, its column offset, and its clip in quarters of a step.
_TAP_GROUPS = (
    *((0, 1, 2), (0, 3, 2), (0, 4, 2), (1, 1, 2), (1, 2, 2), (2, 1, 2)),
    *((0, 1, 5), (0, 2, 5)),
    *((0, 1, 14), (0, 2, 14), (0, 3, 14), (1, 1, 14)),
)
TAPS = np.array(
    [(*to, clip) for y, x, clip in _TAP_GROUPS for to in ((y, x), (x, -y), (-y, -x), (-x, y))],
    np.int8,
)
_MAX_TAP_GROUPS = 5  # for one class
_RIDGE, _SHARED_RIDGE = 1000, 200
# The squared steps of error that a tap must remove from each pixel, to be worth its time.
_TAP_PRICES = {L.PSNR: 4e-5, L.VISUAL: 1e-4}
# A block edge in a smooth area has little squared error but is very visible. The smooth classes
# therefore always get some groups of taps: far-reaching ones in luma, and the nearest in chroma.
_SMOOTH_CLASSES, _SMOOTH_TAP_GROUPS = 4, ([0, 1, 2], [0])
_ERROR, _ONE = len(TAPS), len(TAPS) + 1


def gather(model: Model, examples: Sequence[TrainingExample], screens: bool = True) -> Array:
    """Return the second moments of one tune's samples, as (roles x sets, taps + 2, taps + 2)."""
    moments = np.zeros((2 * filter_samples.SETS, _ONE + 1, _ONE + 1), np.float32)
    for example in examples:
        if screens or not example.plan(model).header.screen:
            for number, rows in filter_samples.by_set(model, example):
                moments[number] += rows.T @ rows
    return moments


def refit(moments: Array, tune: int) -> Array:
    """Fit one tune's filters, one class at a time to limit memory."""
    moments = _by_class(moments)
    weights = np.zeros((*moments.shape[:3], len(TAPS)))
    for role, class_index in np.ndindex(weights.shape[:2]):
        own = moments[role, class_index].astype(np.float64)
        needed = _SMOOTH_TAP_GROUPS[role] if class_index < _SMOOTH_CLASSES else []
        groups = _choose_tap_groups(own, needed, _TAP_PRICES[tune])
        weights[role, class_index][:, _taps_of(groups)] = _solve(own, groups)[0]
    weights = weights.reshape(2, L.FILTER_CLASSES, L.FILTER_PLACES, L.FILTER_PLACES, -1)
    return fit.fixed(weights, L.FILTER_BITS).clip(-L.MAX_WEIGHT, L.MAX_WEIGHT)


def shared_changes(model: Model, tune: int, moments: Array, grid: int) -> tuple[Array, Array]:
    """Fit a tune's filters by one change for all the places of a class, which compresses well.

    Return the filters, and the error in squared steps that each class's change removes.
    """
    prior, moments = model.prepared(model_arrays.read_shared).filters[tune], _by_class(moments)
    fitted, gains, unit = prior.copy(), np.zeros(prior.shape[:2]), 1 << L.FILTER_BITS
    used = model.prepared(build_filter.used_taps, tune)
    for which, taps in zip(np.ndindex(gains.shape), map(np.flatnonzero, used), strict=True):
        own, weights = moments[which].astype(np.float64), prior[which][..., taps]
        inputs = own[:, taps[:, None], taps]
        reached = inputs @ weights.reshape(len(own), len(taps), 1) / unit
        missed, inputs = (own[:, taps, _ERROR] - reached[..., 0]).sum(axis=0), inputs.sum(axis=0)
        change = np.linalg.solve(inputs + _SHARED_RIDGE * np.eye(len(taps)), missed)
        change = np.rint(change * (unit / grid)) * grid
        fitted[which][..., taps] = (weights + change).clip(-L.MAX_WEIGHT, L.MAX_WEIGHT)
        change /= unit
        gains[which] = 2 * change @ missed - change @ inputs @ change
    return fitted, gains


def _by_class(moments: Array) -> Array:
    return moments.reshape(2, L.FILTER_CLASSES, L.FILTER_PLACES**2, *moments.shape[1:])


def _taps_of(groups: list[int]) -> Array:
    return (4 * np.array(groups, int)[:, None] + np.arange(4)).reshape(-1)


def _choose_tap_groups(moments: Array, groups: list[int], tap_price: float) -> list[int]:
    """Greedily add groups of taps to a class, for as long as they gain more than their price."""
    gain, price = _solve(moments, groups)[1], 4 * tap_price * moments[:, _ONE, _ONE].sum()
    while len(groups) < _MAX_TAP_GROUPS:
        others = [[*groups, group] for group in range(len(_TAP_GROUPS)) if group not in groups]
        best, longer = max((_solve(moments, each)[1], each) for each in others)
        if best <= gain + price:
            break
        gain, groups = best, longer
    return groups


def _solve(moments: Array, groups: list[int]) -> tuple[Array, float]:
    """Return a class's weights for each place, and the error that they remove.

    Weights that all places share are fitted first, and serve as the prior for each place.
    """
    taps = _taps_of(groups)
    inputs, wanted = moments[:, taps[:, None], taps], moments[:, taps, _ERROR, None]
    identity = np.eye(len(taps))
    shared = np.linalg.solve(inputs.sum(axis=0) + _SHARED_RIDGE * identity, wanted.sum(axis=0))
    weights = shared + np.linalg.solve(inputs + _RIDGE * identity, wanted - inputs @ shared)
    gain = (weights * (2 * wanted - inputs @ weights)).sum()
    error, pixels = moments[:, _ERROR, _ERROR], moments[:, _ONE, _ONE]
    # Correct for overfitting: even a useless tap appears to gain about one pixel's error.
    noise_bits = (error / (pixels + _RIDGE)).sum()
    return weights[..., 0], float(gain - len(taps) * noise_bits)
