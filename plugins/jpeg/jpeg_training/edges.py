"""Fits the edge prediction, a linear prediction of a coefficient from its row and column.

The inputs come from the current block and from the blocks above and to the left.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vq_jpeg.coefficients import layout as L
from vq_jpeg.coefficients.bands import DctComponent
from vqcore import Array

from .examples import Example
from .functions import to_fixed_point

_BLOCKS_PER_COMPONENT = 300
_ROUNDS = 3
_RIDGE = 1.0
_ABOVE_DC, _LEFT_DC = L.SIDE, 3 * L.SIDE


def fit(examples: Sequence[Example], rng: np.random.Generator) -> Array:
    """Return the model's array `edges`."""
    kinds = [each[0] for each in examples], [part for each in examples for part in each[1:]]
    weights = []
    for components in kinds:
        samples = [_sample(each, rng) for each in components]
        weights.append(list(_fit_positions(*map(np.concatenate, zip(*samples, strict=True)))))
    return to_fixed_point(weights, L.WEIGHT_BITS, np.int16)


def _sample(component: DctComponent, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the values of some blocks and their neighbours, as (count, 3, 64), and their steps."""
    blocks, steps, _ = component
    y, x = (rng.integers(side, size=_BLOCKS_PER_COMPONENT) for side in blocks.shape[:2])
    neighbours = [blocks[y, x], blocks[np.maximum(y - 1, 0), x], blocks[y, np.maximum(x - 1, 0)]]
    values = np.stack(neighbours, axis=1) * steps.astype(np.float32)
    values[:, :, 0] -= values[:, 1:, 0].mean(axis=1, keepdims=True)
    return values, np.tile(steps, (len(values), 1))


def _fit_positions(values: Array, steps: Array) -> Iterator[Array]:
    """Yield the weights of each position, fitted to the blocks in which it is coded."""
    for position in range(L.POSITIONS):
        row, column = divmod(L.BY_ROWS[position], L.SIDE)
        coded = np.flatnonzero(values[:, 0, position:].any(axis=1) | (position == 0))
        parts = []
        for neighbour, line in ((1, L.ZIGZAG[:, column]), (2, L.ZIGZAG[row])):
            is_earlier = (line > 0) & (line < (position or L.POSITIONS))
            parts += [values[:, 0, line][coded] * is_earlier, values[:, neighbour, line][coded]]
        inputs = np.concatenate(parts, axis=1).astype(np.float64)
        weights = _robust_fit(inputs, values[coded, 0, position], steps[coded, position])
        if position == 0:
            # The two centred DCs are opposites, so this leaves the sum unchanged. It makes each
            # edge's term half of that edge's own estimate, so that their difference measures how
            # far the two edges disagree.
            weights[[_ABOVE_DC, _LEFT_DC]] += 0.5
        yield weights


def _robust_fit(inputs: Array, targets: Array, steps: Array) -> Array:
    """Fit weights by iteratively reweighted least squares.

    The fit approximately minimises the sum of the errors' logarithms, which is their cost in bits.
    """
    weights = np.zeros(inputs.shape[1])
    floor = np.square(steps, dtype=np.float64) + 0.1 * np.square(inputs).mean(axis=1)
    for _ in range(_ROUNDS):
        weighted = inputs.T / (floor + 0.3 * np.square(targets - inputs @ weights))
        weights = np.linalg.solve(
            weighted @ inputs + _RIDGE * np.eye(len(weights)), weighted @ targets
        )
    return weights
