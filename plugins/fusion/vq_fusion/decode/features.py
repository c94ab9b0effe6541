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


@kernel(inline=True)
def logs16(values: simd.Vec) -> simd.Vec:
    """`log16` in each int64 lane. The conversion is exact, and a float's bits are that log."""
    return (simd.reinterpret(simd.cast(values, np.float64), np.int64) >> 48) - 16 * 1023


@kernel(inner=True)
def _measure(
    t: Record, lane: int, plane: int, top: int, left: int, height: int, width: int
) -> None:
    """Sum the gradients within the cells of a rectangle, into a lane of `t.gradients`."""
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
    t.gradients[0, lane] = simd.total(simd.cast(uu + vv, np.int64))
    t.gradients[1, lane] = 2 * simd.total(simd.cast(uv, np.int64))
    t.gradients[2, lane] = simd.total(simd.cast(uu - vv, np.int64))
    t.gradients[3, lane] = 9 * cells


@kernel(inline=True)
def _find_textures(t: Record) -> None:
    """The strength and direction of each lane of `t.gradients`, into its last row."""
    energy, squares = simd.load(t.gradients, 0, 4), simd.load(t.gradients, 12, 4)
    strength = (logs16(energy + 1) - logs16(squares) - 2 * wide(t.log_step) + 246) * 38 >> 10
    strength = simd.minimum(simd.maximum(strength, 0), 6)
    angle = direction(simd.load(t.gradients, 4, 4), simd.load(t.gradients, 8, 4), energy)
    directed = 16 * strength - 9 + (angle + 1 >> 1 & 15)
    simd.store(t.gradients, 16, simd.where_less(strength - 1 | angle, 0, strength, directed))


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
    # Measured first and used last, so that the work between hides the wait.
    if y:
        _measure(t, 0, plane, y - 4, x, 4, side)
    if x:
        _measure(t, 1, plane, y, x - 4, side, 4)
    if plane:
        _measure(t, 2, 0, y, x, side, side)
    row, column = min(y + side // 2, t.height - 1) >> 2, min(x + side // 2, t.width - 1) >> 2
    above = wide(t.cells[plane, (y >> 2) - 1, column]) if y else -1
    before = wide(t.cells[plane, row, (x >> 2) - 1]) if x else -1
    busy_above, busy_before = cell_activity(max(above, 0)), cell_activity(max(before, 0))
    t.activity = busy_above + busy_before
    t.mood = wide(t.activity > 0) + wide(t.activity > 4) + wide(t.activity > 8)
    _put(t, 2, _class_id(above))
    _put(t, 3, _class_id(before))
    _put(t, 4, 8 * busy_above + busy_before)
    _put(t, 5, 4 * clamp((t.log_step >> 4) - 6, 0, 7) + 2 * t.tune + (plane >> 1))
    _put(t, 6, _contrast(t))
    _find_textures(t)
    _put(t, 0, wide(t.gradients[4, 0]) if y else _ABSENT)
    _put(t, 1, wide(t.gradients[4, 1]) if x else _ABSENT)
    if plane == 0:
        _put(t, 7, 8 * min(y >> 4, 7) + min(x >> 4, 7))
        return
    behind = wide(t.cells[plane - 1, row, column])
    _put(t, 7, wide(t.gradients[4, 2]))
    _put(t, 8, (plane - 1) * L.CLASS_IDS + _class_id(behind))
    _put(t, 9, 16 * (above >> 11 & 15) + (before >> 11 & 15))
    _put(t, 10, 8 * _NEAREST_SLOPE[t.border_slope + 64] + cell_activity(behind))
