"""Quantizes block means by closed-loop DPCM over the grid of 8×8 cells.

Cells are coded in raster order. The mean of a 16×16 block is coded at its top left cell.
"""

import functools

import numpy as np

from vqcore import Array, toolkit
from vqcore.toolkit import kernel
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

_DPCM = np.array([2, 6, 11, 18, 27, 39, 56, 80])
_FINE_SYMBOLS = 511


@functools.lru_cache(maxsize=64)
def symbol_values(kind: str, step: int) -> Array:
    """Return what each symbol adds to the prediction: row 0 for 16×16 blocks, row 1 for 8×8."""
    if kind == "fine":
        levels = toolkit.unfold(np.arange(_FINE_SYMBOLS))
        sizes = [(np.abs(levels) * max(halves, 2) + 1) // 2 for halves in (step, 2 * step)]
        return (np.sign(levels) * sizes).astype(np.int32)
    table = np.arange(8, 256, 16) if kind == "uniform" else np.outer(_DPCM, (1, -1)).ravel()
    return np.array([table, table], np.int32)


def coded_cells(splits: Array) -> Array:
    """Return a mask of the cells at which a mean is coded."""
    cells = toolkit.children(splits)
    cells[::2, ::2] = True
    return cells


def quantize(target_means: Array, splits: Array, kind: str, step: int) -> Array:
    """Return the symbols whose decoded means are nearest to each cell's `target_means`."""
    table, symbols = symbol_values(kind, step), np.zeros(target_means.shape, np.int32)
    # A lookup table of the nearest symbol for each prediction error from -255 to 255, in quarters
    # of a grey level.
    errors = np.arange(-1020, 1021) / 4
    nearest = np.array([_nearest(row, errors) for row in table], np.int32)
    quarters = np.rint(target_means * 4).astype(np.int32)
    _quantize(quarters, splits, kind != "uniform", table, nearest, symbols)
    return symbols[coded_cells(splits)]


def restore(symbols: Array, splits: Array, kind: str, step: int) -> Array:
    """Return the decoded mean of each cell."""
    grid = np.zeros((2 * splits.shape[0], 2 * splits.shape[1]), np.int32)
    _restore(symbols, splits, kind != "uniform", symbol_values(kind, step), grid)
    return grid


def _nearest(values: Array, targets: Array) -> Array:
    order = np.argsort(values)
    return order[np.searchsorted((values[order[1:]] + values[order[:-1]]) / 2, targets)]


@kernel(inline=True)
def _prediction(grid: Array, row: int, column: int, is_large: int) -> int:
    """Average the cells left of and above a block. `is_large` is 1 for 16×16 and 0 for 8×8."""
    left = above = 256
    if column:
        left = above = wide(grid[row, column - 1]) * 2
    if row:
        above = wide(grid[row - 1, column]) + wide(grid[row - 1, column + is_large])
    return round_shift((left if column else above) + above, 2)


@kernel(inline=True)
def _set_mean(grid: Array, row: int, column: int, is_large: int, mean: int) -> None:
    mean = clamp(mean, 0, 255)
    grid[row, column] = grid[row, column + is_large] = mean
    grid[row + is_large, column] = grid[row + is_large, column + is_large] = mean


@kernel
def _quantize(
    grid: Array, splits: Array, predicted: bool, table: Array, nearest: Array, symbols: Array
) -> None:
    """Fill `symbols`, and replace each target mean in `grid` with the decoded mean.

    The targets are in quarters of a grey level, and the decoded means in whole grey levels.
    """
    for row in range(grid.shape[0]):
        for column in range(grid.shape[1]):
            split = wide(splits[row >> 1, column >> 1])
            if split or not (row | column) & 1:
                base = _prediction(grid, row, column, 1 - split) if predicted else 0
                symbol = nearest[split, wide(grid[row, column]) - 4 * base + 1020]
                symbols[row, column] = symbol
                _set_mean(grid, row, column, 1 - split, base + wide(table[split, symbol]))


@kernel
def _restore(symbols: Array, splits: Array, predicted: bool, table: Array, grid: Array) -> None:
    next_symbol = 0
    for row in range(grid.shape[0]):
        for column in range(grid.shape[1]):
            split = wide(splits[row >> 1, column >> 1])
            if split or not (row | column) & 1:
                base = _prediction(grid, row, column, 1 - split) if predicted else 0
                _set_mean(
                    grid, row, column, 1 - split, base + wide(table[split, symbols[next_symbol]])
                )
                next_symbol += 1
