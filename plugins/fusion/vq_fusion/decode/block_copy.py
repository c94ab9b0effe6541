"""Intra block copy: a block is predicted from pixels of its plane that are already decoded.

A vector is packed into one integer: the distance upward times `_SPAN`, plus the distance to the
left. Zero means no vector. Every cell stores a vector, because a block that is not a copy inherits
the vector of its neighbour.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import cells, tree
from .features import middle_of
from .state import STRIDE
from .tile import corner_of

UP_BITS, BACK_BITS = 10, 11
_SPAN = 1 << BACK_BITS
# These are added to the components of a vector, so that the coded values are not negative.
UP_BIAS, BACK_BIAS = L.REGION, _SPAN // 2
CANDIDATES = 3
# The offsets of the bit trees in `tile.copy_states`, which starts with the candidates' flags.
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
    """Return the offset in `tile.pixels` of the rectangle that a vector points at."""
    up, back = parts_of(vector)
    return corner_of(tile) - up * STRIDE - back


@kernel(inner=True)
def is_valid(tile: Record, vector: int) -> bool:
    """Tell whether the rectangle that a vector points at lies in the tile and is fully decoded."""
    up, back = parts_of(vector)
    top, left = wide(tile.y) - up, wide(tile.x) - back
    bottom, right = top + wide(tile.block_height), left + wide(tile.block_width)
    inside = min(top, left) >= 0 and bottom <= tile.height and right <= tile.width
    return inside and tree.is_decoded(tile, bottom - 1, right - 1)


@kernel(inner=True)
def candidates(tile: Record) -> tuple[int, int, int]:
    """Return the vectors of the co-located, left and upper neighbours.

    The co-located block is in the previous plane. A vector that is missing, invalid or a duplicate
    is returned as 0.
    """
    plane, (middle_y, middle_x) = wide(tile.plane), middle_of(tile)
    colocated = cells.at(tile.vectors, plane - 1, middle_y, middle_x) if plane else 0
    left = cells.at(tile.vectors, plane, middle_y, wide(tile.x) - 1) if tile.x else 0
    above = cells.at(tile.vectors, plane, wide(tile.y) - 1, middle_x) if tile.y else 0
    return (
        colocated if is_valid(tile, colocated) else 0,
        left if left != colocated and is_valid(tile, left) else 0,
        above if above != colocated and above != left and is_valid(tile, above) else 0,
    )


@kernel(inline=True)
def candidate_state(tile: Record, which: int) -> int:
    return wide(tile.plane) * CANDIDATES + which


@kernel(inline=True)
def back_tree(up: int) -> int:
    """Return the bit tree for a vector's horizontal part. Copies within a row have their own."""
    return BACK_TREES + (wide(up == 0) << BACK_BITS)


@kernel(inner=True)
def read(tile: Record, coder: rc.Coder) -> None:
    """Read `tile.vector`. An invalid vector sets `tile.has_bad_copy`, and is replaced by 0."""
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
    """Store the current block's vector, or the one that it inherits, in its cells."""
    plane, y, x, vector = wide(tile.plane), wide(tile.y), wide(tile.x), wide(tile.vector)
    if tile.mode != L.COPY:
        vector = cells.at(tile.vectors, plane, y, x - 1) if x else 0
        if vector == 0 and y:
            vector = cells.at(tile.vectors, plane, y - 1, x)
    cells.fill(tile.vectors, tile, vector)


@kernel(inline=True)
def original_cell(tile: Record) -> int:
    """Return the cell at the centre of the rectangle that the block copies."""
    up, back = parts_of(wide(tile.vector))
    y, x = tile.y + tile.block_height // 2 - up, tile.x + tile.block_width // 2 - back
    return cells.at(tile.cells, wide(tile.plane), wide(y), wide(x))


@kernel(inner=True)
def use_as_reference(tile: Record) -> None:
    """Predict the block from the copied pixels alone, and not from its border."""
    tile.reference_at, tile.reference_mean, tile.border_mean = (
        source_of(tile, wide(tile.vector)),
        0,
        0,
    )
    for at in range(0, L.MAX_BORDER, 16):
        simd.store(tile.predictor_input, at, simd.splat(np.int16(0), 16))


@kernel(inner=True)
def paste(tile: Record) -> None:
    """Copy the reference pixels into the block."""
    source, target = wide(tile.reference_at), corner_of(tile)
    for y in range(tile.block_height):
        for at in range(y * STRIDE, y * STRIDE + tile.block_width, 4):
            simd.store(tile.pixels, target + at, simd.load(tile.pixels, source + at, 4))
