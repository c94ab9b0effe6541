"""Writes and reads a predicted tile: a header, and then one range-coded stream.

Tiles here are (height, width, bands) of uint16, whatever the image's depth.
"""

from enum import IntFlag
from typing import NamedTuple

import numpy as np

from vqcore import Array, FormatError
from vqcore.toolkit import PayloadReader, PayloadWriter, Rect
from vqcore.toolkit import rangecoder as rc

from .. import levels
from ..levels import Levels
from ..raster.tables import RasterTables
from . import blocks, candidates, least_squares, packing, planes, regression
from .blocks import References
from .packing import PIXEL_BITS, BandGroup, PackedTile
from .planes import NO_HOLE
from .regression import BandRange

UNCHANGED = bytes([8])
"""The whole part of a tile that equals the previous frame."""
MAX_SHIFT = 1 << 14
_SIZE_SHIFT, _SIZE_MASK = 5, 3
# A sample takes at most 64 decisions of 15 bits, but nothing comes near that on average.
_WORST_BYTES_PER_SAMPLE, _SPARE_BYTES = 16, 1024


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


class PreviousFrame(NamedTuple):
    """The previous frame, as uint16 (height, width, bands), and a tile's place in it."""

    samples: Array
    area: Rect
    depth: int

    def references(self, shift: tuple[int, int]) -> References:
        """Return the tile's area of the frame, as it is and shifted."""
        moved = still = np.ascontiguousarray(self.samples[self.area.area])
        if any(shift):
            moved = np.empty_like(still)
            blocks.copy_window(
                self.samples, self.area.top + shift[0], self.area.left + shift[1], moved
            )
        return References(still, moved)


class TileHeader(NamedTuple):
    """All that precedes a tile's stream."""

    tools: Tools
    fit_size: int = least_squares.LANES
    shift: tuple[int, int] = (0, 0)
    levels: list[Levels] | None = None
    ranges: tuple[BandRange, ...] = ()
    """With `Tools.REGRESSION`, the values of each group of bands."""


def groups_of(header: TileHeader, bands: int, depth: int) -> list[BandGroup]:
    """Return the groups of bands that a tile's method codes in turn."""
    if header.levels is not None:
        depth = 8 * levels.allocate_indices(header.levels, ()).itemsize
    if Tools.REGRESSION not in header.tools:
        return packing.groups_of(bands, PIXEL_BITS // depth, depth)
    return packing.groups_of(bands, 2 if Tools.PAIRS in header.tools else 1, depth)


def full_range(header: TileHeader, group: BandGroup) -> BandRange:
    """Return the range of a group for which the header gives none."""
    if header.levels is not None and group.bands == 1:
        return BandRange(0, header.levels[group.first].size - 1)
    return BandRange(0, (1 << group.bands * group.depth) - 1)


def encode(
    tile: Array, previous: PreviousFrame, header: TileHeader, modes: Array, tables: RasterTables
) -> bytes:
    """Return a tile's part. With levels, `tile` holds their indices."""
    coder = rc.encoder(tile.size * _WORST_BYTES_PER_SAMPLE + _SPARE_BYTES)
    _code(
        coder, False, tile.copy(), previous.references(header.shift), previous.depth, header, modes
    )
    return _write_header(header, tile.shape[2], previous.depth, tables) + rc.finish_encoding(coder)


def decode(data: bytes, tile: Array, previous: PreviousFrame, tables: RasterTables) -> None:
    """Fill `tile`, which may also be of uint8, from a part whose first byte has `PREDICTED`."""
    reader = PayloadReader(data)
    header = _read_header(reader, tile, tables)
    coder, references = rc.decoder(reader.take(reader.left)), previous.references(header.shift)
    samples, modes = np.zeros(tile.shape, np.uint16), blocks.all_coded(*tile.shape[:2])
    _code(coder, True, samples, references, previous.depth, header, modes)
    rc.finish_decoding(coder)
    if header.levels is not None:
        levels.from_indices(samples, header.levels, samples)
        blocks.copy_blocks(modes, references, samples)
    tile[...] = samples


def _code(
    coder: rc.Coder,
    decoding: bool,
    tile: Array,
    references: References,
    depth: int,
    header: TileHeader,
    modes: Array,
) -> None:
    """Code the modes of the blocks, and then each group of bands."""
    if Tools.BLOCKS in header.tools:
        blocks.code_modes(coder, decoding, blocks.start(), references, any(header.shift), modes)
    if header.levels is not None:
        references = _as_indices(references, header.levels)
    if modes.any():
        blocks.copy_blocks(modes, references, tile)
    if not modes.all():
        _code_groups(coder, decoding, tile, references, depth, header, modes)


def _code_groups(
    coder: rc.Coder,
    decoding: bool,
    tile: Array,
    references: References,
    depth: int,
    header: TileHeader,
    modes: Array,
) -> None:
    (height, width, bands), is_regression = tile.shape, Tools.REGRESSION in header.tools
    floats = planes.allocate(height, width) if is_regression else None
    for number, group in enumerate(groups_of(header, bands, depth)):
        moved = packing.packed(references.moved, group)
        still = packing.packed(references.still, group) if any(header.shift) else moved
        packed = PackedTile(packing.packed(tile, group, moved), moved, still, modes)
        if floats is None:
            history = candidates.start(group, height * width)
            candidates.code_group(coder, decoding, history, packed, Tools.PRIME_ALL in header.tools)
        else:
            values = header.ranges[number]
            state = regression.start(floats, number, header.fit_size, values.hole != NO_HOLE)
            regression.code_band(coder, decoding, state, packed, values)
        if decoding:
            packing.unpack(packed.pixels, group, tile)


def _as_indices(references: References, chosen: list[Levels]) -> References:
    still = levels.to_indices(references.still, chosen).astype(np.uint16)
    if references.moved is references.still:
        return References(still, still)
    return References(still, levels.to_indices(references.moved, chosen).astype(np.uint16))


def _write_header(header: TileHeader, bands: int, depth: int, tables: RasterTables) -> bytes:
    writer, size = PayloadWriter(), header.fit_size // least_squares.LANES - 1
    writer.raw(bytes([Tools.PREDICTED | header.tools | size << _SIZE_SHIFT]))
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


def _read_header(reader: PayloadReader, tile: Array, tables: RasterTables) -> TileHeader:
    first = reader.take(1)[0]
    tools, size = Tools(first & ~(_SIZE_MASK << _SIZE_SHIFT)), first >> _SIZE_SHIFT & _SIZE_MASK
    if size and Tools.REGRESSION not in tools:
        raise FormatError("the payload is damaged: a tile has no known method")
    header = TileHeader(tools, (size + 1) * least_squares.LANES)
    if Tools.SHIFT in tools:
        down, right = (reader.number("a shift", 0, 2 * MAX_SHIFT) for _ in range(2))
        header = header._replace(shift=((down >> 1) ^ -(down & 1), (right >> 1) ^ -(right & 1)))
    if Tools.LEVELS in tools:
        header = header._replace(levels=levels.read(reader, tile, tables))
    if Tools.REGRESSION not in tools:
        return header
    groups = groups_of(header, tile.shape[2], 8 * tile.itemsize)
    return header._replace(
        ranges=tuple(_read_range(reader, full_range(header, each).high) for each in groups)
    )


def _read_range(reader: PayloadReader, top: int) -> BandRange:
    hole, is_narrowed = divmod(reader.number("a band's hole", 0, 2 * top + 3), 2)
    if not is_narrowed:
        return BandRange(0, top, hole - 1)
    low = reader.number("a band's least sample", 0, top)
    return BandRange(low, low + reader.number("a band's range", 0, top - low), hole - 1)
