"""Side match: the features of a block's surroundings that predict what is coded for it."""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import cells, tree
from .arithmetic import log16
from .border import inner_product
from .state import STRIDE, corner_of
from .tables import MOODS, Tables
from .textures import texture

_TEXTURE_ABOVE, _TEXTURE_BEFORE, _CLASS_ABOVE, _CLASS_BEFORE, _ACTIVITY, _STEP, _CONTRAST = range(7)
_POSITION = 7  # Luma has this one more, and chroma the next four. The block's origin comes last.
_TEXTURE_BEHIND, _CLASS_BEHIND, _SLOPES, _BORDER_SLOPE = range(7, 11)
_NO_TEXTURE = L.TEXTURES - 1
_ACTIVITIES = cells.MAX_ACTIVITY + 1
_NEAREST_SLOPE = np.abs(np.arange(-L.MAX_SLOPE, L.MAX_SLOPE + 1)[:, None] - L.SLOPES).argmin(axis=1)


@kernel(inline=True)
def _put(group: Record, tile: Record, feature: int, value: int) -> None:
    tile.features[feature] = group.feature_rows[feature] + value


@kernel(inline=True)
def _contrast(group: Record, tile: Record) -> int:
    """Return how much the border varies, and how far its top is from its mean, in steps."""
    log_step, sums = wide(tile.log_step), simd.splat(np.int32(0), 4)
    for at in range(0, tile.block_width, 4):
        pixels = simd.load(tile.border, group.rows_at + group.row_length + at, 4)
        sums += simd.cast(pixels, np.int32)
    top, size = simd.total(sums), wide(group.border_size)
    distance = log16(abs(top) + 1) - 16 * tree.width_tier_of(wide(tile.block)) - log_step
    lean = (clamp((distance + 92) >> 4, 0, 6) + 1) >> 1
    energy = log16(inner_product(tile.border, tile.border, size) + 1) - log16(size)
    spread = clamp((energy - 2 * log_step + 280) >> 5, 0, 8)
    return 7 * spread + 3 + (2 * wide(top > 0) - 1) * lean


@kernel(inline=True)
def describe_textures(tables: Tables, group: Record, tile: Record) -> None:
    """Set the features of the decoded pixels above, before and behind the block."""
    corner, above, before = corner_of(tile), _NO_TEXTURE, _NO_TEXTURE
    down = wide(min(tile.block_height, tile.height - tile.y)) // L.CELL
    across = wide(min(tile.block_width, tile.width - tile.x)) // L.CELL
    if tile.y:
        above = texture(tile, corner - L.CELL * STRIDE, 1, across, L.CELL, L.CELL)
    if tile.x:
        before = texture(tile, corner - L.CELL, down, 1, L.CELL, L.CELL)
    _put(group, tile, _TEXTURE_ABOVE, above)
    _put(group, tile, _TEXTURE_BEFORE, before)
    _fetch_rows(tables, group, wide(tile.features[_TEXTURE_ABOVE]))
    _fetch_rows(tables, group, wide(tile.features[_TEXTURE_BEFORE]))
    if tile.plane:
        # Along the longest sides, only every other cell counts.
        tall, broad = wide(tile.block_height == L.REGION), wide(tile.block_width == L.REGION)
        down, across = (down + tall) >> tall, (across + broad) >> broad
        behind = texture(tile, wide(tile.guide_at), down, across, L.CELL << tall, L.CELL << broad)
        _put(group, tile, _TEXTURE_BEHIND, behind)
        _fetch_rows(tables, group, wide(tile.features[_TEXTURE_BEHIND]))


@kernel(inline=True)
def middle_of(tile: Record) -> tuple[int, int]:
    """Return the pixel of the current block at whose row and column its neighbours are taken."""
    y, x = tile.y + tile.block_height // 2, tile.x + tile.block_width // 2
    return wide(min(y, tile.height - 1)), wide(min(x, tile.width - 1))


@kernel(inline=True)
def _describe_chroma(group: Record, tile: Record, above: int, before: int) -> None:
    plane, (middle_y, middle_x) = wide(tile.plane), middle_of(tile)
    tile.behind = behind = cells.at(tile.cells, plane - 1, middle_y, middle_x)
    slopes = L.SLOPE_SYMBOLS * cells.slope_symbol_of(above) + cells.slope_symbol_of(before)
    _put(group, tile, _CLASS_BEHIND, (plane - 1) * group.luma_ids + (behind & cells.ID_MASK))
    _put(group, tile, _SLOPES, slopes)
    _put(group, tile, L.FEATURES[L.CHROMA] - 1, tree.origin_of(wide(tile.block)))


@kernel(inline=True)
def _fetch_rows(tables: Tables, group: Record, row: int) -> None:
    """Prefetch a feature's logits. Most blocks are not cut, and so need those of their choices."""
    flags, choices = group.flags_at + row * L.FLAGS, group.logits_at + row * group.logit_stride
    if group.is_compact:
        simd.prefetch(tables.compact, flags)
        simd.prefetch(tables.compact, choices)
    else:
        simd.prefetch(tables.words, flags)


@kernel(inline=True)
def describe_neighbours(tables: Tables, group: Record, tile: Record) -> None:
    """Set the features that need no pixels, the block's row of biases and its first activity.

    Their rows of logits are seldom in the nearer caches, and arrive while the border is gathered.
    """
    plane, y, x = wide(tile.plane), wide(tile.y), wide(tile.x)
    middle_y, middle_x = middle_of(tile)
    above = cells.at(tile.cells, plane, y - 1, middle_x) if y else cells.ABSENT
    before = cells.at(tile.cells, plane, middle_y, x - 1) if x else cells.ABSENT
    busy_above, busy_before = cells.activity_of(above), cells.activity_of(before)
    tile.activity = activity = busy_above + busy_before
    mood = wide(activity > 0) + wide(activity > 4) + wide(activity > 8)
    tile.bias_row = group.biases_at + ((plane >> 1) * MOODS + mood) * group.bias_stride
    coarseness = clamp((tile.log_step >> 4) - 6, 0, 7)
    _put(group, tile, _CLASS_ABOVE, above & cells.ID_MASK)
    _put(group, tile, _CLASS_BEFORE, before & cells.ID_MASK)
    _put(group, tile, _ACTIVITY, _ACTIVITIES * busy_above + busy_before)
    _put(group, tile, _STEP, 4 * coarseness + 2 * tile.tune + (plane >> 1))
    if plane:
        _describe_chroma(group, tile, above, before)
        _fetch_rows(tables, group, wide(tile.features[_CLASS_BEHIND]))
        _fetch_rows(tables, group, wide(tile.features[_SLOPES]))
    else:
        _put(group, tile, _POSITION, 8 * min(y >> 4, 7) + min(x >> 4, 7))
        _put(group, tile, L.FEATURES[L.LUMA] - 1, tree.origin_of(wide(tile.block)))
    for feature in range(_CLASS_ABOVE, _STEP):
        _fetch_rows(tables, group, wide(tile.features[feature]))


@kernel(inline=True)
def describe_border(tables: Tables, group: Record, tile: Record) -> None:
    """Set the rest of the block's features. It needs the border."""
    _put(group, tile, _CONTRAST, _contrast(group, tile))
    _fetch_rows(tables, group, wide(tile.features[_CONTRAST]))
    if tile.plane:
        nearest = _NEAREST_SLOPE[np.uint64(tile.border_slope + L.MAX_SLOPE)]
        _put(group, tile, _BORDER_SLOPE, _ACTIVITIES * nearest + cells.activity_of(tile.behind))
        _fetch_rows(tables, group, wide(tile.features[_BORDER_SLOPE]))
