"""The contexts of a block's levels.

For each class and position, the model's `positions` holds four numbers:
  0. expected: 16 log2 of the mean multiple of the step there
  1. trend: 16 log2 of how that compares with the positions just before
  2. hazard: 8 log2 of the odds that a block ends after a level there
  3. unused, and zero
Kernels read `tables.contexts`, which `tables` makes of them.

Activity is two running means of the multiples so far, a fast and a slow, in 1/256.
"""

from typing import NamedTuple

import numpy as np

from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from .state import clamp, log16
from .tables import NEIGHBOURS


class Walk(NamedTuple):
    """How far a block's levels have got."""

    position: int  # the offset into `tables.contexts`
    fast: int  # with `slow`, the running means of the multiples
    slow: int
    scale: int  # the size of level that those means predict
    state: int  # of the trellis


FAST, SLOW = 64, 16
LOUDEST = 64
FLOOR, LOG_FLOOR = 48, 80
SCALE_RATE = 43
_NEXT_STATES = sum(int(state) << (3 * at) for at, state in enumerate(L.NEXT_STATE.flat))
_NEAR = np.array([1, 2, 3, 4, 4, 4, 5])


@kernel(inline=True)
def first_position(tables: Record, tile: Record, kind: int) -> int:
    """Where a class's row of `tables.contexts` starts."""
    return (tile.tune * tables.classes[tile.group] + kind) * tables.kept[tile.group] * 4


@kernel(inline=True)
def first_activity(tile: Record) -> int:
    return 40 * wide(tile.activity)


@kernel(inline=True)
def multiple_of(magnitude: int, state: int) -> int:
    """How many steps a magnitude stands for, in a state of the trellis."""
    return 2 * magnitude - (state & min(magnitude, 1))


@kernel(inline=True)
def next_state(state: int, level: int) -> int:
    return (_NEXT_STATES >> (6 * state + 3 * (level & 1))) & 7


@kernel(inline=True)
def trend_at(tables: Record, group: int, position: int, ahead: int) -> int:
    """The trend at `position`, an offset into `tables.contexts`, or at the next if `ahead` is 1."""
    return wide(tables.contexts[group, np.uint64(position + 1 + 2 * ahead)]) - LOG_FLOOR


@kernel(inline=True)
def _scale(activity: int, trend: int) -> int:
    """The size of level that the activity foretells."""
    return clamp(((log16(activity + FLOOR) + trend) * SCALE_RATE) >> 8, 0, L.SCALES - 1)


@kernel(inline=True)
def magnitude_row(tables: Record, tile: Record, group: int, position: int, index: int) -> int:
    """The row of `magnitudes` for level `index`, in an even state and at scale 0.

    Past the head, levels are DCT coefficients, and their neighbours in `tile.magnitudes` count too.
    """
    near = 0
    if index >= tables.head[group]:
        for which in range(NEIGHBOURS):
            near += wide(
                tile.magnitudes[tables.neighbours[group & (L.TIERS - 1), np.uint64(index), which]]
            )
        near = wide(_NEAR[np.uint64(min(near, len(_NEAR) - 1))])
    bucket = wide(tables.contexts[group, np.uint64(position)])
    return ((group * L.NEARS + near) * L.BUCKETS + bucket) * 2 * L.SCALES


@kernel(inline=True)
def span_of(tables: Record, row: int, symbol: int) -> tuple[int, int]:
    """A symbol's start and count. The next row's first start, zero, stands for the total."""
    at = np.uint64(row * L.SYMBOLS + symbol)
    start = wide(tables.starts[at])
    return start, (wide(tables.starts[at + np.uint64(1)]) - start) & 0x7FFF


@kernel(inline=True)
def ending_row(tables: Record, group: int, position: int) -> int:
    """The entry of `endings` for the flag after a level, at scale 0."""
    hazard = wide(tables.contexts[group, np.uint64(position + 2)])
    return (group * L.HAZARDS + hazard) * L.SCALES


@kernel(inline=True)
def first_walk(tables: Record, tile: Record) -> Walk:
    """The walk before the current block's first level."""
    position, mean = first_position(tables, tile, wide(tile.kind)), first_activity(tile)
    trend = trend_at(tables, tile.group & (L.GROUPS - 1), position, 0)
    return Walk(position, mean, mean, _scale(2 * mean, trend), 0)


@kernel(inline=True)
def row_for(tables: Record, tile: Record, group: int, walk: Walk, index: int) -> int:
    """The row of `magnitudes` for level `index`."""
    position, _, _, scale, state = walk
    return magnitude_row(tables, tile, group, position, index) + (state & 1) * L.SCALES + scale


@kernel(inline=True)
def advance(tables: Record, group: int, walk: Walk, magnitude: int) -> Walk:
    """The walk after one more level."""
    position, fast, slow, _, state = walk
    loud = min(multiple_of(magnitude, state), LOUDEST) << 8
    fast, slow = fast + (((loud - fast) * FAST) >> 8), slow + (((loud - slow) * SLOW) >> 8)
    scale = _scale(fast + slow, trend_at(tables, group, position, 1))
    return Walk(position + 4, fast, slow, scale, next_state(state, magnitude))


@kernel(inline=True)
def ending_for(tables: Record, group: int, walk: Walk) -> np.uint64:
    """The entry of `endings` for the flag after the level that the walk has just passed."""
    return np.uint64(ending_row(tables, group, walk.position - 4) + walk.scale)


@kernel(inline=True)
def note(tile: Record, index: int, multiple: int) -> None:
    """Add a level to those that `reconstruct` reads, unless it is zero."""
    at = np.uint64(tile.found)
    tile.indices[at], tile.values[at] = index, multiple
    tile.found += multiple != 0
