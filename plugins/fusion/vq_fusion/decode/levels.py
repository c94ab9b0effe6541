"""The contexts of a block's levels.

For each class and position, the model's `positions` holds four numbers:
  0. expected: 16 log2 of the mean multiple of the step there
  1. trend: 16 log2 of how that compares with the positions just before
  2. hazard: 8 log2 of p / (1 - p), where p is the chance that a block ends after a level there
  3. unused, and zero
Kernels read the contexts in `Tables.compact`, which are made of them.

Activity is two running means of the multiples so far, a fast and a slow, in 1/256.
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
from .tables import BUCKET, CONTEXT_SIZE, HAZARD, NEXT_TREND, PLACE_STRIDE, TREND

MEAN_BITS = 8
FAST_SHIFT, SLOW_SHIFT = 2, 4
LOUDEST = 64
FLOOR, LOG_FLOOR = 48, 80
SCALE_RATE = 43
NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
"""The coefficients that count toward a context past the head, as (rows up, columns left)."""
MAX_NEAR = 6

_NEIGHBOUR_GAPS = np.array([up * PLACE_STRIDE + left for up, left in NEIGHBOURS], np.uint64)
_NEXT_STATES = L.NEXT_STATE.astype(np.uint8)
# The first row of `magnitudes` for each sum of the neighbours, and last for the head.
_NEAR = np.array([1, 2, 3, 4, 4, 4] + [5] * (IN_HEAD - MAX_NEAR) + [0])
_NEAR_ROWS = (_NEAR * L.BUCKETS * 2 * L.SCALES).astype(np.uint16)
# The scale for each sum of a logarithm and a trend, counted from the least int8.
_LEAST_TREND = -128
_SCALES = ((np.arange(512) + _LEAST_TREND - LOG_FLOOR) * SCALE_RATE) >> 8
_SCALES = _SCALES.clip(0, L.SCALES - 1).astype(np.uint8)


class Walk(NamedTuple):
    """How far a block's levels have got."""

    position: int  # the offset into `Tables.compact`
    fast: int  # with `slow`, the running means of the multiples
    slow: int
    scale: int  # the size of level that those means predict
    state: int  # of the trellis


@kernel(inline=True)
def first_position(group: Record, tile: Record, kind: int) -> int:
    """Return where a class's rows of `Tables.compact` start."""
    return wide(group.contexts_at + (tile.tune * group.classes + kind) * group.kept * CONTEXT_SIZE)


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
def magnitude_row(contexts: Array, position: int, near: int) -> int:
    """Return a level's row of the block's `magnitudes`, in an even state and at scale 0."""
    return wide(_NEAR_ROWS[np.uint64(near)]) + context_at(contexts, position, BUCKET) * 2 * L.SCALES


@kernel(inline=True)
def ending_row(contexts: Array, position: int) -> int:
    """Return the entry of the block's `endings` for the flag after a level, at scale 0."""
    return context_at(contexts, position, HAZARD) * L.SCALES


@kernel(inline=True)
def span_of(odds: Record, row: int, symbol: int) -> tuple[int, int]:
    """Return a symbol's start and count. The next row's first start, 0, stands for the total."""
    at = row * L.SYMBOLS + symbol
    start = wide(odds.starts[np.uint64(at)])
    return start, (wide(odds.starts[np.uint64(at + 1)]) - start) & (ONE - 1)


@kernel(inline=True)
def start_walk(group: Record, contexts: Array, tile: Record) -> Walk:
    """Forget the last block's magnitudes, and return the walk before this one's first level."""
    if group.kept > group.head:
        for row in range(tile.block_height):
            simd.store(tile.near, row * PLACE_STRIDE, simd.splat(np.uint8(0), REGION))
    position, mean = first_position(group, tile, wide(tile.kind)), first_activity(tile)
    return Walk(position, mean, mean, _scale(2 * mean, context_at(contexts, position, TREND)), 0)


@kernel(inline=True)
def row_for(group: Record, contexts: Array, tile: Record, walk: Walk, index: int) -> int:
    """Return the row of the block's `magnitudes` for level `index`."""
    near = wide(tile.near[group.near_places[np.uint64(index)]])
    return magnitude_row(contexts, walk.position, near) + (walk.state & 1) * L.SCALES + walk.scale


@kernel(inline=True)
def tell_neighbours(group: Record, tile: Record, index: int, magnitude: int) -> None:
    """Add a magnitude to the contexts that it is part of. Zeros, the most common, cost nothing."""
    if group.kept > group.head:
        place = np.uint64(group.places[np.uint64(index)])
        for which in range(len(_NEIGHBOUR_GAPS)):
            at = place + _NEIGHBOUR_GAPS[which]
            tile.near[at] = wide(tile.near[at]) + min(magnitude, MAX_NEAR)


@kernel(inline=True)
def advance(contexts: Array, walk: Walk, magnitude: int) -> Walk:
    """Return the walk after one more level."""
    loud = min(multiple_of(magnitude, walk.state), LOUDEST) << MEAN_BITS
    fast = (walk.fast * ((1 << FAST_SHIFT) - 1) + loud) >> FAST_SHIFT
    slow = (walk.slow * ((1 << SLOW_SHIFT) - 1) + loud) >> SLOW_SHIFT
    scale = _scale(fast + slow, context_at(contexts, walk.position, NEXT_TREND))
    return Walk(walk.position + CONTEXT_SIZE, fast, slow, scale, next_state(walk.state, magnitude))


@kernel(inline=True)
def ending_for(contexts: Array, walk: Walk) -> np.uint64:
    """Return the entry of `endings` for the flag after the level that the walk has just passed."""
    return np.uint64(ending_row(contexts, walk.position - CONTEXT_SIZE) + walk.scale)


@kernel(inline=True)
def note(tile: Record, index: int, multiple: int) -> None:
    """Add a level to those that `reconstruct` reads, unless it is zero."""
    at = np.uint64(tile.found)
    tile.indices[at], tile.multiples[at] = index, multiple
    tile.found += wide(multiple != 0)
