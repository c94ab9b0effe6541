"""Encodes a predicted tile: a header, and then one range-coded stream.

Tiles here are (height, width, bands) of uint16, whatever the image's depth.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import PayloadWriter, Rect
from vqcore.toolkit import rangecoder as rc

from .. import levels
from ..common import two_way
from ..common.memory import as_python
from ..common.tile_view import TileShape
from ..levels import Levels
from ..raster.tables import RasterTables
from . import blocks, coding, least_squares, packing
from .blocks import References
from .coding import Tools
from .packing import BandGroup
from .regression import BandRange

UNCHANGED = bytes([coding.UNCHANGED_METHOD])
"""The whole part of a tile that equals the previous frame."""
# A sample takes at most 64 decisions of 15 bits, but nothing comes near that on average.
_WORST_BYTES_PER_SAMPLE, _SPARE_BYTES = 16, 1024


class PreviousFrame(NamedTuple):
    """The previous frame, as uint16 (height, width, bands), and a tile's place in it."""

    samples: Array
    area: Rect
    depth: int

    def as_bytes(self) -> Array:
        """Return the frame as `PredictedTile.previous`."""
        data = np.ascontiguousarray(self.samples, "<u2").view(np.uint8)
        data.flags.writeable = False
        return data

    def references(self, shift: tuple[int, int]) -> References:
        """Return the tile's area of the frame, as it is and shifted."""
        moved = still = np.ascontiguousarray(self.samples[self.area.area])
        if any(shift):
            moved = np.empty_like(still)
            area = self.area._replace(top=self.area.top + shift[0], left=self.area.left + shift[1])
            blocks.copy_window(self.as_bytes(), area, moved)
        return References(still, moved)


class TileHeader(NamedTuple):
    """All that precedes a tile's stream."""

    tools: Tools
    fit_size: int = least_squares.LANES
    shift: tuple[int, int] = (0, 0)
    levels: list[Levels] | None = None
    ranges: tuple[BandRange, ...] = ()
    """With `Tools.REGRESSION`, the values of each group of bands."""

    @property
    def first_byte(self) -> int:
        """The tools and the size of the fit, as they are stored."""
        size = self.fit_size // least_squares.LANES - 1
        return int(Tools.PREDICTED | self.tools) | size << coding.SIZE_SHIFT

    def coded_depth(self, depth: int) -> int:
        """Return the bits of the coded samples, for an image of this depth."""
        return depth if self.levels is None else levels.index_depth(self.levels)


def groups_of(header: TileHeader, bands: int, depth: int) -> list[BandGroup]:
    """Return the groups of bands that a tile's method codes in turn."""
    depth = header.coded_depth(depth)
    return packing.groups_of(bands, as_python(coding.group_size)(header.tools, depth), depth)


def full_range(header: TileHeader, group: BandGroup) -> BandRange:
    """Return the range of a group for which the header gives none."""
    if header.levels is not None and group.bands == 1:
        return BandRange(0, header.levels[group.first].size - 1)
    return BandRange(0, (1 << group.bands * group.depth) - 1)


def encode(
    tile: Array, previous: PreviousFrame, header: TileHeader, modes: Array, tables: RasterTables
) -> bytes:
    """Return a tile's part. With levels, `tile` holds their indices."""
    (height, width, bands), depth = tile.shape, header.coded_depth(previous.depth)
    scratch = coding.new_scratch(TileShape(height, width, bands, previous.depth))
    scratch.tiles[coding.SAMPLES], scratch.modes[...] = tile, modes
    scratch.ranges[: len(header.ranges)] = np.reshape(header.ranges, (-1, 3))
    values, frame = levels.as_tables(header.levels or []), previous.as_bytes()
    job = coding.PredictedTile(frame, previous.area, header.first_byte, header.shift, depth, values)
    coder = two_way.for_encoding(tile.size * _WORST_BYTES_PER_SAMPLE + _SPARE_BYTES)
    coding.code(coder, False, job, scratch)
    stream = rc.finish_encoding(coder.encoder)
    return _write_header(header, bands, previous.depth, tables) + stream


def _write_header(header: TileHeader, bands: int, depth: int, tables: RasterTables) -> bytes:
    writer = PayloadWriter()
    writer.raw(bytes([header.first_byte]))
    for offset in header.shift if Tools.SHIFT in header.tools else ():
        writer.number(2 * offset if offset >= 0 else -2 * offset - 1)
    if header.levels is not None:
        writer.raw(levels.write(header.levels, tables))
    for group, (low, high, hole) in zip(
        groups_of(header, bands, depth), header.ranges, strict=False
    ):
        is_narrowed = (low, high) != full_range(header, group)[:2]
        writer.number(2 * (hole + 1) + is_narrowed)
        for number in (low, high - low) if is_narrowed else ():
            writer.number(number)
    return writer.finish()
