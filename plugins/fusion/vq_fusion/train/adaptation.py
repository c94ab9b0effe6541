"""Adapts the shipped model to a collection, and keeps only the updates that repay their bytes."""

import functools
from typing import Any, NamedTuple

import numpy as np

import vqcore
from vqcore import Model

from .. import layout as L
from .. import model_arrays
from ..encode.tuning import EFFORTS, SearchEffort
from ..shapes import BlockShape
from . import filters, replay, statistics, updates
from .examples import ExampleSampler
from .from_scratch import EFFORT
from .logits import LIMIT, LogitFit
from .updates import PRIOR_WEIGHT, CandidateUpdate

_BYTES_PER_IMAGE, _MIN_BYTES = 200, 4000  # for the default cap
# A user who sets a cap may have given only a sample of the collection. The collection is assumed to
# have one image for every this many bytes of the cap.
_CAPPED_BYTES_PER_IMAGE = 6
_ROUNDS, _ROUNDS_WITH_A_CAP = 12, 20
# The fraction of the full price of a byte that applies in each of the last rounds.
_STRICTNESS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0, 1.0, 1.0)
# The first of each round's batches comes from held-out images, which the classes are not fitted to.
_BATCHES = 3
# Coding the same image at this many qualities gives about as much information as one new image.
_REPEATS_PER_NEW_IMAGE = 3
_NOISE_BITS = 0.5
_MIN_PRICE_GROWTH = 1.3
_SMALL_SIDE = 8
# The model's `hints` do not know that the small blocks were just refitted, so no split is pruned.
_ALL_SPLITS_EFFORT = EFFORT._replace(split_prune_bits=30.0)


class _CandidateUpdates(NamedTuple):
    logits: dict[BlockShape, CandidateUpdate]
    classes: dict[BlockShape, dict[str, CandidateUpdate]]
    positions: dict[BlockShape, CandidateUpdate]
    shared: dict[str, CandidateUpdate]


def train(
    sampler: ExampleSampler,
    shipped: Model,
    rounds: int | None,
    max_bytes: int | None,
    training: vqcore.Training,
) -> Model:
    """Return a model whose base is `shipped`, and whose file has at most `max_bytes`."""
    rounds = rounds or (_ROUNDS_WITH_A_CAP if max_bytes else _ROUNDS)
    count = len(sampler.pictures)
    served = max(count, (max_bytes or 0) // _CAPPED_BYTES_PER_IMAGE)
    max_bytes = max_bytes or max(_BYTES_PER_IMAGE * count, _MIN_BYTES)
    adapter = ModelAdapter(sampler, shipped, served, training)
    model = adapter.try_small_blocks()
    for done in range(1, rounds + 1):
        proposed = adapter.learn(model, _ALL_SPLITS_EFFORT if done == 1 else EFFORT)
        if done == rounds:
            proposed.shared["filters"] = adapter.propose_filter(model)
        # Updates are dropped gradually, so that the remaining logits can be refitted to compensate.
        strictness = _STRICTNESS[max(done - rounds - 1, -len(_STRICTNESS))]
        model = adapter.select(proposed, strictness, max_bytes)
        training.progress(done / rounds)
    return model


def _with_small_blocks(source: model_arrays.ModelArrays) -> model_arrays.ModelArrays:
    """Return a model whose `hints` make the search choose only blocks of `_SMALL_SIDE`."""
    logits = {}
    for shape, each in source.logits.items():
        hints = each.hints.copy()
        hints[:, [L.SPLIT, L.QUAD_SPLIT]] = LIMIT if shape.area > _SMALL_SIDE**2 else -LIMIT
        logits[shape] = each._replace(hints=hints)
    return source._replace(logits=logits)


class ModelAdapter:
    """The statistics and fitted logits for a collection that is assumed to have `count` images."""

    def __init__(
        self, sampler: ExampleSampler, shipped: Model, count: int, training: vqcore.Training
    ) -> None:
        self.sampler, self.shipped, self.training = sampler, shipped, training
        self.prior, self.batch = shipped.prepared(model_arrays.read), sampler.batch_pixels()
        mean_pixels = sampler.mean_pixels()
        self.given_pixels = len(sampler.pictures) * mean_pixels
        self.served_pixels, self.sampled_pixels = count * mean_pixels, 0
        self.stats = statistics.ModelStatistics.empty(self.prior)
        self.last_classes: dict[BlockShape, dict[str, CandidateUpdate]] = {}
        self.fits = {
            shape: LogitFit.of(each, PRIOR_WEIGHT) for shape, each in self.prior.logits.items()
        }
        for each in self.fits.values():
            each.coded.freeze(np.True_)
            each.hints.freeze(np.True_)

    @property
    def price(self) -> float:
        """The number of bits that one byte of the model must save in the sample."""
        return 8 * self.sampled_pixels / self.served_pixels

    def try_small_blocks(self) -> Model:
        """Return a model whose 8x8 classes are fitted to a sample coded only in 8x8 blocks.

        The shipped model treats an unknown pattern as noise, and codes it in large blocks. Most of
        their coefficients lie in the tail, so training would otherwise never learn the pattern.
        """
        examples = self.sampler.part(held_out=False).batches(1, self.batch, EFFORT)
        work = functools.partial(statistics.gather, _with_small_blocks(self.prior).to_model())
        batches, codebooks = list(self.training.map(work, examples)), dict(self.prior.codebooks)
        for role in (L.LUMA, L.CHROMA):
            shape = BlockShape(role, _SMALL_SIDE, _SMALL_SIDE)
            moments = self.stats.codebooks[shape]
            moments.add(*statistics.blocks_of(shape, batches))
            moments.positions += batches[0].leaves[shape].positions
            codebooks[shape] = updates.refitted(
                codebooks[shape], moments, np.flatnonzero(moments.weight)
            )
        return self.prior._replace(codebooks=codebooks).to_model(self.shipped)

    def learn(self, model: Model, effort: SearchEffort) -> _CandidateUpdates:
        """Encode one more sample with a model, and propose updates from all samples so far."""
        examples = [
            *self.sampler.part(held_out=True).batches(1, self.batch, effort),
            *self.sampler.part(held_out=False).batches(_BATCHES - 1, self.batch, effort),
        ]
        held_out, *rest = self.training.map(functools.partial(statistics.gather, model), examples)
        self.stats.add(rest)
        self.stats.add_counts(held_out)
        self.sampled_pixels += _BATCHES * self.batch
        nodes = np.concatenate([batch.nodes for batch in (held_out, *rest)])
        for shape, each in self.fits.items():
            own = np.flatnonzero(nodes[:, replay.GROUP] == shape.group)
            for _ in range(updates.PASSES):
                each.learn(nodes[self.sampler.rng.permutation(own)], shape.role, decay=1)
        return self._propose(model.prepared(model_arrays.read), held_out)

    def propose_filter(self, model: Model) -> CandidateUpdate:
        """Propose an update of the post-filter, fitted to the errors that a model leaves."""
        tunes = (False, True)
        examples = [next(self.sampler.batches(1, self.batch, EFFORTS[3], each)) for each in tunes]
        moments = list(self.training.map(functools.partial(filters.gather, model), examples))
        scale = self.sampled_pixels / (len(tunes) * self.batch)
        return updates.post_filter(self.shipped, moments, scale)

    def _propose(
        self, current: model_arrays.ModelArrays, held_out: statistics.BatchStatistics
    ) -> _CandidateUpdates:
        prior, stats, scale = self.prior, self.stats, self.sampled_pixels / self.batch
        classes, positions = {}, {}
        for shape, old in prior.codebooks.items():
            moments, leaves = stats.codebooks[shape], held_out.leaves[shape]
            own = current.codebooks[shape]
            fresh = updates.classes(old, own, moments, leaves, scale, self.price)
            classes[shape] = updates.merge_with_previous(fresh, self.last_classes.get(shape, fresh))
            positions[shape] = updates.positions(old.positions, moments.positions)
        self.last_classes = classes
        return _CandidateUpdates(
            {k: updates.logits(prior.logits[k].logits, fit.logits) for k, fit in self.fits.items()},
            classes,
            positions,
            {
                "magnitudes": updates.magnitudes(prior.shared.magnitudes, stats.magnitudes),
                "endings": updates.endings(prior.shared.endings, stats.endings),
            },
        )

    def select(self, proposed: _CandidateUpdates, strictness: float, max_bytes: int) -> Model:
        """Apply the updates that pay off, and raise the price until the model fits `max_bytes`.

        A `strictness` below 1 lowers the price and raises the cap in proportion.
        """
        repeats = max(self.sampled_pixels / self.given_pixels / _REPEATS_PER_NEW_IMAGE, 1)
        price, noise_bits = strictness * self.price, strictness * _NOISE_BITS * repeats
        model = self._apply(proposed, price, noise_bits)
        if not strictness:
            return model
        while (excess := strictness * len(model.to_bytes()) / max_bytes) > 1:
            price *= max(excess, _MIN_PRICE_GROWTH)
            model = self._apply(proposed, price, noise_bits)
        for shape, update in proposed.logits.items():
            weights, dropped = self.fits[shape].logits, ~update.pays_off(price, noise_bits)
            weights.values[dropped] = update.old[dropped] / 256
            weights.freeze(dropped)
        return model

    def _apply(self, proposed: _CandidateUpdates, price: float, noise_bits: float) -> Model:
        def applied(group: dict[str, CandidateUpdate]) -> dict[str, Any]:
            return {name: update.applied(price, noise_bits) for name, update in group.items()}

        codebooks = {}
        for shape, old in self.prior.codebooks.items():
            # A class whose matrices are not replaced may still get new `positions`.
            whole, kept = (
                proposed.classes[shape],
                proposed.positions[shape].applied(price, noise_bits),
            )
            whole = {**whole, "positions": whole["positions"]._replace(old=kept)}
            codebooks[shape] = old._replace(**applied(whole))
        logits = {
            shape: self.prior.logits[shape]._replace(logits=update.applied(price, noise_bits))
            for shape, update in proposed.logits.items()
        }
        shared = self.prior.shared._replace(**applied(proposed.shared))
        changed = self.prior._replace(codebooks=codebooks, logits=logits, shared=shared)
        return changed.to_model(self.shipped)
