"""The state of a tile while it is coded, and the walk over its blocks."""

from typing import NamedTuple

import numpy as np

from vqcore.toolkit import Tile, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record, RecordType
from ..settings import Settings
from .arithmetic import clamp, log16
from .tables import HEAD_PLACE, PLACE_STRIDE, Tables

# Rows of pixels and of cells have room on the right, for vectors that run past a block.
STRIDE = L.TILE + L.REGION
PLANE = L.TILE * STRIDE
CELL_ROWS = L.TILE // L.CELL
CELL_STRIDE = STRIDE // L.CELL
REGIONS = L.TILE // L.REGION
MOODS = 4
IN_HEAD = 31
"""What `tile.near` holds at `HEAD_PLACE`: more than any sum of neighbours."""
_QUARTER_OCTAVES = np.array([256, 304, 362, 431])
_OFFSET_STATES = 3 << L.OFFSET_BITS  # of three trees
_FRESH_STATE = 1 << 27  # What `rangecoder.adaptive_bits` starts with.

STATE = RecordType(
    # The tile: its size, rounded up to whole cells, and the picture's settings.
    height=int,
    width=int,
    planes=int,
    base_step=int,
    tune=int,
    varied=int,
    # The region.
    plane=int,
    top=int,
    left=int,
    step=int,
    log_step=int,
    # The block: where it is, and what surrounds it.
    cell=int,  # its first, in Z order within the region
    tier=int,
    group=int,
    y=int,
    x=int,
    border_mean=int,
    guide_mean=int,
    border_slope=int,
    activity=int,
    bias_row=int,  # where its row of `biases` starts
    split_logit=int,
    coded_logit=int,
    # What is coded for the block.
    kind=int,
    slope_symbol=int,
    found=int,  # how many of its levels are not zero
    indices=(np.uint16, L.REGION_AREA),  # of the levels that are not zero
    multiples=(np.int32, L.REGION_AREA),  # of the step, for the same
    near=(np.uint8, HEAD_PLACE + 1),  # by place, the sum of the magnitudes before and above it
    # Working space for the block.
    border=(np.int16, L.MAX_BORDER),
    guide=(np.int16, L.MAX_BORDER),  # luma's border, for a chroma block
    mixed=(np.int16, L.MAX_BORDER),
    features=(np.uint16, L.FEATURES[L.CHROMA]),
    logits=(np.int32, L.COLUMNS),
    counts=(np.int32, L.COLUMNS),
    values=(np.int32, L.REGION_AREA),  # `multiples`, dequantized
    coefficients=(np.int32, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),  # of `coefficients`
    spectrum=(np.int16, L.REGION, PLACE_STRIDE),
    rows=(np.int32, L.REGION, L.REGION),
    # What lasts for the tile.
    weights=(np.int32, L.GROUPS, L.REGION_AREA),
    biases=(np.int32, L.MAX_PLANES * L.TIERS * MOODS * L.COLUMNS),
    offset_states=(np.int32, _OFFSET_STATES),
    offsets=(np.uint8, REGIONS, REGIONS),
    cells=(np.uint16, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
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

    @classmethod
    def of(cls, bounds: Tile, planes: int, settings: Settings) -> "TileSetup":
        step, tune, varied, softness = settings[:4]
        return cls(bounds.height, bounds.width, planes, step, tune, int(varied), softness)


@kernel(inner=True)
def start_tile(tables: Tables, tile: Record, setup: TileSetup) -> None:
    """Reset all that a tile reads before it writes."""
    tile.height = (setup.height + L.CELL - 1) & -L.CELL
    tile.width = (setup.width + L.CELL - 1) & -L.CELL
    tile.planes, tile.base_step = setup.planes, setup.step
    tile.tune, tile.varied = setup.tune, setup.varied
    tile.near[HEAD_PLACE] = IN_HEAD
    for number in range(L.GROUPS):
        for at in range(0, L.CELL_AREA << (2 * (number % L.TIERS)), 8):
            emphasis = simd.cast(simd.load(tables.groups[number].emphasis, at, 8), np.int32)
            weights = ((emphasis * setup.softness) >> 4) + (1 << L.WEIGHT_BITS)
            simd.store(tile.weights, number * L.REGION_AREA + at, weights)
    for at in range(0, setup.planes * L.TIERS * MOODS * L.COLUMNS, 8):
        simd.store(tile.biases, at, simd.splat(np.int32(0), 8))
    for at in range(0, _OFFSET_STATES, 8):
        simd.store(tile.offset_states, at, simd.splat(np.int32(_FRESH_STATE), 8))


@kernel(inline=True)
def group_of(tables: Tables, tile: Record) -> Record:
    """Return the `GROUP` record of the current block."""
    return tables.groups[np.uint64(tile.group)]


@kernel(inline=True)
def side_of(tile: Record) -> int:
    return L.CELL << (wide(tile.tier) & (L.TIERS - 1))


@kernel(inline=True)
def region_step(base: int, offset: int) -> int:
    """Return the step of a region with this offset, which counts quarter octaves."""
    scaled = (base * wide(_QUARTER_OCTAVES[offset & 3])) << (offset >> 2)
    return clamp(scaled >> (8 + L.NO_OFFSET // 4), L.MIN_STEP, L.MAX_STEP)


@kernel(inner=True)
def start_region(tile: Record, top: int, left: int) -> None:
    """Enter the region whose corner is at (top, left), at its root block."""
    tile.top, tile.left = top, left
    offset = wide(tile.offsets[top // L.REGION, left // L.REGION])
    tile.step = region_step(wide(tile.base_step), offset)
    tile.log_step = log16(wide(tile.step))
    move_to(tile, 0, L.TIERS - 1)


@kernel(inner=True)
def offset_context(tile: Record, top: int, left: int) -> tuple[int, int]:
    """Return the expected offset of a region, and where the states for coding its error start."""
    row, column = top // L.REGION, left // L.REGION
    before = wide(tile.offsets[row, column - 1]) if column else L.NO_OFFSET
    above = wide(tile.offsets[row - 1, column]) if row else before
    before = before if column else above
    return (before + above) >> 1, min(abs(before - above), 2) << L.OFFSET_BITS


@kernel(inline=True)
def _even_bits(cell: int) -> int:
    """Return bits 0, 2 and 4 side by side: a cell's column, since Z order interleaves the axes."""
    return (cell & 1) | ((cell >> 1) & 2) | ((cell >> 2) & 4)


@kernel(inline=True)
def move_to(tile: Record, cell: int, tier: int) -> bool:
    """Make the block that starts at a region's `cell`, in Z order, the current one.

    Return whether any of it lies inside the tile. Blocks that lie outside are not coded.
    """
    tile.cell, tile.tier, tile.group = cell, tier, tier + (L.TIERS if tile.plane else 0)
    tile.y = tile.top + L.CELL * _even_bits(cell >> 1)
    tile.x = tile.left + L.CELL * _even_bits(cell)
    return tile.y < tile.height and tile.x < tile.width


@kernel(inline=True)
def next_block(tile: Record, split: int) -> bool:
    """Walk the quadtree to the next coded block. Return False at the end of the region."""
    cell, tier = wide(tile.cell), wide(tile.tier)
    if split:
        return move_to(tile, cell, tier - 1)
    while True:
        cell += 1 << (2 * tier)
        if cell == L.CELLS_PER_REGION:
            return False
        # The next block is the largest that can start at this cell.
        tier = wide((cell & 3) == 0) + wide((cell & 15) == 0)
        if move_to(tile, cell, tier):
            return True
