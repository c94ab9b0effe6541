"""The strength and direction of the gradients beside a block, and in the luma behind it."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .state import PLANE, STRIDE

# The three rectangles are the lanes of one vector.
ABOVE, BEFORE, BEHIND = range(3)
# The lanes of a cell that start one of its nine 2x2 squares.
_SQUARES = np.array([-1, -1, -1, 0] * 3 + [0] * 4, np.int16)
# Where each eighth of a right angle starts, as 64 |q| / (|p| + |q| + 1).
_EIGHTHS = np.array([11, 19, 26, 32, 38, 45, 53])


@kernel(inline=True)
def direction(p: simd.Vec, q: simd.Vec, energy: simd.Vec) -> simd.Vec:
    """In each int64 lane, the angle of (p, q) in 32nds of a turn, or -1 if it is too short."""
    across, up = simd.maximum(p, 0 - p), simd.maximum(q, 0 - q)
    angle = p & 0
    for eighth in range(len(_EIGHTHS)):
        angle -= ((across + up + 1) * _EIGHTHS[eighth] - 1 - (up << 6)) >> 63
    angle = simd.where_less(p, 0, 15 - angle, angle)
    angle = simd.where_less(q, 0, 31 - angle, angle)
    length = 8 * simd.maximum(across, up) + 3 * simd.minimum(across, up)
    return simd.where_less(70 * energy, 16 * length, angle, -1)


@kernel(inline=True)
def load_cell(pixels: Array, at: int, stride: int) -> simd.Vec:
    """4x4 pixels as one vector."""
    upper = simd.join(simd.load(pixels, at, 4), simd.load(pixels, at + stride, 4))
    at += 2 * stride
    return simd.join(upper, simd.join(simd.load(pixels, at, 4), simd.load(pixels, at + stride, 4)))


@kernel(inline=True)
def logs16(values: simd.Vec) -> simd.Vec:
    """`log16` in each int64 lane. The conversion is exact, and a float's bits are that log."""
    return (simd.reinterpret(simd.cast(values, np.float64), np.int64) >> 48) - 16 * 1023


@kernel(inner=True)
def _sum_gradients(
    tile: Record, lane: int, plane: int, top: int, left: int, height: int, width: int
) -> None:
    """Sum the gradients within the cells of a rectangle, into a lane of `tile.gradients`."""
    uu = vv = uv = simd.splat(np.int32(0), 8)
    mask = simd.load(_SQUARES, 0, 16)
    skip, cells = 8 if min(height, width) == L.REGION else 4, 0
    for y in range(top, min(top + height, wide(tile.height)), skip):
        for x in range(left, min(left + width, wide(tile.width)), skip):
            cell = load_cell(tile.pixels, plane * PLANE + y * STRIDE + x, STRIDE) >> 1
            # Rows are 64-bit lanes, so a shift moves a pixel east, and a permutation south.
            upper = simd.reinterpret(cell, np.uint64)
            lower = simd.permute(upper, 0x3321)
            u = (simd.reinterpret(lower >> 16, np.int16) - cell) & mask
            v = (simd.reinterpret(upper >> 16, np.int16) - simd.reinterpret(lower, np.int16)) & mask
            uu += simd.multiply_pairs(u, u)
            vv += simd.multiply_pairs(v, v)
            uv += simd.multiply_pairs(u, v)
            cells += 1
    tile.gradients[0, lane] = simd.total(simd.cast(uu + vv, np.int64))
    tile.gradients[1, lane] = 2 * simd.total(simd.cast(uv, np.int64))
    tile.gradients[2, lane] = simd.total(simd.cast(uu - vv, np.int64))
    tile.gradients[3, lane] = 9 * cells


@kernel(inline=True)
def measure(tile: Record) -> None:
    """Fill `tile.gradients` with rows of energy, p, q and the count of squares."""
    plane, side, y, x = wide(tile.plane), 4 << wide(tile.tier), wide(tile.y), wide(tile.x)
    if y:
        _sum_gradients(tile, ABOVE, plane, y - 4, x, 4, side)
    if x:
        _sum_gradients(tile, BEFORE, plane, y, x - 4, side, 4)
    if plane:
        _sum_gradients(tile, BEHIND, 0, y, x, side, side)


@kernel(inline=True)
def find_textures(tile: Record) -> None:
    """The strength and direction of each lane of `tile.gradients`, into `tile.textures`."""
    energy, squares = simd.load(tile.gradients, 0, 4), simd.load(tile.gradients, 12, 4)
    strength = ((logs16(energy + 1) - logs16(squares) - 2 * wide(tile.log_step) + 246) * 38) >> 10
    strength = simd.minimum(simd.maximum(strength, 0), 6)
    angle = direction(simd.load(tile.gradients, 4, 4), simd.load(tile.gradients, 8, 4), energy)
    directed = 16 * strength - 9 + (((angle + 1) >> 1) & 15)
    simd.store(tile.textures, 0, simd.where_less((strength - 1) | angle, 0, strength, directed))
