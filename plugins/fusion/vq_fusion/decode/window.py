"""Copies a region of one plane, with its margin, into the layouts that the post-filter reads.

The filter processes a cell's 16 pixels as the lanes of one vector. So that each tap is a single
load, the window is also copied into strips that are four pixels wide, one starting at each column.
"""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp

from .. import layout as L
from ..layout import CELL, REGION
from .planes import DecodedPlanes
from .state import MARGIN, STRIP, WINDOW


@kernel(inline=True)
def _unused_margin(reach: int) -> int:
    """Return how many pixels of the margin can be skipped if taps are at most `reach` away."""
    return MARGIN - CELL if reach <= CELL else 0


@kernel(inner=True)
def load_window(
    work: Record, planes: DecodedPlanes, plane: int, top: int, left: int, reach: int
) -> None:
    """Copy the region at (top, left) and its margin to `work.window`, replicating the edges."""
    pixels, rect = planes.pixels, planes.rect
    height, width = rect.height, rect.width
    for y in range(_unused_margin(reach), WINDOW - _unused_margin(reach)):
        row = (plane * pixels.shape[1] + clamp(top - MARGIN + y, 0, height - 1)) * pixels.shape[2]
        # The next region's pixels were decoded long ago and are no longer cached, so prefetch them.
        simd.prefetch(pixels, row + left + 2 * L.REGION + MARGIN - 1)
        if MARGIN <= left <= width - L.REGION - MARGIN:
            for x in range(0, WINDOW, 16):
                simd.store(
                    work.window, y * WINDOW + x, simd.load(pixels, row + left - MARGIN + x, 16)
                )
            continue
        for x in range(0, WINDOW, CELL):
            column = left - MARGIN + x
            four = simd.load(pixels, row + clamp(column, 0, width - CELL), CELL)
            if column < 0:
                four = simd.permute(four, 0x0000)
            elif column >= width:
                four = simd.permute(four, 0x3333)
            simd.store(work.window, y * WINDOW + x, four)


@kernel(inner=True)
def pass_through(work: Record, planes: DecodedPlanes, plane: int, top: int, left: int) -> None:
    """Copy the region at (top, left) of `planes` to `work.filtered`, without filtering."""
    pixels, rect = planes.pixels, planes.rect
    width = min(L.REGION, rect.width - left)
    for y in range(min(L.REGION, rect.height - top)):
        row = (plane * pixels.shape[1] + top + y) * pixels.shape[2] + left
        at = plane * L.REGION_AREA + y * L.REGION
        simd.prefetch(pixels, row + 2 * L.REGION + MARGIN - 1)
        if width == L.REGION:
            simd.store(work.filtered, at, simd.load(pixels, row, REGION))
            continue
        for x in range(0, width, CELL):
            simd.store(work.filtered, at + x, simd.load(pixels, row + x, CELL))


@kernel(inline=True)
def _two_rows(work: Record, at: int) -> simd.Vec:
    """Return eight pixels of a row and of the row two below it, four in each 64-bit lane."""
    rows = simd.join(simd.load(work.window, at, 8), simd.load(work.window, at + 2 * WINDOW, 8))
    return simd.reinterpret(rows, np.uint64)


@kernel(inner=True)
def fill_strips(work: Record, reach: int) -> None:
    """Fill `work.strips` for taps up to `reach` away, two cells side by side at a time."""
    skipped = _unused_margin(reach)
    for pair in range(WINDOW // 2 - skipped):
        x = skipped + 2 * CELL * (pair // CELL) + pair % CELL
        for y in range(skipped, WINDOW - skipped, CELL):
            at, target = y * WINDOW + x, x * STRIP + CELL * y
            rows = simd.join(_two_rows(work, at), _two_rows(work, at + WINDOW))
            first, second = simd.pick(rows, 0x6240, 4), simd.pick(rows, 0x7351, 4)
            simd.store(work.strips, target, simd.reinterpret(first, np.int16))
            simd.store(work.strips, target + CELL * STRIP, simd.reinterpret(second, np.int16))


@kernel(inline=True)
def strip_at(cell: int) -> int:
    """Return where a cell of the region, counted in raster order, lies in `work.strips`."""
    y, x = CELL * (cell // L.CELLS_ACROSS), CELL * (cell % L.CELLS_ACROSS)
    return (MARGIN + x) * STRIP + CELL * (MARGIN + y)
