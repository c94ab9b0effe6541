"""The decoded planes that the post-filter reads: one tile's, or those of several joined."""

from typing import NamedTuple

import numpy as np

from vqcore import Array

from .. import layout as L


class Box(NamedTuple):
    """A rectangle of pixels, in Pillow's order."""

    left: int
    top: int
    right: int
    bottom: int

    def overlap(self, other: "Box") -> "Box":
        """Return the part of this box that lies in another."""
        left, top = max(self.left, other.left), max(self.top, other.top)
        return Box(left, top, min(self.right, other.right), min(self.bottom, other.bottom))

    def is_empty(self) -> bool:
        return self.left >= self.right or self.top >= self.bottom


class Planes(NamedTuple):
    """Pixels before the post-filter. The arrays may be larger than `box`."""

    box: Box  # in the picture: it starts on a region and ends on a cell
    pixels: Array  # int16 (planes, height, width)
    cells: Array  # int32 (planes, rows, columns), in whole regions: see `cells`
    offsets: Array  # uint8 (rows, columns): of each region's step

    @classmethod
    def empty(cls, box: Box, planes: int) -> "Planes":
        height, width = box.bottom - box.top, box.right - box.left
        rows, columns = -(-height // L.REGION), -(-width // L.REGION)
        return cls(
            box,
            np.empty((planes, height, width), np.int16),
            np.zeros((planes, rows * L.CELLS_ACROSS, columns * L.CELLS_ACROSS), np.int32),
            np.empty((rows, columns), np.uint8),
        )

    def copy_from(self, other: "Planes") -> None:
        """Copy what another holds of this one's box."""
        shared, planes = self.box.overlap(other.box), slice(len(self.pixels))
        for name, unit in (("pixels", 1), ("cells", L.CELL)):
            source = getattr(other, name)[planes, *other._index(shared, unit)]
            getattr(self, name)[planes, *self._index(shared, unit)] = source
        self.offsets[self._index(shared, L.REGION)] = other.offsets[other._index(shared, L.REGION)]

    def _index(self, box: Box, unit: int) -> tuple[slice, slice]:
        """Return the rows and columns of a box, in an array with an element for `unit` pixels."""
        top, left = self.box.top, self.box.left
        rows = slice((box.top - top) // unit, -((top - box.bottom) // unit))
        return rows, slice((box.left - left) // unit, -((left - box.right) // unit))
