"""Trains a whole model. Each round encodes a sample, and refits the model to what was coded."""

import functools
import itertools
import operator

import numpy as np

import vqcore
from vqcore import Array, Model

from .. import layout as L
from .. import model_arrays
from ..encode.tuning import EFFORTS, SearchEffort
from ..shapes import BlockShape
from . import filters, fit, initial_model, replay, statistics
from .descent import CodebookDescent
from .examples import ExampleSampler
from .logits import LogitFit

_BATCHES = 12
_BATCHES_AT_ONCE = 4
_ROUNDS = 140
# The model's `hints` are fitted to what the search finds, so the search must also try many options
# that the current `hints` consider unlikely.
EFFORT = SearchEffort(
    class_prune_bits=6.0,
    split_prune_bits=5.0,
    shortlist_size=6,
    trellis_trials=4,
    trial_margin=0.15,
    slope_trials=1,
    min_split_bits=3,
    split_flag_weight=0.3,
    budget_reserve=0.3,
    max_matches=32,
)
_FIRST_PRIOR_WEIGHT, _LAST_PRIOR_WEIGHT = 16, 2
_FIRST_SIDE_INFO_WEIGHT = 0.75
# After this fraction of the rounds, the matrices are fitted by gradient descent. Its rate falls
# from the first of `_RATES` to the second.
_DESCENT_FROM, _RATES = 0.43, (0.8, 0.05)


def train(
    sampler: ExampleSampler,
    version_1: Model,
    rounds: int | None,
    light: bool,
    training: vqcore.Training,
) -> Model:
    """Train a model of version 2, starting from `version_1`.

    That model becomes its base, except for a `light` one, which must be usable alone.
    """
    rounds = rounds or _ROUNDS
    start = initial_model.from_version_1(version_1.prepared(model_arrays.read), light)
    learner = ScratchTrainer(sampler, start, training)
    for done in range(rounds):
        learner.round(done, rounds)
        training.progress((done + 1) / (rounds + 2))
    if light:
        return learner.current.to_model()
    learner.fit_filters(max(rounds // 4, 2))
    return learner.current.to_model(version_1)


class ScratchTrainer:
    """A model in training, and the statistics that it was last fitted to."""

    def __init__(
        self, sampler: ExampleSampler, prior: model_arrays.ModelArrays, training: vqcore.Training
    ) -> None:
        self.sampler, self.training = sampler, training
        self.current = self.prior = prior
        self.batch = sampler.batch_pixels()
        self.stats = statistics.ModelStatistics.empty(prior)
        self.fits = {shape: LogitFit.of(logits, 1) for shape, logits in prior.logits.items()}
        self.descents: dict[BlockShape, CodebookDescent] = {}

    def round(self, done: int, rounds: int) -> None:
        """Encode one sample and refit. Early rounds are small, and their statistics decay fast."""
        decay = float(np.interp(done / rounds, (0, 0.1, 0.45, 1), (0.3, 0.6, 0.85, 0.98)))
        self.stats.apply_decay(decay)
        if done >= _DESCENT_FROM * rounds and not self.descents:
            self.descents = {k: CodebookDescent(each) for k, each in self.current.codebooks.items()}
        # Rare classes cost more bits, so the encoder picks them less often and they never get
        # trained. Early rounds therefore charge less for the bits of splits and classes.
        side_info_weight = float(np.interp(done / rounds, (0, 0.4), (_FIRST_SIDE_INFO_WEIGHT, 1)))
        nodes = self._gather(
            min(1 + done // 2, _BATCHES), EFFORT._replace(side_info_weight=side_info_weight)
        )
        for shape, each in self.fits.items():
            own = np.flatnonzero(nodes[:, replay.GROUP] == shape.group)
            each.learn(nodes[self.sampler.rng.permutation(own)], shape.role, max(decay, 0.8))
        if 2 < done < 0.4 * rounds:
            for shape in self.current.codebooks:
                self._replace_unused_class(shape, nodes)
        codebooks = {shape: self._refit(shape, done / rounds) for shape in self.prior.codebooks}
        fitted = fit.refit(self.current, self.prior, self.stats, codebooks)
        self.current = fitted._replace(logits={k: each.result() for k, each in self.fits.items()})

    def _refit(self, shape: BlockShape, progress: float) -> model_arrays.ShapeCodebook:
        """Return a codebook with new matrices: by least squares at first, and later by descent."""
        stats = self.stats.codebooks[shape]
        if descent := self.descents.get(shape):
            descent.step(float(np.interp(progress, (_DESCENT_FROM, 1), _RATES)))
            return descent.result(self.current.codebooks[shape], stats)
        prior_weight = float(
            np.interp(progress, (0, 0.3), (_FIRST_PRIOR_WEIGHT, _LAST_PRIOR_WEIGHT))
        )
        return fit.matrices(self.prior.codebooks[shape], stats, prior_weight, new_shifts=True)

    def _gather(self, count: int, effort: SearchEffort) -> Array:
        """Add `count` batches to the statistics, and return their nodes."""
        work = functools.partial(statistics.gather, self.current.to_model())
        examples, nodes = self.sampler.batches(count, self.batch, effort), []
        batches = self.training.map(work, examples, _BATCHES_AT_ONCE)
        while some := list(itertools.islice(batches, _BATCHES_AT_ONCE)):
            self.stats.add(some)
            for shape, descent in self.descents.items():
                spreads = self.current.codebooks[shape].spreads
                descent.add(*statistics.blocks_of(shape, some), spreads)
            nodes += [batch.nodes for batch in some]
        return np.concatenate(nodes)

    def fit_filters(self, batches: int) -> None:
        """Fit each tune's post-filter to the errors that the finished model leaves."""
        # Screen content is left out, because its large gains would dominate the fit.
        work, fitted = functools.partial(filters.gather, self.current.to_model(), screens=False), []
        for tune in (L.PSNR, L.VISUAL):
            sample = self.sampler.batches(batches, self.batch, EFFORTS[4], tune == L.VISUAL)
            moments = functools.reduce(operator.iadd, self.training.map(work, sample, 2))
            fitted.append(filters.refit(moments, tune))
        shared = self.current.shared._replace(filters=np.stack(fitted))
        self.current = self.current._replace(shared=shared)

    def _replace_unused_class(self, shape: BlockShape, nodes: Array) -> None:
        """Replace a class that is hardly used by a perturbed copy of the class with most levels."""
        stats, users = self.stats.codebooks[shape], [k for k in self.fits if k.landscape == shape]
        own = np.isin(nodes[:, replay.GROUP], [each.group for each in users])
        classes = nodes[own & (nodes[:, replay.MODE] == L.TRANSFORM), replay.CLASS]
        uses = np.bincount(classes, minlength=len(stats.weight))
        unused, busiest = (
            uses.argmin(),
            stats.positions[..., replay.NONZERO].sum(axis=(0, 2)).argmax(),
        )
        if uses[unused] >= 0.08 * uses.mean() or unused == busiest:
            return
        for sums in (stats.weight, stats.borders, stats.heads, stats.residuals):
            sums[busiest] *= 0.5
            sums[unused] = 0.5 * sums[busiest]
        # Scale the copy's covariance at random, a little upward, so that the two classes diverge.
        tilt = np.exp(self.sampler.rng.normal(0.1, 0.25, stats.residuals.shape[1]))
        stats.residuals[unused] *= np.outer(tilt, tilt)
        stats.positions[:, busiest] *= 0.5
        stats.positions[:, unused] = stats.positions[:, busiest] * (1, 1.2, 1, 0.8)
        for each in users:
            for weights in (self.fits[each].logits, self.fits[each].hints):
                weights.values[:, L.CLASS + unused] = weights.values[:, L.CLASS + busiest]
