"""How much an error counts in each block of a region: less where detail hides it.

A region has one step, but the search can still spend its bits where they are seen.
"""

import math

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from .hints import gradient_sums

_CALM = 200  # the energy of a square below which detail hides nothing
_WINDOW = 7  # squares each way, around a cell


@kernel(inner=True, fastmath=True)
def weigh_cells(tile: Record, search: Record) -> None:
    """Set `search.cell_weights`, whose geometric mean is 1. It needs `search.gradients`."""
    weights, total, last = search.cell_weights, 0.0, L.REGION - 1 - _WINDOW
    power = search.masking if tile.plane == 0 else 0.0
    for cell in range(L.CELLS_PER_REGION):
        weights[cell] = 0
        if power:
            top = clamp(L.CELL * (cell // L.CELLS_ACROSS) - 2, 0, last)
            left = clamp(L.CELL * (cell % L.CELLS_ACROSS) - 2, 0, last)
            sums = gradient_sums(search, top, left, _WINDOW, _WINDOW)
            energy = simd.total(simd.pick(sums, 0x10, 2)) / _WINDOW**2
            weights[cell] = -power * math.log(energy + _CALM)
            total += weights[cell]
    for cell in range(L.CELLS_PER_REGION):
        weights[cell] = math.exp(weights[cell] - total / L.CELLS_PER_REGION) if power else 1


@kernel(inline=True, fastmath=True)
def weight_of(tile: Record, search: Record) -> float:
    """Return the weight of an error that is spread over the current block."""
    top, left = wide(tile.y - tile.top) // L.CELL, wide(tile.x - tile.left) // L.CELL
    down, across, total = wide(tile.block_height) // L.CELL, wide(tile.block_width) // L.CELL, 0.0
    for row in range(top, top + down):
        for cell in range(row * L.CELLS_ACROSS + left, row * L.CELLS_ACROSS + left + across):
            total += search.cell_weights[cell]
    return total / (down * across)
