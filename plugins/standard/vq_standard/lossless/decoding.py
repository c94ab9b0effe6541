"""Decodes a tile that is not predicted from another frame, in one kernel that allocates nothing."""

from enum import IntEnum
from typing import Any, NamedTuple

from vqcore import Array
from vqcore.toolkit import Rect, kernel
from vqcore.toolkit.parsing import read_blob
from vqcore.toolkit.simd import wide

from . import level_tables
from .common import errors
from .common.memory import Shapes, allocate, as_python
from .common.tile_view import TileShape, TileView, band_of, view_of, with_depth
from .level_tables import LevelScratch, LevelTables
from .model_tables import ModelTables
from .raster import coding as raster_coding
from .raster import decoding as raster
from .raster.coding import RasterScratch
from .wavefront import coding as wavefront_coding
from .wavefront import decoding as wavefront
from .wavefront.coding import WavefrontScratch

SCRATCH_TYPES = (
    *raster_coding.SCRATCH_TYPES,
    *wavefront_coding.SCRATCH_TYPES,
    *level_tables.SCRATCH_TYPES,
    *raster_coding.SCRATCH_TYPES[1:],  # for the lists of levels
)


class TileMethod(IntEnum):
    """The methods that version 2 adds to `RasterMethod`. A tile's first byte is its method."""

    WAVEFRONT = 5
    SPLIT = 6
    LEVELS = 7


class StillScratch(NamedTuple):
    """The working memory of all the methods."""

    raster: RasterScratch
    wavefront: WavefrontScratch
    levels: LevelScratch


@kernel
def scratch_shapes(shape: TileShape) -> Shapes:
    """Return the shape of the array of each of `SCRATCH_TYPES`, for tiles of up to this shape."""
    longest = level_tables.longest_list(shape)
    return (
        raster_coding.scratch_shapes(shape.height, shape.width)
        + wavefront_coding.scratch_shapes(shape)
        + level_tables.scratch_shapes(shape.bands, longest)
        + raster_coding.scratch_shapes(1, longest)[1:]
    )


@kernel(inline=True)
def scratch_of(arrays: tuple[Any, ...]) -> StillScratch:
    """Name the arrays of `SCRATCH_TYPES`."""
    for_lists = RasterScratch(arrays[0], arrays[10], arrays[11])
    levels = LevelScratch(LevelTables(arrays[7], arrays[8]), arrays[9], for_lists)
    return StillScratch(RasterScratch(*arrays[:3]), WavefrontScratch(*arrays[3:7]), levels)


def new_scratch(shape: TileShape) -> StillScratch:
    """Allocate scratch for tiles of up to this shape."""
    return as_python(scratch_of)(tuple(allocate(SCRATCH_TYPES, scratch_shapes(shape))))


@kernel
def decode(
    part: Array,
    out: Array,
    area: Rect,
    sample_bytes: int,
    tables: ModelTables,
    scratch: StillScratch,
) -> int:
    """Fill an area of `out`, which is as `TileView.data`, and return an error's code."""
    tile = view_of(out, area, sample_bytes)
    if not len(part) or wide(part[0]) != TileMethod.LEVELS:
        return _decode_exact(part, tile, tables, scratch)
    depth, at = level_tables.read(part, 1, tile.shape, tables.raster, scratch.levels)
    if at < 0:
        return -at
    error = _decode_exact(part[at:], with_depth(tile, depth), tables, scratch)
    return error if error else level_tables.to_values(scratch.levels.tables, tile)


@kernel(inner=True)
def _decode_exact(part: Array, tile: TileView, tables: ModelTables, scratch: StillScratch) -> int:
    if len(part) and wide(part[0]) == TileMethod.WAVEFRONT:
        return wavefront.decode(part[1:], tile, tables.networks, scratch.wavefront)
    if not len(part) or wide(part[0]) != TileMethod.SPLIT:
        return raster.decode(part, tile, tables.raster, scratch.raster)
    end = 1
    for band in range(tile.shape.bands):
        start, end = next_part(part, end, band + 1 == tile.shape.bands)
        if end < 0:
            return errors.BAD_LENGTHS
        error = raster.decode(part[start:end], band_of(tile, band), tables.raster, scratch.raster)
        if error:
            return error
    return errors.VALID


@kernel(inline=True)
def next_part(data: Array, at: int, is_last: bool) -> tuple[int, int]:
    """Return the start and the end of the part at `at`, or negative numbers if it does not fit."""
    return (at, len(data)) if is_last else read_blob(data, at)
