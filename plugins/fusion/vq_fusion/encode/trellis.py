"""Trellis-coded quantization: a Viterbi search for a block's levels, with one state in each lane.

Each path carries its own context state, so its bit costs are those that the writer will pay. Only
the neighbour contexts of the tail are estimated, from the unquantized values.
"""

from typing import Any, NamedTuple

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels
from ..decode.state import IN_HEAD
from ..decode.tables import CONTEXT_SIZE, NEXT_TREND, TREND, DecoderTables
from ..decode.tile import group_of
from .tables import EncoderTables, costs_of

# The two predecessors of each state: one by an even magnitude, and one by an odd magnitude.
_BEFORE = np.argsort(L.NEXT_STATE, axis=0)
_EVEN_FROM, _ODD_FROM = (
    sum(int(state) << (4 * lane) for lane, state in enumerate(by)) for by in _BEFORE.T
)
_ODD_STATES = np.arange(8, dtype=np.int32) & 1
_FIRST_COSTS = np.array([0] + [1e30] * 7, np.float32)
_MAX_SIZE = 2 * L.MAX_LEVEL - 8
# Below this many steps, the even magnitude is zero in every state.
_MIN_SIZE_FOR_TWO = 1.4
_FLOAT_LOG = 127 * 16
_NEIGHBOUR_COUNT = len(levels.NEIGHBOURS)


class PathEnd(NamedTuple):
    """The last level of a path."""

    position: int
    parity: int  # of its magnitude
    state: int  # the trellis state before that level


class _TrellisPaths(NamedTuple):
    """The best path into each state: its cost, and its context state as in `levels.LevelState`."""

    cost: simd.Vec
    fast: simd.Vec
    slow: simd.Vec
    scale: simd.Vec


@kernel(inline=True)
def _candidates(size: Any, odd: simd.Vec) -> tuple[simd.Vec, simd.Vec]:
    """Return the best even and the best odd magnitude for a value, in each state."""
    halves = (simd.cast(odd, np.float32) + size) * np.float32(0.25)
    # Zero costs far fewer bits than two, so the threshold between them is above the midpoint.
    even = simd.where_less(
        halves, np.float32(0.62), odd * 0, simd.cast(halves + np.float32(0.48), np.int32)
    )
    return even * 2, simd.cast(halves - np.float32(0.02), np.int32) * 2 + 1


@kernel(inline=True)
def _scale(activity: simd.Vec, trend: int) -> simd.Vec:
    """Return the scale context of `decode.levels`, in each lane."""
    # The high bits of a float32 equal `log16` of its value, plus a constant.
    log = simd.reinterpret(simd.cast(activity + levels.FLOOR, np.float32), np.int32) >> 19
    scale = ((log + (trend - levels.LOG_FLOOR - _FLOAT_LOG)) * levels.SCALE_RATE) >> 8
    return simd.minimum(simd.maximum(scale, 0), L.SCALES - 1)


@kernel(inline=True, fastmath=True)
def _extend(
    costs: Record,
    paths: _TrellisPaths,
    magnitude: simd.Vec,
    size: Any,
    row: int,
    trend: int,
    rd_lambda: Any,
) -> _TrellisPaths:
    """Return the paths after one more level."""
    odd = simd.load(_ODD_STATES, 0, 8)
    multiple = simd.maximum(magnitude * 2 - odd, 0)
    entry = (odd * L.SCALES + paths.scale + row) * L.SYMBOLS + simd.minimum(magnitude, L.ESCAPE)
    points = costs.points
    beyond = simd.where_less(multiple, 3, simd.splat(points[2], 8), points[3])
    beyond = simd.where_less(multiple, 2, simd.cast(multiple, np.float32) * points[1], beyond)
    error = simd.cast(multiple, np.float32) + beyond - size
    bits = simd.cast(simd.gather(costs.magnitudes, entry), np.float32)
    tracked = simd.minimum(multiple, levels.MAX_TRACKED_MULTIPLE) << levels.MEAN_BITS
    fast = paths.fast + ((tracked - paths.fast) >> levels.FAST_SHIFT)
    slow = paths.slow + ((tracked - paths.slow) >> levels.SLOW_SHIFT)
    return _TrellisPaths(
        paths.cost + error * error + bits * rd_lambda, fast, slow, _scale(fast + slow, trend)
    )


@kernel(inline=True, fastmath=True)
def _flag_costs(costs: Record, paths: _TrellisPaths, row: int, rd_lambda: Any) -> tuple[Any, Any]:
    """Return the paths' costs if the block ends here, and if it continues."""
    both = simd.gather(costs.endings, paths.scale + row)
    ending, going = simd.cast(both >> 16, np.float32), simd.cast(both & 0xFFFF, np.float32)
    return paths.cost + ending * rd_lambda, paths.cost + going * rd_lambda


@kernel(inline=True)
def _survivor(even_cost: Any, odd_cost: Any, even: simd.Vec, odd: simd.Vec) -> simd.Vec:
    even, odd = simd.permute(even, _EVEN_FROM), simd.permute(odd, _ODD_FROM)
    return simd.where_less(odd_cost, even_cost, odd, even)


@kernel(inline=True, fastmath=True)
def _survivors(
    even: _TrellisPaths, odd: _TrellisPaths, even_cost: Any, odd_cost: Any
) -> tuple[_TrellisPaths, int]:
    """Return the cheaper path into each state, and a bit mask of those with an odd magnitude."""
    even_cost, odd_cost = simd.permute(even_cost, _EVEN_FROM), simd.permute(odd_cost, _ODD_FROM)
    paths = _TrellisPaths(
        simd.minimum(odd_cost, even_cost),
        _survivor(even_cost, odd_cost, even.fast, odd.fast),
        _survivor(even_cost, odd_cost, even.slow, odd.slow),
        _survivor(even_cost, odd_cost, even.scale, odd.scale),
    )
    return paths, simd.less_bits(odd_cost, even_cost)


@kernel(inline=True, fastmath=True)
def _better_ends(best: simd.Vec, ends: simd.Vec, ending: simd.Vec, here: int) -> tuple[Any, Any]:
    """Update each state's lowest cost of ending the block, and where that end is.

    An end is stored as twice the index of the last level, plus the parity of its magnitude.
    """
    ends = simd.where_less(ending, best, simd.splat(np.int32(here), 8), ends)
    return simd.minimum(ending, best), ends


@kernel(inline=True)
def _magnitude_row(
    costs: Record, contexts: Any, search: Record, head: int, at: int, index: int
) -> int:
    """Return the row of `magnitudes` for level `index`, whose contexts start at offset `at`."""
    neighbour_sum = IN_HEAD
    if index >= head:
        neighbour_sum = 0
        for which in range(_NEIGHBOUR_COUNT):
            neighbour_sum += wide(search.magnitudes[costs.neighbours[np.uint64(index), which]])
        neighbour_sum = min(neighbour_sum, levels.MAX_NEIGHBOUR_SUM)
    return levels.magnitude_row(contexts, at, neighbour_sum)


@kernel(inner=True, fastmath=True)
def _measure(search: Record, kept: int) -> tuple[float, float, int]:
    """Scan `search.values`, and estimate `search.magnitudes` from them.

    Return their energy, an estimated lower bound on their cost, and the number of values up to the
    last one that is large enough to end the block.
    """
    energy = least = simd.splat(np.float32(0), 8)
    end = 0
    for at in range(0, kept, 8):
        values = simd.load(search.values, at, 8)
        sizes = simd.maximum(values, np.float32(0) - values)
        energy += sizes * sizes
        least += simd.minimum(sizes * sizes, np.float32(search.min_level_cost))
        strong = simd.less_bits(np.float32(search.min_last_value), sizes)
        end = max(end, (at + simd.bit_length(strong)) & -wide(strong > 0))
        rough = simd.minimum(sizes * np.float32(0.5) + np.float32(0.42), np.float32(99))
        simd.store(search.magnitudes, at, simd.cast(simd.cast(rough, np.int32), np.int16))
    return simd.total(energy), simd.total(least), end


@kernel(inner=True, fastmath=True)
def find_path(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    class_index: int,
    limit: float,
) -> tuple[float, float, PathEnd]:
    """Search the trellis for the levels of `search.values`.

    Return the cost with no levels, the lowest cost with some levels, and the end of that path,
    which `trace` takes. The search stops early once every path is expected to cost more than
    `limit`.
    """
    group, own, contexts = group_of(tables, tile), costs_of(costs, tile), tables.compact
    level_costs = costs.levels[np.uint64(group.level_table)]
    position, head = levels.first_position(group, tile, class_index), wide(group.head)
    energy, least, count = _measure(search, wide(group.kept))
    rd_lambda, odd_states = np.float32(search.block_lambda / 256), simd.load(_ODD_STATES, 0, 8)
    activity = simd.splat(np.int32(levels.first_activity(tile)), 8)
    scale = _scale(activity + activity, levels.context_at(contexts, position, TREND))
    paths = _TrellisPaths(simd.load(_FIRST_COSTS, 0, 8), activity, activity, scale)
    best, ends, rest = simd.splat(np.float32(1e30), 8), odd_states, np.float64(energy)
    for index in range(count):
        size = min(abs(search.values[index]), np.float32(_MAX_SIZE))
        rest -= size * size
        least -= min(float(size * size), search.min_level_cost)
        row = _magnitude_row(own, contexts, search, head, position, index)
        trend = levels.context_at(contexts, position, NEXT_TREND)
        flag_row = levels.eob_row(contexts, position)
        even_magnitude, odd_magnitude = _candidates(size, odd_states)
        even = _extend(level_costs, paths, even_magnitude, size, row, trend, rd_lambda)
        odd = _extend(level_costs, paths, odd_magnitude, size, row, trend, rd_lambda)
        ending, odd_cost = _flag_costs(level_costs, odd, flag_row, rd_lambda)
        best, ends = _better_ends(best, ends, ending + np.float32(rest), 2 * index + 1)
        even_cost = even.cost
        if size > _MIN_SIZE_FOR_TWO:
            ending, going = _flag_costs(level_costs, even, flag_row, rd_lambda)
            even_cost = simd.where_less(0, even_magnitude, going, even_cost)
            ending = simd.where_less(0, even_magnitude, ending + np.float32(rest), best)
            best, ends = _better_ends(best, ends, ending, 2 * index)
        paths, search.backpointers[index] = _survivors(even, odd, even_cost, odd_cost)
        position += CONTEXT_SIZE
        if (index & 3) == 3 and simd.least(paths.cost) + least > min(limit, simd.least(best)):
            break
    cost = simd.least(best)
    state = simd.bit_length(0xFF ^ simd.less_bits(cost, best)) - 1
    simd.store(search.path_ends, 0, ends)
    end = wide(search.path_ends[state])
    return energy, cost, PathEnd(end >> 1, end & 1, state)


@kernel(inner=True)
def trace(search: Record, end: PathEnd, out: Any, start: int) -> int:
    """Write the levels that `find_path` found from `out[start]` on, and return their count."""
    state, parity, count = end.state, end.parity, end.position + 1
    for index in range(count - 1, -1, -1):
        size = min(abs(search.values[index]), np.float32(_MAX_SIZE))
        even, odd = _candidates(size, simd.splat(np.int32(state & 1), 1))
        magnitude = simd.total(odd) if parity else simd.total(even)
        out[start + index] = -magnitude if search.values[index] < 0 else magnitude
        if index:
            parity = (wide(search.backpointers[index - 1]) >> state) & 1
            state = wide(_BEFORE[state, parity])
    return count
