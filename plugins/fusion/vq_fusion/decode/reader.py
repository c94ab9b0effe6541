"""Reads a tile's symbols. `encode.writer` is its mirror."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record
from . import levels, probabilities
from .planes import export
from .reconstruct import reconstruct
from .state import TileSetup, next_block, offset_context, start_region, start_tile


@kernel(inner=True)
def _read_choice(tile: Record, coder: rc.Coder, start: int, count: int) -> int:
    total = probabilities.choice_counts(tile, start, count)
    target, chosen, below, reached = rc.peek(coder, total), 0, 0, 0
    # By eights and then by ones, with masks, since branches would often be guessed wrong.
    for first in range(0, count - 8, 8):
        reached += simd.total(simd.load(tile.counts, start + first, 8))
        passed = (reached - target - 1) >> 63
        chosen, below = chosen + (8 & passed), max(below, reached & passed)
    first, reached = start + chosen, below
    for column in range(7):
        reached += wide(tile.counts[np.uint64(first + column)])
        passed = (reached - target - 1) >> 63
        chosen, below = chosen - passed, max(below, reached & passed)
    rc.consume(coder, below, wide(tile.counts[start + chosen]))
    probabilities.learn_choice(tile, start, count, total, chosen)
    return chosen


@kernel(inline=True)
def _read_flag(tile: Record, coder: rc.Coder, column: int, one: int) -> int:
    flag = rc.decode_bit(coder, one)
    probabilities.learn_flag(tile, column, one, flag)
    return flag


@kernel(inline=True)
def _read_magnitude(tables: Record, coder: rc.Coder, row: int) -> int:
    target = rc.peek(coder, rc.ONE)
    above = simd.less_bits(np.uint16(target), simd.load(tables.starts, row * L.SYMBOLS, 16))
    symbol = simd.bit_length(0xFFFF ^ above) - 1
    start, count = levels.span_of(tables, row, symbol)
    rc.consume(coder, start, count)
    return min(symbol + rc.decode_golomb(coder), L.MAX_LEVEL) if symbol == L.ESCAPE else symbol


@kernel(inner=True)
def _read_levels(tables: Record, tile: Record, coder: rc.Coder) -> int:
    """Returns how many levels there are."""
    group, walk = wide(tile.group) & (L.GROUPS - 1), levels.first_walk(tables, tile)
    kept = wide(tables.kept[group])
    for index in range(kept):
        row = levels.row_for(tables, tile, group, walk, index)
        if rc.take_first(coder, tables.starts[np.uint64(row * L.SYMBOLS + 1)]):
            tile.magnitudes[index] = 0
            walk = levels.advance(tables, group, walk, 0)
            continue
        tile.magnitudes[index] = magnitude = _read_magnitude(tables, coder, row)
        sign = 1 - 2 * rc.decode_bit(coder, rc.ONE // 2)
        levels.note(tile, index, sign * levels.multiple_of(magnitude, walk.state))
        walk = levels.advance(tables, group, walk, magnitude)
        if rc.decode_bit(coder, wide(tables.endings[levels.ending_for(tables, group, walk)])):
            return index + 1
    return kept


@kernel(inner=True)
def _read_leaf(tables: Record, tile: Record, coder: rc.Coder) -> None:
    """Read all that is coded for a block that is not split."""
    tile.slope_symbol, tile.found = L.NO_SLOPE, 0
    if tile.plane:
        tile.slope_symbol = _read_choice(tile, coder, L.SLOPE, L.SLOPE_SYMBOLS)
    tile.kind = _read_choice(tile, coder, L.CLASS, wide(tables.classes[tile.group]))
    coded = _read_flag(
        tile, coder, L.CODED, probabilities.coded_probability(tables, tile, wide(tile.kind))
    )
    tile.count = _read_levels(tables, tile, coder) if coded else 0


@kernel(inner=True)
def open_region(tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    """Start a region. Luma's carries the offset of its step."""
    if tile.varied and tile.plane == 0:
        expected, base = offset_context(tile, top, left)
        miss = rc.decode_tree(coder, tile.offset_states, base, L.OFFSET_BITS)
        tile.offsets[top // L.REGION, left // L.REGION] = (expected + miss) & (
            (1 << L.OFFSET_BITS) - 1
        )
    start_region(tile, top, left)


@kernel(inner=True)
def read_block(tables: Record, tile: Record, coder: rc.Coder) -> bool:
    """Read the current block's symbols, and return whether it is split."""
    probabilities.survey(tables, tile)
    if tile.tier and _read_flag(tile, coder, L.SPLIT, probabilities.split_probability(tile)):
        return True
    _read_leaf(tables, tile, coder)
    return False


@kernel(inner=True)
def _read_region(tables: Record, tile: Record, coder: rc.Coder, top: int, left: int) -> None:
    open_region(tile, coder, top, left)
    while True:
        split = read_block(tables, tile, coder)
        if not split:
            reconstruct(tables, tile)
        if not next_block(tile, split):
            break


@kernel
def read_tile(
    prepared: Array, state: Array, setup: TileSetup, coder: rc.Coder, out: tuple[Array, ...]
) -> None:
    """Decode a tile into `out`, the arrays of `Planes`. It stops where the bytes do."""
    tables, tile = prepared[0], state[0]
    start_tile(tables, tile, setup)
    for plane in range(tile.planes):
        tile.plane = plane
        for top in range(0, tile.height, L.REGION):
            for left in range(0, tile.width, L.REGION):
                if rc.exhausted(coder):
                    return
                _read_region(tables, tile, coder, top, left)
    export(tile, setup.top, setup.left, out[0], out[1], out[2])
