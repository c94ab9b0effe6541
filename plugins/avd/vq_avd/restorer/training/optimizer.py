"""Adam along the principal axes of each matrix's gradients.

After Vyas, Morwani, Zhao, Shapira, Brandfonbrener, Janson and Kakade's SOAP. The passes' inputs
are strongly correlated, which plain Adam takes many more steps to overcome.
"""

import numpy as np

from vqcore import Array

_MOMENTUM = 0.9
_MEMORY = 0.99
_STEPS_BETWEEN_AXES = 40


class Optimizer:
    """Moves one matrix, in place."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._steps = matrix, 0
        self._mean, self._power = np.zeros_like(matrix), np.zeros_like(matrix)
        self._spreads = [np.zeros((side, side), np.float32) for side in matrix.shape]
        self._axes = [np.eye(side, dtype=np.float32) for side in matrix.shape]

    def step(self, gradient: Array, rate: float) -> None:
        """Take one step against the gradient."""
        self._steps += 1
        if self._steps % 2:
            for spread, side in zip(self._spreads, (gradient, gradient.T), strict=True):
                spread += (side @ side.T - spread) * (1 - _MEMORY)
        if self._steps % _STEPS_BETWEEN_AXES == 5:
            self._turn_axes()
        left, right = self._axes
        turned = left.T @ gradient @ right
        self._mean += (turned - self._mean) * (1 - _MOMENTUM)
        self._power += (turned * turned - self._power) * (1 - _MEMORY)
        rate *= (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        self._matrix -= left @ (rate * self._mean / (np.sqrt(self._power) + 1e-9)) @ right.T

    def _turn_axes(self) -> None:
        axes = [np.linalg.eigh(spread)[1] for spread in self._spreads]
        left, right = (new.T @ old for new, old in zip(axes, self._axes, strict=True))
        self._mean = left @ self._mean @ right.T
        self._power = np.square(left) @ self._power @ np.square(right).T
        self._axes = axes
