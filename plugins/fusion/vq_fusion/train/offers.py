"""Changes that a collection could make to the shipped model, each with its gain and its size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .. import parts
from ..encode.tables import PRICE, cost_lines
from ..parts import Codebook
from . import filters, fit, replay
from .logits import LIMIT, Weights
from .statistics import Leaves, Moments

TRUST = 4.0
"""How much more the shipped model weighs, as a prior, than one that has seen no picture."""
PASSES = 2
"""How often the logits learn from each block."""
_MATRICES = ("predictors", "bases", "spreads")
_LOGIT_GRID, _FILTER_GRID = 4, 4
# What each change is charged in bytes: about its room in the file, and more where gains are unsure.
_LOGIT_BYTES, _POSITION_BYTES, _COUNT_BYTES, _MATRIX_BYTES, _FILTER_BYTES = 0.7, 3.5, 2.0, 2.0, 240
# Coding adapts by itself, and has other classes to turn to, so only part of a gain comes true.
_REALISM = 0.5
_MOST_BITS_A_BLOCK = 0.2  # for each coefficient of its head


class Offer(NamedTuple):
    """New values for an array, to be taken or left in pieces."""

    old: Array
    new: Array
    gains: Array  # in bits of the sample, for each piece: its shape is the start of the array's
    piece_bytes: float

    def is_worth(self, bits_per_byte: float, chance: float) -> Array:
        """Tell for each piece whether it pays. A gain of `chance` bits may be luck."""
        return self.gains > chance + bits_per_byte * self.piece_bytes

    def taken(self, bits_per_byte: float, chance: float) -> Array:
        """Return the array with the pieces that pay."""
        worth = self.is_worth(bits_per_byte, chance)
        worth = worth.reshape(worth.shape + (1,) * (self.old.ndim - worth.ndim))
        return np.where(worth, self.new, self.old)


def logits(old: Array, fitted: Weights) -> Offer:
    """Offer each logit by itself, on a coarse grid."""
    changes = fitted._replace(values=fitted.values - old / np.float32(256))
    new = (old + changes.rounded(_LOGIT_GRID)).clip(-LIMIT, LIMIT)
    # Squared gradients add up to the curvature of the cost.
    gains = (
        np.log(2) / 2 * fitted.evidence(TRUST) / PASSES * np.square((new - old) / np.float32(256))
    )
    return Offer(old, new, gains, _LOGIT_BYTES)


def magnitudes(old: Array, counts: Array) -> Offer:
    """Offer each context's row of counts."""
    new = fit.magnitudes(old, counts, 60 * TRUST)
    return Offer(old, new, (counts * np.log2(new / old)).sum(axis=-1), _COUNT_BYTES * old.shape[-1])


def endings(old: Array, counts: Array) -> Offer:
    """Offer each context's probability."""
    new = fit.endings(old, counts, 20 * TRUST)
    gains = (counts * np.log2(fit.both_ways(new) / fit.both_ways(old))).sum(axis=-1)
    return Offer(old, new, gains, 2 * _COUNT_BYTES)


def post_filter(shipped: Model, moments: Sequence[Array], scale: float) -> Offer:
    """Offer each class of the filter, given each tune's moments from 1 / `scale` of the sample."""
    old = shipped.prepared(parts.read_shared).filters
    fits = [filters.shared_changes(shipped, *both, _FILTER_GRID) for both in enumerate(moments)]
    new, gains = map(np.stack, zip(*fits, strict=True))
    return Offer(old, new, gains * scale / PRICE, _FILTER_BYTES)


def positions(old: Array, counts: Array) -> Offer:
    """Offer each position of each class."""
    new = fit.positions(old, counts, TRUST)
    changes = np.log(2) * (new.astype(np.float32) - old)
    ends = counts[..., replay.ENDS]
    curvature = ends * (1 - ends / (counts[..., replay.NONZERO] + 1))
    nats = counts[..., replay.NONZERO] * (changes[..., 1] / 16) ** 2
    nats += curvature * (changes[..., 2] / 8) ** 2
    return Offer(old, new, _REALISM * nats / (2 * np.log(2)), _POSITION_BYTES)


def classes(
    old: Codebook, current: Codebook, found: Moments, held_out: Leaves, scale: float, least: float
) -> dict[str, Offer]:
    """Offer each class whole, by its gain on blocks that it was not fitted to.

    `current` coded those blocks, and the whole sample is `scale` times their pictures. A class
    that could not gain `least` bits a byte is not fitted at all.
    """
    count, head, border = old.predictors.shape
    size = _MATRIX_BYTES * head * (head + border)
    uses = np.bincount(held_out.classes, minlength=count)
    hopeful = np.flatnonzero(scale * uses * _MOST_BITS_A_BLOCK * head > least * size)
    new, gains = refitted(old, found, hopeful), np.zeros(count)
    for kind in hopeful.tolist():
        blocks = held_out.vectors[held_out.classes == kind]
        before, after = (_bits(each, current, kind, blocks) for each in (old, new))
        gains[kind] = _REALISM * scale * (before - after)
    offers = {
        name: Offer(getattr(old, name), getattr(new, name), gains, size) for name in _MATRICES
    }
    return {**offers, "positions": Offer(old.positions, new.positions, gains[None], size)}


def with_memory(offered: dict[str, Offer], last: dict[str, Offer]) -> dict[str, Offer]:
    """Offer again, at half its gain, each class whose gain has fallen by more than that.

    One sample may by chance have had no use for a class, which would then be lost for good.
    """
    floors = last["bases"].gains / 2
    fallen = (floors > 0) & (offered["bases"].gains < floors)
    result = {}
    for name, offer in offered.items():
        which = (slice(None), fallen) if name == "positions" else (fallen,)
        new, gains = offer.new.copy(), offer.gains.copy()
        new[which], gains[which] = last[name].new[which], last[name].gains[which] / 2
        result[name] = offer._replace(new=new, gains=gains)
    return result


def refitted(old: Codebook, found: Moments, kinds: Sequence[int] | Array) -> Codebook:
    """Return a codebook with some of its classes fitted to what was found."""
    if not len(kinds):
        return old
    some = old._replace(**{name: getattr(old, name)[kinds] for name in _MATRICES})
    sums = {name: each[kinds] for name, each in vars(found).items() if name != "positions"}
    fitted = fit.matrices(some, Moments(**sums, positions=found.positions), TRUST)
    arrays = {name: getattr(old, name).copy() for name in _MATRICES}
    for name, array in arrays.items():
        array[kinds] = getattr(fitted, name)
    return old._replace(**arrays, positions=fit.positions(old.positions, found.positions, 1))


def _bits(codebook: Codebook, current: Codebook, kind: int, blocks: Array) -> float:
    """Estimate what some blocks would cost in one class, as the encoder does."""
    _, head, border = codebook.predictors.shape
    one, other = (each._replace(predictors=each.predictors[kind]) for each in (current, codebook))
    change = fit.predictors_of(one) - fit.predictors_of(other)
    residuals = blocks[:, -head:] + blocks[:, :border] @ change.T
    axes = codebook.bases[kind].astype(np.float32)
    sizes = np.abs(residuals @ axes.T) / np.linalg.norm(axes, axis=1).clip(1)
    floors, rates = cost_lines(codebook.spreads[kind : kind + 1])[0]
    return float(np.minimum(sizes**2, floors + rates * sizes).sum()) / PRICE
