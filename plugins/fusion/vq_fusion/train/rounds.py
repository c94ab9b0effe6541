"""Trains a whole model: code a sample with it, refit it to what was coded, and repeat."""

import functools
import itertools
import operator

import numpy as np

import vqcore
from vqcore import Array, Model

from .. import layout as L
from .. import parts
from ..encode.tuning import EFFORTS, Effort
from ..shapes import Shape
from . import filters, fit, replay, start, statistics
from .descent import Descent
from .examples import Sampler
from .logits import Fit

_BATCHES = 12
_BATCHES_AT_ONCE = 4
_ROUNDS = 140
# The hints learn from what the search finds, so it must look well past what they favour.
EFFORT = Effort(
    rarest=6.0,
    doubt=5.0,
    finalists=6,
    trials=4,
    margin=0.15,
    slope_trials=1,
    split_bits=3,
    patience=0.3,
    haste=0.3,
    matches=32,
)
_FIRST_TRUST, _LAST_TRUST = 16, 2
_FIRST_THRIFT = 0.75
# From this part of the rounds on, matrices follow the gradient, at a rate that falls.
_DESCENT_FROM, _RATES = 0.43, (0.8, 0.05)


def train(
    sampler: Sampler, released: Model, rounds: int | None, training: vqcore.Training
) -> Model:
    """Train a model of version 2, whose base is the `released` one of version 1."""
    rounds = rounds or _ROUNDS
    learner = Learner(sampler, start.from_version_1(released.prepared(parts.read)), training)
    for done in range(rounds):
        learner.round(done, rounds)
        training.progress((done + 1) / (rounds + 2))
    learner.fit_filters(max(rounds // 4, 2))
    return learner.current.to_model(released)


class Learner:
    """A model, and the statistics that it was last fitted to."""

    def __init__(self, sampler: Sampler, prior: parts.Parts, training: vqcore.Training) -> None:
        self.sampler, self.training = sampler, training
        self.current = self.prior = prior
        self.batch = sampler.batch_pixels()
        self.found = statistics.Statistics.empty(prior)
        self.fits = {shape: Fit.of(logits, 1) for shape, logits in prior.logits.items()}
        self.descents: dict[Shape, Descent] = {}

    def round(self, done: int, rounds: int) -> None:
        """Code one sample and refit. Early rounds are small and soon forgotten."""
        memory = float(np.interp(done / rounds, (0, 0.1, 0.45, 1), (0.3, 0.6, 0.85, 0.98)))
        self.found.fade(memory)
        if done >= _DESCENT_FROM * rounds and not self.descents:
            self.descents = {k: Descent(each) for k, each in self.current.codebooks.items()}
        # What is rare costs more, and so grows rarer. At first that would starve young classes.
        thrift = float(np.interp(done / rounds, (0, 0.4), (_FIRST_THRIFT, 1)))
        nodes = self._gather(min(1 + done // 2, _BATCHES), EFFORT._replace(thrift=thrift))
        for shape, each in self.fits.items():
            own = np.flatnonzero(nodes[:, replay.GROUP] == shape.number)
            each.learn(nodes[self.sampler.rng.permutation(own)], shape.role, max(memory, 0.8))
        if 2 < done < 0.4 * rounds:
            for shape in self.current.codebooks:
                self._revive(shape, nodes)
        codebooks = {shape: self._refit(shape, done / rounds) for shape in self.prior.codebooks}
        fitted = fit.refit(self.current, self.prior, self.found, codebooks)
        self.current = fitted._replace(logits={k: each.result() for k, each in self.fits.items()})

    def _refit(self, shape: Shape, progress: float) -> parts.Codebook:
        """Return a codebook with new matrices: by least squares at first, and later by descent."""
        found = self.found.codebooks[shape]
        if descent := self.descents.get(shape):
            descent.step(float(np.interp(progress, (_DESCENT_FROM, 1), _RATES)))
            return descent.result(self.current.codebooks[shape], found)
        trust = float(np.interp(progress, (0, 0.3), (_FIRST_TRUST, _LAST_TRUST)))
        return fit.matrices(self.prior.codebooks[shape], found, trust, new_shifts=True)

    def _gather(self, count: int, effort: Effort) -> Array:
        """Add so many batches to the statistics, and return their nodes."""
        work = functools.partial(statistics.gather, self.current.to_model())
        examples, nodes = self.sampler.batches(count, self.batch, effort), []
        batches = self.training.map(work, examples, _BATCHES_AT_ONCE)
        while some := list(itertools.islice(batches, _BATCHES_AT_ONCE)):
            self.found.add(some)
            for shape, descent in self.descents.items():
                spreads = self.current.codebooks[shape].spreads
                descent.add(*statistics.blocks_of(shape, some), spreads)
            nodes += [batch.nodes for batch in some]
        return np.concatenate(nodes)

    def fit_filters(self, batches: int) -> None:
        """Fit each tune's post-filter to what the finished model leaves."""
        # Text has so much to gain that it would bend the filter its way.
        work, fitted = functools.partial(filters.gather, self.current.to_model(), screens=False), []
        for tune in (L.PSNR, L.VISUAL):
            sample = self.sampler.batches(batches, self.batch, EFFORTS[4], tune == L.VISUAL)
            moments = functools.reduce(operator.iadd, self.training.map(work, sample, 2))
            fitted.append(filters.refit(moments, tune))
        shared = self.current.shared._replace(filters=np.stack(fitted))
        self.current = self.current._replace(shared=shared)

    def _revive(self, shape: Shape, nodes: Array) -> None:
        """Replace a class that is hardly used by a louder twin of the one with most levels."""
        found, users = self.found.codebooks[shape], [k for k in self.fits if k.lying == shape]
        own = np.isin(nodes[:, replay.GROUP], [each.number for each in users])
        classes = nodes[own & (nodes[:, replay.MODE] == L.TRANSFORM), replay.CLASS]
        uses = np.bincount(classes, minlength=len(found.weight))
        idle, busy = uses.argmin(), found.positions[..., replay.NONZERO].sum(axis=(0, 2)).argmax()
        if uses[idle] >= 0.08 * uses.mean() or idle == busy:
            return
        for sums in (found.weight, found.borders, found.heads, found.residuals):
            sums[busy] *= 0.5
            sums[idle] = 0.5 * sums[busy]
        # Tilted at random, so that the twins part ways.
        tilt = np.exp(self.sampler.rng.normal(0.1, 0.25, found.residuals.shape[1]))
        found.residuals[idle] *= np.outer(tilt, tilt)
        found.positions[:, busy] *= 0.5
        found.positions[:, idle] = found.positions[:, busy] * (1, 1.2, 1, 0.8)
        for each in users:
            for weights in (self.fits[each].logits, self.fits[each].hints):
                weights.values[:, L.CLASS + idle] = weights.values[:, L.CLASS + busy]
