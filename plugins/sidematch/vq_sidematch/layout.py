"""The positions of blocks, their coding order, and the neighbours that each is matched to.

A node is a block of the quadtree. A choice is the row of numbers that codes one node.
"""

import functools
from collections.abc import Sequence

import numpy as np

from vqcore import Array, toolkit

SIDES = (16, 8, 4)
TOP, LEFT, SIDE, REGION, BASIC = range(5)
"""The columns of an int32 table of nodes. A basic block may use its whole supercodebook."""
RASTER, UPPER, LOWER, DIAGONAL = range(4)
"""The regions of a tile, which set the neighbours that a block is matched to.

`RASTER` blocks are matched above and left, `UPPER` below and left, and `LOWER` above and right.
`DIAGONAL` blocks have no decoded neighbours.
"""
LOW_16, LOW_8, LOW_4, EDGE = range(4)
"""The kinds of leaf: low-detail blocks of each size, and high-detail 4×4 blocks.

The first three are also codebook numbers. Edge class c has the codebook `EDGE + c`.
"""
BOOK, WORD, RANK, CLASS_RANK, OFFSET = range(5)
"""The columns of an int32 table of choices."""
NODES_PER_ROOT = 21

# For each region, the row, column and region of a block's quarters, in coding order.
_QUARTERS = {
    UPPER: ((1, 0, UPPER), (0, 0, UPPER), (1, 1, UPPER), (0, 1, UPPER)),
    LOWER: ((0, 1, LOWER), (0, 0, LOWER), (1, 1, LOWER), (1, 0, LOWER)),
    DIAGONAL: ((0, 0, DIAGONAL), (1, 1, DIAGONAL), (0, 1, UPPER), (1, 0, LOWER)),
}


def raster_nodes(height: int, width: int, side: int) -> Array:
    """Return nodes of one size in raster order. Those in the first row or column are basic."""
    tops, lefts = np.mgrid[:height:side, :width:side].reshape(2, -1)
    nodes = np.empty((len(tops), 5), np.int32)
    nodes[:, TOP], nodes[:, LEFT], nodes[:, SIDE], nodes[:, REGION] = tops, lefts, side, RASTER
    nodes[:, BASIC] = (tops == 0) | (lefts == 0)
    return nodes


@functools.lru_cache(maxsize=8)
def tree_nodes(height: int, width: int) -> Array:
    """Return every node that a tile's quadtrees could have, each parent before its quarters.

    The diagonal comes first. The upper triangle follows, from the bottom row up and left to right,
    and then the lower triangle, from the top row down and right to left.
    """
    rows, columns = np.mgrid[: height // 16, : width // 16].reshape(2, -1)
    groups = []
    for region, sign in ((DIAGONAL, 0), (UPPER, 1), (LOWER, -1)):
        inside = np.flatnonzero(np.sign(columns - rows) == sign)
        inside = inside[np.lexsort((sign * columns[inside], (-sign or 1) * rows[inside]))]
        roots = np.zeros((len(inside), 1, 5), np.int32)
        roots[:, 0, TOP], roots[:, 0, LEFT] = rows[inside] * 16, columns[inside] * 16
        groups.append(roots + np.array(_subtree(0, 0, 16, region), np.int32))
    return np.concatenate(groups).reshape(-1, 5)


def _subtree(top: int, left: int, side: int, region: int) -> list[tuple[int, ...]]:
    nodes: list[tuple[int, ...]] = [(top, left, side, region, region == DIAGONAL)]
    half = side // 2
    for row, column, part in _QUARTERS[region] if side > SIDES[-1] else ():
        nodes += _subtree(top + row * half, left + column * half, half, part)
    return nodes


def kinds_of(splits: Sequence[Array]) -> Array:
    """Return the kind of leaf that covers each 4×4 cell, given the quadtree's split flags."""
    kinds = toolkit.children(splits[0]).astype(np.uint8) + splits[1]
    return toolkit.children(kinds) + splits[2]


def splits_of(kinds: Array) -> list[Array]:
    """Return the quadtree's split flags. This is the inverse of `kinds_of`."""
    return [kinds[::4, ::4] > LOW_16, kinds[::2, ::2] > LOW_8, kinds > LOW_4]


def at_nodes(cells: Array, nodes: Array) -> Array:
    """Return the value of each node's top left 4×4 cell."""
    return cells.take((nodes[:, TOP] >> 2) * cells.shape[1] + (nodes[:, LEFT] >> 2))


def leaves_of(kinds: Array) -> Array:
    """Return the tile's leaf nodes in coding order."""
    nodes = tree_nodes(kinds.shape[0] * 4, kinds.shape[1] * 4)
    sides = np.array([16, 8, 4, 4], np.int32).take(at_nodes(kinds, nodes))
    return nodes.compress(sides == nodes[:, SIDE], axis=0)
