"""Fits a chain of passes to samples, by gradient descent on the squared error."""

from collections.abc import Callable

import numpy as np

from vq_avd.restorer import network
from vq_avd.restorer.network import ON_GRID, RestorerPass
from vqcore import Array, Progress
from vqcore.toolkit.dct import BLOCK_BASIS

from . import gradients
from .optimizer import SoapOptimizer
from .samples import SIDE, RestorerSample, to_planes

# Shifted passes do not cover a crop's margin, so the loss leaves the margin out.
_MARGIN = 6
_LOSS_MASK = to_planes(
    np.pad(
        np.ones((1, *[SIDE - 2 * _MARGIN] * 2), np.float32),
        [(0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)],
    )
)
_LEARNING_RATES = (6e-3, 2e-3, 1.5e-3, 1.5e-3)
_WARM_UP = 40


def new_passes(
    rounds: int, shifts: int, classes: int, guided: bool, rng: np.random.Generator
) -> list[RestorerPass]:
    """Return an untrained chain: rounds of shifted passes, each followed by a pass on JPEG's grid.

    The gains start at zero, so the untrained chain makes no correction.
    """
    # A low-discrepancy sequence spreads the shifts evenly, and keeps consecutive shifts far apart.
    spread = (0.5 + np.arange(2 * rounds * shifts)[:, None] * (0.7549, 0.5698)) % 1 * 8
    shift_sequence = ((down, right) for down, right in spread.astype(int).tolist() if down or right)
    order = [
        next(shift_sequence) if turn else ON_GRID
        for _ in range(rounds)
        for turn in range(shifts, -1, -1)
    ]
    return [_new_pass(shift, classes, guided, rng) for shift in order]


def _new_pass(
    shift: tuple[int, int], classes: int, guided: bool, rng: np.random.Generator
) -> RestorerPass:
    features = network.feature_count(shift, guided)
    classifier = rng.normal(0, 0.15, (classes, features + network.TABLE_FEATURES)).astype(
        np.float32
    )
    analysis = BLOCK_BASIS + rng.normal(0, 0.003, (64, 64)).astype(np.float32)
    gains = np.zeros((features, classes + 1), np.float32)
    return RestorerPass(shift, classifier, gains, analysis, BLOCK_BASIS.T.copy())


def loss_and_gradients(
    passes: list[RestorerPass], sample: RestorerSample
) -> tuple[float, list[Array]]:
    """Return the weighted squared error, and its gradient for each of `matrices(passes)`."""
    planes, backward_passes = gradients.run(passes, sample.batch)
    # Overshooting black or white does no harm, since the result is clipped.
    errors = planes.clip(-128, 127) - sample.truth
    d_planes = errors * _LOSS_MASK * (sample.weights / (_LOSS_MASK.sum() * len(sample.weights)))
    loss = float(np.vdot(d_planes, errors)) / 2
    found = [back(d_planes) for back in reversed(backward_passes)]
    return loss, [gradient for each in reversed(found) for gradient in each]


def matrices(passes: list[RestorerPass]) -> list[tuple[Array, float]]:
    """Return each trainable matrix with its learning rate."""
    return [
        pair
        for each in passes
        for pair in zip(
            each[1:], _LEARNING_RATES[: 2 if each.shift == ON_GRID else None], strict=False
        )
    ]


def fit(
    passes: list[RestorerPass], draw: Callable[[], RestorerSample], steps: int, progress: Progress
) -> None:
    """Train the passes in place."""
    optimizers = [(SoapOptimizer(matrix), rate) for matrix, rate in matrices(passes)]
    mean_norm = np.inf
    for step in range(steps):
        found = loss_and_gradients(passes, draw())[1]
        # Clip the gradient to twice the running mean of its norm, so that one unusual crop cannot
        # undo the training.
        norm = sum(float(np.vdot(each, each)) for each in found) ** 0.5 + 1e-12
        clipped_norm = min(norm, 2 * mean_norm)
        mean_norm = 0.95 * mean_norm + 0.05 * clipped_norm if step else clipped_norm
        schedule = min((step + 1) / _WARM_UP, 1 - step / steps)
        for (optimizer, rate), gradient in zip(optimizers, found, strict=True):
            optimizer.step(gradient * (clipped_norm / norm), rate * schedule)
        progress((step + 1) / steps)
    for each in passes:
        each.analysis[:] = network.remove_dc(each.analysis)
