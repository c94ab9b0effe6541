"""Moves a codebook's bases and predictors down the gradient of what its blocks really cost.

Least squares counts every error by its square. In truth a small component costs its square, since
it is dropped, and a large one only its bits, which grow far more slowly. So a basis gains by
turning until few components are large.
"""

import numpy as np

from vqcore import Array

from .. import layout as L
from ..parts import Codebook
from . import fit
from .statistics import Moments

_MEMORY = 0.9  # of the curvatures
_DROPPED = 1.25  # steps: about where a component starts to be coded
# A class's curvature is padded with a share of the mean one, so that rare classes move little.
_BORROWED = 0.1


def _weights(components: Array, spreads: Array) -> Array:
    """Return the slope of each component's cost, over that of its square."""
    sizes = np.abs(components)
    dropped = 1 / (1 + np.square(sizes / _DROPPED) ** 3)
    # Bits grow as for a Laplacian of about this scale, which contexts widen after large levels.
    scales = 0.4 * 2 ** (spreads / np.float32(16)) + 0.35 + sizes / 12
    return dropped + (1 - dropped) * 0.25 / ((sizes + 0.1) * scales)


class Descent:
    """A codebook's matrices before they are rounded, and the gradients found for the next step."""

    def __init__(self, start: Codebook) -> None:
        left, _, right = np.linalg.svd(start.bases.astype(np.float64))
        self.bases, self.predictors = left @ right, fit.predictors_of(start)
        classes, head, border = self.predictors.shape
        self.turns, self.pulls = np.zeros(self.bases.shape), np.zeros(self.predictors.shape)
        # Fading sums: their count, and the curvatures for turns, for borders and for components.
        self.count = 0.0
        self.stiffness = np.zeros((classes, head, head))
        self.borders = np.zeros((classes, border, border))
        self.shares = np.zeros((classes, head))

    def add(self, vectors: Array, classes: Array, spreads: Array) -> None:
        """Add some blocks of `statistics.Leaves`, which a codebook of these `spreads` coded."""
        _, head, border = self.predictors.shape
        for kind in np.unique(classes):
            own = vectors[classes == kind]
            around, residuals = own[:, :border], own[:, -head:]
            components = residuals @ self.bases[kind].T.astype(np.float32)
            weights = _weights(components, spreads[kind])
            slopes = weights * components
            self.turns[kind] += slopes.T @ components
            self.pulls[kind] += slopes.T @ around
            self.stiffness[kind] += weights.T @ np.square(components)
            self.borders[kind] += (around * weights.mean(axis=1, keepdims=True)).T @ around
            self.shares[kind] += np.square(around).sum(axis=1) @ weights

    def step(self, rate: float) -> None:
        """Go so much of the way to where the blocks since the last step would cost least."""
        self.count += 1
        self.predictors += rate * self.bases.swapaxes(1, 2) @ self._change_of_predictors()
        stiffness = self.stiffness + self.stiffness.swapaxes(1, 2)
        stiffness = (stiffness + _BORROWED * stiffness.mean(axis=0)) / self.count + 8
        angles = rate * (self.turns.swapaxes(1, 2) - self.turns) / stiffness
        # Cayley's transform makes an exact rotation of them.
        identity = np.eye(angles.shape[1])
        self.bases = np.linalg.solve(identity - angles / 2, (identity + angles / 2) @ self.bases)
        self.turns[:] = self.pulls[:] = 0
        self.count *= _MEMORY
        for sums in (self.stiffness, self.borders, self.shares):
            sums *= _MEMORY

    def _change_of_predictors(self) -> Array:
        """Return Newton's step for each component's predictor, halved since weights then change."""
        pulls = np.linalg.solve(self._padded_borders(), self.pulls.swapaxes(1, 2)).swapaxes(1, 2)
        shares = (self.shares + 1) / (self.shares.mean(axis=1, keepdims=True) + 1)
        return 0.5 * pulls / np.maximum(shares, 0.3)[..., None]

    def _padded_borders(self) -> Array:
        borders = (self.borders + _BORROWED * self.borders.mean(axis=0)) / self.count
        variance = np.einsum("kii->k", borders)[:, None, None] / borders.shape[1]
        return borders + (1e-3 * variance + 2) * np.eye(borders.shape[1])

    def result(self, before: Codebook, found: Moments) -> Codebook:
        """Return the codebook with these matrices."""
        predictors, shifts = fit.compact_predictors(self.predictors, self._padded_borders())
        # A class that few blocks use keeps about the spreads that it had.
        energies = (self.bases @ found.residuals * self.bases).sum(axis=2)
        variances = (energies + 2.0 ** (before.spreads / 8)) / (found.weight[:, None] + 1)
        return before._replace(
            predictors=predictors,
            shifts=shifts,
            bases=fit.in_bytes(self.bases * (1 << L.COMPACT_BASIS_BITS)),
            spreads=fit.in_bytes(8 * np.log2(variances)),
        )
