"""The order in which a band is coded, and the planes that store it in that order.

Diagonal t holds the samples with x + 2 y = t. None of them depends on another, so they can be
predicted in parallel. A plane stores the diagonals one after another, each from its top row down. A
given neighbour of all samples in a group is therefore one contiguous vector.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from ..common.tile_view import TileView, offset_of, write_sample
from .lanes import LANES

SLOPE = 2
MARGIN = 4
"""The largest distance of a neighbour, in rows or columns. Each diagonal has a margin of this
length at both ends."""

OVERRUN = 2 * LANES
"""A group's unused lanes read this far past the end of a diagonal, at most."""
_ROWS_AT_ONCE = 128

_LATER = [(1, 1), (1, -1), (1, 0), (0, 1)]
_EARLIER = sorted(
    ((y, x) for y in range(-MARGIN, 1) for x in range(-MARGIN, MARGIN + 1) if x + SLOPE * y < 0),
    key=lambda position: (position[0] ** 2 + position[1] ** 2, -position[0], position[1]),
)
MAX_NEIGHBOURS = 24
POSITIONS = np.array([*_LATER, (0, 0), *_EARLIER[:MAX_NEIGHBOURS]])
"""Offsets (down, right): four later neighbours, the sample itself, and earlier ones by distance."""
HERE = len(_LATER)
LEFT = HERE + 1


class Diagonals(NamedTuple):
    """The layout of a plane.

    For each diagonal, it has the top row, the row after the last, and the offset that row 0 would
    have in the plane.
    """

    tops: Array
    ends: Array
    origins: Array
    plane_size: int


@kernel(inline=True)
def diagonals_of(height: int, width: int, room: Array) -> Diagonals:
    """Return the layout for a tile of at least two columns, in the three rows of `room`."""
    count, stop = width + SLOPE * (height - 1), 0
    tops, ends, origins = room[0, :count], room[1, :count], room[2, :count]
    for number in range(count):
        top, end = max((number - width) // SLOPE + 1, 0), min(number // SLOPE + 1, height)
        stop += end - top + 2 * MARGIN
        tops[number], ends[number], origins[number] = top, end, stop - MARGIN - end
    return Diagonals(tops, ends, origins, stop + OVERRUN)


@kernel(inner=True)
def locate_positions(diagonals: Diagonals, number: int, offsets: Array) -> None:
    """Set `offsets` to the plane offset of each of `POSITIONS`, for row 0 of diagonal `number`."""
    last = len(diagonals.origins) - 1
    for position in range(len(offsets)):
        down, right = wide(POSITIONS[position, 0]), wide(POSITIONS[position, 1])
        other = min(max(number + right + SLOPE * down, 0), last)
        offsets[position] = diagonals.origins[other] + down


@kernel(inline=True)
def fill_margins(plane: Array, start: int, diagonals: Diagonals, number: int) -> None:
    """Repeat a diagonal's end samples into its margins, as the neighbours outside the tile."""
    origin = start + wide(diagonals.origins[number])
    first, stop = origin + wide(diagonals.tops[number]), origin + wide(diagonals.ends[number])
    simd.store(plane, first - MARGIN, simd.splat(plane[first], MARGIN))
    simd.store(plane, stop, simd.splat(plane[stop - 1], OVERRUN))


@kernel(inner=True)
def copy_to_rows(plane: Array, diagonals: Diagonals, low: int, tile: TileView, band: int) -> None:
    """Write a plane, plus `low`, to a band of a tile."""
    tops, ends, origins, _ = diagonals
    step = offset_of(tile, 1, 0, 0) - offset_of(tile, 0, SLOPE, 0)
    # Each sample of a diagonal goes to a different cache line, so work on a few rows at a time.
    for first in range(0, ends[-1], _ROWS_AT_ONCE):
        for number in range(SLOPE * first, len(origins)):
            top, end = max(first, tops[number]), min(first + _ROWS_AT_ONCE, ends[number])
            if top >= end:
                break
            origin, at = origins[number], offset_of(tile, top, number - SLOPE * top, band)
            for y in range(top, end):
                write_sample(tile, at, wide(np.int32(plane[np.uint64(origin + y)])) + low)
                at += step
