"""What later blocks, and the post-filter, know of the block that covers a cell: one uint16.

From the lowest bit, it holds the block's class, tier, activity and slope symbol. The functions
that take it apart work on scalars and on vectors.
"""

from typing import Any

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import CELLS_ACROSS
from ..records import Record
from .state import CELL_ROWS, CELL_STRIDE

TIER_SHIFT, _ACTIVITY_SHIFT, _SLOPE_SHIFT = 6, 8, 11
MAX_ACTIVITY = 7
CLASS_AND_TIER = (1 << _ACTIVITY_SHIFT) - 1


@kernel(inline=True)
def tier_of(cell: Any) -> Any:
    return (cell >> TIER_SHIFT) & (L.TIERS - 1)


@kernel(inline=True)
def activity_of(cell: Any) -> Any:
    return (cell >> _ACTIVITY_SHIFT) & MAX_ACTIVITY


@kernel(inline=True)
def slope_symbol_of(cell: int) -> int:
    return (cell >> _SLOPE_SHIFT) & (L.SLOPE_SYMBOLS - 1)


@kernel(inline=True)
def mark(tile: Record, activity: int) -> None:
    """Write the cells of the current block."""
    cell = wide(tile.kind) | (wide(tile.tier) << TIER_SHIFT) | (activity << _ACTIVITY_SHIFT)
    cells = simd.splat(np.uint16(cell | (wide(tile.slope_symbol) << _SLOPE_SHIFT)), CELLS_ACROSS)
    corner = (tile.plane * CELL_ROWS + tile.y // L.CELL) * CELL_STRIDE + tile.x // L.CELL
    # Cells to the right of a block come later in Z order, so overwriting them does no harm.
    for row in range(1 << tile.tier):
        simd.store(tile.cells, corner + row * CELL_STRIDE, cells)
