"""Starts a tile and its regions, and finds the current block in its state and in the tables."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..header import PayloadHeader
from .arithmetic import log16
from .state import (
    COPY_STATES,
    IN_HEAD,
    OFFSET_STATES,
    PALETTE_STATES,
    PLANE,
    STRIDE,
    TEXTURE_STATES,
)
from .tables import ACTIVITY_BINS, HEAD_PLACE, DecoderTables

_QUARTER_OCTAVES = np.array([256, 304, 362, 431])
_INITIAL_STATE = 1 << 27  # the initial state, as in `rangecoder.adaptive_bits`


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
    _fill(tile.offset_states, 0, OFFSET_STATES, _INITIAL_STATE)
    tile.textured, tile.predicted = header.textured, header.predicted
    _fill(tile.texture_states, 0, TEXTURE_STATES, _INITIAL_STATE)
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
