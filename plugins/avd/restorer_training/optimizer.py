"""The SOAP optimiser: Adam in the eigenbasis of each matrix's gradient covariances.

After Vyas, Morwani, Zhao, Shapira, Brandfonbrener, Janson and Kakade. The passes' inputs are
strongly correlated, so plain Adam needs many more steps.
"""

import numpy as np

from vqcore import Array

_BETA_1 = 0.9
_BETA_2 = 0.99
_STEPS_PER_BASIS_UPDATE = 40


class SoapOptimizer:
    """Optimises one matrix, in place."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._steps = matrix, 0
        self._first_moment, self._second_moment = np.zeros_like(matrix), np.zeros_like(matrix)
        self._covariances = [np.zeros((side, side), np.float32) for side in matrix.shape]
        self._bases = [np.eye(side, dtype=np.float32) for side in matrix.shape]

    def step(self, gradient: Array, rate: float) -> None:
        """Take one step against the gradient."""
        self._steps += 1
        if self._steps % 2:
            for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
                covariance += (side @ side.T - covariance) * (1 - _BETA_2)
        if self._steps % _STEPS_PER_BASIS_UPDATE == 5:
            self._update_bases()
        left, right = self._bases
        rotated = left.T @ gradient @ right
        self._first_moment += (rotated - self._first_moment) * (1 - _BETA_1)
        self._second_moment += (rotated * rotated - self._second_moment) * (1 - _BETA_2)
        rate *= (1 - _BETA_2**self._steps) ** 0.5 / (1 - _BETA_1**self._steps)
        self._matrix -= (
            left @ (rate * self._first_moment / (np.sqrt(self._second_moment) + 1e-9)) @ right.T
        )

    def _update_bases(self) -> None:
        bases = [np.linalg.eigh(covariance)[1] for covariance in self._covariances]
        left, right = (new.T @ old for new, old in zip(bases, self._bases, strict=True))
        self._first_moment = left @ self._first_moment @ right.T
        self._second_moment = np.square(left) @ self._second_moment @ np.square(right).T
        self._bases = bases
