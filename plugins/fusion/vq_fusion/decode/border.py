"""The decoded pixels around a block, two deep.

The order is: the upper row and the lower row above the block, the outer column and the inner
column to its left, then the four pixels of the corner. Rows run on to the right and columns on
downward. Pixels not yet decoded repeat the last one that is.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .state import LANES, PLANE, STRIDE, clamp


@kernel(inline=True)
def border_size(tier: int) -> int:
    side = 4 << tier
    return 4 + 2 * (2 * side + min(side, L.ABOVE_RIGHT) + L.BELOW_LEFT)


@kernel(inline=True)
def _z_order(y: int, x: int) -> int:
    return ((x >> 2) & 1) | ((x >> 1) & 4) | (x & 16) | ((y >> 1) & 2) | (y & 8) | ((y << 1) & 32)


@kernel(inline=True)
def _decoded_lengths(tile: Record) -> tuple[int, int]:
    """How much of the rows above, and of the columns to the left, has been decoded."""
    side, y, x = 4 << wide(tile.tier), wide(tile.y), wide(tile.x)
    here = _z_order(y, x)
    right = y % L.REGION == 0 or ((x + side) % L.REGION != 0 and _z_order(y - 1, x + side) < here)
    below = (y + side) % L.REGION != 0 and (x % L.REGION == 0 or _z_order(y + side, x - 1) < here)
    across = min(side + min(side, L.ABOVE_RIGHT) * wide(right), wide(tile.width) - x)
    return across, min(side + L.BELOW_LEFT * wide(below), wide(tile.height) - y)


@kernel(inline=True)
def _copy_rows(tile: Record, plane: int, known: int, length: int, out: Array) -> None:
    start = plane * PLANE + (tile.y - 2) * STRIDE + tile.x
    upper = lower = simd.splat(np.int16(0), 4)
    for at in range(0, length, 4):
        if at < known:
            upper = simd.load(tile.pixels, start + at, 4)
            lower = simd.load(tile.pixels, start + STRIDE + at, 4)
        else:
            upper, lower = simd.permute(upper, 0x3333), simd.permute(lower, 0x3333)
        simd.store(out, at, upper)
        simd.store(out, length + at, lower)


@kernel(inline=True)
def _copy_columns(
    tile: Record, plane: int, known: int, length: int, out: Array, start: int
) -> None:
    corner = plane * PLANE + tile.y * STRIDE + tile.x - 2
    pairs = simd.splat(np.int16(0), 8)
    for at in range(0, known, 4):
        row = corner + at * STRIDE
        upper = simd.join(simd.load(tile.pixels, row, 2), simd.load(tile.pixels, row + STRIDE, 2))
        row += 2 * STRIDE
        lower = simd.join(simd.load(tile.pixels, row, 2), simd.load(tile.pixels, row + STRIDE, 2))
        pairs = simd.join(upper, lower)
        simd.store(out, start + at, simd.pick(pairs, 0x6420, 4))
        simd.store(out, start + length + at, simd.pick(pairs, 0x7531, 4))
    for at in range(known, length, 4):
        simd.store(out, start + at, simd.pick(pairs, 0x6666, 4))
        simd.store(out, start + length + at, simd.pick(pairs, 0x7777, 4))


@kernel(inner=True)
def _gather(tile: Record, plane: int, out: Array) -> int:
    """The border's mean. `out` gets the border less that, then zeros to a multiple of 16."""
    side, size = 4 << wide(tile.tier), border_size(wide(tile.tier))
    across, down = side + min(side, L.ABOVE_RIGHT), side + L.BELOW_LEFT
    known_across, known_down = _decoded_lengths(tile)
    if tile.y and tile.x:
        corner = plane * PLANE + (tile.y - 2) * STRIDE + tile.x - 2
        upper, lower = simd.load(tile.pixels, corner, 2), simd.load(tile.pixels, corner + STRIDE, 2)
        simd.store(out, size - 4, simd.join(upper, lower))
    else:
        # At a tile's edge, what is missing takes the value of the nearest decoded pixel.
        first = (
            tile.pixels[plane, max(tile.y - 1, 0), max(tile.x - 1, 0)] if tile.y or tile.x else 0
        )
        for at in range(0, size, 4):
            simd.store(out, at, simd.splat(np.int16(first), 4))
    if tile.y:
        _copy_rows(tile, plane, known_across, across, out)
    if tile.x:
        _copy_columns(tile, plane, known_down, down, out, 2 * across)
    return _remove_mean(out, size)


@kernel(inline=True)
def _remove_mean(border: Array, size: int) -> int:
    sums, lanes = simd.splat(np.int32(0), 8), simd.load(LANES, 0, 16)
    ones, zeros = simd.splat(np.int16(1), 16), simd.splat(np.int16(0), 16)
    for at in range(0, size, 16):
        inside = simd.where_less(lanes, size - at, ones, zeros)
        sums += simd.multiply_pairs(simd.load(border, at, 16), inside)
    # Made positive, it needs only a short division.
    lifted = np.uint32(simd.total(sums) + size // 2 + size * L.PIXEL_LIMIT)
    mean = wide(lifted // np.uint32(size)) - L.PIXEL_LIMIT
    for at in range(0, size, 16):
        centred = simd.load(border, at, 16) - mean
        simd.store(border, at, simd.where_less(lanes, size - at, centred, zeros))
    return mean


@kernel(inline=True)
def product(left: Array, right: Array, tier: int) -> int:
    """The inner product of two borders."""
    sums = simd.splat(np.int32(0), 8)
    for at in range(0, border_size(tier), 16):
        sums += simd.multiply_pairs(simd.load(left, at, 16), simd.load(right, at, 16))
    return simd.total(simd.cast(sums, np.int64))


@kernel(inner=True)
def gather(tile: Record) -> None:
    """Find the block's border. For chroma, also luma's, and the slope of one against the other."""
    tier = wide(tile.tier)
    tile.border_mean = _gather(tile, wide(tile.plane), tile.border)
    if tile.plane:
        tile.guide_mean = _gather(tile, 0, tile.guide)
        # Where luma hardly varies, the slope is drawn toward zero.
        variation = product(tile.guide, tile.guide, tier) + 256 * border_size(tier)
        doubled = (product(tile.guide, tile.border, tier) << (L.SLOPE_BITS + 1)) // variation
        tile.border_slope = clamp((doubled + 1) >> 1, -64, 64)


@kernel(inline=True)
def slope_of(tile: Record, symbol: int) -> int:
    return wide(tile.border_slope) if symbol == L.BORDER_SLOPE else wide(L.SLOPES[symbol])


@kernel(inner=True)
def mix(tile: Record, slope: int) -> None:
    """Set `tile.mixed`, what the predictors see: the border less `slope` times luma's."""
    for at in range(0, border_size(wide(tile.tier)), 16):
        own = simd.load(tile.border, at, 16)
        if slope:
            guide = simd.cast(simd.load(tile.guide, at, 16), np.int32)
            own -= simd.cast((guide * slope + 32) >> L.SLOPE_BITS, np.int16)
        simd.store(tile.mixed, at, own)
