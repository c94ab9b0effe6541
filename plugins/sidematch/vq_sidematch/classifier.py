"""The paper's block classifier: by variance, and for edge blocks by six DCT coefficients."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array, toolkit

from . import layout
from .layout import EDGE

EDGE_FREQUENCIES = ((0, 1), (0, 2), (0, 3), (1, 0), (2, 0), (3, 0))


def edge_features(blocks: Array) -> Array:
    """Return the horizontal and vertical DCT coefficients of mirrored 4×4 blocks."""
    return toolkit.to_features(blocks, EDGE_FREQUENCIES)


def mirrored_blocks(plane: Array, nodes: Array, side: int) -> Array:
    """Return the pixels (count, side * side) of nodes of one size, mirrored as they are coded."""
    rows, columns = nodes[:, layout.TOP] // side, nodes[:, layout.LEFT] // side
    blocks = plane.reshape(len(plane) // side, side, -1, side)[rows, :, columns]
    upper, lower = (nodes[:, layout.REGION] == region for region in (layout.UPPER, layout.LOWER))
    blocks[upper], blocks[lower] = blocks[upper, ::-1], blocks[lower, :, ::-1]
    return blocks.reshape(-1, side * side)


def classify(source: Array, thresholds: Sequence[float], centres: Array) -> tuple[Array, Array]:
    """Return a tile's quadtree leaves in coding order, and the codebook number of each."""
    kinds = layout.kinds_of(toolkit.split_by_variance(source, 16, thresholds))
    nodes = layout.leaves_of(kinds)
    books = layout.at_nodes(kinds, nodes).astype(np.int32)
    edges = books == EDGE
    features = edge_features(mirrored_blocks(source, nodes[edges], 4))
    books[edges] += toolkit.assign(features, centres)[0]
    return nodes, books
