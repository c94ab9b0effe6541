"""The state of a tile while it is coded, and the walk over its blocks."""

from typing import NamedTuple

import numpy as np

from vqcore.toolkit import Tile, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..records import Record, RecordType
from ..settings import Settings

STRIDE = L.TILE + 32
PLANE = L.TILE * STRIDE
CELLS = L.TILE // 4
REGIONS = L.TILE // L.REGION
MOODS = 4
LANES = np.arange(16, dtype=np.int16)
_QUARTER_OCTAVES = np.array([256, 304, 362, 431])
_OFFSET_STATES = 2 << (2 * L.OFFSET_BITS)
_FRESH_STATE = 1 << 27  # A fresh state of `rangecoder.adaptive_bits`.

STATE = RecordType(
    # The tile: its size, rounded up to whole cells, and the picture's settings.
    height=int,
    width=int,
    planes=int,
    base_step=int,
    tune=int,
    varied=int,
    softness=int,
    # The region.
    plane=int,
    top=int,
    left=int,
    step=int,
    log_step=int,
    # The block: where it is, what surrounds it, and what is coded for it.
    cell=int,  # its first, in Z order within the region
    tier=int,
    group=int,
    y=int,
    x=int,
    border_mean=int,
    guide_mean=int,
    border_slope=int,
    activity=int,
    mood=int,
    kind=int,  # its class
    slope_symbol=int,
    count=int,
    found=int,  # how many of its levels are not zero
    levels=(np.int16, 1024),
    magnitudes=(np.int16, 1025),
    indices=(np.uint16, 1024),  # of the levels that are not zero
    values=(np.int32, 1024),  # of the same: in steps, and then dequantized
    border=(np.int16, L.MAX_BORDER),
    guide=(np.int16, L.MAX_BORDER),
    mixed=(np.int16, L.MAX_BORDER),
    gradients=(np.int64, 4, 4),
    textures=(np.int64, 4),
    features=(np.uint16, L.FEATURES[1]),
    logits=(np.int32, L.COLUMNS),
    counts=(np.int32, L.COLUMNS),
    coefficients=(np.int32, L.MAX_HEAD),
    rows=(np.int32, 32, 32),
    samples=(np.int32, 32, 32),
    # What lasts for the tile.
    weights=(np.int32, L.GROUPS, 1024),
    biases=(np.int32, 3, L.TIERS, MOODS, L.COLUMNS),
    offset_states=(np.int32, _OFFSET_STATES),
    offsets=(np.uint8, REGIONS, REGIONS),
    cells=(np.uint16, 3, CELLS, CELLS + 8),
    pixels=(np.int16, 3, L.TILE, STRIDE),
)


class TileSetup(NamedTuple):
    """A tile's place and size in pixels, and the picture's settings."""

    top: int
    left: int
    height: int
    width: int
    planes: int
    step: int
    tune: int
    varied: int
    softness: int

    @classmethod
    def of(cls, area: Tile, planes: int, settings: Settings) -> "TileSetup":
        step, tune, varied, softness = settings[:4]
        return cls(*area, planes, step, tune, int(varied), softness)


@kernel(inner=True)
def start_tile(tables: Record, tile: Record, setup: TileSetup) -> None:
    """Reset all that a tile reads before it writes."""
    tile.height, tile.width = (setup.height + 3) & ~3, (setup.width + 3) & ~3
    tile.planes, tile.base_step, tile.tune = setup.planes, setup.step, setup.tune
    tile.varied, tile.softness = setup.varied, setup.softness
    for group in range(L.GROUPS):
        for at in range(group * 1024, group * 1024 + (16 << (2 * (group & 3))), 8):
            emphasis = simd.cast(simd.load(tables.emphasis, at, 8), np.int32)
            simd.store(tile.weights, at, ((emphasis * wide(tile.softness)) >> 4) + 256)
    for at in range(0, tile.biases.size, 8):
        simd.store(tile.biases, at, simd.splat(np.int32(0), 8))
    for at in range(0, _OFFSET_STATES, 8):
        simd.store(tile.offset_states, at, simd.splat(np.int32(_FRESH_STATE), 8))


@kernel(inline=True)
def log16(value: int) -> int:
    """16 log2 of a positive integer, linear between powers of two."""
    whole = simd.bit_length(value) - 1
    return 16 * whole + (((value << 4) >> whole) & 15)


@kernel(inline=True)
def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


@kernel(inline=True)
def region_step(base: int, offset: int) -> int:
    """The step of a region with this offset."""
    step = ((base * wide(_QUARTER_OCTAVES[offset & 3])) << (offset >> 2)) >> (8 + L.NO_OFFSET // 4)
    return clamp(step, L.MIN_STEP, L.MAX_STEP)


@kernel(inner=True)
def start_region(tile: Record, top: int, left: int) -> None:
    """Enter the region whose corner is at (top, left), at its root block."""
    tile.top, tile.left = top, left
    move_to(tile, 0, L.TIERS - 1)
    offset = wide(tile.offsets[top // L.REGION, left // L.REGION]) if tile.varied else L.NO_OFFSET
    tile.step = region_step(wide(tile.base_step), offset)
    tile.log_step = log16(wide(tile.step))


@kernel(inner=True)
def offset_context(tile: Record, top: int, left: int) -> tuple[int, int]:
    """The expected offset of a region, and where the states for coding its miss start."""
    row, column = top // L.REGION, left // L.REGION
    before = wide(tile.offsets[row, column - 1]) if column else L.NO_OFFSET
    above = wide(tile.offsets[row - 1, column]) if row else before
    before = before if column else above
    return (before + above) >> 1, min(abs(before - above), 2) << L.OFFSET_BITS


@kernel(inline=True)
def move_to(tile: Record, cell: int, tier: int) -> bool:
    """Make the block that starts at a region's `cell`, in Z order, the current one.

    Returns whether any of it lies inside the tile. Blocks that do not are not coded.
    """
    tile.cell = cell
    tile.tier, tile.group = tier, tier + (L.TIERS if tile.plane else 0)
    tile.y = tile.top + 4 * (((cell >> 1) & 1) | ((cell >> 2) & 2) | ((cell >> 3) & 4))
    tile.x = tile.left + 4 * ((cell & 1) | ((cell >> 1) & 2) | ((cell >> 2) & 4))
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


@kernel(inline=True)
def pack_cell(tier: int, kind: int, activity: int, slope_symbol: int) -> int:
    """What later blocks, and the post-filter, know of the block that covers a cell."""
    return (slope_symbol << 11) | (activity << 8) | (tier << 6) | kind


@kernel(inline=True)
def cell_activity(cell: int) -> int:
    return (cell >> 8) & 7


@kernel(inline=True)
def cell_tier(cell: int) -> int:
    return (cell >> 6) & 3
