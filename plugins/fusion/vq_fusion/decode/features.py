"""Side match: the features of a block's surroundings that predict what is coded for it."""

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from . import cells
from .arithmetic import clamp, log16
from .border import border_size, inner_product, row_length
from .state import MOODS, side_of
from .textures import texture

_TEXTURE_ABOVE, _TEXTURE_BEFORE, _CLASS_ABOVE, _CLASS_BEFORE, _ACTIVITY, _STEP, _CONTRAST = range(7)
_POSITION = 7  # Luma has this one more, and chroma the next four.
_TEXTURE_BEHIND, _CLASS_BEHIND, _SLOPES, _BORDER_SLOPE = range(7, 11)
_NO_TEXTURE = L.TEXTURES - 1
_NO_CELL = -1
_ACTIVITIES = cells.MAX_ACTIVITY + 1
_NEAREST_SLOPE = np.abs(np.arange(-L.MAX_SLOPE, L.MAX_SLOPE + 1)[:, None] - L.SLOPES).argmin(axis=1)


@kernel(inline=True)
def _put(tile: Record, feature: int, value: int) -> None:
    tile.features[feature] = L.FEATURE_ROWS[feature] + value


@kernel(inline=True)
def _contrast(tile: Record) -> int:
    """Return how much the border varies, and how far its top is from its mean, in steps."""
    side, log_step, sums = side_of(tile), wide(tile.log_step), simd.splat(np.int32(0), 4)
    for at in range(0, side, 4):
        sums += simd.cast(simd.load(tile.border, row_length(side) + at, 4), np.int32)
    top, size = simd.total(sums), border_size(side)
    lean = (clamp((log16(abs(top) + 1) - 16 * wide(tile.tier) - log_step + 92) >> 4, 0, 6) + 1) >> 1
    energy = log16(inner_product(tile.border, tile.border, size) + 1) - log16(size)
    spread = clamp((energy - 2 * log_step + 280) >> 5, 0, 8)
    return 7 * spread + 3 + (2 * wide(top > 0) - 1) * lean


@kernel(inline=True)
def _class_id(cell: int) -> int:
    return 0 if cell == _NO_CELL else 1 + (cell & cells.CLASS_AND_TIER)


@kernel(inline=True)
def _cell(tile: Record, plane: int, y: int, x: int) -> int:
    return wide(tile.cells[np.uint64(plane), np.uint64(y // L.CELL), np.uint64(x // L.CELL)])


@kernel(inline=True)
def _describe_textures(tile: Record) -> None:
    plane, side, y, x = wide(tile.plane), side_of(tile), wide(tile.y), wide(tile.x)
    down = min(side, wide(tile.height) - y) // L.CELL
    across = min(side, wide(tile.width) - x) // L.CELL
    above = texture(tile, plane, y - L.CELL, x, 1, across, L.CELL) if y else _NO_TEXTURE
    before = texture(tile, plane, y, x - L.CELL, down, 1, L.CELL) if x else _NO_TEXTURE
    _put(tile, _TEXTURE_ABOVE, above)
    _put(tile, _TEXTURE_BEFORE, before)
    if plane:
        # Of the largest blocks, only every other row and column of cells counts.
        sparse = wide(side == L.REGION)
        down, across = (down + sparse) >> sparse, (across + sparse) >> sparse
        _put(tile, _TEXTURE_BEHIND, texture(tile, 0, y, x, down, across, L.CELL << sparse))


@kernel(inner=True)
def describe(tile: Record) -> None:
    """Set the block's features, its row of biases and its first activity. It needs the border."""
    plane, half, y, x = wide(tile.plane), side_of(tile) // 2, wide(tile.y), wide(tile.x)
    _describe_textures(tile)
    middle_y, middle_x = min(y + half, tile.height - 1), min(x + half, tile.width - 1)
    above = _cell(tile, plane, y - 1, middle_x) if y else _NO_CELL
    before = _cell(tile, plane, middle_y, x - 1) if x else _NO_CELL
    busy_above, busy_before = cells.activity_of(max(above, 0)), cells.activity_of(max(before, 0))
    tile.activity = activity = busy_above + busy_before
    mood = wide(activity > 0) + wide(activity > 4) + wide(activity > 8)
    tile.bias_row = ((plane * L.TIERS + tile.tier) * MOODS + mood) * L.COLUMNS
    _put(tile, _CLASS_ABOVE, _class_id(above))
    _put(tile, _CLASS_BEFORE, _class_id(before))
    _put(tile, _ACTIVITY, _ACTIVITIES * busy_above + busy_before)
    _put(tile, _STEP, 4 * clamp((tile.log_step >> 4) - 6, 0, 7) + 2 * tile.tune + (plane >> 1))
    _put(tile, _CONTRAST, _contrast(tile))
    if plane == 0:
        _put(tile, _POSITION, 8 * min(y >> 4, 7) + min(x >> 4, 7))
        return
    behind = _cell(tile, plane - 1, middle_y, middle_x)
    slopes = L.SLOPE_SYMBOLS * cells.slope_symbol_of(above) + cells.slope_symbol_of(before)
    nearest = _NEAREST_SLOPE[np.uint64(tile.border_slope + L.MAX_SLOPE)]
    _put(tile, _CLASS_BEHIND, (plane - 1) * L.CLASS_IDS + _class_id(behind))
    _put(tile, _SLOPES, slopes)
    _put(tile, _BORDER_SLOPE, _ACTIVITIES * nearest + cells.activity_of(behind))
