"""Fits the post-filter by least squares, for each class of cell and each place in a block."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array, Model

from .. import layout as L
from .. import parts
from ..decode import making_filter
from . import filter_samples, fit
from .statistics import Example

# A tap's rows down, columns right and clip in quarters of a step. Each stands for its four turns.
_FOURS = (
    *((0, 1, 2), (0, 3, 2), (0, 4, 2), (1, 1, 2), (1, 2, 2), (2, 1, 2)),
    *((0, 1, 5), (0, 2, 5)),
    *((0, 1, 14), (0, 2, 14), (0, 3, 14), (1, 1, 14)),
)
TAPS = np.array(
    [(*to, clip) for y, x, clip in _FOURS for to in ((y, x), (x, -y), (-y, -x), (-x, y))], np.int8
)
_MOST_FOURS = 5  # for one class
_RIDGE, _SHARED_RIDGE = 1000, 200
# The squared steps of error that a tap must remove from each pixel, to be worth its time.
_TAP_PRICES = {L.PSNR: 4e-5, L.VISUAL: 1e-4}
# A seam in a smooth area is little squared error but catches the eye, so there luma always has the
# taps that reach far, and chroma the nearest.
_SMOOTH_CLASSES, _SMOOTH_FOURS = 4, ([0, 1, 2], [0])
_ERROR, _ONE = len(TAPS), len(TAPS) + 1


def gather(model: Model, examples: Sequence[Example], screens: bool = True) -> Array:
    """Return the moments of one tune's samples, as (roles x sets, taps + 2, taps + 2)."""
    moments = np.zeros((2 * filter_samples.SETS, _ONE + 1, _ONE + 1), np.float32)
    for example in examples:
        if screens or not example.plan(model).settings.screen:
            for number, rows in filter_samples.by_set(model, example):
                moments[number] += rows.T @ rows
    return moments


def refit(moments: Array, tune: int) -> Array:
    """Fit one tune's filters, a class at a time, since all at once would take much memory."""
    moments = _by_class(moments)
    weights = np.zeros((*moments.shape[:3], len(TAPS)))
    for role, kind in np.ndindex(weights.shape[:2]):
        own = moments[role, kind].astype(np.float64)
        needed = _SMOOTH_FOURS[role] if kind < _SMOOTH_CLASSES else []
        fours = _choose_fours(own, needed, _TAP_PRICES[tune])
        weights[role, kind][:, _taps_of(fours)] = _solve(own, fours)[0]
    weights = weights.reshape(2, L.FILTER_CLASSES, L.FILTER_PLACES, L.FILTER_PLACES, -1)
    return fit.fixed(weights, L.FILTER_BITS).clip(-L.MAX_WEIGHT, L.MAX_WEIGHT)


def shared_changes(model: Model, tune: int, moments: Array, grid: int) -> tuple[Array, Array]:
    """Fit a tune's filters by a change that all places of a class share, which packs well.

    Return them, and the squared steps of error that each class's change removes.
    """
    prior, moments = model.prepared(parts.read_shared).filters[tune], _by_class(moments)
    fitted, gains, unit = prior.copy(), np.zeros(prior.shape[:2]), 1 << L.FILTER_BITS
    used = model.prepared(making_filter.used_taps, tune)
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


def _taps_of(fours: list[int]) -> Array:
    return (4 * np.array(fours, int)[:, None] + np.arange(4)).reshape(-1)


def _choose_fours(moments: Array, fours: list[int], tap_price: float) -> list[int]:
    """Add fours of taps to a class, the best first, while they gain more than their price."""
    gain, price = _solve(moments, fours)[1], 4 * tap_price * moments[:, _ONE, _ONE].sum()
    while len(fours) < _MOST_FOURS:
        others = [[*fours, four] for four in range(len(_FOURS)) if four not in fours]
        best, longer = max((_solve(moments, each)[1], each) for each in others)
        if best <= gain + price:
            break
        gain, fours = best, longer
    return fours


def _solve(moments: Array, fours: list[int]) -> tuple[Array, float]:
    """Return a class's weights by place, and the error that they remove.

    What the places share is fitted first, as their prior.
    """
    taps = _taps_of(fours)
    inputs, wanted = moments[:, taps[:, None], taps], moments[:, taps, _ERROR, None]
    identity = np.eye(len(taps))
    shared = np.linalg.solve(inputs.sum(axis=0) + _SHARED_RIDGE * identity, wanted.sum(axis=0))
    weights = shared + np.linalg.solve(inputs + _RIDGE * identity, wanted - inputs @ shared)
    gain = (weights * (2 * wanted - inputs @ weights)).sum()
    error, pixels = moments[:, _ERROR, _ERROR], moments[:, _ONE, _ONE]
    # Even a useless tap seems to gain about one pixel's error.
    chance = (error / (pixels + _RIDGE)).sum()
    return weights[..., 0], float(gain - len(taps) * chance)
