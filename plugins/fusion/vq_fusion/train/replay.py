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
from ..decode.state import TileSetup, group_of, next_block, side_of, start_tile
from ..decode.tables import ENDING_ROWS, MAGNITUDE_ROWS, Tables
from ..encode.choose import remove_guide, remove_prediction
from ..encode.tables import Costs
from ..encode.transform import transform_block
from ..records import Record

# The columns of a row of `Log.nodes`. The features follow.
GROUP, SPLIT, SLOPE, CLASS, CODED, FEATURES = range(6)
NODE_COLUMNS = FEATURES + L.FEATURES[L.CHROMA]
# What `Log.positions` counts for each class and position.
SEEN, SUM, NONZERO, ENDS = range(4)


class Log(NamedTuple):
    """What was coded. The counts add up over tiles, and the nodes and vectors are one tile's."""

    magnitudes: Array  # (GROUPS, rows, SYMBOLS)
    endings: Array  # (GROUPS, rows, 2): went on, ended
    positions: Array  # laid out like `Tables.contexts`
    nodes: Array  # int16 (any, NODE_COLUMNS)
    vectors: Array  # float32 (GROUPS, any): for each leaf its border, head and residual, in steps
    sizes: Array  # how much of each group's vectors is filled, and then of nodes


@kernel(inner=True)
def _count_levels(tables: Tables, tile: Record, log: Log) -> None:
    group, contexts, number = group_of(tables, tile), tables.contexts, tile.group
    walk, which = levels.start_walk(group, contexts, tile), 0
    for index in range(wide(tile.indices[tile.found - 1]) + 1 if tile.found else 0):
        multiple = abs(wide(tile.multiples[which])) if tile.indices[which] == index else 0
        magnitude, row = (multiple + 1) // 2, levels.row_for(group, contexts, tile, walk, index)
        log.magnitudes[number, row, min(magnitude, L.ESCAPE)] += 1
        log.positions[walk.position + SEEN] += 1
        log.positions[walk.position + SUM] += min(multiple, 16)
        position, walk = walk.position, levels.advance(contexts, walk, magnitude)
        if magnitude:
            levels.tell_neighbours(group, tile, index, magnitude)
            which += 1
            last = wide(which == tile.found)
            log.endings[number, levels.ending_for(contexts, walk), last] += 1
            log.positions[position + NONZERO] += 1
            log.positions[position + ENDS] += last


@kernel(inner=True)
def _record_vectors(tables: Tables, costs: Costs, tile: Record, search: Record, log: Log) -> None:
    transform_block(tables, costs, tile, search)
    remove_guide(tables, tile, search, slope_of(tile, wide(tile.slope_symbol)))
    remove_prediction(tables, tile, search, wide(tile.kind), search.target, search.residual[0])
    size, head, unit = border_size(side_of(tile)), group_of(tables, tile).head, 8 / tile.step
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
    node[CLASS], node[CODED] = tile.kind, tile.found > 0
    for feature in range(L.FEATURES[L.CHROMA]):
        node[FEATURES + feature] = tile.features[feature]


@kernel(inner=True)
def _replay_region(
    tables: Tables,
    costs: Costs,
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
def replay_tile(
    tables: Tables,
    costs: Costs,
    state: Array,
    scratch: Array,
    setup: TileSetup,
    coder: rc.Coder,
    log: Log,
) -> None:
    """Add a tile to the log. `state` and `scratch` must be as the encoder left them."""
    tile, search = state[0], scratch[0]
    start_tile(tables, tile, setup)
    for plane in range(tile.planes):
        tile.plane = plane
        for top in range(0, tile.height, L.REGION):
            for left in range(0, tile.width, L.REGION):
                _replay_region(tables, costs, tile, search, coder, top, left, log)


def new_log(tables: Tables, side: int) -> Log:
    """Return an empty log, for tiles of up to `side` pixels each way."""
    cells = (side // L.CELL + L.CELLS_ACROSS) ** 2
    # Blocks of one cell record the most for their area, and a chroma group serves two planes.
    most = 2 * cells * (L.BORDERS[0] + 2 * L.CELL_AREA)
    return Log(
        np.zeros((L.GROUPS, MAGNITUDE_ROWS, L.SYMBOLS), np.float32),
        np.zeros((L.GROUPS, ENDING_ROWS, 2), np.float32),
        np.zeros(len(tables.contexts), np.float32),
        np.empty((4 * cells, NODE_COLUMNS), np.int16),
        np.empty((L.GROUPS, most), np.float32),
        np.zeros(L.GROUPS + 1, np.int64),
    )
