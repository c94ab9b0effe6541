"""The training loop: code a sample with the model, refit the model to what was coded, repeat."""

import contextlib
import dataclasses
import functools
import operator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import vqcore
from vqcore import Model
from vqcore.toolkit import thread_count

from .. import layout as L
from .. import parts
from . import filters, fit, replay, start, statistics
from .examples import Sampler
from .logits import Logits

_BATCH = 2_000_000
_BATCHES = 6
# A batch holds each pixel at most about this often, so a tiny collection takes little time.
_MOST_REPEATS = 8
_ROUNDS = {"scratch": 110, "adapted": 8}
_TRUST_IN_SHIPPED = 4.0
_IN_FLIGHT = 6


def train(
    pictures: vqcore.PictureSet,
    prior: Model | None,
    rounds: int | None,
    seed: int,
    training: vqcore.Training,
) -> Model:
    """Adapt `prior` to the pictures, or train from nothing if it is None."""
    rounds = rounds or _ROUNDS["adapted" if prior else "scratch"]
    with contextlib.ExitStack() as stack:
        # The workers already fill the cores, and sums must not depend on BLAS's thread count.
        stack.enter_context(threadpool_limits(1))
        if training.executor is None:
            threads = stack.enter_context(ThreadPoolExecutor(thread_count(None)))
            training = dataclasses.replace(training, executor=threads)
        sampler = Sampler(pictures, prior is None, np.random.default_rng(seed))
        learner = Learner(sampler, prior, training)
        for done in range(rounds):
            learner.round(done, rounds)
            training.progress((done + 1) / (rounds + 2))
        learner.fit_filters(max(rounds // 6, 2), np.random.default_rng([seed, 1]))
        return learner.current.to_model()


class Learner:
    """A model, and the statistics that it was last fitted to."""

    def __init__(self, sampler: Sampler, prior: Model | None, training: vqcore.Training) -> None:
        self.sampler, self.training = sampler, training
        self.current = self.prior = prior.prepared(parts.read) if prior else start.blank()
        self.batch = _MOST_REPEATS * sampler.pixels_up_to(_BATCH // _MOST_REPEATS)
        # A batch's statistics are large whatever its size, so small batches go one at a time.
        self.in_flight = max(_IN_FLIGHT * self.batch // _BATCH, 1)
        self.trust = _TRUST_IN_SHIPPED if prior else 1.0
        self.found = statistics.Statistics.empty(self.prior)
        self.logits = [Logits.of(group, self.trust**2) for group in self.prior.groups]

    def round(self, done: int, rounds: int) -> None:
        """Code one sample and refit. Early rounds are small and soon forgotten."""
        count = min(2 + done // 3, _BATCHES) if self.sampler.general else 3
        memory = float(np.interp(done / rounds, (0, 0.1, 0.45, 1), (0.3, 0.65, 0.88, 0.97)))
        for array in self.found.arrays():
            array *= memory
        nodes = []
        work = functools.partial(statistics.gather, self.current.to_model())
        for found, rows in self.training.map(
            work, self.sampler.batches(count, self.batch, 6), self.in_flight
        ):
            nodes.append(rows)
            for total, part in zip(self.found.arrays(), found.arrays(), strict=True):
                total += part
        coded = np.concatenate(nodes)
        for number, logits in enumerate(self.logits):
            logits.learn(coded, number, self.sampler.rng)
            if self.sampler.general and 2 < done < 0.4 * rounds:
                self._revive(number, coded)
        fitted = fit.refit(self.current, self.prior, self.found, self.trust)
        groups = [
            logits.into(group) for logits, group in zip(self.logits, fitted.groups, strict=True)
        ]
        self.current = fitted._replace(groups=groups)

    def fit_filters(self, batches: int, rng: np.random.Generator) -> None:
        """Fit each tune's post-filter to what the finished model leaves."""
        work, fitted = functools.partial(filters.gather, self.current.to_model()), []
        for tune in (L.PSNR, L.VISUAL):
            sample = self.sampler._replace(rng=rng).batches(
                batches, self.batch, 4, tune == L.VISUAL
            )
            moments = functools.reduce(
                operator.iadd, self.training.map(work, sample, self.in_flight)
            )
            fitted.append(filters.refit(self.prior.filters[tune], moments, self.trust))
        self.current = self.current._replace(filters=np.stack(fitted))

    def _revive(self, number: int, nodes: vqcore.Array) -> None:
        """Replace a class that is hardly used by a louder twin of the one with most levels."""
        found, logits = self.found.groups[number], self.logits[number]
        leaves = nodes[(nodes[:, replay.GROUP] == number) & (nodes[:, replay.SPLIT] == 0)]
        uses = np.bincount(leaves[:, replay.CLASS], minlength=len(found.weight))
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
        logits.values[:, L.CLASS + idle] = logits.values[:, L.CLASS + busy]
