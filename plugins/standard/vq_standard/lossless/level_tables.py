"""Reads the tables of values that `levels` writes, and maps between values and their indices."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Rect, kernel
from vqcore.toolkit.parsing import read_blob
from vqcore.toolkit.simd import wide

from .common import errors
from .common.errors import read_field
from .common.memory import Shapes
from .common.tile_view import TileShape, TileView, offset_of, read_sample, view_of, write_sample
from .raster import decoding as raster
from .raster.coding import RasterScratch
from .raster.tables import RasterTables

GRID_FIELDS = 6
_BYTE_VALUES = 256
SCRATCH_TYPES = (np.int64, np.uint16, np.uint8)


class Grid(NamedTuple):
    """A band's table of values. The first four fields are those of `Levels`."""

    low: int
    high: int
    step: int
    lead: int
    size: int
    is_listed: int
    """1 if only the points in `LevelTables.kept` are in use, and otherwise 0."""


class LevelTables(NamedTuple):
    """The tables of values of a tile, with a row for each band."""

    grids: Array
    """The fields of a `Grid`."""
    kept: Array
    """The indices of the grid points in use."""


class LevelScratch(NamedTuple):
    """The working memory for reading the tables."""

    tables: LevelTables
    gaps: Array
    """Room for a list of gaps, which is coded as an image of one row and 16 bits."""
    raster: RasterScratch


@kernel
def longest_list(shape: TileShape) -> int:
    """Return the most values that a band of a tile can list."""
    return min(shape.height * shape.width, 1 << shape.depth)


@kernel
def scratch_shapes(bands: int, longest: int) -> Shapes:
    """Return the shapes of the arrays of `LevelTables`, and of `LevelScratch.gaps`."""
    return (bands, GRID_FIELDS), (bands, longest), (1, longest, 2)


@kernel(inline=True)
def grid_size(low: int, high: int, step: int, lead: int) -> int:
    """Return the number of points of a grid."""
    return (high - low + lead + step - 1) // step + 1


@kernel(inline=True)
def depth_for(size: int) -> int:
    """Return the bits of the indices into tables of up to `size` values."""
    return 8 if size <= _BYTE_VALUES else 16


@kernel(inline=True)
def grid_of(tables: LevelTables, band: int) -> Grid:
    """Return a band's grid."""
    row = tables.grids[band]
    return Grid(wide(row[0]), wide(row[1]), wide(row[2]), wide(row[3]), wide(row[4]), wide(row[5]))


@kernel(inner=True)
def read(
    part: Array, at: int, shape: TileShape, raster_tables: RasterTables, scratch: LevelScratch
) -> tuple[int, int]:
    """Read each band's table. Return the bits of the indices, and a position as `read_field`."""
    top, largest = (1 << shape.depth) - 1, 0
    for band in range(shape.bands):
        low, at = read_field(part, at, 0, top, errors.BAD_LOW)
        span, at = read_field(part, at, 0, top - low, errors.BAD_RANGE)
        # Existing files have larger steps than the encoder writes, so the limit here is wider.
        step, at = read_field(part, at, 1, 3 * top, errors.BAD_STEP)
        lead, at = read_field(part, at, 0, step - 1, errors.BAD_LEAD)
        size = grid_size(low, low + span, step, lead)
        most = min(size, shape.height * shape.width) - 1
        gaps, at = read_field(part, at, 0, most, errors.BAD_GAPS)
        if gaps:
            kept = scratch.tables.kept[band, : gaps + 1]
            at, size = _read_list(part, at, size, kept, raster_tables, scratch), gaps + 1
        for field, value in enumerate((low, low + span, step, lead, size, wide(gaps > 0))):
            scratch.tables.grids[band, field] = value
        largest = max(largest, size)
    return depth_for(largest), at


@kernel(inline=True)
def _read_list(
    part: Array, at: int, size: int, kept: Array, tables: RasterTables, scratch: LevelScratch
) -> int:
    """Fill `kept` with points of a grid of `size`, and return a position as `read_field`."""
    start, end = read_blob(part, at)
    if end < 0:
        return -errors.BAD_LENGTHS
    gaps = view_of(scratch.gaps, Rect(0, 0, 1, len(kept) - 1), 2)
    error = raster.decode(part[start:end], gaps, tables, scratch.raster)
    if error:
        return -error
    kept[0] = point = 0
    for index in range(1, len(kept)):
        point += read_sample(scratch.gaps, 2 * (index - 1), 2) + 1
        if point >= size:
            return -errors.LIST_TOO_LONG
        kept[index] = point
    return end


@kernel(inline=True)
def value_of(grid: Grid, kept: Array, index: int) -> int:
    """Return the value for an index below `grid.size`."""
    point = wide(kept[np.uint64(index)]) if grid.is_listed else index
    return min(max(point * grid.step + grid.low - grid.lead, grid.low), grid.high)


@kernel(inner=True)
def to_values(tables: LevelTables, tile: TileView) -> int:
    """Replace each of a tile's indices by its value, and return an error's code."""
    for band in range(tile.shape.bands):
        grid, kept = grid_of(tables, band), tables.kept[band]
        for y in range(tile.shape.height):
            for x in range(tile.shape.width):
                at = offset_of(tile, y, x, band)
                index = read_sample(tile.data, at, tile.sample_bytes)
                if index >= grid.size:
                    return errors.BAD_INDEX
                write_sample(tile, at, value_of(grid, kept, index))
    return errors.VALID


@kernel(inner=True)
def to_indices(tables: LevelTables, nearest: Array, tiles: Array) -> None:
    """Replace each sample of (tiles, height, width, bands) by the index of the nearest value."""
    for band in range(tiles.shape[3]):
        grid = grid_of(tables, band)
        _find_nearest(grid, tables.kept[band], nearest)
        for tile in range(len(tiles)):
            for y in range(tiles.shape[1]):
                for x in range(tiles.shape[2]):
                    sample = min(max(wide(tiles[tile, y, x, band]), grid.low), grid.high)
                    tiles[tile, y, x, band] = nearest[np.uint64(sample)]


@kernel(inline=True)
def _find_nearest(grid: Grid, kept: Array, nearest: Array) -> None:
    """Set `nearest` from `grid.low` to `grid.high`. A tie goes to the lower index."""
    sample = grid.low
    for index in range(grid.size):
        last = grid.high
        if index + 1 < grid.size:
            last = (value_of(grid, kept, index) + value_of(grid, kept, index + 1)) >> 1
        while sample <= last:
            nearest[np.uint64(sample)] = index
            sample += 1
