"""The decoded planes that the post-filter reads, from one tile or from several."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Rect, kernel

from .. import layout as L
from ..rounding import ceil_div

CARRIED_ROWS = 2 * L.REGION
"""What a band takes over from the one above: its last regions, and what their filter needs."""


class DecodedPlanes(NamedTuple):
    """Pixels before the post-filter. The arrays may be larger than `rect`."""

    rect: Rect  # within the image; it starts on a region boundary and ends on a cell boundary
    pixels: Array  # int16 (planes, height, width)
    cells: Array  # int32 (planes, rows, columns), in whole regions: see `cells`
    offsets: Array  # uint8 (rows, columns): the offset of each region's step
    texture: Array  # uint8 (rows, columns), in whole regions: see `texture_symbols`

    @classmethod
    def empty(cls, rect: Rect, planes: int) -> "DecodedPlanes":
        height, width = rect.shape
        rows, columns = ceil_div(height, L.REGION), ceil_div(width, L.REGION)
        return cls(
            rect,
            np.empty((planes, height, width), np.int16),
            np.zeros((planes, rows * L.CELLS_ACROSS, columns * L.CELLS_ACROSS), np.int32),
            np.empty((rows, columns), np.uint8),
            np.zeros((2 * rows, 2 * columns), np.uint8),
        )


@kernel(inner=True)
def _copy(source: Array, start: Rect, target: Array, end: Rect, unit: int) -> None:
    """Copy the common part of two arrays, with an entry per `unit` pixels of these rectangles."""
    top, left = max(start.top, end.top), max(start.left, end.left)
    bottom = min(start.top + start.height, end.top + end.height)
    right = min(start.left + start.width, end.left + end.width)
    for y in range(top, bottom, unit):
        given = source[(y - start.top) // unit, (left - start.left) // unit :]
        row = target[(y - end.top) // unit, (left - end.left) // unit :]
        for x in range((right - left + unit - 1) // unit):
            row[x] = given[x]


@kernel
def copy_planes(source: DecodedPlanes, target: DecodedPlanes) -> None:
    """Copy the area that two have in common. They may share arrays, if the target lies lower."""
    for plane in range(len(target.pixels)):
        _copy(source.pixels[plane], source.rect, target.pixels[plane], target.rect, 1)
        _copy(source.cells[plane], source.rect, target.cells[plane], target.rect, L.CELL)
    _copy(source.offsets, source.rect, target.offsets, target.rect, L.REGION)
    _copy(source.texture, source.rect, target.texture, target.rect, L.TEXTURE_SQUARE)
