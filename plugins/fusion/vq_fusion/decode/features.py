"""Side match: the features of a block's surroundings that predict what is coded for it."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .border import border_size, product
from .state import PLANE, STRIDE, cell_activity, clamp, log16

_ABSENT = L.TEXTURES - 1
# The lanes of a cell that start one of its nine 2x2 squares.
_SQUARES = np.array([-1, -1, -1, 0] * 3 + [0] * 4, np.int16)
# Where each eighth of a right angle starts, as 64 |q| / (|p| + |q| + 1).
_EIGHTHS = np.array([11, 19, 26, 32, 38, 45, 53])
_NEAREST_SLOPE = np.abs(np.arange(-64, 65)[:, None] - L.SLOPES).argmin(axis=1)


@kernel(inline=True)
def direction(p: simd.Vec, q: simd.Vec, energy: simd.Vec) -> simd.Vec:
    """In each int64 lane, the angle of (p, q) in 32nds of a turn, or -1 if it is too short."""
    across, up = simd.maximum(p, 0 - p), simd.maximum(q, 0 - q)
    angle = p & 0
    for eighth in range(len(_EIGHTHS)):
        angle -= (across + up + 1) * _EIGHTHS[eighth] - 1 - (up << 6) >> 63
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


@kernel(inner=True)
def _texture(t: Record, plane: int, top: int, left: int, height: int, width: int) -> int:
    """The strength and direction of the gradients within the cells of a rectangle."""
    uu = vv = uv = simd.splat(np.int32(0), 8)
    mask = simd.load(_SQUARES, 0, 16)
    skip, cells = 8 if min(height, width) == L.REGION else 4, 0
    for y in range(top, min(top + height, wide(t.height)), skip):
        for x in range(left, min(left + width, wide(t.width)), skip):
            cell = load_cell(t.pixels, plane * PLANE + y * STRIDE + x, STRIDE) >> 1
            # Rows are 64-bit lanes, so a shift moves a pixel east, and a permutation south.
            upper = simd.reinterpret(cell, np.uint64)
            lower = simd.permute(upper, 0x3321)
            u = simd.reinterpret(lower >> 16, np.int16) - cell & mask
            v = simd.reinterpret(upper >> 16, np.int16) - simd.reinterpret(lower, np.int16) & mask
            uu += simd.multiply_pairs(u, u)
            vv += simd.multiply_pairs(v, v)
            uv += simd.multiply_pairs(u, v)
            cells += 1
    energy = simd.total(simd.cast(uu + vv, np.int64))
    strength = (log16(energy + 1) - log16(9 * cells) - 2 * wide(t.log_step) + 246) * 38 >> 10
    if strength <= 0:
        return 0
    p, q = 2 * simd.total(simd.cast(uv, np.int64)), simd.total(simd.cast(uu - vv, np.int64))
    angle = simd.total(direction(simd.splat(p, 1), simd.splat(q, 1), simd.splat(energy, 1)))
    strength = min(strength, 6)
    return strength if angle < 0 else 16 * strength - 9 + (angle + 1 >> 1 & 15)


@kernel(inline=True)
def _contrast(t: Record) -> int:
    """How much the border varies, and how far its top is above or below its mean, in steps."""
    level, sums = wide(t.level), simd.splat(np.int32(0), 4)
    side = 4 << level
    for at in range(0, side, 4):
        sums += simd.cast(simd.load(t.border, side + min(side, L.ABOVE_RIGHT) + at, 4), np.int32)
    tilt = simd.total(sums)
    size = clamp(log16(abs(tilt) + 1) - 16 * level - wide(t.log_step) + 92 >> 4, 0, 6) + 1 >> 1
    energy = log16(product(t.border, t.border, level) + 1) - log16(border_size(level))
    spread = clamp((energy - 2 * wide(t.log_step) + 280) >> 5, 0, 8)
    return 7 * spread + 3 + (size if tilt > 0 else -size)


@kernel(inline=True)
def _class_id(cell: int) -> int:
    return 0 if cell < 0 else 1 + (cell & 255)


@kernel(inline=True)
def _put(t: Record, feature: int, value: int) -> None:
    t.features[feature] = L.FEATURE_ROWS[feature] + value


@kernel(inner=True)
def describe(t: Record) -> None:
    """Set the block's features, its mood and its starting activity. It needs the border."""
    plane, side, y, x = wide(t.plane), 4 << wide(t.level), wide(t.y), wide(t.x)
    row, column = min(y + side // 2, t.height - 1) >> 2, min(x + side // 2, t.width - 1) >> 2
    above = wide(t.cells[plane, (y >> 2) - 1, column]) if y else -1
    before = wide(t.cells[plane, row, (x >> 2) - 1]) if x else -1
    busy_above, busy_before = cell_activity(max(above, 0)), cell_activity(max(before, 0))
    t.activity = busy_above + busy_before
    t.mood = wide(t.activity > 0) + wide(t.activity > 4) + wide(t.activity > 8)
    _put(t, 0, _texture(t, plane, y - 4, x, 4, side) if y else _ABSENT)
    _put(t, 1, _texture(t, plane, y, x - 4, side, 4) if x else _ABSENT)
    _put(t, 2, _class_id(above))
    _put(t, 3, _class_id(before))
    _put(t, 4, 8 * busy_above + busy_before)
    _put(t, 5, 4 * clamp((t.log_step >> 4) - 6, 0, 7) + 2 * t.tune + (plane >> 1))
    _put(t, 6, _contrast(t))
    if plane == 0:
        _put(t, 7, 8 * min(y >> 4, 7) + min(x >> 4, 7))
        return
    behind = wide(t.cells[plane - 1, row, column])
    _put(t, 7, _texture(t, 0, y, x, side, side))
    _put(t, 8, (plane - 1) * L.CLASS_IDS + _class_id(behind))
    _put(t, 9, 16 * (above >> 11 & 15) + (before >> 11 & 15))
    _put(t, 10, 8 * _NEAREST_SLOPE[t.border_slope + 64] + cell_activity(behind))
