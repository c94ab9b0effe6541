"""Adapts the shipped model to a collection, and keeps only the changes that earn their bytes."""

import functools
from typing import Any, NamedTuple

import numpy as np

import vqcore
from vqcore import Model

from .. import layout as L
from .. import parts
from ..encode.tuning import EFFORTS, Effort
from ..shapes import Shape
from . import filters, offers, replay, statistics
from .examples import Sampler
from .logits import LIMIT, Fit
from .offers import TRUST, Offer
from .rounds import EFFORT

_BYTES_A_PICTURE, _LEAST_BYTES = 200, 4000  # for the default cap
# Whoever sets a cap may have given only a sample, and is taken to have a picture for so many bytes.
_CAPPED_BYTES_A_PICTURE = 6
_ROUNDS, _ROUNDS_WITH_A_CAP = 12, 20
_STRICTNESS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0, 1.0, 1.0)  # in the last rounds
# Of each round's batches, the first comes from pictures that the classes are not fitted to.
_BATCHES = 3
# The same picture at another quality is about a third of a new one.
_ECHO = 3
_CHANCE_BITS = 0.5
_DEARER = 1.3
_SMALL_SIDE = 8
# The hints cannot know that small blocks have just learnt something, so they rule out no cut.
_OPEN_MINDED = EFFORT._replace(doubt=30.0)


class _Offers(NamedTuple):
    logits: dict[Shape, Offer]
    classes: dict[Shape, dict[str, Offer]]
    positions: dict[Shape, Offer]
    shared: dict[str, Offer]


def train(
    sampler: Sampler,
    shipped: Model,
    rounds: int | None,
    max_bytes: int | None,
    training: vqcore.Training,
) -> Model:
    """Return a model whose base is `shipped`, and whose file has at most `max_bytes`."""
    rounds = rounds or (_ROUNDS_WITH_A_CAP if max_bytes else _ROUNDS)
    count = len(sampler.pictures)
    served = max(count, (max_bytes or 0) // _CAPPED_BYTES_A_PICTURE)
    max_bytes = max_bytes or max(_BYTES_A_PICTURE * count, _LEAST_BYTES)
    adapter = Adapter(sampler, shipped, served, training)
    model = adapter.try_small_blocks()
    for done in range(1, rounds + 1):
        offered = adapter.learn(model, _OPEN_MINDED if done == 1 else EFFORT)
        if done == rounds:
            offered.shared["filters"] = adapter.offer_filter(model)
        # Logits are dropped by stages, so that those that stay can take over their work.
        strictness = _STRICTNESS[max(done - rounds - 1, -len(_STRICTNESS))]
        model = adapter.spend(offered, strictness, max_bytes)
        training.progress(done / rounds)
    return model


def _with_small_blocks(source: parts.Parts) -> parts.Parts:
    """Return a model whose hints lead the search to blocks of `_SMALL_SIDE` alone."""
    logits = {}
    for shape, each in source.logits.items():
        hints = each.hints.copy()
        hints[:, [L.SPLIT, L.IN_FOUR]] = LIMIT if shape.area > _SMALL_SIDE**2 else -LIMIT
        logits[shape] = each._replace(hints=hints)
    return source._replace(logits=logits)


class Adapter:
    """What has been learnt about a collection of `count` pictures."""

    def __init__(
        self, sampler: Sampler, shipped: Model, count: int, training: vqcore.Training
    ) -> None:
        self.sampler, self.shipped, self.training = sampler, shipped, training
        self.prior, self.batch = shipped.prepared(parts.read), sampler.batch_pixels()
        mean_pixels = sampler.mean_pixels()
        self.given_pixels = len(sampler.pictures) * mean_pixels
        self.served_pixels, self.sampled_pixels = count * mean_pixels, 0
        self.found = statistics.Statistics.empty(self.prior)
        self.last_classes: dict[Shape, dict[str, Offer]] = {}
        self.fits = {shape: Fit.of(each, TRUST) for shape, each in self.prior.logits.items()}
        for each in self.fits.values():
            each.coded.freeze(np.True_)
            each.hints.freeze(np.True_)

    @property
    def price(self) -> float:
        """The bits of the sample that a byte of the model must save."""
        return 8 * self.sampled_pixels / self.served_pixels

    def try_small_blocks(self) -> Model:
        """Return a model whose classes of 8x8 are fitted to a sample that is all cut to that size.

        The shipped model takes an unknown pattern for noise, and codes that in large blocks. Most
        of their coefficients lie past the head, so by itself it would never learn the pattern.
        """
        examples = self.sampler.part(held_out=False).batches(1, self.batch, EFFORT)
        work = functools.partial(statistics.gather, _with_small_blocks(self.prior).to_model())
        batches, codebooks = list(self.training.map(work, examples)), dict(self.prior.codebooks)
        for role in (L.LUMA, L.CHROMA):
            shape = Shape(role, _SMALL_SIDE, _SMALL_SIDE)
            moments = self.found.codebooks[shape]
            moments.add(*statistics.blocks_of(shape, batches))
            moments.positions += batches[0].leaves[shape].positions
            codebooks[shape] = offers.refitted(
                codebooks[shape], moments, np.flatnonzero(moments.weight)
            )
        return self.prior._replace(codebooks=codebooks).to_model(self.shipped)

    def learn(self, model: Model, effort: Effort) -> _Offers:
        """Code one more sample with a model, and return the changes that all so far suggest."""
        examples = [
            *self.sampler.part(held_out=True).batches(1, self.batch, effort),
            *self.sampler.part(held_out=False).batches(_BATCHES - 1, self.batch, effort),
        ]
        held_out, *rest = self.training.map(functools.partial(statistics.gather, model), examples)
        self.found.add(rest)
        self.found.add_counts(held_out)
        self.sampled_pixels += _BATCHES * self.batch
        nodes = np.concatenate([batch.nodes for batch in (held_out, *rest)])
        for shape, each in self.fits.items():
            own = np.flatnonzero(nodes[:, replay.GROUP] == shape.number)
            for _ in range(offers.PASSES):
                each.learn(nodes[self.sampler.rng.permutation(own)], shape.role, memory=1)
        return self._offers(model.prepared(parts.read), held_out)

    def offer_filter(self, model: Model) -> Offer:
        """Return the changes to the post-filter that what a model leaves suggests."""
        tunes = (False, True)
        examples = [next(self.sampler.batches(1, self.batch, EFFORTS[3], each)) for each in tunes]
        moments = list(self.training.map(functools.partial(filters.gather, model), examples))
        scale = self.sampled_pixels / (len(tunes) * self.batch)
        return offers.post_filter(self.shipped, moments, scale)

    def _offers(self, current: parts.Parts, held_out: statistics.Batch) -> _Offers:
        prior, found, scale = self.prior, self.found, self.sampled_pixels / self.batch
        classes, positions = {}, {}
        for shape, old in prior.codebooks.items():
            moments, leaves = found.codebooks[shape], held_out.leaves[shape]
            own = current.codebooks[shape]
            fresh = offers.classes(old, own, moments, leaves, scale, self.price)
            classes[shape] = offers.with_memory(fresh, self.last_classes.get(shape, fresh))
            positions[shape] = offers.positions(old.positions, moments.positions)
        self.last_classes = classes
        return _Offers(
            {k: offers.logits(prior.logits[k].logits, fit.logits) for k, fit in self.fits.items()},
            classes,
            positions,
            {
                "magnitudes": offers.magnitudes(prior.shared.magnitudes, found.magnitudes),
                "endings": offers.endings(prior.shared.endings, found.endings),
            },
        )

    def spend(self, offered: _Offers, strictness: float, max_bytes: int) -> Model:
        """Return the model of the offers that pay, at a price that keeps it within `max_bytes`."""
        repeats = max(self.sampled_pixels / self.given_pixels / _ECHO, 1)
        price, chance = strictness * self.price, strictness * _CHANCE_BITS * repeats
        model = self._accept(offered, price, chance)
        if not strictness:
            return model
        while (excess := strictness * len(model.to_bytes()) / max_bytes) > 1:
            price *= max(excess, _DEARER)
            model = self._accept(offered, price, chance)
        for shape, offer in offered.logits.items():
            weights, dropped = self.fits[shape].logits, ~offer.is_worth(price, chance)
            weights.values[dropped] = offer.old[dropped] / 256
            weights.freeze(dropped)
        return model

    def _accept(self, offered: _Offers, price: float, chance: float) -> Model:
        def taken(group: dict[str, Offer]) -> dict[str, Any]:
            return {name: offer.taken(price, chance) for name, offer in group.items()}

        codebooks = {}
        for shape, old in self.prior.codebooks.items():
            # A class that stays may still get new positions.
            whole, kept = offered.classes[shape], offered.positions[shape].taken(price, chance)
            whole = {**whole, "positions": whole["positions"]._replace(old=kept)}
            codebooks[shape] = old._replace(**taken(whole))
        logits = {
            shape: self.prior.logits[shape]._replace(logits=offer.taken(price, chance))
            for shape, offer in offered.logits.items()
        }
        shared = self.prior.shared._replace(**taken(offered.shared))
        changed = self.prior._replace(codebooks=codebooks, logits=logits, shared=shared)
        return changed.to_model(self.shipped)
