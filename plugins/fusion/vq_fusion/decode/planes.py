"""The decoded planes that the post-filter reads, from one tile or from several."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Rect

from .. import layout as L
from .arithmetic import ceil_div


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

    def copy_from(self, other: "DecodedPlanes") -> None:
        """Copy from `other` the area that the two have in common."""
        shared, planes = self.rect.intersection(other.rect), slice(len(self.pixels))
        for name, unit in (("pixels", 1), ("cells", L.CELL)):
            source = getattr(other, name)[planes, *other._index(shared, unit)]
            getattr(self, name)[planes, *self._index(shared, unit)] = source
        for name, unit in (("offsets", L.REGION), ("texture", L.TEXTURE_SQUARE)):
            source = getattr(other, name)[other._index(shared, unit)]
            getattr(self, name)[self._index(shared, unit)] = source

    def _index(self, rect: Rect, unit: int) -> tuple[slice, slice]:
        """Return the slices of a rectangle in an array that has one entry per `unit` pixels."""
        top, left = self.rect.top, self.rect.left
        rows = slice((rect.top - top) // unit, ceil_div(rect.bottom - top, unit))
        return rows, slice((rect.left - left) // unit, ceil_div(rect.right - left, unit))
