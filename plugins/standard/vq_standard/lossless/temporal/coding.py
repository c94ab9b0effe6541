"""Codes the stream of a predicted tile. The same kernels encode and decode."""

from enum import IntFlag
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType, Rect, kernel
from vqcore.toolkit.simd import wide

from .. import level_tables
from ..common import two_way
from ..common.memory import Shapes, allocate, as_python, copy
from ..common.tile_view import TileShape
from ..common.two_way import TwoWayCoder
from ..level_tables import LevelTables
from . import blocks, candidates, least_squares, packing, regression
from .blocks import References
from .packing import MARGIN, PIXEL_BITS, BandGroup, PackedTile
from .planes import PLANE_COUNT
from .regression import BandRange

UNCHANGED_METHOD = 8
"""The only byte of a tile that equals the previous frame."""
MAX_SHIFT = 1 << 14
SIZE_SHIFT, SIZE_MASK = 5, 3


class Tools(IntFlag):
    """The bits of a predicted tile's first byte. Two more give the size of a regression's fit."""

    REGRESSION = 1
    SHIFT = 2
    BLOCKS = 4
    LEVELS = 8
    PAIRS = 16
    """With `REGRESSION`, each two bands are coded as one number, the first in its high half."""
    PRIME_ALL = 16
    """Without `REGRESSION`, the candidates are learnt from the whole reference."""
    PREDICTED = 128


# Kernels cannot read an `IntFlag`.
REGRESSION, SHIFT, BLOCKS, LEVELS, PAIRS, PREDICTED = map(int, Tools)
_PRIME_ALL = int(Tools.PRIME_ALL)

SAMPLES, _STILL, _MOVED = range(3)
_STATE = RecordType(**two_way.FIELDS, **blocks.FIELDS, **regression.FIELDS, **candidates.FIELDS)
SCRATCH_TYPES = (_STATE.dtype, np.uint16, np.uint8, np.int64, np.uint16, np.uint32, np.float64)


class TemporalScratch(NamedTuple):
    """The working memory of a predicted tile. It is for one number of bands only."""

    state: Array
    tiles: Array
    """The tile's samples and its two references, each (height, width, bands)."""
    modes: Array
    ranges: Array
    """With `REGRESSION`, the `BandRange` of each group of bands."""
    nearest: Array
    """Room for the index of the nearest level to each value."""
    packed: Array
    """The current group of bands in each of `tiles`."""
    planes: Array


class PredictedTile(NamedTuple):
    """A tile's place in the previous frame, and what its header says."""

    previous: Array
    """The previous frame, as `TileView.data`."""
    area: Rect
    tools: int
    """The tile's first byte."""
    shift: tuple[int, int]
    depth: int
    """The bits of the coded samples, which with `LEVELS` are indices."""
    levels: LevelTables


@kernel
def scratch_shapes(shape: TileShape) -> Shapes:
    """Return the shapes of the arrays of a `TemporalScratch`."""
    height, width, bands, depth = shape
    padded = height + 2 * MARGIN, width + 2 * MARGIN
    return (
        (1,),
        (3, height, width, bands),
        ((height + blocks.SIDE - 1) // blocks.SIDE, (width + blocks.SIDE - 1) // blocks.SIDE),
        (bands, 3),
        (1 << depth,),
        (3, padded[0], padded[1]),
        (PLANE_COUNT, padded[0], padded[1]),
    )


def new_scratch(shape: TileShape) -> TemporalScratch:
    """Allocate scratch for a tile of this shape."""
    return TemporalScratch(*allocate(SCRATCH_TYPES, as_python(scratch_shapes)(shape)))


@kernel(inline=True)
def group_size(tools: int, depth: int) -> int:
    """Return how many bands a tile's method codes together."""
    if tools & REGRESSION:
        return 2 if tools & PAIRS else 1
    return PIXEL_BITS // depth


@kernel(inline=True)
def _blocks_along(length: int) -> int:
    return (length + blocks.SIDE - 1) >> blocks.SIDE_BITS


@kernel(inline=True)
def _is_shifted(tile: PredictedTile) -> bool:
    return tile.shift[0] != 0 or tile.shift[1] != 0


@kernel(inner=True)
def load_references(tile: PredictedTile, tiles: Array) -> None:
    """Copy the tile's area of the previous frame to `tiles`, and its shifted area if it has one."""
    (top, left, height, width), (down, right) = tile.area, tile.shift
    blocks.copy_window(tile.previous, tile.area, tiles[_STILL])
    if _is_shifted(tile):
        shifted = Rect(top + down, left + right, height, width)
        blocks.copy_window(tile.previous, shifted, tiles[_MOVED])


@kernel(inline=True)
def _moved(tile: PredictedTile) -> int:
    """Return the index of the shifted reference, which without a shift is the other one."""
    return _MOVED if _is_shifted(tile) else _STILL


@kernel(inner=True)
def copy_blocks(tile: PredictedTile, scratch: TemporalScratch) -> None:
    """Fill the blocks that are not coded from the references."""
    (_, _, height, width), tiles = tile.area, scratch.tiles
    modes = scratch.modes[:, : _blocks_along(width)]
    references = References(tiles[_STILL], tiles[_moved(tile)])
    blocks.copy_blocks(modes, references, tiles[SAMPLES], (height, width))


@kernel(inline=True)
def _has_coded_block(modes: Array) -> bool:
    for row in range(modes.shape[0]):
        for column in range(modes.shape[1]):
            if modes[row, column] == blocks.CODED:
                return True
    return False


@kernel
def code(coder: TwoWayCoder, decoding: bool, tile: PredictedTile, scratch: TemporalScratch) -> None:
    """Code the modes of the blocks, and then each group of bands of `scratch.tiles[SAMPLES]`."""
    tiles = scratch.tiles[:, : tile.area.height, : tile.area.width]
    rows, columns = _blocks_along(tile.area.height), _blocks_along(tile.area.width)
    modes = scratch.modes[:rows, :columns]
    load_references(tile, scratch.tiles)
    if tile.tools & BLOCKS:
        references = References(tiles[_STILL], tiles[_moved(tile)])
        state = scratch.state[0].mode_flags[:]
        blocks.code_modes(coder, decoding, state, references, _is_shifted(tile), modes)
    if tile.tools & LEVELS:
        level_tables.to_indices(tile.levels, scratch.nearest, tiles[_STILL : _moved(tile) + 1])
    copy_blocks(tile, scratch)
    if not _has_coded_block(modes):
        return
    bands, size = tiles.shape[3], group_size(tile.tools, tile.depth)
    for number, first in enumerate(range(0, bands, size)):
        group = packing.group_from(first, bands, size, tile.depth)
        packed = _pack_group(tile, group, tiles, modes, scratch.packed)
        _code_group(coder, decoding, tile.tools, number, group, packed, scratch)
        if decoding:
            packing.unpack(packed.pixels, group, tiles[SAMPLES])


@kernel(inline=True)
def _pack_group(
    tile: PredictedTile, group: BandGroup, tiles: Array, modes: Array, planes: Array
) -> PackedTile:
    rows = tile.area.height + 2 * MARGIN
    for index in range(_STILL, _moved(tile) + 1):
        packing.pack(tiles[index], group, True, planes[index, :rows])
    pixels, moved = planes[SAMPLES, :rows], planes[_moved(tile), :rows]
    copy(moved, pixels)
    packing.pack(tiles[SAMPLES], group, False, pixels)
    return PackedTile(pixels, moved, planes[_STILL, :rows], modes, tile.area.width)


@kernel(inline=True)
def _code_group(
    coder: TwoWayCoder,
    decoding: bool,
    tools: int,
    number: int,
    group: BandGroup,
    packed: PackedTile,
    scratch: TemporalScratch,
) -> None:
    own = scratch.state[0]
    if tools & REGRESSION:
        size = ((tools >> SIZE_SHIFT & SIZE_MASK) + 1) * least_squares.LANES
        state = regression.start(own, scratch.planes, number, size, packed.width)
        row = scratch.ranges[number]
        values = BandRange(wide(row[0]), wide(row[1]), wide(row[2]))
        regression.code_band(coder, decoding, state, packed, values)
    else:
        history = candidates.start(own, group, (len(packed.pixels) - 2 * MARGIN) * packed.width)
        candidates.code_group(coder, decoding, history, packed, tools & _PRIME_ALL != 0)
