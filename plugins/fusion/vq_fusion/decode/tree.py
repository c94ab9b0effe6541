"""The partition tree of a region: its traversal, and the flags that code its splits.

A block is packed into one integer. From the lowest bit, it holds the column and the row of the
block's first cell in the region, its shape, and its origin. The parts of a split are visited in
raster order, so every cell above or to the left of a decoded cell is also decoded.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from .state import STRIDE

_ROW, _WIDTH, _HEIGHT, _ORIGIN = 3, 6, 8, 10  # the bit positions of the fields
ROOT = (L.SHAPES - 1) << _WIDTH
_FIRST_COLUMN = 0x0101010101010101
_HALVES = (1 << L.ROWS) | (1 << L.COLUMNS)
SPLIT_FLAGS = (L.SPLIT, L.QUAD_SPLIT, L.COLUMN_SPLIT)
"""The flags that say how a block is split, as columns of the logits, in coding order."""
# For each of those columns, a bit mask of the splits for which the flag is 1.
_SPLITS_THAT_SET = np.zeros(L.FLAGS, np.int64)
_SPLITS_THAT_SET[list(SPLIT_FLAGS)] = _HALVES | (1 << L.QUARTERS), 1 << L.QUARTERS, 1 << L.COLUMNS
_SPLITS_BY_ORIGIN = np.zeros(L.ORIGINS, np.uint8)
_SPLITS_BY_ORIGIN[: L.FIRST_SUBHALF] = _HALVES
_SPLITS_BY_ORIGIN[: L.FIRST_HALF] |= 1 << L.QUARTERS
# For each shape, the bits of `tile.done` that a block in the region's top left corner covers.
_CELLS = np.array(
    [
        ((1 << (1 << across)) - 1) * (_FIRST_COLUMN >> (64 - (L.CELLS_ACROSS << down)))
        for down, across in np.ndindex(L.TIERS, L.TIERS)
    ],
    np.uint64,
).view(np.int64)


@kernel(inline=True)
def cell_of(block: int) -> int:
    """Return a block's first cell, counted in raster order within its region."""
    return block & (L.CELLS_PER_REGION - 1)


@kernel(inline=True)
def shape_of(block: int) -> int:
    return (block >> _WIDTH) & (L.SHAPES - 1)


@kernel(inline=True)
def origin_of(block: int) -> int:
    return block >> _ORIGIN


@kernel(inline=True)
def height_tier_of(block: int) -> int:
    return (block >> _HEIGHT) & (L.TIERS - 1)


@kernel(inline=True)
def width_tier_of(block: int) -> int:
    return (block >> _WIDTH) & (L.TIERS - 1)


@kernel(inline=True)
def possible_splits(group: Record, tile: Record) -> int:
    """Return a bit mask of the splits that the current block may take, including `WHOLE`."""
    by_origin = wide(_SPLITS_BY_ORIGIN[np.uint64(origin_of(wide(tile.block)))])
    return (wide(group.splits) & by_origin) | (1 << L.WHOLE)


@kernel(inline=True)
def remaining_splits(possible: int, column: int, flag: int) -> int:
    """Return those of the `possible` splits for which one of `SPLIT_FLAGS` has the value `flag`."""
    mask = wide(_SPLITS_THAT_SET[column])
    return possible & (mask if flag else ~mask)


@kernel(inline=True)
def is_flag_coded(possible: int, column: int) -> bool:
    """Tell whether one of `SPLIT_FLAGS` is coded, which it is only if both values are possible.

    `possible` is the mask of the splits that the earlier flags have not ruled out.
    """
    return remaining_splits(possible, column, 0) != 0 and remaining_splits(possible, column, 1) != 0


@kernel(inline=True)
def split_flag(possible: int, split: int, column: int) -> int:
    """Return the value that one of `SPLIT_FLAGS` has for a split, or `NOT_CODED`."""
    for earlier in SPLIT_FLAGS:
        if earlier < column:
            flag = (wide(_SPLITS_THAT_SET[earlier]) >> split) & 1
            possible = remaining_splits(possible, earlier, flag)
    if not is_flag_coded(possible, column):
        return L.NOT_CODED
    return (wide(_SPLITS_THAT_SET[column]) >> split) & 1


@kernel(inline=True)
def part_count(split: int) -> int:
    return 4 if split == L.QUARTERS else 2


@kernel(inline=True)
def part_of(block: int, split: int, which: int) -> int:
    """Return part number `which` of a block that is split."""
    plain = block & ((1 << _ORIGIN) - 1)
    down, across = (1 << height_tier_of(block) << _ROW) >> 1, (1 << width_tier_of(block)) >> 1
    if split == L.QUARTERS:
        corner = plain + (which >> 1) * down + (which & 1) * across
        return corner - (1 << _HEIGHT) - (1 << _WIDTH) + ((L.FIRST_QUARTER + which) << _ORIGIN)
    first = L.FIRST_HALF if origin_of(block) < L.FIRST_HALF else L.FIRST_SUBHALF
    origin = (first + 2 * (split - L.ROWS) + which) << _ORIGIN
    if split == L.ROWS:
        return plain + which * down - (1 << _HEIGHT) + origin
    return plain + which * across - (1 << _WIDTH) + origin


@kernel(inline=True)
def move_to(tile: Record, block: int) -> bool:
    """Make a block the current one. Return False if it lies outside the tile, and is not coded."""
    tile.block, tile.group = block, shape_of(block) + (L.SHAPES if tile.plane else 0)
    tile.y = y = tile.top + L.CELL * (cell_of(block) >> _ROW)
    tile.x = x = tile.left + L.CELL * (block & (L.CELLS_ACROSS - 1))
    tile.block_height = L.CELL << height_tier_of(block)
    tile.block_width = L.CELL << width_tier_of(block)
    tile.reference_at = y * STRIDE + x
    return y < tile.height and x < tile.width


@kernel(inline=True)
def start_traversal(tile: Record) -> None:
    """Move to the root of the current region, and mark all its cells as not decoded."""
    tile.done = tile.pending = 0
    move_to(tile, ROOT)


@kernel(inline=True)
def cells_of(block: int) -> int:
    """Return a block's bits of `tile.done`."""
    return wide(_CELLS[shape_of(block)] << np.int64(cell_of(block)))


@kernel(inline=True)
def next_block(tile: Record, split: int) -> bool:
    """Move to the next block in coding order. Return False at the end of the region."""
    block, pending = wide(tile.block), wide(tile.pending)
    if split != L.WHOLE:
        for which in range(part_count(split) - 1, 0, -1):
            tile.blocks[np.uint64(pending)] = part_of(block, split, which)
            pending += 1
        tile.pending = pending
        return move_to(tile, part_of(block, split, 0))
    tile.done |= cells_of(block)
    while pending:
        tile.pending = pending = pending - 1
        if move_to(tile, wide(tile.blocks[np.uint64(pending)])):
            return True
    return False


@kernel(inline=True)
def decoded_above(tile: Record) -> int:
    """Return how many pixels of the row above the block are decoded, from its left edge on."""
    row, reach = wide(tile.y - tile.top) // L.CELL, 2 * L.REGION
    if row:
        cells = (wide(tile.done) >> (L.CELLS_ACROSS * (row - 1))) & 0xFF
        reach = L.CELL * simd.bit_length(cells)
    return min(wide(tile.left) + reach, wide(tile.width)) - wide(tile.x)


@kernel(inline=True)
def decoded_left(tile: Record) -> int:
    """Return how many pixels of the column left of the block are decoded, from its top on."""
    column, reach = wide(tile.x - tile.left) // L.CELL, L.REGION
    if column:
        cells = (wide(tile.done) >> (column - 1)) & _FIRST_COLUMN
        reach = L.CELL * ((simd.bit_length(cells) + L.CELLS_ACROSS - 1) // L.CELLS_ACROSS)
    return min(wide(tile.top) + reach, wide(tile.height)) - wide(tile.y)


@kernel(inline=True)
def is_decoded(tile: Record, y: int, x: int) -> bool:
    """Tell whether a pixel of the tile comes before the current block in coding order."""
    row, column = (y - wide(tile.top)) // L.CELL, (x - wide(tile.left)) // L.CELL
    if row < 0 or (row < L.CELLS_ACROSS and column < 0):
        return True
    if max(row, column) >= L.CELLS_ACROSS:
        return False
    return (wide(tile.done) >> (L.CELLS_ACROSS * row + column)) & 1 == 1
