"""Predicts each block's mean from the means of its left and upper neighbours.

A level is a quantized mean. Its prediction error is the level minus the prediction, modulo the
number of levels, folded so that 0, 1, 2, 3, 4 stand for 0, -1, 1, -2, 2.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide


def predict_means(levels: Array, count: int) -> Array:
    """Return the folded prediction errors of a grid (rows, columns) of levels below `count`."""
    errors = np.empty_like(levels)
    _predict_means(levels, count, errors)
    return errors


@kernel(inline=True)
def _prediction(levels: Array, row: int, column: int, count: int) -> int:
    if row and column:
        return wide(levels[row, column - 1]) + wide(levels[row - 1, column]) >> 1
    if row:
        return wide(levels[row - 1, column])
    return wide(levels[row, column - 1]) if column else count // 2


@kernel
def _predict_means(levels: Array, count: int, errors: Array) -> None:
    for row in range(levels.shape[0]):
        for column in range(levels.shape[1]):
            error = (wide(levels[row, column]) - _prediction(levels, row, column, count)) % count
            errors[row, column] = 2 * error if 2 * error < count else 2 * (count - error) - 1


@kernel
def restore_means(grid: Array, count: int) -> None:
    """Turn a grid of folded prediction errors below `count` into levels, in place."""
    for row in range(grid.shape[0]):
        for column in range(grid.shape[1]):
            folded = wide(grid[row, column])
            level = _prediction(grid, row, column, count) + (folded >> 1 ^ -(folded & 1))
            grid[row, column] = level + count * (wide(level < 0) - wide(level >= count))
