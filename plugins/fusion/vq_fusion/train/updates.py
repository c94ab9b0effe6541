"""Candidate updates of the shipped model for a collection, each with its gain and its size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .. import model_arrays
from ..encode.tables import RD_LAMBDA, cost_lines
from ..model_arrays import ShapeCodebook
from . import filters, fit, replay
from .logits import LIMIT, LogitWeights
from .statistics import ClassMoments, CodedBlocks

PRIOR_WEIGHT = 4.0
"""The weight of the shipped model as a prior, relative to that of an untrained model."""
PASSES = 2
"""How many passes over each sample the fitting of the logits makes."""
_MATRICES = ("predictors", "bases", "spreads")
_LOGIT_GRID, _FILTER_GRID = 4, 4
# The bytes that each update is charged: about its size in the model's file, and more for updates
# whose gains are uncertain.
_LOGIT_BYTES, _POSITION_BYTES, _COUNT_BYTES, _MATRIX_BYTES, _FILTER_BYTES = 0.7, 3.5, 2.0, 2.0, 240
# Only this part of an estimated gain is realized, because the coder adapts within a tile and can
# choose other classes.
_GAIN_DISCOUNT = 0.5
# The most bits that a new class is assumed to save on one coefficient of a head.
_MAX_GAIN_PER_COEFFICIENT = 0.2


class CandidateUpdate(NamedTuple):
    """New values for an array, which are accepted or rejected piece by piece."""

    old: Array
    new: Array
    # The bits that each piece saves in the sample; its shape is the leading axes of the array.
    gains: Array
    piece_bytes: float

    def pays_off(self, bits_per_byte: float, noise_bits: float) -> Array:
        """Tell for each piece whether its gain exceeds the price of its bytes plus `noise_bits`."""
        return self.gains > noise_bits + bits_per_byte * self.piece_bytes

    def applied(self, bits_per_byte: float, noise_bits: float) -> Array:
        """Return the array with the pieces that pay off replaced."""
        worth = self.pays_off(bits_per_byte, noise_bits)
        worth = worth.reshape(worth.shape + (1,) * (self.old.ndim - worth.ndim))
        return np.where(worth, self.new, self.old)


def logits(old: Array, fitted: LogitWeights) -> CandidateUpdate:
    """Propose an update of each single logit, on a coarse grid."""
    changes = fitted._replace(values=fitted.values - old / np.float32(256))
    new = (old + changes.rounded(_LOGIT_GRID)).clip(-LIMIT, LIMIT)
    # The sum of the squared gradients estimates the curvature of the cost.
    gains = (
        np.log(2)
        / 2
        * fitted.evidence(PRIOR_WEIGHT)
        / PASSES
        * np.square((new - old) / np.float32(256))
    )
    return CandidateUpdate(old, new, gains, _LOGIT_BYTES)


def magnitudes(old: Array, counts: Array) -> CandidateUpdate:
    """Propose an update of each context's row of counts."""
    new = fit.magnitudes(old, counts, 60 * PRIOR_WEIGHT)
    return CandidateUpdate(
        old, new, (counts * np.log2(new / old)).sum(axis=-1), _COUNT_BYTES * old.shape[-1]
    )


def endings(old: Array, counts: Array) -> CandidateUpdate:
    """Propose an update of each context's end-of-block probability."""
    new = fit.endings(old, counts, 20 * PRIOR_WEIGHT)
    gains = (counts * np.log2(fit.eob_distribution(new) / fit.eob_distribution(old))).sum(axis=-1)
    return CandidateUpdate(old, new, gains, 2 * _COUNT_BYTES)


def post_filter(shipped: Model, moments: Sequence[Array], scale: float) -> CandidateUpdate:
    """Propose an update of each class of the post-filter.

    `moments` has one entry for each tune, gathered from 1 / `scale` as many pixels as the sample.
    """
    old = shipped.prepared(model_arrays.read_shared).filters
    fits = [filters.shared_changes(shipped, *both, _FILTER_GRID) for both in enumerate(moments)]
    new, gains = map(np.stack, zip(*fits, strict=True))
    return CandidateUpdate(old, new, gains * scale / RD_LAMBDA, _FILTER_BYTES)


def positions(old: Array, counts: Array) -> CandidateUpdate:
    """Propose an update of each position of each class."""
    new = fit.positions(old, counts, PRIOR_WEIGHT)
    changes = np.log(2) * (new.astype(np.float32) - old)
    ends = counts[..., replay.ENDS]
    curvature = ends * (1 - ends / (counts[..., replay.NONZERO] + 1))
    nats = counts[..., replay.NONZERO] * (changes[..., 1] / 16) ** 2
    nats += curvature * (changes[..., 2] / 8) ** 2
    return CandidateUpdate(old, new, _GAIN_DISCOUNT * nats / (2 * np.log(2)), _POSITION_BYTES)


def classes(
    old: ShapeCodebook,
    current: ShapeCodebook,
    stats: ClassMoments,
    held_out: CodedBlocks,
    scale: float,
    least: float,
) -> dict[str, CandidateUpdate]:
    """Propose to replace whole classes, and measure each gain on held-out blocks.

    `current` is the codebook that coded those blocks, and the whole sample is `scale` times as
    large as the held-out one. A class that could not gain `least` bits per byte is not refitted at
    all.
    """
    count, head, border = old.predictors.shape
    size = _MATRIX_BYTES * head * (head + border)
    uses = np.bincount(held_out.classes, minlength=count)
    promising = np.flatnonzero(scale * uses * _MAX_GAIN_PER_COEFFICIENT * head > least * size)
    new, gains = refitted(old, stats, promising), np.zeros(count)
    for class_index in promising.tolist():
        blocks = held_out.vectors[held_out.classes == class_index]
        before, after = (_bits(each, current, class_index, blocks) for each in (old, new))
        gains[class_index] = _GAIN_DISCOUNT * scale * (before - after)
    updates = {
        name: CandidateUpdate(getattr(old, name), getattr(new, name), gains, size)
        for name in _MATRICES
    }
    return {
        **updates,
        "positions": CandidateUpdate(old.positions, new.positions, gains[None], size),
    }


def merge_with_previous(
    proposed: dict[str, CandidateUpdate], last: dict[str, CandidateUpdate]
) -> dict[str, CandidateUpdate]:
    """Where a class's gain has more than halved, keep its previous update at half its old gain.

    One sample may happen not to use a class, which would otherwise be dropped permanently.
    """
    floors = last["bases"].gains / 2
    fallen = (floors > 0) & (proposed["bases"].gains < floors)
    result = {}
    for name, update in proposed.items():
        which = (slice(None), fallen) if name == "positions" else (fallen,)
        new, gains = update.new.copy(), update.gains.copy()
        new[which], gains[which] = last[name].new[which], last[name].gains[which] / 2
        result[name] = update._replace(new=new, gains=gains)
    return result


def refitted(
    old: ShapeCodebook, stats: ClassMoments, indices: Sequence[int] | Array
) -> ShapeCodebook:
    """Return a codebook in which the classes at `indices` are refitted to `stats`."""
    if not len(indices):
        return old
    some = old._replace(**{name: getattr(old, name)[indices] for name in _MATRICES})
    sums = {name: each[indices] for name, each in vars(stats).items() if name != "positions"}
    fitted = fit.matrices(some, ClassMoments(**sums, positions=stats.positions), PRIOR_WEIGHT)
    arrays = {name: getattr(old, name).copy() for name in _MATRICES}
    for name, array in arrays.items():
        array[indices] = getattr(fitted, name)
    return old._replace(**arrays, positions=fit.positions(old.positions, stats.positions, 1))


def _bits(
    codebook: ShapeCodebook, current: ShapeCodebook, class_index: int, blocks: Array
) -> float:
    """Estimate what some blocks would cost in one class, as the encoder does."""
    _, head, border = codebook.predictors.shape
    one, other = (
        each._replace(predictors=each.predictors[class_index]) for each in (current, codebook)
    )
    change = fit.predictors_of(one) - fit.predictors_of(other)
    residuals = blocks[:, -head:] + blocks[:, :border] @ change.T
    axes = codebook.bases[class_index].astype(np.float32)
    sizes = np.abs(residuals @ axes.T) / np.linalg.norm(axes, axis=1).clip(1)
    floors, rates = cost_lines(codebook.spreads[class_index : class_index + 1])[0]
    return float(np.minimum(sizes**2, floors + rates * sizes).sum()) / RD_LAMBDA
