"""One int32 for each cell, which tells later blocks and the post-filter about the cell's block.

From the lowest bit, it holds the id of the block's class, the block's shape, activity and slope
symbol, and the flag `SKIP_FILTER`. The functions that extract these fields take scalars or vectors.
"""

from typing import Any

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import CELLS_ACROSS
from . import tree
from .state import CELL_ROWS, CELL_STRIDE

WIDTH_SHIFT, HEIGHT_SHIFT, _ACTIVITY_SHIFT, _SLOPE_SHIFT = 11, 13, 15, 18
ID_MASK = (1 << WIDTH_SHIFT) - 1
MAX_ACTIVITY = 7
SKIP_FILTER = 1 << 22
ABSENT = L.BORDER_SLOPE << _SLOPE_SHIFT
"""The value that stands for a cell outside the tile."""


@kernel(inline=True)
def width_tier_of(cell: Any) -> Any:
    return (cell >> WIDTH_SHIFT) & (L.TIERS - 1)


@kernel(inline=True)
def height_tier_of(cell: Any) -> Any:
    return (cell >> HEIGHT_SHIFT) & (L.TIERS - 1)


@kernel(inline=True)
def activity_of(cell: Any) -> Any:
    return (cell >> _ACTIVITY_SHIFT) & MAX_ACTIVITY


@kernel(inline=True)
def slope_symbol_of(cell: int) -> int:
    return (cell >> _SLOPE_SHIFT) & (L.SLOPE_SYMBOLS - 1)


@kernel(inline=True)
def at(cells: Array, plane: int, y: int, x: int) -> int:
    """Return the entry of `tile.cells` or `tile.vectors` that covers a pixel."""
    return wide(cells[np.uint64(plane), np.uint64(y // L.CELL), np.uint64(x // L.CELL)])


@kernel(inline=True)
def first_of(tile: Record) -> int:
    """Return the offset of the current block in `tile.cells` and `tile.vectors`."""
    return wide((tile.plane * CELL_ROWS + tile.y // L.CELL) * CELL_STRIDE + tile.x // L.CELL)


@kernel(inline=True)
def fill(cells: Array, tile: Record, value: int) -> None:
    """Set the current block's entries in `tile.cells` or `tile.vectors`."""
    first, values = first_of(tile), simd.splat(np.int32(value), CELLS_ACROSS)
    # The stores overrun a narrow block. That is harmless, since those cells are decoded later.
    for row in range(tile.block_height // L.CELL):
        simd.store(cells, first + row * CELL_STRIDE, values)


@kernel(inline=True)
def mark(group: Record, tile: Record, activity: int, skip_filter: int) -> None:
    """Write the cells of the current block. `skip_filter` is `SKIP_FILTER` or 0."""
    own = tile.class_index if tile.mode == L.TRANSFORM else group.classes + tile.mode - L.COPY
    cell = wide(group.first_id + own) | (tree.shape_of(wide(tile.block)) << WIDTH_SHIFT)
    cell |= (activity << _ACTIVITY_SHIFT) | (wide(tile.slope_symbol) << _SLOPE_SHIFT)
    fill(tile.cells, tile, cell | skip_filter)
