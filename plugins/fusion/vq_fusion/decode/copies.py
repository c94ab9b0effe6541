"""Block copy: a block starts as the pixels of another place in its plane, decoded before it.

A vector is one number: how far up that place is, times `_SPAN`, plus how far to the left. Zero is
no vector. Every cell has one, since a block that is not a copy passes on its neighbour's.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import cells, tree
from .features import middle_of
from .state import STRIDE, corner_of

UP_BITS, BACK_BITS = 10, 11
_SPAN = 1 << BACK_BITS
# What makes both parts of a vector positive, for coding.
UP_BIAS, BACK_BIAS = L.REGION, _SPAN // 2
CANDIDATES = 3
# Where the trees start in `tile.copy_states`. The flags of the candidates come first.
UP_TREE = 16
BACK_TREES = UP_TREE + (1 << UP_BITS)


@kernel(inline=True)
def vector_of(up: int, back: int) -> int:
    return up * _SPAN + back


@kernel(inline=True)
def parts_of(vector: int) -> tuple[int, int]:
    """Return how far up a vector points, and how far to the left."""
    up = (vector + BACK_BIAS) >> BACK_BITS
    return up, vector - up * _SPAN


@kernel(inline=True)
def source_of(tile: Record, vector: int) -> int:
    """Return where the pixels that a vector points at start in `tile.pixels`."""
    up, back = parts_of(vector)
    return corner_of(tile) - up * STRIDE - back


@kernel(inner=True)
def is_valid(tile: Record, vector: int) -> bool:
    """Tell whether all that a vector points at lies in the tile, and is decoded."""
    up, back = parts_of(vector)
    top, left = wide(tile.y) - up, wide(tile.x) - back
    bottom, right = top + wide(tile.block_height), left + wide(tile.block_width)
    inside = min(top, left) >= 0 and bottom <= tile.height and right <= tile.width
    return inside and tree.is_decoded(tile, bottom - 1, right - 1)


@kernel(inner=True)
def candidates(tile: Record) -> tuple[int, int, int]:
    """Return the vectors behind, before and above the block, or 0 for any that is of no use."""
    plane, (middle_y, middle_x) = wide(tile.plane), middle_of(tile)
    behind = cells.at(tile.vectors, plane - 1, middle_y, middle_x) if plane else 0
    before = cells.at(tile.vectors, plane, middle_y, wide(tile.x) - 1) if tile.x else 0
    above = cells.at(tile.vectors, plane, wide(tile.y) - 1, middle_x) if tile.y else 0
    return (
        behind if is_valid(tile, behind) else 0,
        before if before != behind and is_valid(tile, before) else 0,
        above if above != behind and above != before and is_valid(tile, above) else 0,
    )


@kernel(inline=True)
def candidate_state(tile: Record, which: int) -> int:
    return wide(tile.plane) * CANDIDATES + which


@kernel(inline=True)
def back_tree(up: int) -> int:
    """Return the tree for the second part of a vector. Copies from the same row have their own."""
    return BACK_TREES + (wide(up == 0) << BACK_BITS)


@kernel(inner=True)
def read(tile: Record, coder: rc.Coder) -> None:
    """Read `tile.vector`. One that is not valid becomes 0, which at least stays in the tile."""
    known = candidates(tile)
    for which in range(CANDIDATES):
        if known[which] and rc.decode_adaptive(
            coder, tile.copy_states, candidate_state(tile, which)
        ):
            tile.vector = known[which]
            return
    up = rc.decode_tree(coder, tile.copy_states, UP_TREE, UP_BITS) - UP_BIAS
    back = rc.decode_tree(coder, tile.copy_states, back_tree(up), BACK_BITS) - BACK_BIAS
    tile.vector = vector_of(up, back)
    if not is_valid(tile, wide(tile.vector)):
        tile.vector, tile.has_bad_copy = 0, 1


@kernel(inner=True)
def mark(tile: Record) -> None:
    """Give the current block's cells their vector."""
    plane, y, x, vector = wide(tile.plane), wide(tile.y), wide(tile.x), wide(tile.vector)
    if tile.mode != L.COPY:
        vector = cells.at(tile.vectors, plane, y, x - 1) if x else 0
        if vector == 0 and y:
            vector = cells.at(tile.vectors, plane, y - 1, x)
    cells.fill(tile.vectors, tile, vector)


@kernel(inline=True)
def original_cell(tile: Record) -> int:
    """Return the cell in the middle of what the block copies."""
    up, back = parts_of(wide(tile.vector))
    y, x = tile.y + tile.block_height // 2 - up, tile.x + tile.block_width // 2 - back
    return cells.at(tile.cells, wide(tile.plane), wide(y), wide(x))


@kernel(inner=True)
def take_as_guide(tile: Record) -> None:
    """Make the copied pixels the block's whole prediction, in place of the border's."""
    tile.guide_at, tile.guide_mean, tile.border_mean = source_of(tile, wide(tile.vector)), 0, 0
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(tile.mixed, at, simd.splat(np.int16(0), 16))


@kernel(inner=True)
def paste(tile: Record) -> None:
    """Write the guide's pixels as the block's."""
    source, target = wide(tile.guide_at), corner_of(tile)
    for y in range(tile.block_height):
        for at in range(y * STRIDE, y * STRIDE + tile.block_width, 4):
            simd.store(tile.pixels, target + at, simd.load(tile.pixels, source + at, 4))
