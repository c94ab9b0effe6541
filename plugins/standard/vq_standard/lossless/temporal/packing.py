"""Joins a group of bands into one plane of uint32, which has a margin on every side."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from ..common.memory import as_python

MARGIN = 3
INSIDE = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
PIXEL_BITS = 32


class BandGroup(NamedTuple):
    """Successive bands that are coded together. The first is in the highest bits."""

    first: int
    bands: int
    depth: int


class PackedTile(NamedTuple):
    """A group of bands in the tile and in its references, and the modes of the tile's blocks."""

    pixels: Array
    """Its margin is that of `moved`. Blocks that are copied are filled before coding."""
    moved: Array
    still: Array
    modes: Array
    width: int
    """The tile's width. The rows of the planes may be longer than it and its margins."""


def groups_of(bands: int, size: int, depth: int) -> list[BandGroup]:
    """Cut the bands into groups of `size`, and a last one of the rest."""
    return [as_python(group_from)(first, bands, size, depth) for first in range(0, bands, size)]


@kernel(inline=True)
def group_from(first: int, bands: int, size: int, depth: int) -> BandGroup:
    """Return the group of up to `size` bands that starts at band `first`."""
    return BandGroup(first, min(size, bands - first), depth)


def packed(tile: Array, group: BandGroup) -> Array:
    """Return a group's plane, whose margin repeats its edges."""
    plane = np.empty((tile.shape[0] + 2 * MARGIN, tile.shape[1] + 2 * MARGIN), np.uint32)
    pack(tile, group, True, plane)
    return plane


@kernel
def pack(tile: Array, group: BandGroup, fills_margin: bool, plane: Array) -> None:
    """Write a group's bands to a plane. With `fills_margin`, also repeat its edges."""
    for y in range(tile.shape[0]):
        for x in range(tile.shape[1]):
            pixel = 0
            for band in range(group.bands):
                pixel = (pixel << group.depth) | wide(tile[y, x, np.uint64(group.first + band)])
            plane[y + MARGIN, x + MARGIN] = pixel
    if fills_margin:
        cropped = plane[:, : tile.shape[1] + 2 * MARGIN]
        for y in range(MARGIN, len(plane) - MARGIN):
            repeat_edges(cropped, y)


@kernel(inner=True)
def unpack(plane: Array, group: BandGroup, tile: Array) -> None:
    """Write a plane to its group's bands of a tile."""
    for y in range(tile.shape[0]):
        for x in range(tile.shape[1]):
            pixel = wide(plane[y + MARGIN, x + MARGIN])
            for band in range(group.bands):
                tile[y, x, np.uint64(group.first + band)] = sample_of(pixel, group, band)


@kernel(inline=True)
def sample_of(pixel: int, group: BandGroup, band: int) -> int:
    """Return one band of a packed pixel."""
    return (pixel >> (group.depth * (group.bands - 1 - band))) & ((1 << group.depth) - 1)


@kernel(inner=True)
def repeat_edges(plane: Array, y: int) -> None:
    """Repeat the ends of row y into the margin, and the whole row if it is the first or last."""
    height, width = plane.shape
    for step in range(MARGIN):
        plane[y, step], plane[y, width - 1 - step] = plane[y, MARGIN], plane[y, width - 1 - MARGIN]
    for step in range(MARGIN):
        for x in range(width if y == MARGIN else 0):
            plane[step, x] = plane[y, x]
        for x in range(width if y == height - 1 - MARGIN else 0):
            plane[height - 1 - step, x] = plane[y, x]
