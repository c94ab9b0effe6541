"""Visual masking: weights the distortion of each block, less where detail hides errors.

A region has only one quantizer step, but the weights let the search move bits between its blocks.
"""

import math

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from .mode_prediction import gradient_sums

_ENERGY_FLOOR = 200  # detail with less energy than this in each 2x2 square masks nothing
_WINDOW = 7  # the side of the window around a cell, in 2x2 squares


@kernel(inner=True, fastmath=True)
def weigh_cells(tile: Record, search: Record) -> None:
    """Set `search.cell_weights` from `search.gradients`. Their geometric mean is 1."""
    weights, total, last = search.cell_weights, 0.0, L.REGION - 1 - _WINDOW
    power = search.masking if tile.plane == 0 else 0.0
    for cell in range(L.CELLS_PER_REGION):
        weights[cell] = 0
        if power:
            top = clamp(L.CELL * (cell // L.CELLS_ACROSS) - 2, 0, last)
            left = clamp(L.CELL * (cell % L.CELLS_ACROSS) - 2, 0, last)
            sums = gradient_sums(search, top, left, _WINDOW, _WINDOW)
            energy = simd.total(simd.pick(sums, 0x10, 2)) / _WINDOW**2
            weights[cell] = -power * math.log(energy + _ENERGY_FLOOR)
            total += weights[cell]
    for cell in range(L.CELLS_PER_REGION):
        weights[cell] = math.exp(weights[cell] - total / L.CELLS_PER_REGION) if power else 1


@kernel(inline=True, fastmath=True)
def weight_of(tile: Record, search: Record) -> float:
    """Return the weight of distortion in the current block: the mean of its cells' weights."""
    top, left = wide(tile.y - tile.top) // L.CELL, wide(tile.x - tile.left) // L.CELL
    down, across, total = wide(tile.block_height) // L.CELL, wide(tile.block_width) // L.CELL, 0.0
    for row in range(top, top + down):
        for cell in range(row * L.CELLS_ACROSS + left, row * L.CELLS_ACROSS + left + across):
            total += search.cell_weights[cell]
    return total / (down * across)
