"""Palette mode: a block lists up to eight values, and each pixel takes one of them.

`tile.index_map` holds each pixel's index into the palette, offset by two rows and two columns. That
margin holds the border, with each pixel mapped to its nearest colour. An index is coded as a series
of binary decisions: whether it equals the index to the left, then the index above, and then each
remaining index in turn.
"""

from typing import NamedTuple

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L

COUNT_BITS = 3
VALUE_BITS = 13  # the bits of a pixel value, after `BIAS` is added to make it positive
BIAS = L.PIXEL_LIMIT + 1
MARGIN = 2
_FINEST, _COARSEST = 2, 5
# The offset of each set of adaptive states in `tile.palette_states`.
_PATTERNS = 3 * 2 * 64
_SAME_AS_LEFT = L.MAX_PLANES << COUNT_BITS
_SAME_AS_ABOVE = _SAME_AS_LEFT + _PATTERNS
_OTHERS = _SAME_AS_ABOVE + _PATTERNS
_COLOURS = _OTHERS + 2 * L.MAX_COLOURS**3


class PaletteNeighbours(NamedTuple):
    """The indices to the left of a pixel and above it, and the context that its neighbours form."""

    left: int
    above: int
    pattern: int


@kernel(inline=True)
def colour_shift(tile: Record) -> int:
    """Return how many low bits of a colour are zero. Its precision is about a quarter of a step."""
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
def index_border(group: Record, tile: Record) -> None:
    """Fill the margin of `tile.index_map`. The palette and the border must already be set."""
    mean = wide(tile.border_mean)
    for line in range(MARGIN):
        row = group.rows_at + line * group.row_length
        for x in range(tile.block_width):
            tile.index_map[line, MARGIN + x] = nearest(tile, wide(tile.border[row + x]) + mean)
        column = group.columns_at + line * group.column_length
        for y in range(tile.block_height):
            tile.index_map[MARGIN + y, line] = nearest(tile, wide(tile.border[column + y]) + mean)
    tile.index_map[1, 1] = nearest(tile, wide(tile.border[group.border_size - 1]) + mean)


@kernel(inline=True)
def neighbours_of(tile: Record, y: int, x: int) -> PaletteNeighbours:
    """Return the neighbours of the pixel at (y, x) of `tile.index_map`."""
    index_map, count = tile.index_map, wide(tile.colour_count)
    left, above = wide(index_map[y, x - 1]), wide(index_map[y - 1, x])
    corner = wide(index_map[y - 1, x - 1])
    above_right = wide(index_map[y - 1, min(x + 1, MARGIN + tile.block_width - 1)])
    pattern = wide(left == above) | (wide(above == corner) << 1) | (wide(left == corner) << 2)
    pattern |= (wide(above == above_right) << 3) | (wide(left == index_map[y, x - 2]) << 4)
    pattern |= wide(above == index_map[y - 2, x]) << 5
    # The intermediate colours of anti-aliased edges seldom form runs, so they get their own
    # context.
    between = wide(0 < left < count - 1)
    return PaletteNeighbours(
        left, above, pattern | (between << 6) | (min((count - 1) >> 1, 2) << 7)
    )


@kernel(inline=True)
def index_candidate(tile: Record, neighbours: PaletteNeighbours, turn: int) -> tuple[int, int]:
    """Return the index that binary decision number `turn` tests, and its adaptive state.

    The index is -1 if an earlier decision has already tested it.
    """
    if turn == 0:
        return neighbours.left, _SAME_AS_LEFT + neighbours.pattern
    if turn == 1:
        return (
            -1 if neighbours.above == neighbours.left else neighbours.above
        ), _SAME_AS_ABOVE + neighbours.pattern
    colour = turn - 2
    already_tested = colour in (neighbours.left, neighbours.above)
    context = (wide(tile.colour_count) - 1) * 2 + wide(neighbours.above > neighbours.left)
    state = _OTHERS + (context * L.MAX_COLOURS + neighbours.left) * L.MAX_COLOURS + colour
    return (-1 if already_tested else colour), state


@kernel(inline=True)
def _read_index(tile: Record, coder: rc.Coder, neighbours: PaletteNeighbours) -> int:
    remaining = wide(tile.colour_count)
    for turn in range(remaining + 2):
        colour, state = index_candidate(tile, neighbours, turn)
        if colour >= 0:
            remaining -= 1
            if remaining == 0 or rc.decode_adaptive(coder, tile.palette_states, state):
                return colour
    return 0


@kernel(inner=True)
def read(group: Record, tile: Record, coder: rc.Coder) -> None:
    """Read the palette and `tile.index_map`."""
    states, shift = tile.palette_states, colour_shift(tile)
    tile.colour_count = 1 + rc.decode_tree(coder, states, count_tree(tile), COUNT_BITS)
    for index in range(tile.colour_count):
        code = rc.decode_tree(coder, states, colour_tree(tile), VALUE_BITS - shift)
        tile.palette[index] = colour_of(code, shift)
    index_border(group, tile)
    for y in range(MARGIN, MARGIN + tile.block_height):
        for x in range(MARGIN, MARGIN + tile.block_width):
            tile.index_map[y, x] = _read_index(tile, coder, neighbours_of(tile, y, x))


@kernel(inner=True)
def write_pixels(tile: Record) -> None:
    """Write the block's pixels."""
    for y in range(tile.block_height):
        for x in range(tile.block_width):
            colour = tile.palette[tile.index_map[MARGIN + y, MARGIN + x]]
            tile.pixels[tile.plane, tile.y + y, tile.x + x] = colour
