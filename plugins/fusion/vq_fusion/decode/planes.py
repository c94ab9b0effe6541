"""The decoded planes that the post-filter reads: one tile's, or those of several joined."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Rect

from .. import layout as L
from .arithmetic import ceil_div


class Planes(NamedTuple):
    """Pixels before the post-filter. The arrays may be larger than `box`."""

    box: Rect  # in the picture: it starts on a region and ends on a cell
    pixels: Array  # int16 (planes, height, width)
    cells: Array  # int32 (planes, rows, columns), in whole regions: see `cells`
    offsets: Array  # uint8 (rows, columns): of each region's step

    @classmethod
    def empty(cls, box: Rect, planes: int) -> "Planes":
        height, width = box.shape
        rows, columns = ceil_div(height, L.REGION), ceil_div(width, L.REGION)
        return cls(
            box,
            np.empty((planes, height, width), np.int16),
            np.zeros((planes, rows * L.CELLS_ACROSS, columns * L.CELLS_ACROSS), np.int32),
            np.empty((rows, columns), np.uint8),
        )

    def copy_from(self, other: "Planes") -> None:
        """Copy what another holds of this one's box."""
        shared, planes = self.box.intersection(other.box), slice(len(self.pixels))
        for name, unit in (("pixels", 1), ("cells", L.CELL)):
            source = getattr(other, name)[planes, *other._index(shared, unit)]
            getattr(self, name)[planes, *self._index(shared, unit)] = source
        self.offsets[self._index(shared, L.REGION)] = other.offsets[other._index(shared, L.REGION)]

    def _index(self, box: Rect, unit: int) -> tuple[slice, slice]:
        """Return the rows and columns of a box, in an array with an element for `unit` pixels."""
        top, left = self.box.top, self.box.left
        rows = slice((box.top - top) // unit, ceil_div(box.bottom - top, unit))
        return rows, slice((box.left - left) // unit, ceil_div(box.right - left, unit))
