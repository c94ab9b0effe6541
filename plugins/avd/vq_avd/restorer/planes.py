"""The memory layout that the restorer's passes work in, and conversions to and from it.

A plane has shape (64, blocks). Each row holds one position within the block, for every block in
raster order. One vector load then reads that sample of sixteen neighbouring blocks, whatever the
shift of their grid. A border of one mirrored block surrounds the image.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.fixed_point import clamp

LANES = 16
UNIT = 64
"""The value of one grey level in a raster."""
_POSITIONS = np.arange(64)


class ComponentGrid(NamedTuple):
    """The number of blocks in a component, not counting the border."""

    rows: int
    columns: int

    @property
    def across(self) -> int:
        """The number of blocks in a row, including the border."""
        return self.columns + 2

    @property
    def size(self) -> int:
        """The total number of blocks, including the border."""
        return (self.rows + 2) * self.across

    def zeros(self, dtype: type) -> Array:
        """Allocate a plane, with padding for shifted blocks and for the last vector load."""
        # An odd number of vectors in a row keeps the 64 rows from mapping to the same cache sets.
        return np.zeros((64, ((self.size + self.across) // LANES + 2 | 1) * LANES), dtype)

    def offsets(self, shift: tuple[int, int], plane: Array) -> Array:
        """Return the flat index in a plane of each sample of the first shifted block."""
        y, x = _POSITIONS // 8 + shift[0], _POSITIONS % 8 + shift[1]
        return (y % 8 * 8 + x % 8) * plane.shape[1] + y // 8 * self.across + x // 8

    def whole_blocks(self) -> Array:
        """Return 1 for each shifted block that lies within the border's outer edge, and else 0."""
        whole = np.zeros(self.size + LANES, np.float32)
        whole[: self.size].reshape(-1, self.across)[:-1, :-1] = 1
        return whole


@kernel
def indices_to_plane(indices: Array, plane: Array) -> None:
    """Copy indices (rows, columns, 8, 8) into a plane, and mirror them into its border.

    Mirroring a block negates its odd frequencies.
    """
    rows, columns = indices.shape[:2]
    for row in range(-1, rows + 1):
        for column in range(-1, columns + 1):
            y, x = clamp(row, 0, rows - 1), clamp(column, 0, columns - 1)
            block = (row + 1) * (columns + 2) + column + 1
            for position in range(64):
                negated = (position >> 3 & (y != row)) ^ (position & (x != column))
                plane[position, block] = indices[y, x, position >> 3, position & 7] * (
                    1 - 2 * negated
                )


@kernel
def from_raster(raster: Array, plane: Array) -> None:
    """Copy a raster that already has its border into a plane."""
    across = raster.shape[1] // 8
    for y in range(len(raster)):
        for x in range(8):
            line = plane[(y & 7) * 8 + x, (y >> 3) * across :]
            for column in range(across):
                line[column] = raster[y, column * 8 + x] * np.float32(1 / UNIT)


@kernel
def to_raster(plane: Array, raster: Array) -> None:
    """Copy a plane without its border into a raster, clipping to the range of samples."""
    columns = raster.shape[1] // 8
    for y in range(len(raster)):
        for x in range(8):
            line = plane[(y & 7) * 8 + x, ((y >> 3) + 1) * (columns + 2) + 1 :]
            for column in range(columns):
                level = min(max(line[column] + 128.0, 0.0), 255.0)
                raster[y, column * 8 + x] = np.int32(level * UNIT + 0.5) - 128 * UNIT
