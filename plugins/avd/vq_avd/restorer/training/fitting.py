"""Fits a chain of passes to samples, by gradient descent on the squared error."""

from collections.abc import Callable

import numpy as np

from vqcore import Array, Progress
from vqcore.toolkit.dct import BLOCK_BASIS

from .. import network
from ..network import ON_GRID, Pass
from . import gradients
from .optimizer import Optimizer
from .samples import SIDE, Sample, to_planes

# Shifted passes leave a crop's rim alone, so its error says little.
_RIM = 6
_COUNTED = to_planes(
    np.pad(np.ones((1, *[SIDE - 2 * _RIM] * 2), np.float32), [(0, 0), (_RIM, _RIM), (_RIM, _RIM)])
)
_RATES = (6e-3, 2e-3, 1.5e-3, 1.5e-3)
_WARM_UP = 40


def new_passes(
    rounds: int, shifts: int, classes: int, guided: bool, rng: np.random.Generator
) -> list[Pass]:
    """Rounds of shifted passes, each ended by one on the grid. At first they change nothing."""
    # An additive recurrence spreads the shifts evenly, with neighbours far apart.
    spread = (0.5 + np.arange(2 * rounds * shifts)[:, None] * (0.7549, 0.5698)) % 1 * 8
    waiting = ((down, right) for down, right in spread.astype(int).tolist() if down or right)
    order = [
        next(waiting) if turn else ON_GRID for _ in range(rounds) for turn in range(shifts, -1, -1)
    ]
    return [_new_pass(shift, classes, guided, rng) for shift in order]


def _new_pass(shift: tuple[int, int], classes: int, guided: bool, rng: np.random.Generator) -> Pass:
    terms = network.term_count(shift, guided)
    classifier = rng.normal(0, 0.15, (classes, terms + network.TRAITS)).astype(np.float32)
    analysis = BLOCK_BASIS + rng.normal(0, 0.003, (64, 64)).astype(np.float32)
    gains = np.zeros((terms, classes + 1), np.float32)
    return Pass(shift, classifier, gains, analysis, BLOCK_BASIS.T.copy())


def loss_and_gradients(passes: list[Pass], sample: Sample) -> tuple[float, list[Array]]:
    """The weighted squared error, and its gradient by each of `matrices(passes)`."""
    planes, backs = gradients.run(passes, sample.batch)
    # Overshooting black or white does no harm, since the result is clipped.
    errors = planes.clip(-128, 127) - sample.truth
    d_planes = errors * _COUNTED * (sample.weights / (_COUNTED.sum() * len(sample.weights)))
    loss = float(np.vdot(d_planes, errors)) / 2
    found = [back(d_planes) for back in reversed(backs)]
    return loss, [gradient for each in reversed(found) for gradient in each]


def matrices(passes: list[Pass]) -> list[tuple[Array, float]]:
    """Each matrix that is learnt, and how fast."""
    return [
        pair
        for each in passes
        for pair in zip(each[1:], _RATES[: 2 if each.shift == ON_GRID else None], strict=False)
    ]


def fit(passes: list[Pass], draw: Callable[[], Sample], steps: int, progress: Progress) -> None:
    """Improve the passes in place."""
    optimizers = [(Optimizer(matrix), rate) for matrix, rate in matrices(passes)]
    usual = np.inf
    for step in range(steps):
        found = loss_and_gradients(passes, draw())[1]
        # One odd crop must not undo the rest, so a gradient is held near the usual length.
        length = sum(float(np.vdot(each, each)) for each in found) ** 0.5 + 1e-12
        kept = min(length, 2 * usual)
        usual = 0.95 * usual + 0.05 * kept if step else kept
        pace = min((step + 1) / _WARM_UP, 1 - step / steps)
        for (optimizer, rate), gradient in zip(optimizers, found, strict=True):
            optimizer.step(gradient * (kept / length), rate * pace)
        progress((step + 1) / steps)
    for each in passes:
        each.analysis[:] = network.blind_to_brightness(each.analysis)
