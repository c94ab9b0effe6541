"""Decodes a tile beside its source, and records what training needs to know of each block."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, odds
from ..decode.border import border_size, slope_of
from ..decode.reader import open_region, read_flag, read_leaf
from ..decode.state import largest_level, move_to, start_tile
from ..encode.choose import aim, subtract
from ..encode.transform import transform_block
from ..records import Record

# The columns of a row of `Log.nodes`. The features follow.
GROUP, SPLIT, SLOPE, CLASS, CODED, FEATURES = range(6)
NODE_COLUMNS = FEATURES + L.FEATURES[1]
# What `Log.positions` counts for each class and position.
SEEN, SUM, LEVELS, ENDS = range(4)


class Log(NamedTuple):
    """Counts add up over tiles; nodes and vectors are those of one."""

    magnitudes: Array  # flat MAGNITUDE_SHAPE
    endings: Array  # (flat ENDING_SHAPE, 2): went on, ended
    positions: Array  # (GROUPS, size of a group's `positions`)
    nodes: Array  # int16 (any, NODE_COLUMNS)
    vectors: Array  # float32 (GROUPS, any): for each leaf its border, head and residual, in steps
    sizes: Array  # how much of each group's vectors is filled, and then of nodes


@kernel(inner=True)
def _count_levels(m: Record, t: Record, log: Log) -> None:
    group, walk = wide(t.group), levels.first_walk(m, t)
    for index in range(t.count):
        magnitude, last = wide(t.magnitudes[index]), wide(index + 1 == t.count)
        row, position, state = levels.row_for(m, t, group, walk, index), walk[0], walk[4]
        log.magnitudes[row * L.SYMBOLS + min(magnitude, L.ESCAPE)] += 1
        log.positions[group, position + SEEN] += 1
        log.positions[group, position + SUM] += min(levels.multiple_of(magnitude, state), 16)
        walk = levels.advance(m, group, walk, magnitude)
        if magnitude:
            log.endings[levels.ending_for(m, group, walk), last] += 1
            log.positions[group, position + LEVELS] += 1
            log.positions[group, position + ENDS] += last


@kernel(inner=True)
def _record_vectors(m: Record, e: Record, t: Record, s: Record, log: Log) -> None:
    transform_block(m, e, t, s)
    aim(m, t, s, slope_of(t, wide(t.slope_symbol)))
    subtract(m, t, s, wide(t.kind), s.target, s.residual[0])
    size, head, unit = border_size(wide(t.level)), m.head[t.group], 8 / t.step
    out = log.vectors[t.group, log.sizes[t.group] :]
    for index in range(size):
        out[index] = t.mixed[index] * unit
    for index in range(head):
        out[size + index] = s.target[index] * unit
        out[size + head + index] = s.residual[0, index]
    log.sizes[t.group] += size + 2 * head


@kernel(inner=True)
def _record_node(t: Record, split: int, log: Log) -> None:
    node = log.nodes[log.sizes[L.GROUPS]]
    log.sizes[L.GROUPS] += 1
    node[GROUP], node[SPLIT], node[SLOPE] = t.group, split, t.slope_symbol
    node[CLASS], node[CODED] = t.kind, t.count > 0
    for feature in range(L.FEATURES[1]):
        node[FEATURES + feature] = t.features[feature]


@kernel(inner=True)
def _replay_region(
    m: Record, e: Record, t: Record, s: Record, coder: rc.Coder, top: int, left: int, log: Log
) -> None:
    open_region(t, coder, top, left)
    cell, level = 0, L.LEVELS - 1
    while cell < 64:
        if move_to(t, top, left, cell, level):
            odds.survey(m, t)
            if level and read_flag(t, coder, L.SPLIT, odds.split_odds(t)):
                _record_node(t, 1, log)
                level -= 1
                continue
            read_leaf(m, t, coder)
            _record_node(t, 0, log)
            _count_levels(m, t, log)
            _record_vectors(m, e, t, s, log)
        cell += 1 << 2 * level
        level = largest_level(cell)


@kernel
def replay_tile(
    records: tuple[Array, ...], given: tuple[int, ...], coder: rc.Coder, log: Log
) -> None:
    """`records` are the tables, the costs, and the state and search as the encoder left them."""
    m, e, t, s = records[0][0], records[1][0], records[2][0], records[3][0]
    start_tile(m, t, given)
    for plane in range(t.planes):
        t.plane = plane
        for top in range(0, t.height, L.REGION):
            for left in range(0, t.width, L.REGION):
                _replay_region(m, e, t, s, coder, top, left, log)


def new_log(side: int) -> Log:
    """An empty log, for tiles of up to `side` pixels each way."""
    cells = (side // 4 + 8) ** 2
    return Log(
        np.zeros(np.prod(L.MAGNITUDE_SHAPE), np.float32),
        np.zeros((np.prod(L.ENDING_SHAPE), 2), np.float32),
        np.zeros((L.GROUPS, 2 * L.MAX_CLASSES * 1024 * 4), np.float32),
        np.empty((4 * cells, NODE_COLUMNS), np.int16),
        np.empty((L.GROUPS, 2 * cells * (L.BORDERS[0] + 32)), np.float32),
        np.zeros(L.GROUPS + 1, np.int64),
    )
