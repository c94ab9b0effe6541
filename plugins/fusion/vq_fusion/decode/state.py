"""The state of a tile while it is decoded or encoded."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, RecordType, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..header import PayloadHeader
from .arithmetic import log16
from .tables import ACTIVITY_BINS, HEAD_PLACE, PLACE_STRIDE, DecoderTables

# Rows of pixels and of cells are padded on the right, for vector stores that overrun a block.
STRIDE = L.TILE + L.REGION
PLANE = L.TILE * STRIDE
CELL_ROWS = L.TILE // L.CELL
CELL_STRIDE = STRIDE // L.CELL
REGIONS = L.TILE // L.REGION
IN_HEAD = 31
"""The value of `tile.neighbour_sums[HEAD_PLACE]`, which exceeds any real sum of neighbours."""
_QUARTER_OCTAVES = np.array([256, 304, 362, 431])
_OFFSET_STATES = 3 << L.OFFSET_BITS  # for three bit trees
COPY_STATES, PALETTE_STATES = 5 * 1024 + 16, 8 * 1024
_TEXTURE_STATES, _SQUARES = 40, L.TILE // L.TEXTURE_SQUARE
_MAX_PENDING = 16
_INITIAL_STATE = 1 << 27  # the initial state, as in `rangecoder.adaptive_bits`

TILE_STATE = RecordType(
    # The tile's size, rounded up to whole cells, and the values from the payload's header.
    height=int,
    width=int,
    planes=int,
    base_step=int,
    tune=int,
    adaptive_step=int,
    screen=int,
    textured=int,
    predicted=int,
    has_bad_copy=int,
    coder=(np.int64, 4),  # the state of the range decoder
    # The current region.
    plane=int,
    top=int,
    left=int,
    step=int,
    log_step=int,
    done=int,  # a bit mask of the region's decoded cells, in raster order
    pending=int,  # the size of the stack `blocks`, which holds the blocks still to visit
    blocks=(np.int64, _MAX_PENDING),
    # The current block's position and surroundings.
    block=int,  # see `tree`
    group=int,
    y=int,
    x=int,
    block_height=int,
    block_width=int,
    reference_at=int,  # the offset in `pixels` of the co-located luma, or of the copied pixels
    border_mean=int,
    reference_mean=int,
    border_slope=int,
    colocated=int,  # the cell at the same position in the previous plane
    activity=int,
    bias_row=int,  # the offset of the block's row of `biases`
    # The symbols of the current block.
    mode=int,
    vector=int,  # see `block_copy`
    colour_count=int,
    class_index=int,
    slope_symbol=int,
    nonzero_count=int,
    indices=(np.uint16, L.REGION_AREA),  # the scan indices of the nonzero levels
    multiples=(np.int32, L.REGION_AREA),  # their values, as multiples of the step
    # For each coefficient's place, the sum of the magnitudes of its `levels.NEIGHBOURS`.
    neighbour_sums=(np.uint8, HEAD_PLACE + 1),
    palette=(np.int16, L.MAX_COLOURS),
    index_map=(np.uint8, L.REGION + 2, PLACE_STRIDE),  # see `palettes`
    # Working space for the block.
    border=(np.int16, L.MAX_BORDER),
    reference=(np.int16, L.MAX_BORDER),  # luma's border, for a chroma block
    predictor_input=(np.int16, L.MAX_BORDER),
    features=(np.uint16, L.FEATURES[L.CHROMA]),
    logits=(np.int32, L.MAX_LOGITS),
    counts=(np.int32, L.MAX_LOGITS),
    values=(np.int32, L.REGION_AREA),  # `multiples`, dequantized
    coefficients=(np.int32, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),  # of `coefficients`
    spectrum=(np.int16, L.REGION, PLACE_STRIDE),
    rows=(np.int32, L.REGION, L.REGION),
    # State that lasts for the whole tile.
    weights=(np.int32, L.GROUPS, L.REGION_AREA),
    biases=(np.int32, L.MAX_PLANES * L.SHAPES * ACTIVITY_BINS * L.MAX_LOGITS),
    offset_states=(np.int32, _OFFSET_STATES),
    copy_states=(np.int32, COPY_STATES),
    palette_states=(np.int32, PALETTE_STATES),
    texture_states=(np.int32, _TEXTURE_STATES),
    texture=(np.uint8, _SQUARES, _SQUARES),  # see `texture_symbols`
    offsets=(np.uint8, REGIONS, REGIONS),
    skipped=(np.uint8, REGIONS, REGIONS),  # in a predicted frame, the regions without a residual
    cells=(np.int32, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
    vectors=(np.int32, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
    pixels=(np.int16, L.MAX_PLANES, L.TILE, STRIDE),
)


class TileSetup(NamedTuple):
    """A tile's size in pixels, and the payload's header."""

    height: int
    width: int
    planes: int
    header: PayloadHeader


@kernel(inner=True)
def _fill(values: Array, start: int, count: int, value: int) -> None:
    for at in range(start, start + count, 8):
        simd.store(values, at, simd.splat(np.int32(value), 8))


@kernel(inner=True)
def start_tile(tables: DecoderTables, tile: Record, setup: TileSetup) -> None:
    """Reset every field that coding a tile reads before writing."""
    tile.height = (setup.height + L.CELL - 1) & -L.CELL
    tile.width = (setup.width + L.CELL - 1) & -L.CELL
    header = setup.header
    tile.planes, tile.base_step = setup.planes, header.step
    tile.tune, tile.adaptive_step, tile.screen = header.tune, header.adaptive_step, header.screen
    tile.neighbour_sums[HEAD_PLACE], tile.has_bad_copy = IN_HEAD, 0
    for number in range(L.SHAPES if setup.planes == 1 else L.GROUPS):
        group, planes = tables.groups[number], 1 + number // L.SHAPES
        for at in range(0, group.area, 16):
            emphasis = simd.cast(simd.load(group.emphasis, at, 16), np.int32)
            weights = ((emphasis * header.emphasis_strength) >> 4) + (1 << L.WEIGHT_BITS)
            simd.store(tile.weights, number * L.REGION_AREA + at, weights)
        _fill(
            tile.biases, wide(group.biases_at), wide(planes * ACTIVITY_BINS * group.bias_stride), 0
        )
    _fill(tile.offset_states, 0, _OFFSET_STATES, _INITIAL_STATE)
    tile.textured, tile.predicted = header.textured, header.predicted
    _fill(tile.texture_states, 0, _TEXTURE_STATES, _INITIAL_STATE)
    if header.screen:
        _fill(tile.copy_states, 0, COPY_STATES, _INITIAL_STATE)
        _fill(tile.palette_states, 0, PALETTE_STATES, _INITIAL_STATE)


@kernel(inline=True)
def group_of(tables: DecoderTables, tile: Record) -> Record:
    """Return the `GROUP` record of the current block."""
    return tables.groups[np.uint64(tile.group)]


@kernel(inline=True)
def cdfs_of(tables: DecoderTables, tile: Record) -> Record:
    """Return the `LEVEL_CDFS` record of the current block."""
    return tables.cdfs[np.uint64(group_of(tables, tile).level_table)]


@kernel(inline=True)
def corner_of(tile: Record) -> int:
    """Return the offset of the current block in `tile.pixels`."""
    return wide(tile.plane * PLANE + tile.y * STRIDE + tile.x)


@kernel(inline=True)
def region_step(base: int, offset: int) -> int:
    """Return a region's step, given the image's step and an offset in quarter octaves."""
    scaled = (base * wide(_QUARTER_OCTAVES[offset & 3])) << (offset >> 2)
    return clamp(scaled >> (8 + L.NO_OFFSET // 4), L.MIN_STEP, L.MAX_STEP)


@kernel(inner=True)
def start_region(tile: Record, top: int, left: int) -> None:
    """Enter the region whose corner is at (top, left)."""
    tile.top, tile.left = top, left
    offset = wide(tile.offsets[top // L.REGION, left // L.REGION])
    tile.step = region_step(wide(tile.base_step), offset)
    tile.log_step = log16(wide(tile.step))


@kernel(inner=True)
def offset_context(tile: Record, top: int, left: int) -> tuple[int, int]:
    """Return a region's predicted step offset, and the bit tree that codes the difference."""
    row, column = top // L.REGION, left // L.REGION
    left_offset = wide(tile.offsets[row, column - 1]) if column else L.NO_OFFSET
    above = wide(tile.offsets[row - 1, column]) if row else left_offset
    left_offset = left_offset if column else above
    return (left_offset + above) >> 1, min(abs(left_offset - above), 2) << L.OFFSET_BITS
