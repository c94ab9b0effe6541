"""The contexts in which a block's levels (its quantized coefficients) are coded.

For each class and scan position, the model's array `positions` holds four numbers:
- expected: 16 log2 of the mean multiple of the step at that position
- trend: 16 log2 of the ratio of that mean to the means of the preceding positions
- EOB logit: 8 log2 of p / (1 - p), where p is the probability that a nonzero level at that position
  is the last of its block
- an unused zero

Kernels read the contexts that `build_tables` derives from these, in `DecoderTables.compact`.

The activity within a block is tracked as a fast and a slow running mean of the multiples so far, in
units of 1/256.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.rangecoder import ONE
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import REGION
from .arithmetic import log16
from .state import IN_HEAD
from .tables import BUCKET, CONTEXT_SIZE, EOB_CONTEXT, NEXT_TREND, PLACE_STRIDE, TREND

MEAN_BITS = 8
FAST_SHIFT, SLOW_SHIFT = 2, 4
MAX_TRACKED_MULTIPLE = 64
FLOOR, LOG_FLOOR = 48, 80
SCALE_RATE = 43
NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
"""The coefficients that form the context of a level in the tail, as (rows up, columns left)."""
MAX_NEIGHBOUR_SUM = 6

_NEIGHBOUR_GAPS = np.array([up * PLACE_STRIDE + left for up, left in NEIGHBOURS], np.uint64)
_NEXT_STATES = L.NEXT_STATE.astype(np.uint8)
# The first row of `magnitudes` for each sum of the neighbours. The last entry is for the head.
_NEIGHBOUR_CONTEXT = np.array([1, 2, 3, 4, 4, 4] + [5] * (IN_HEAD - MAX_NEIGHBOUR_SUM) + [0])
_NEIGHBOUR_ROWS = (_NEIGHBOUR_CONTEXT * L.BUCKETS * 2 * L.SCALES).astype(np.uint16)
# The scale context for each sum of a logarithm and a trend, offset by the smallest int8.
_LEAST_TREND = -128
_SCALES = ((np.arange(512) + _LEAST_TREND - LOG_FLOOR) * SCALE_RATE) >> 8
_SCALES = _SCALES.clip(0, L.SCALES - 1).astype(np.uint8)


class LevelState(NamedTuple):
    """The state of the context model between two levels of a block."""

    position: int  # the offset of the next level's contexts in `DecoderTables.compact`
    fast: int  # with `slow`, the running means of the multiples
    slow: int
    scale: int  # the context for the size of the next level, from those means
    state: int  # of the trellis


@kernel(inline=True)
def first_position(group: Record, tile: Record, class_index: int) -> int:
    """Return the offset of a class's contexts in `DecoderTables.compact`."""
    return wide(
        group.contexts_at + (tile.tune * group.classes + class_index) * group.kept * CONTEXT_SIZE
    )


@kernel(inline=True)
def first_activity(tile: Record) -> int:
    return 40 * wide(tile.activity)


@kernel(inline=True)
def multiple_of(magnitude: int, state: int) -> int:
    """Return how many steps a magnitude stands for, in a state of the trellis."""
    return 2 * magnitude - (state & min(magnitude, 1))


@kernel(inline=True)
def next_state(state: int, magnitude: int) -> int:
    return wide(_NEXT_STATES[np.uint64(state), magnitude & 1])


@kernel(inline=True)
def context_at(contexts: Array, position: int, column: int) -> int:
    return wide(contexts[np.uint64(position + column)])


@kernel(inline=True)
def _scale(activity: int, trend: int) -> int:
    return wide(_SCALES[np.uint64(log16(activity + FLOOR) + trend - _LEAST_TREND)])


@kernel(inline=True)
def magnitude_row(contexts: Array, position: int, neighbour_sum: int) -> int:
    """Return a level's row of `magnitudes`, for an even trellis state and scale 0."""
    return (
        wide(_NEIGHBOUR_ROWS[np.uint64(neighbour_sum)])
        + context_at(contexts, position, BUCKET) * 2 * L.SCALES
    )


@kernel(inline=True)
def eob_row(contexts: Array, position: int) -> int:
    """Return the entry of `endings` for the end-of-block flag after a level, for scale 0."""
    return context_at(contexts, position, EOB_CONTEXT) * L.SCALES


@kernel(inline=True)
def span_of(cdfs: Record, row: int, symbol: int) -> tuple[int, int]:
    """Return a symbol's cumulative start and its count.

    The last symbol ends at the next row's first start, 0, which equals the total modulo `ONE`.
    """
    at = row * L.SYMBOLS + symbol
    start = wide(cdfs.starts[np.uint64(at)])
    return start, (wide(cdfs.starts[np.uint64(at + 1)]) - start) & (ONE - 1)


@kernel(inline=True)
def start_levels(group: Record, contexts: Array, tile: Record) -> LevelState:
    """Clear the previous block's neighbour sums, and return the state before the first level."""
    if group.kept > group.head:
        for row in range(tile.block_height):
            simd.store(tile.neighbour_sums, row * PLACE_STRIDE, simd.splat(np.uint8(0), REGION))
    position, mean = first_position(group, tile, wide(tile.class_index)), first_activity(tile)
    return LevelState(
        position, mean, mean, _scale(2 * mean, context_at(contexts, position, TREND)), 0
    )


@kernel(inline=True)
def row_for(
    group: Record, contexts: Array, tile: Record, level_state: LevelState, index: int
) -> int:
    """Return the row of the block's `magnitudes` for level `index`."""
    neighbour_sum = wide(tile.neighbour_sums[group.neighbour_places[np.uint64(index)]])
    return (
        magnitude_row(contexts, level_state.position, neighbour_sum)
        + (level_state.state & 1) * L.SCALES
        + level_state.scale
    )


@kernel(inline=True)
def update_neighbours(group: Record, tile: Record, index: int, magnitude: int) -> None:
    """Add a nonzero magnitude to the neighbour sums of the coefficients whose context it is in."""
    if group.kept > group.head:
        place = np.uint64(group.places[np.uint64(index)])
        for which in range(len(_NEIGHBOUR_GAPS)):
            at = place + _NEIGHBOUR_GAPS[which]
            tile.neighbour_sums[at] = wide(tile.neighbour_sums[at]) + min(
                magnitude, MAX_NEIGHBOUR_SUM
            )


@kernel(inline=True)
def advance(contexts: Array, level_state: LevelState, magnitude: int) -> LevelState:
    """Return the state after one more level."""
    tracked = min(multiple_of(magnitude, level_state.state), MAX_TRACKED_MULTIPLE) << MEAN_BITS
    fast = (level_state.fast * ((1 << FAST_SHIFT) - 1) + tracked) >> FAST_SHIFT
    slow = (level_state.slow * ((1 << SLOW_SHIFT) - 1) + tracked) >> SLOW_SHIFT
    scale = _scale(fast + slow, context_at(contexts, level_state.position, NEXT_TREND))
    return LevelState(
        level_state.position + CONTEXT_SIZE,
        fast,
        slow,
        scale,
        next_state(level_state.state, magnitude),
    )


@kernel(inline=True)
def eob_index(contexts: Array, level_state: LevelState) -> np.uint64:
    """Return the entry of `endings` for the end-of-block flag after the latest level."""
    return np.uint64(eob_row(contexts, level_state.position - CONTEXT_SIZE) + level_state.scale)


@kernel(inline=True)
def append_level(tile: Record, index: int, multiple: int) -> None:
    """Append a level to the list that `reconstruct` reads, unless the level is zero."""
    at = np.uint64(tile.nonzero_count)
    tile.indices[at], tile.multiples[at] = index, multiple
    tile.nonzero_count += wide(multiple != 0)
