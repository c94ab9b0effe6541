"""Refines a codebook's bases and predictors by gradient descent on the rate-distortion cost.

Least squares charges every component its square. In the codec, a small component does cost its
square, because it is quantized to zero. A large one costs only its bits, which grow far more
slowly. A basis therefore gains from a rotation that leaves only a few components large.
"""

import numpy as np

from vqcore import Array

from .. import layout as L
from ..model_arrays import ShapeCodebook
from . import fit
from .statistics import ClassMoments

_DECAY = 0.9  # the decay of the accumulated curvatures in each step
_DEAD_ZONE = 1.25  # in steps: the approximate size from which a component is coded
# This share of the mean curvature is added to each class's own, so that rare classes move little.
_SHARED_CURVATURE = 0.1


def _weights(components: Array, spreads: Array) -> Array:
    """Return the derivative of each component's cost, divided by the derivative of its square."""
    sizes = np.abs(components)
    dropped = 1 / (1 + np.square(sizes / _DEAD_ZONE) ** 3)
    # Model the bits as those of a Laplacian, whose scale the contexts widen after large levels.
    scales = 0.4 * 2 ** (spreads / np.float32(16)) + 0.35 + sizes / 12
    return dropped + (1 - dropped) * 0.25 / ((sizes + 0.1) * scales)


class CodebookDescent:
    """A codebook's unrounded matrices, and the gradients accumulated for the next step."""

    def __init__(self, start: ShapeCodebook) -> None:
        left, _, right = np.linalg.svd(start.bases.astype(np.float64))
        self.bases, self.predictors = left @ right, fit.predictors_of(start)
        classes, head, border = self.predictors.shape
        self.rotation_gradients, self.predictor_gradients = (
            np.zeros(self.bases.shape),
            np.zeros(self.predictors.shape),
        )
        # Exponentially decaying sums: their effective count, and the curvatures for the rotations,
        # for the border's pixels and for the components.
        self.count = 0.0
        self.curvature = np.zeros((classes, head, head))
        self.borders = np.zeros((classes, border, border))
        self.shares = np.zeros((classes, head))

    def add(self, vectors: Array, classes: Array, spreads: Array) -> None:
        """Accumulate the gradients of some `statistics.CodedBlocks`.

        `spreads` are those of the codebook that coded the blocks.
        """
        _, head, border = self.predictors.shape
        for class_index in np.unique(classes):
            own = vectors[classes == class_index]
            borders, residuals = own[:, :border], own[:, -head:]
            components = residuals @ self.bases[class_index].T.astype(np.float32)
            weights = _weights(components, spreads[class_index])
            slopes = weights * components
            self.rotation_gradients[class_index] += slopes.T @ components
            self.predictor_gradients[class_index] += slopes.T @ borders
            self.curvature[class_index] += weights.T @ np.square(components)
            self.borders[class_index] += (borders * weights.mean(axis=1, keepdims=True)).T @ borders
            self.shares[class_index] += np.square(borders).sum(axis=1) @ weights

    def step(self, rate: float) -> None:
        """Move the fraction `rate` of the way to the optimum for the blocks since the last step."""
        self.count += 1
        self.predictors += rate * self.bases.swapaxes(1, 2) @ self._change_of_predictors()
        curvature = self.curvature + self.curvature.swapaxes(1, 2)
        curvature = (curvature + _SHARED_CURVATURE * curvature.mean(axis=0)) / self.count + 8
        angles = (
            rate * (self.rotation_gradients.swapaxes(1, 2) - self.rotation_gradients) / curvature
        )
        # The Cayley transform turns the antisymmetric matrix of angles into an exact rotation.
        identity = np.eye(angles.shape[1])
        self.bases = np.linalg.solve(identity - angles / 2, (identity + angles / 2) @ self.bases)
        self.rotation_gradients[:] = self.predictor_gradients[:] = 0
        self.count *= _DECAY
        for sums in (self.curvature, self.borders, self.shares):
            sums *= _DECAY

    def _change_of_predictors(self) -> Array:
        """Return the Newton step of each predictor, halved because the step changes the weights."""
        predictor_gradients = np.linalg.solve(
            self._padded_borders(), self.predictor_gradients.swapaxes(1, 2)
        ).swapaxes(1, 2)
        shares = (self.shares + 1) / (self.shares.mean(axis=1, keepdims=True) + 1)
        return 0.5 * predictor_gradients / np.maximum(shares, 0.3)[..., None]

    def _padded_borders(self) -> Array:
        borders = (self.borders + _SHARED_CURVATURE * self.borders.mean(axis=0)) / self.count
        variance = np.einsum("kii->k", borders)[:, None, None] / borders.shape[1]
        return borders + (1e-3 * variance + 2) * np.eye(borders.shape[1])

    def result(self, before: ShapeCodebook, stats: ClassMoments) -> ShapeCodebook:
        """Return the codebook with these matrices."""
        predictors, shifts = fit.compact_predictors(self.predictors, self._padded_borders())
        # A class that few blocks use keeps approximately its previous spreads.
        energies = (self.bases @ stats.residuals * self.bases).sum(axis=2)
        variances = (energies + 2.0 ** (before.spreads / 8)) / (stats.weight[:, None] + 1)
        return before._replace(
            predictors=predictors,
            shifts=shifts,
            bases=fit.in_bytes(self.bases * (1 << L.COMPACT_BASIS_BITS)),
            spreads=fit.in_bytes(8 * np.log2(variances)),
        )
