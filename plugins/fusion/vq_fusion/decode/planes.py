"""The planes of a picture, or of a band of it, which tiles are copied into for the post-filter."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .state import CELLS, PLANE, STRIDE, clamp

MARGIN = L.MAX_REACH


class Planes(NamedTuple):
    """Pixels before the post-filter, their sides rounded up to whole cells."""

    pixels: Array  # int16 (planes, height, width), with a margin all round
    cells: Array  # uint16 (planes, rows, columns)
    offsets: Array  # uint8 (rows, columns): of each region's step

    @classmethod
    def empty(cls, height: int, width: int, planes: int) -> "Planes":
        rows, columns = (height + 3) // 4, (width + 3) // 4
        return cls(
            np.empty((planes, 4 * rows + 2 * MARGIN, 4 * columns + 2 * MARGIN), np.int16),
            np.empty((planes, rows, columns), np.uint16),
            np.empty(((rows + 7) // 8, (columns + 7) // 8), np.uint8),
        )

    def start_with_end_of(self, other: "Planes") -> None:
        """Copy another's last row of regions, and the pixels above it, to the top."""
        self.pixels[:, : MARGIN + L.REGION] = other.pixels[:, -2 * MARGIN - L.REGION : -MARGIN]
        self.cells[:, : L.REGION // 4] = other.cells[:, -L.REGION // 4 :]
        self.offsets[0] = other.offsets[-1]


@kernel(inline=True)
def _copy(source: Array, start: int, target: Array, at: int, count: int) -> None:
    whole = count & ~15
    for x in range(0, whole, 16):
        simd.store(target, at + x, simd.load(source, start + x, 16))
    for x in range(count & 15):
        simd.store(target, at + whole + x, simd.load(source, start + whole + x, 1))


@kernel(inner=True)
def _export_pixels(tile: Record, plane: int, top: int, left: int, pixels: Array) -> None:
    """Those edges of the tile that are the picture's are repeated into the margin."""
    (_, rows, columns), height, width = pixels.shape, wide(tile.height), wide(tile.width)
    last_row, last_column = top + height + 2 * MARGIN == rows, left + width + 2 * MARGIN == columns
    for y in range(0 if top else -MARGIN, height + MARGIN * last_row):
        row = clamp(y, 0, height - 1)
        target = (plane * rows + MARGIN + top + y) * columns + MARGIN + left
        _copy(tile.pixels, plane * PLANE + row * STRIDE, pixels, target, width)
        if left == 0:
            simd.store(pixels, target - MARGIN, simd.splat(tile.pixels[plane, row, 0], MARGIN))
        if last_column:
            simd.store(
                pixels, target + width, simd.splat(tile.pixels[plane, row, width - 1], MARGIN)
            )


@kernel(inner=True)
def export(tile: Record, top: int, left: int, pixels: Array, cells: Array, offsets: Array) -> None:
    """Copy a finished tile, whose corner is at (top, left), into the arrays of `Planes`."""
    for plane in range(tile.planes):
        _export_pixels(tile, plane, top, left, pixels)
        for row in range(tile.height >> 2):
            target = (plane * cells.shape[1] + (top >> 2) + row) * cells.shape[2] + (left >> 2)
            _copy(tile.cells, (plane * CELLS + row) * (CELLS + 8), cells, target, tile.width >> 2)
    for row in range((tile.height + 31) >> 5):
        for column in range((tile.width + 31) >> 5):
            offset = tile.offsets[row, column] if tile.varied else L.NO_OFFSET
            offsets[(top >> 5) + row, (left >> 5) + column] = offset
