"""The layout that the restorer's passes work in, and the ways into and out of it.

A plane is (64, blocks): one line for each place in the block, holding that sample of every block
in raster order. Sixteen neighbouring blocks are then one vector load, whatever the shift of their
grid. A border of one mirrored block surrounds the picture.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

LANES = 16
UNIT = 64
"""One grey level, in a raster."""
_PLACES = np.arange(64)


class Grid(NamedTuple):
    """The blocks of a component, without the border."""

    rows: int
    columns: int

    @property
    def across(self) -> int:
        """Blocks in a row, with the border."""
        return self.columns + 2

    @property
    def size(self) -> int:
        """All blocks, with the border."""
        return (self.rows + 2) * self.across

    def zeros(self, dtype: type) -> Array:
        """A plane, with room for shifted blocks and a last vector to overhang."""
        # An odd number of vectors keeps the 64 lines from sharing their sets in the cache.
        return np.zeros((64, ((self.size + self.across) // LANES + 2 | 1) * LANES), dtype)

    def offsets(self, shift: tuple[int, int], plane: Array) -> Array:
        """Where in a plane each sample of the first shifted block lies."""
        y, x = _PLACES // 8 + shift[0], _PLACES % 8 + shift[1]
        return (y % 8 * 8 + x % 8) * plane.shape[1] + y // 8 * self.across + x // 8

    def whole_blocks(self) -> Array:
        """1 for each shifted block that lies inside the border's outer edge, and 0 for the rest."""
        whole = np.zeros(self.size + LANES, np.float32)
        whole[: self.size].reshape(-1, self.across)[:-1, :-1] = 1
        return whole


@kernel
def spread_indices(indices: Array, plane: Array) -> None:
    """Lay out indices (rows, columns, 8, 8). Mirroring a block negates its odd frequencies."""
    rows, columns = indices.shape[:2]
    for row in range(-1, rows + 1):
        for column in range(-1, columns + 1):
            y, x = min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)
            block = (row + 1) * (columns + 2) + column + 1
            for place in range(64):
                negated = (place >> 3 & (y != row)) ^ (place & (x != column))
                plane[place, block] = indices[y, x, place >> 3, place & 7] * (1 - 2 * negated)


@kernel
def from_raster(raster: Array, plane: Array) -> None:
    """Lay out a raster that has its border already."""
    across = raster.shape[1] // 8
    for y in range(len(raster)):
        for x in range(8):
            line = plane[(y & 7) * 8 + x, (y >> 3) * across :]
            for column in range(across):
                line[column] = raster[y, column * 8 + x] * np.float32(1 / UNIT)


@kernel
def to_raster(plane: Array, raster: Array) -> None:
    """Fill a raster with all but the border, clipped to the range of samples."""
    columns = raster.shape[1] // 8
    for y in range(len(raster)):
        for x in range(8):
            line = plane[(y & 7) * 8 + x, ((y >> 3) + 1) * (columns + 2) + 1 :]
            for column in range(columns):
                level = min(max(line[column] + 128.0, 0.0), 255.0)
                raster[y, column * 8 + x] = np.int32(level * UNIT + 0.5) - 128 * UNIT
