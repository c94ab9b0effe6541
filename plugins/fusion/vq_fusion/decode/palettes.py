"""Palette mode: a block lists up to eight values, and each of its pixels is one of them.

`tile.painting` holds the index of each pixel's colour, two rows down and two columns to the right.
The room that leaves is for the border, each pixel of it as the nearest colour. A pixel is coded by
asking in turn whether it has the colour before it, the one above it, and then each of the others.
"""

from typing import NamedTuple

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L

COUNT_BITS = 3
VALUE_BITS = 13  # of a pixel, once `BIAS` has made it positive
BIAS = L.PIXEL_LIMIT + 1
MARGIN = 2
_FINEST, _COARSEST = 2, 5
# Where each kind of state starts in `tile.palette_states`.
_PATTERNS = 3 * 2 * 64
_SAME_AS_BEFORE = L.MAX_PLANES << COUNT_BITS
_SAME_AS_ABOVE = _SAME_AS_BEFORE + _PATTERNS
_OTHERS = _SAME_AS_ABOVE + _PATTERNS
_COLOURS = _OTHERS + 2 * L.MAX_COLOURS**3


class Around(NamedTuple):
    """What is known of a pixel from those around it."""

    before: int
    above: int
    pattern: int


@kernel(inline=True)
def colour_shift(tile: Record) -> int:
    """Return how many low bits of a colour are zero: its unit is about a quarter of the step."""
    return clamp(simd.bit_length(wide(tile.base_step)) - 6, _FINEST, _COARSEST)


@kernel(inline=True)
def count_tree(tile: Record) -> int:
    return wide(tile.plane) << COUNT_BITS


@kernel(inline=True)
def colour_tree(tile: Record) -> int:
    return _COLOURS + (wide(tile.plane) << (VALUE_BITS - _FINEST))


@kernel(inline=True)
def colour_of(code: int, shift: int) -> int:
    return max((code << shift) - BIAS, -L.PIXEL_LIMIT)


@kernel(inline=True)
def nearest(tile: Record, value: int) -> int:
    """Return the index of the first colour that is nearest to a value."""
    distances = simd.cast(simd.load(tile.palette, 0, 8), np.int32) - value
    lanes = simd.cast(simd.load(_LANES, 0, 8), np.int32)
    keys = (simd.maximum(distances, 0 - distances) << COUNT_BITS) | lanes
    return simd.least(simd.where_less(lanes, tile.colour_count, keys, 1 << 30)) & 7


_LANES = np.arange(L.MAX_COLOURS, dtype=np.int16)


@kernel(inner=True)
def paint_border(group: Record, tile: Record) -> None:
    """Fill the margin of `tile.painting`. It needs the palette, and the block's border."""
    mean = wide(tile.border_mean)
    for line in range(MARGIN):
        row = group.rows_at + line * group.row_length
        for x in range(tile.block_width):
            tile.painting[line, MARGIN + x] = nearest(tile, wide(tile.border[row + x]) + mean)
        column = group.columns_at + line * group.column_length
        for y in range(tile.block_height):
            tile.painting[MARGIN + y, line] = nearest(tile, wide(tile.border[column + y]) + mean)
    tile.painting[1, 1] = nearest(tile, wide(tile.border[group.border_size - 1]) + mean)


@kernel(inline=True)
def around(tile: Record, y: int, x: int) -> Around:
    """Describe the neighbours of the pixel at a place in `tile.painting`."""
    painting, count = tile.painting, wide(tile.colour_count)
    before, above = wide(painting[y, x - 1]), wide(painting[y - 1, x])
    corner = wide(painting[y - 1, x - 1])
    ahead = wide(painting[y - 1, min(x + 1, MARGIN + tile.block_width - 1)])
    pattern = wide(before == above) | (wide(above == corner) << 1) | (wide(before == corner) << 2)
    pattern |= (wide(above == ahead) << 3) | (wide(before == painting[y, x - 2]) << 4)
    pattern |= wide(above == painting[y - 2, x]) << 5
    # The shades between ink and paper seldom last.
    between = wide(0 < before < count - 1)
    return Around(before, above, pattern | (between << 6) | (min((count - 1) >> 1, 2) << 7))


@kernel(inline=True)
def question(tile: Record, seen: Around, turn: int) -> tuple[int, int]:
    """Return the colour that is asked about at a turn, or -1 for none, and the answer's state."""
    if turn == 0:
        return seen.before, _SAME_AS_BEFORE + seen.pattern
    if turn == 1:
        return (-1 if seen.above == seen.before else seen.above), _SAME_AS_ABOVE + seen.pattern
    colour = turn - 2
    asked = colour in (seen.before, seen.above)
    context = (wide(tile.colour_count) - 1) * 2 + wide(seen.above > seen.before)
    state = _OTHERS + (context * L.MAX_COLOURS + seen.before) * L.MAX_COLOURS + colour
    return (-1 if asked else colour), state


@kernel(inline=True)
def _read_index(tile: Record, coder: rc.Coder, seen: Around) -> int:
    left = wide(tile.colour_count)
    for turn in range(left + 2):
        colour, state = question(tile, seen, turn)
        if colour >= 0:
            left -= 1
            if left == 0 or rc.decode_adaptive(coder, tile.palette_states, state):
                return colour
    return 0


@kernel(inner=True)
def read(group: Record, tile: Record, coder: rc.Coder) -> None:
    """Read the palette, and `tile.painting`."""
    states, shift = tile.palette_states, colour_shift(tile)
    tile.colour_count = 1 + rc.decode_tree(coder, states, count_tree(tile), COUNT_BITS)
    for index in range(tile.colour_count):
        code = rc.decode_tree(coder, states, colour_tree(tile), VALUE_BITS - shift)
        tile.palette[index] = colour_of(code, shift)
    paint_border(group, tile)
    for y in range(MARGIN, MARGIN + tile.block_height):
        for x in range(MARGIN, MARGIN + tile.block_width):
            tile.painting[y, x] = _read_index(tile, coder, around(tile, y, x))


@kernel(inner=True)
def paint(tile: Record) -> None:
    """Write the block's pixels."""
    for y in range(tile.block_height):
        for x in range(tile.block_width):
            colour = tile.palette[tile.painting[MARGIN + y, MARGIN + x]]
            tile.pixels[tile.plane, tile.y + y, tile.x + x] = colour
