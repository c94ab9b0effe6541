"""The state of a tile while it is coded, and the walk over its blocks.

In all kernels `m` is a `TABLES` record and `t` a `STATE` record.
"""

import numpy as np

from vqcore.toolkit import Tile, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..header import Header
from ..records import Layout, Record

STRIDE = L.TILE + 32
PLANE = L.TILE * STRIDE
CELLS = L.TILE // 4
REGIONS = L.TILE // L.REGION
MOODS = 4
LANES = np.arange(16, dtype=np.int16)
_QUARTER_OCTAVES = np.array([256, 304, 362, 431])
_OFFSET_STATES = 2 << 2 * L.OFFSET_BITS
_EVEN_ODDS = 1 << 27  # A fresh state of `rangecoder.adaptive_bits`.

STATE = Layout(
    # The tile: its size, rounded up to whole cells, and the picture's header.
    height=int,
    width=int,
    planes=int,
    base_step=int,
    tune=int,
    varied=int,
    softness=int,
    # The region.
    plane=int,
    step=int,
    log_step=int,
    # The block: where it is, what surrounds it, and what is coded for it.
    level=int,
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
    odds=(np.int32, L.COLUMNS),
    coefficients=(np.int32, L.MAX_HEAD),
    rows=(np.int32, 32, 32),
    samples=(np.int32, 32, 32),
    # What lasts for the tile.
    weights=(np.int32, L.GROUPS, 1024),
    biases=(np.int32, 3, L.LEVELS, MOODS, L.COLUMNS),
    offset_states=(np.int32, _OFFSET_STATES),
    offsets=(np.uint8, REGIONS, REGIONS),
    cells=(np.uint16, 3, CELLS, CELLS + 8),
    pixels=(np.int16, 3, L.TILE, STRIDE),
)


def settings(header: Header, tile: Tile, planes: int) -> tuple[int, ...]:
    """What `start_tile` takes."""
    return (*tile, planes, header.step, header.tune, int(header.varied), header.softness)


@kernel(inner=True)
def start_tile(m: Record, t: Record, given: tuple[int, ...]) -> None:
    """Reset all that a tile reads before it writes."""
    t.height, t.width, t.planes = given[2] + 3 & ~3, given[3] + 3 & ~3, given[4]
    t.base_step, t.tune, t.varied, t.softness = given[5], given[6], given[7], given[8]
    for group in range(L.GROUPS):
        for at in range(group * 1024, group * 1024 + (16 << 2 * (group & 3)), 8):
            emphasis = simd.cast(simd.load(m.emphasis, at, 8), np.int32)
            simd.store(t.weights, at, (emphasis * wide(t.softness) >> 4) + 256)
    for at in range(0, t.biases.size, 8):
        simd.store(t.biases, at, simd.splat(np.int32(0), 8))
    for at in range(0, _OFFSET_STATES, 8):
        simd.store(t.offset_states, at, simd.splat(np.int32(_EVEN_ODDS), 8))


@kernel(inline=True)
def log16(value: int) -> int:
    """16 log2 of a positive integer, linear between powers of two."""
    whole = simd.bit_length(value) - 1
    return 16 * whole + (value << 4 >> whole & 15)


@kernel(inline=True)
def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


@kernel(inline=True)
def region_step(base: int, offset: int) -> int:
    """The step of a region with this offset."""
    step = base * wide(_QUARTER_OCTAVES[offset & 3]) << (offset >> 2) >> 8 + L.NO_OFFSET // 4
    return clamp(step, L.MIN_STEP, L.MAX_STEP)


@kernel(inner=True)
def start_region(t: Record, top: int, left: int) -> None:
    """Take up the step of the region whose corner is at (top, left)."""
    offset = wide(t.offsets[top // L.REGION, left // L.REGION]) if t.varied else L.NO_OFFSET
    t.step = region_step(wide(t.base_step), offset)
    t.log_step = log16(wide(t.step))


@kernel(inner=True)
def offset_context(t: Record, top: int, left: int) -> tuple[int, int]:
    """The expected offset of a region, and where the states for coding its miss start."""
    row, column = top // L.REGION, left // L.REGION
    before = wide(t.offsets[row, column - 1]) if column else L.NO_OFFSET
    above = wide(t.offsets[row - 1, column]) if row else before
    before = before if column else above
    return before + above >> 1, min(abs(before - above), 2) << L.OFFSET_BITS


@kernel(inline=True)
def move_to(t: Record, top: int, left: int, cell: int, level: int) -> bool:
    """Make the block that starts at a region's `cell`, in Z order, the current one.

    Returns whether any of it lies inside the tile. Blocks that do not are not coded.
    """
    t.level, t.group = level, level + (L.LEVELS if t.plane else 0)
    t.y = top + 4 * (cell >> 1 & 1 | cell >> 2 & 2 | cell >> 3 & 4)
    t.x = left + 4 * (cell & 1 | cell >> 1 & 2 | cell >> 2 & 4)
    return t.y < t.height and t.x < t.width


@kernel(inline=True)
def largest_level(cell: int) -> int:
    """The level of the largest block that starts at a cell."""
    return wide(cell & 3 == 0) + wide(cell & 15 == 0) + wide(cell == 0)


@kernel(inline=True)
def pack_cell(level: int, kind: int, activity: int, slope_symbol: int) -> int:
    """What later blocks, and the post-filter, know of the block that covers a cell."""
    return slope_symbol << 11 | activity << 8 | level << 6 | kind


@kernel(inline=True)
def cell_activity(cell: int) -> int:
    return cell >> 8 & 7


@kernel(inline=True)
def cell_level(cell: int) -> int:
    return cell >> 6 & 3
