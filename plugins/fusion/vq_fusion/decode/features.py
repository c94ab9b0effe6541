"""Side match: the features of a block's surroundings that predict what is coded for it."""

import numpy as np

from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .border import border_size, product
from .state import cell_activity, clamp, log16
from .textures import ABOVE, BEFORE, BEHIND, find_textures, measure

_ABSENT = L.TEXTURES - 1
_NEAREST_SLOPE = np.abs(np.arange(-64, 65)[:, None] - L.SLOPES).argmin(axis=1)


@kernel(inline=True)
def _contrast(tile: Record) -> int:
    """How much the border varies, and how far its top is above or below its mean, in steps."""
    tier, sums = wide(tile.tier), simd.splat(np.int32(0), 4)
    side = 4 << tier
    for at in range(0, side, 4):
        sums += simd.cast(simd.load(tile.border, side + min(side, L.ABOVE_RIGHT) + at, 4), np.int32)
    tilt = simd.total(sums)
    size = (
        clamp((log16(abs(tilt) + 1) - 16 * tier - wide(tile.log_step) + 92) >> 4, 0, 6) + 1
    ) >> 1
    energy = log16(product(tile.border, tile.border, tier) + 1) - log16(border_size(tier))
    spread = clamp((energy - 2 * wide(tile.log_step) + 280) >> 5, 0, 8)
    return 7 * spread + 3 + (size if tilt > 0 else -size)


@kernel(inline=True)
def _class_id(cell: int) -> int:
    return 0 if cell < 0 else 1 + (cell & 255)


@kernel(inline=True)
def _put(tile: Record, feature: int, value: int) -> None:
    tile.features[feature] = L.FEATURE_ROWS[feature] + value


@kernel(inner=True)
def describe(tile: Record) -> None:
    """Set the block's features, its mood and its starting activity. It needs the border."""
    plane, side, y, x = wide(tile.plane), 4 << wide(tile.tier), wide(tile.y), wide(tile.x)
    # Measured first and used last, so that the work between hides the wait.
    measure(tile)
    row, column = min(y + side // 2, tile.height - 1) >> 2, min(x + side // 2, tile.width - 1) >> 2
    above = wide(tile.cells[plane, (y >> 2) - 1, column]) if y else -1
    before = wide(tile.cells[plane, row, (x >> 2) - 1]) if x else -1
    busy_above, busy_before = cell_activity(max(above, 0)), cell_activity(max(before, 0))
    tile.activity = busy_above + busy_before
    tile.mood = wide(tile.activity > 0) + wide(tile.activity > 4) + wide(tile.activity > 8)
    _put(tile, 2, _class_id(above))
    _put(tile, 3, _class_id(before))
    _put(tile, 4, 8 * busy_above + busy_before)
    _put(tile, 5, 4 * clamp((tile.log_step >> 4) - 6, 0, 7) + 2 * tile.tune + (plane >> 1))
    _put(tile, 6, _contrast(tile))
    find_textures(tile)
    _put(tile, 0, wide(tile.textures[ABOVE]) if y else _ABSENT)
    _put(tile, 1, wide(tile.textures[BEFORE]) if x else _ABSENT)
    if plane == 0:
        _put(tile, 7, 8 * min(y >> 4, 7) + min(x >> 4, 7))
        return
    behind = wide(tile.cells[plane - 1, row, column])
    _put(tile, 7, wide(tile.textures[BEHIND]))
    _put(tile, 8, (plane - 1) * L.CLASS_IDS + _class_id(behind))
    _put(tile, 9, 16 * ((above >> 11) & 15) + ((before >> 11) & 15))
    _put(tile, 10, 8 * _NEAREST_SLOPE[tile.border_slope + 64] + cell_activity(behind))
