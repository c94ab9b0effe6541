"""The prediction of block means.

A miss is the mean's level less its prediction, modulo the number of levels, folded so that
0, 1, 2, 3, 4 stand for 0, -1, 1, -2, 2.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide


def predict_means(levels: Array, count: int) -> Array:
    """The misses of a grid (rows, columns) of levels below `count`."""
    misses = np.empty_like(levels)
    _predict_means(levels, count, misses)
    return misses


@kernel(inline=True)
def _prediction(levels: Array, row: int, column: int, count: int) -> int:
    if row and column:
        return wide(levels[row, column - 1]) + wide(levels[row - 1, column]) >> 1
    if row:
        return wide(levels[row - 1, column])
    return wide(levels[row, column - 1]) if column else count // 2


@kernel
def _predict_means(levels: Array, count: int, misses: Array) -> None:
    for row in range(levels.shape[0]):
        for column in range(levels.shape[1]):
            miss = (wide(levels[row, column]) - _prediction(levels, row, column, count)) % count
            misses[row, column] = 2 * miss if 2 * miss < count else 2 * (count - miss) - 1


@kernel
def restore_means(grid: Array, count: int) -> None:
    """Turn a grid of misses below `count` into levels, in place."""
    for row in range(grid.shape[0]):
        for column in range(grid.shape[1]):
            folded = wide(grid[row, column])
            level = _prediction(grid, row, column, count) + (folded >> 1 ^ -(folded & 1))
            grid[row, column] = level + count * (wide(level < 0) - wide(level >= count))
