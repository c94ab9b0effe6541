"""Decodes a tile again next to its source, and logs what training needs from each block."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, tree
from ..decode.border import set_predictor_input, slope_of
from ..decode.reader import open_region, read_block
from ..decode.tables import EOB_ROWS, MAGNITUDE_ROWS, DecoderTables
from ..decode.tile import TileSetup, group_of, start_tile
from ..encode import estimates, mode_prediction
from ..encode.tables import EncoderTables
from ..encode.transform import transform_block

# The columns of `ReplayLog.nodes`. The block's flags come first, in the same columns as their
# logits.
GROUP, SLOPE, CLASS, MODE, FEATURES = range(L.FLAGS, L.FLAGS + 5)
HINTS = FEATURES + L.FEATURES[L.CHROMA]
NODE_COLUMNS = HINTS + len(L.SOURCE_FEATURE_SIZES)
# What `ReplayLog.positions` counts for each class and position.
SEEN, SUM, NONZERO, ENDS = range(4)


class ReplayLog(NamedTuple):
    """A log of coded blocks. Counts add up over tiles; `nodes` and `vectors` are per tile."""

    magnitudes: Array  # (LEVEL_TABLES, rows, SYMBOLS)
    endings: Array  # (LEVEL_TABLES, rows, 2): how often a block continued, and how often it ended
    # (LEVEL_TABLES, POINTS, 2): the number of levels, and the sum of their quantization errors
    points: Array
    positions: Array  # laid out like `DecoderTables.compact`
    nodes: Array  # int16 (any, NODE_COLUMNS): one row for each block of the tree, split or not
    # float32 (GROUPS, any): for each block of mode `TRANSFORM`, its border, head and residual
    vectors: Array
    sizes: Array  # the filled length of each group's `vectors`, and then that of `nodes`


@kernel(inner=True)
def _count_levels(tables: DecoderTables, tile: Record, log: ReplayLog) -> None:
    group, contexts = group_of(tables, tile), tables.compact
    level_state, which, table = levels.start_levels(group, contexts, tile), 0, group.level_table
    for index in range(wide(tile.indices[tile.nonzero_count - 1]) + 1 if tile.nonzero_count else 0):
        multiple = abs(wide(tile.multiples[which])) if tile.indices[which] == index else 0
        magnitude, row = (
            (multiple + 1) // 2,
            levels.row_for(group, contexts, tile, level_state, index),
        )
        log.magnitudes[table, row, min(magnitude, L.ESCAPE)] += 1
        log.positions[level_state.position + SEEN] += 1
        log.positions[level_state.position + SUM] += min(multiple, 16)
        position, level_state = (
            level_state.position,
            levels.advance(contexts, level_state, magnitude),
        )
        if magnitude:
            levels.update_neighbours(group, tile, index, magnitude)
            which += 1
            last = wide(which == tile.nonzero_count)
            log.endings[table, levels.eob_index(contexts, level_state), last] += 1
            log.positions[position + NONZERO] += 1
            log.positions[position + ENDS] += last


@kernel(inner=True)
def _count_points(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record, log: ReplayLog
) -> None:
    group = group_of(tables, tile)
    search.candidates[0] = tile.class_index
    estimates.estimate_classes(tables, costs, tile, search, 1, wide(group.head))
    for which in range(tile.nonzero_count):
        index, multiple = tile.indices[which], abs(wide(tile.multiples[which]))
        value = search.components[0, index] if index < group.head else search.values[index]
        sums = log.points[group.level_table, min(multiple, L.POINTS - 1)]
        sums[0] += 1
        sums[1] += min(abs(value) - multiple, 2)


@kernel(inner=True)
def _record_vectors(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record, log: ReplayLog
) -> None:
    """Record a block's vectors, in steps."""
    group, slope = group_of(tables, tile), slope_of(tile, wide(tile.slope_symbol))
    transform_block(tables, costs, tile, search)
    set_predictor_input(group, tile, slope)
    estimates.subtract_reference(tables, tile, search, slope)
    residual = search.residual[0]
    estimates.subtract_prediction(
        tables, tile, search, wide(tile.class_index), search.target, residual
    )
    size, head, unit = group.border_size, group.head, 8 / tile.step
    out = log.vectors[tile.group, log.sizes[tile.group] :]
    for index in range(size):
        out[index] = tile.predictor_input[index] * unit
    for index in range(head):
        out[size + index] = search.target[index] * unit
        out[size + head + index] = residual[index]
    log.sizes[tile.group] += size + 2 * head


@kernel(inner=True)
def _record_split(node: Array, possible: int, split: int) -> None:
    for column in tree.SPLIT_FLAGS:
        node[column] = tree.split_flag(possible, split, column)


@kernel(inner=True)
def _record_leaf(node: Array, tile: Record) -> None:
    node[MODE] = tile.mode
    if tile.screen:
        node[L.IS_COPY] = tile.mode == L.COPY
        node[L.IS_PALETTE] = L.NOT_CODED if tile.mode == L.COPY else tile.mode == L.PALETTE
    if tile.mode == L.COPY:
        node[L.COPY_CODED], node[CLASS] = (
            tile.nonzero_count > 0,
            tile.class_index if tile.nonzero_count else L.NOT_CODED,
        )
    elif tile.mode == L.TRANSFORM:
        node[L.CODED], node[CLASS] = tile.nonzero_count > 0, tile.class_index
        node[SLOPE] = tile.slope_symbol if tile.plane else L.NOT_CODED


@kernel(inner=True)
def _record_node(group: Record, tile: Record, search: Record, split: int, log: ReplayLog) -> None:
    node = log.nodes[log.sizes[L.GROUPS]]
    log.sizes[L.GROUPS] += 1
    for column in range(FEATURES):
        node[column] = L.NOT_CODED
    node[GROUP] = tile.group
    _record_split(node, tree.possible_splits(group, tile), split)
    if split == L.WHOLE:
        _record_leaf(node, tile)
    mode_prediction.describe(tile, search)
    for feature in range(L.FEATURES[L.CHROMA]):
        node[FEATURES + feature] = tile.features[feature]
    for feature in range(NODE_COLUMNS - HINTS):
        node[HINTS + feature] = search.source_features[feature]


@kernel(inner=True)
def _replay_region(
    tables: DecoderTables,
    costs: EncoderTables,
    tile: Record,
    search: Record,
    coder: rc.Coder,
    log: ReplayLog,
) -> None:
    mode_prediction.sum_gradients(tile, search)
    while True:
        split = read_block(tables, tile, coder)
        _record_node(group_of(tables, tile), tile, search, split, log)
        if split == L.WHOLE:
            _count_levels(tables, tile, log)
            if tile.mode == L.TRANSFORM:
                _record_vectors(tables, costs, tile, search, log)
                _count_points(tables, costs, tile, search, log)
        if not tree.next_block(tile, split):
            break


@kernel
def replay_tile(
    tables: DecoderTables,
    costs: EncoderTables,
    state: Array,
    search_state: Array,
    setup: TileSetup,
    coder: rc.Coder,
    log: ReplayLog,
) -> None:
    """Add a tile to the log. `state` and `search_state` must be as the encoder left them."""
    tile, search = state[0], search_state[0]
    start_tile(tables, tile, setup)
    for plane in range(tile.planes):
        tile.plane = plane
        for top in range(0, tile.height, L.REGION):
            for left in range(0, tile.width, L.REGION):
                open_region(tile, coder, top, left)
                _replay_region(tables, costs, tile, search, coder, log)


def new_log(tables: DecoderTables, regions: int) -> ReplayLog:
    """Return an empty log for tiles of up to `regions` regions."""
    groups, cells = tables.groups[tables.groups["classes"] > 0], regions * L.CELLS_PER_REGION
    each = (groups["border_size"] + 2 * groups["head"]) * (L.REGION_AREA // groups["area"])
    most = 2 * regions * int(each.max())  # A chroma group serves two planes.
    return ReplayLog(
        np.zeros((L.LEVEL_TABLES, MAGNITUDE_ROWS, L.SYMBOLS), np.float32),
        np.zeros((L.LEVEL_TABLES, EOB_ROWS, 2), np.float32),
        np.zeros((L.LEVEL_TABLES, L.POINTS, 2)),
        np.zeros(len(tables.compact), np.float32),
        np.empty((2 * L.MAX_PLANES * cells, NODE_COLUMNS), np.int16),
        np.empty((L.GROUPS, most), np.float32),
        np.zeros(L.GROUPS + 1, np.int64),
    )
