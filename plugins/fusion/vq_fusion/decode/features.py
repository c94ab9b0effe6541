"""Side match: the features of a block's surroundings that predict the block's symbols."""

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import cells, tree
from .arithmetic import log16
from .border import inner_product
from .gradients import gradient_class
from .state import STRIDE
from .tables import ACTIVITY_BINS, DecoderTables
from .tile import corner_of

_GRADIENT_ABOVE, _GRADIENT_LEFT, _CLASS_ABOVE, _CLASS_LEFT, _ACTIVITY, _STEP, _CONTRAST = range(7)
# Only luma has `_POSITION`, and only chroma has the next four. The origin comes last in both.
_POSITION = 7
_GRADIENT_COLOCATED, _CLASS_COLOCATED, _SLOPES, _BORDER_SLOPE = range(7, 11)
_NO_GRADIENT = L.GRADIENT_CLASSES - 1
_ACTIVITIES = cells.MAX_ACTIVITY + 1
_NEAREST_SLOPE = np.abs(np.arange(-L.MAX_SLOPE, L.MAX_SLOPE + 1)[:, None] - L.SLOPES).argmin(axis=1)


@kernel(inline=True)
def _put(group: Record, tile: Record, feature: int, value: int) -> None:
    tile.features[feature] = group.feature_rows[feature] + value


@kernel(inline=True)
def _contrast(group: Record, tile: Record) -> int:
    """Quantize the border's variance and the offset of its top row from its mean, in steps."""
    log_step, sums = wide(tile.log_step), simd.splat(np.int32(0), 4)
    for at in range(0, tile.block_width, 4):
        pixels = simd.load(tile.border, group.rows_at + group.row_length + at, 4)
        sums += simd.cast(pixels, np.int32)
    top, size = simd.total(sums), wide(group.border_size)
    distance = log16(abs(top) + 1) - 16 * tree.width_tier_of(wide(tile.block)) - log_step
    top_offset = (clamp((distance + 92) >> 4, 0, 6) + 1) >> 1
    energy = log16(inner_product(tile.border, tile.border, size) + 1) - log16(size)
    spread = clamp((energy - 2 * log_step + 280) >> 5, 0, 8)
    return 7 * spread + 3 + (2 * wide(top > 0) - 1) * top_offset


@kernel(inline=True)
def describe_gradients(tables: DecoderTables, group: Record, tile: Record) -> None:
    """Set the gradient classes of the pixels above the block, to its left, and in luma."""
    corner, above, left = corner_of(tile), _NO_GRADIENT, _NO_GRADIENT
    down = wide(min(tile.block_height, tile.height - tile.y)) // L.CELL
    across = wide(min(tile.block_width, tile.width - tile.x)) // L.CELL
    if tile.y:
        above = gradient_class(tile, corner - L.CELL * STRIDE, 1, across, L.CELL, L.CELL)
    if tile.x:
        left = gradient_class(tile, corner - L.CELL, down, 1, L.CELL, L.CELL)
    _put(group, tile, _GRADIENT_ABOVE, above)
    _put(group, tile, _GRADIENT_LEFT, left)
    _prefetch_logits(tables, group, wide(tile.features[_GRADIENT_ABOVE]))
    _prefetch_logits(tables, group, wide(tile.features[_GRADIENT_LEFT]))
    if tile.plane:
        # Along a side of 32 pixels, only every other cell is sampled.
        tall, broad = wide(tile.block_height == L.REGION), wide(tile.block_width == L.REGION)
        down, across = (down + tall) >> tall, (across + broad) >> broad
        colocated = gradient_class(
            tile, wide(tile.reference_at), down, across, L.CELL << tall, L.CELL << broad
        )
        _put(group, tile, _GRADIENT_COLOCATED, colocated)
        _prefetch_logits(tables, group, wide(tile.features[_GRADIENT_COLOCATED]))


@kernel(inline=True)
def middle_of(tile: Record) -> tuple[int, int]:
    """Return the block's centre, clamped to the tile. Neighbours are taken in line with it."""
    y, x = tile.y + tile.block_height // 2, tile.x + tile.block_width // 2
    return wide(min(y, tile.height - 1)), wide(min(x, tile.width - 1))


@kernel(inline=True)
def _describe_chroma(group: Record, tile: Record, above: int, left: int) -> None:
    plane, (middle_y, middle_x) = wide(tile.plane), middle_of(tile)
    tile.colocated = colocated = cells.at(tile.cells, plane - 1, middle_y, middle_x)
    slopes = L.SLOPE_SYMBOLS * cells.slope_symbol_of(above) + cells.slope_symbol_of(left)
    _put(group, tile, _CLASS_COLOCATED, (plane - 1) * group.luma_ids + (colocated & cells.ID_MASK))
    _put(group, tile, _SLOPES, slopes)
    _put(group, tile, L.FEATURES[L.CHROMA] - 1, tree.origin_of(wide(tile.block)))


@kernel(inline=True)
def _prefetch_logits(tables: DecoderTables, group: Record, row: int) -> None:
    """Prefetch a feature's row of logits.

    The logits of the slopes and classes are included, since most blocks are not split.
    """
    flags, choices = group.flags_at + row * L.FLAGS, group.logits_at + row * group.logit_stride
    if group.is_compact:
        simd.prefetch(tables.compact, flags)
        simd.prefetch(tables.compact, choices)
    else:
        simd.prefetch(tables.words, flags)


@kernel(inline=True)
def describe_neighbours(tables: DecoderTables, group: Record, tile: Record) -> None:
    """Set the features that come from neighbouring cells, `tile.bias_row` and `tile.activity`.

    These features need no pixels, so they come first. Their rows of logits are seldom cached, and
    are prefetched while the border is gathered.
    """
    plane, y, x = wide(tile.plane), wide(tile.y), wide(tile.x)
    middle_y, middle_x = middle_of(tile)
    above = cells.at(tile.cells, plane, y - 1, middle_x) if y else cells.ABSENT
    left = cells.at(tile.cells, plane, middle_y, x - 1) if x else cells.ABSENT
    activity_above, activity_left = cells.activity_of(above), cells.activity_of(left)
    tile.activity = activity = activity_above + activity_left
    activity_bin = wide(activity > 0) + wide(activity > 4) + wide(activity > 8)
    tile.bias_row = (
        group.biases_at + ((plane >> 1) * ACTIVITY_BINS + activity_bin) * group.bias_stride
    )
    coarseness = clamp((tile.log_step >> 4) - 6, 0, 7)
    _put(group, tile, _CLASS_ABOVE, above & cells.ID_MASK)
    _put(group, tile, _CLASS_LEFT, left & cells.ID_MASK)
    _put(group, tile, _ACTIVITY, _ACTIVITIES * activity_above + activity_left)
    _put(group, tile, _STEP, 4 * coarseness + 2 * tile.tune + (plane >> 1))
    if plane:
        _describe_chroma(group, tile, above, left)
        _prefetch_logits(tables, group, wide(tile.features[_CLASS_COLOCATED]))
        _prefetch_logits(tables, group, wide(tile.features[_SLOPES]))
    else:
        _put(group, tile, _POSITION, 8 * min(y >> 4, 7) + min(x >> 4, 7))
        _put(group, tile, L.FEATURES[L.LUMA] - 1, tree.origin_of(wide(tile.block)))
    for feature in range(_CLASS_ABOVE, _STEP):
        _prefetch_logits(tables, group, wide(tile.features[feature]))


@kernel(inline=True)
def describe_border(tables: DecoderTables, group: Record, tile: Record) -> None:
    """Set the features that come from the border, which must already be gathered."""
    _put(group, tile, _CONTRAST, _contrast(group, tile))
    _prefetch_logits(tables, group, wide(tile.features[_CONTRAST]))
    if tile.plane:
        nearest = _NEAREST_SLOPE[np.uint64(tile.border_slope + L.MAX_SLOPE)]
        _put(group, tile, _BORDER_SLOPE, _ACTIVITIES * nearest + cells.activity_of(tile.colocated))
        _prefetch_logits(tables, group, wide(tile.features[_BORDER_SLOPE]))
