"""Decodes a tile beside its source, and records what training needs to know of each block."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels
from ..decode.border import border_size, slope_of
from ..decode.reader import open_region, read_block
from ..decode.state import TileSetup, next_block, start_tile
from ..encode.choose import aim, subtract
from ..encode.transform import transform_block
from ..records import Record

# The columns of a row of `Log.nodes`. The features follow.
GROUP, SPLIT, SLOPE, CLASS, CODED, FEATURES = range(6)
NODE_COLUMNS = FEATURES + L.FEATURES[1]
# What `Log.positions` counts for each class and position.
SEEN, SUM, NONZERO, ENDS = range(4)


class Log(NamedTuple):
    """Counts add up over tiles; nodes and vectors are those of one."""

    magnitudes: Array  # flat MAGNITUDE_SHAPE
    endings: Array  # (flat ENDING_SHAPE, 2): went on, ended
    positions: Array  # (GROUPS, size of a group's `positions`)
    nodes: Array  # int16 (any, NODE_COLUMNS)
    vectors: Array  # float32 (GROUPS, any): for each leaf its border, head and residual, in steps
    sizes: Array  # how much of each group's vectors is filled, and then of nodes


@kernel(inner=True)
def _count_levels(tables: Record, tile: Record, log: Log) -> None:
    group, walk = wide(tile.group), levels.first_walk(tables, tile)
    for index in range(tile.count):
        magnitude, last = wide(tile.magnitudes[index]), wide(index + 1 == tile.count)
        row, position, state = (
            levels.row_for(tables, tile, group, walk, index),
            walk.position,
            walk.state,
        )
        log.magnitudes[row * L.SYMBOLS + min(magnitude, L.ESCAPE)] += 1
        log.positions[group, position + SEEN] += 1
        log.positions[group, position + SUM] += min(levels.multiple_of(magnitude, state), 16)
        walk = levels.advance(tables, group, walk, magnitude)
        if magnitude:
            log.endings[levels.ending_for(tables, group, walk), last] += 1
            log.positions[group, position + NONZERO] += 1
            log.positions[group, position + ENDS] += last


@kernel(inner=True)
def _record_vectors(tables: Record, costs: Record, tile: Record, search: Record, log: Log) -> None:
    transform_block(tables, costs, tile, search)
    aim(tables, tile, search, slope_of(tile, wide(tile.slope_symbol)))
    subtract(tables, tile, search, wide(tile.kind), search.target, search.residual[0])
    size, head, unit = border_size(wide(tile.tier)), tables.head[tile.group], 8 / tile.step
    out = log.vectors[tile.group, log.sizes[tile.group] :]
    for index in range(size):
        out[index] = tile.mixed[index] * unit
    for index in range(head):
        out[size + index] = search.target[index] * unit
        out[size + head + index] = search.residual[0, index]
    log.sizes[tile.group] += size + 2 * head


@kernel(inner=True)
def _record_node(tile: Record, split: int, log: Log) -> None:
    node = log.nodes[log.sizes[L.GROUPS]]
    log.sizes[L.GROUPS] += 1
    node[GROUP], node[SPLIT], node[SLOPE] = tile.group, split, tile.slope_symbol
    node[CLASS], node[CODED] = tile.kind, tile.count > 0
    for feature in range(L.FEATURES[1]):
        node[FEATURES + feature] = tile.features[feature]


@kernel(inner=True)
def _replay_region(
    tables: Record,
    costs: Record,
    tile: Record,
    search: Record,
    coder: rc.Coder,
    top: int,
    left: int,
    log: Log,
) -> None:
    open_region(tile, coder, top, left)
    while True:
        split = read_block(tables, tile, coder)
        _record_node(tile, split, log)
        if not split:
            _count_levels(tables, tile, log)
            _record_vectors(tables, costs, tile, search, log)
        if not next_block(tile, split):
            break


@kernel
def replay_tile(records: tuple[Array, ...], setup: TileSetup, coder: rc.Coder, log: Log) -> None:
    """`records` are the tables, the costs, and the state and search as the encoder left them."""
    tables, costs, tile, search = records[0][0], records[1][0], records[2][0], records[3][0]
    start_tile(tables, tile, setup)
    for plane in range(tile.planes):
        tile.plane = plane
        for top in range(0, tile.height, L.REGION):
            for left in range(0, tile.width, L.REGION):
                _replay_region(tables, costs, tile, search, coder, top, left, log)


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
