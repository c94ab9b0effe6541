"""The state of a tile while it is coded."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, RecordType, Rect, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..settings import Settings
from .arithmetic import log16
from .tables import HEAD_PLACE, MOODS, PLACE_STRIDE, Tables

# Rows of pixels and of cells have room on the right, for vectors that run past a block.
STRIDE = L.TILE + L.REGION
PLANE = L.TILE * STRIDE
CELL_ROWS = L.TILE // L.CELL
CELL_STRIDE = STRIDE // L.CELL
REGIONS = L.TILE // L.REGION
IN_HEAD = 31
"""What `tile.near` holds at `HEAD_PLACE`: more than any sum of neighbours."""
_QUARTER_OCTAVES = np.array([256, 304, 362, 431])
_OFFSET_STATES = 3 << L.OFFSET_BITS  # of three trees
COPY_STATES, PALETTE_STATES = 5 * 1024 + 16, 8 * 1024
_MOST_PENDING = 16
_FRESH_STATE = 1 << 27  # What `rangecoder.adaptive_bits` starts with.

STATE = RecordType(
    # The tile: its size, rounded up to whole cells, and the picture's settings.
    height=int,
    width=int,
    planes=int,
    base_step=int,
    tune=int,
    varied=int,
    screen=int,
    has_bad_copy=int,
    # The region.
    plane=int,
    top=int,
    left=int,
    step=int,
    log_step=int,
    done=int,  # a bit for each of its cells that is decoded, in raster order
    pending=int,  # how many `blocks` are still to come
    blocks=(np.int64, _MOST_PENDING),
    # The block: where it is, and what surrounds it.
    block=int,  # see `tree`
    group=int,
    y=int,
    x=int,
    block_height=int,
    block_width=int,
    guide_at=int,  # where the pixels start that it is predicted from: luma's, or those it copies
    border_mean=int,
    guide_mean=int,
    border_slope=int,
    behind=int,  # the cell of the plane before
    activity=int,
    bias_row=int,  # where its row of `biases` starts
    # What is coded for the block.
    mode=int,
    vector=int,  # see `copies`
    colour_count=int,
    kind=int,
    slope_symbol=int,
    found=int,  # how many of its levels are not zero
    indices=(np.uint16, L.REGION_AREA),  # of the levels that are not zero
    multiples=(np.int32, L.REGION_AREA),  # of the step, for the same
    near=(np.uint8, HEAD_PLACE + 1),  # by place, the sum of the magnitudes before and above it
    palette=(np.int16, L.MAX_COLOURS),
    painting=(np.uint8, L.REGION + 2, PLACE_STRIDE),  # the indices of colours, with a border
    # Working space for the block.
    border=(np.int16, L.MAX_BORDER),
    guide=(np.int16, L.MAX_BORDER),  # luma's border, for a chroma block
    mixed=(np.int16, L.MAX_BORDER),
    features=(np.uint16, L.FEATURES[L.CHROMA]),
    logits=(np.int32, L.MAX_LOGITS),
    counts=(np.int32, L.MAX_LOGITS),
    values=(np.int32, L.REGION_AREA),  # `multiples`, dequantized
    coefficients=(np.int32, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),  # of `coefficients`
    spectrum=(np.int16, L.REGION, PLACE_STRIDE),
    rows=(np.int32, L.REGION, L.REGION),
    # What lasts for the tile.
    weights=(np.int32, L.GROUPS, L.REGION_AREA),
    biases=(np.int32, L.MAX_PLANES * L.SHAPES * MOODS * L.MAX_LOGITS),
    offset_states=(np.int32, _OFFSET_STATES),
    copy_states=(np.int32, COPY_STATES),
    palette_states=(np.int32, PALETTE_STATES),
    offsets=(np.uint8, REGIONS, REGIONS),
    cells=(np.int32, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
    vectors=(np.int32, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
    pixels=(np.int16, L.MAX_PLANES, L.TILE, STRIDE),
)


class TileSetup(NamedTuple):
    """A tile's size in pixels, and the picture's settings."""

    height: int
    width: int
    planes: int
    step: int
    tune: int
    varied: int
    softness: int
    screen: int

    @classmethod
    def of(cls, bounds: Rect, planes: int, settings: Settings) -> "TileSetup":
        step, tune, varied, softness = settings[:4]
        size, screen = (bounds.height, bounds.width, planes), int(settings.screen)
        return cls(*size, step, tune, int(varied), softness, screen)


@kernel(inner=True)
def _fill(values: Array, start: int, count: int, value: int) -> None:
    for at in range(start, start + count, 8):
        simd.store(values, at, simd.splat(np.int32(value), 8))


@kernel(inner=True)
def start_tile(tables: Tables, tile: Record, setup: TileSetup) -> None:
    """Reset all that a tile reads before it writes."""
    tile.height = (setup.height + L.CELL - 1) & -L.CELL
    tile.width = (setup.width + L.CELL - 1) & -L.CELL
    tile.planes, tile.base_step = setup.planes, setup.step
    tile.tune, tile.varied, tile.screen = setup.tune, setup.varied, setup.screen
    tile.near[HEAD_PLACE], tile.has_bad_copy = IN_HEAD, 0
    for number in range(L.SHAPES if setup.planes == 1 else L.GROUPS):
        group, planes = tables.groups[number], 1 + number // L.SHAPES
        for at in range(0, group.area, 8):
            emphasis = simd.cast(simd.load(group.emphasis, at, 8), np.int32)
            weights = ((emphasis * setup.softness) >> 4) + (1 << L.WEIGHT_BITS)
            simd.store(tile.weights, number * L.REGION_AREA + at, weights)
        _fill(tile.biases, wide(group.biases_at), wide(planes * MOODS * group.bias_stride), 0)
    _fill(tile.offset_states, 0, _OFFSET_STATES, _FRESH_STATE)
    if setup.screen:
        _fill(tile.copy_states, 0, COPY_STATES, _FRESH_STATE)
        _fill(tile.palette_states, 0, PALETTE_STATES, _FRESH_STATE)


@kernel(inline=True)
def group_of(tables: Tables, tile: Record) -> Record:
    """Return the `GROUP` record of the current block."""
    return tables.groups[np.uint64(tile.group)]


@kernel(inline=True)
def odds_of(tables: Tables, tile: Record) -> Record:
    """Return the `ODDS` record of the current block."""
    return tables.odds[np.uint64(group_of(tables, tile).level_table)]


@kernel(inline=True)
def corner_of(tile: Record) -> int:
    """Return where the current block starts in `tile.pixels`."""
    return wide(tile.plane * PLANE + tile.y * STRIDE + tile.x)


@kernel(inline=True)
def region_step(base: int, offset: int) -> int:
    """Return the step of a region with this offset, which counts quarter octaves."""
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
    """Return the expected offset of a region, and where the states for coding its error start."""
    row, column = top // L.REGION, left // L.REGION
    before = wide(tile.offsets[row, column - 1]) if column else L.NO_OFFSET
    above = wide(tile.offsets[row - 1, column]) if row else before
    before = before if column else above
    return (before + above) >> 1, min(abs(before - above), 2) << L.OFFSET_BITS
