"""Decodes a tile that is predicted from another frame, in one kernel that allocates nothing."""

from vqcore import Array
from vqcore.toolkit import Rect, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import level_tables
from ..common import errors, two_way
from ..common.errors import read_field, read_signed_field
from ..common.memory import copy_run, fill
from ..common.tile_view import TileShape, TileView, copy_rows, offset_of, view_of
from ..level_tables import LevelScratch
from ..raster.tables import RasterTables
from . import blocks, coding, packing
from .coding import LEVELS, MAX_SHIFT, REGRESSION, SAMPLES, PredictedTile, TemporalScratch


@kernel(inline=True)
def is_predicted(part: Array) -> bool:
    """Tell whether a tile of version 3 is for `decode`. Any other is as in version 2."""
    if not len(part):
        return False
    first = int(part[0])
    return first >= coding.PREDICTED or (len(part) == 1 and first == coding.UNCHANGED_METHOD)


@kernel
def decode(
    part: Array,
    target: tuple[Array, Rect, int],
    source: tuple[Array, Rect],
    tables: RasterTables,
    levels: LevelScratch,
    scratch: TemporalScratch,
) -> int:
    """Fill a tile from a part that `is_predicted`, and return an error's code.

    `target` holds the arguments of `view_of`. `source` holds the previous frame, and the tile's
    area in it.
    """
    out, (previous, area) = view_of(*target), source
    if wide(part[0]) == coding.UNCHANGED_METHOD:
        pitch = previous.shape[1] * previous.shape[2]
        copy_rows(previous, area.top * pitch + area.left * previous.shape[2], pitch, out)
        return errors.VALID
    tile, at = _read_header(part, source, out.shape, tables, levels)
    if tile.tools & REGRESSION:
        at = _read_ranges(part, at, tile, out.shape.bands, scratch.ranges)
    if at < 0:
        return -at
    coder = two_way.start_decoding(scratch.state, part[at:])
    fill(scratch.tiles[SAMPLES], 0)
    fill(scratch.modes, blocks.CODED)
    coding.code(coder, True, tile, scratch)
    if not rc.has_ended(coder.decoder):
        return errors.BAD_END
    if tile.tools & LEVELS and not _to_values(tile, scratch):
        return errors.BAD_INDEX
    _write_samples(scratch.tiles[SAMPLES], out)
    return errors.VALID


@kernel(inline=True)
def _read_header(
    part: Array,
    source: tuple[Array, Rect],
    shape: TileShape,
    tables: RasterTables,
    levels: LevelScratch,
) -> tuple[PredictedTile, int]:
    """Read all that precedes the ranges. Also return a position as `read_field` does."""
    tools, down, right, depth, at = wide(part[0]), 0, 0, shape.depth, 1
    if tools >> coding.SIZE_SHIFT & coding.SIZE_MASK and not tools & REGRESSION:
        at = -errors.BAD_METHOD
    if tools & coding.SHIFT:
        down, at = read_signed_field(part, at, MAX_SHIFT, errors.BAD_SHIFT)
        right, at = read_signed_field(part, at, MAX_SHIFT, errors.BAD_SHIFT)
    if tools & LEVELS:
        depth, at = level_tables.read(part, at, shape, tables, levels)
    return PredictedTile(source[0], source[1], tools, (down, right), depth, levels.tables), at


@kernel(inline=True)
def _read_ranges(part: Array, at: int, tile: PredictedTile, bands: int, ranges: Array) -> int:
    size = coding.group_size(tile.tools, tile.depth)
    for number, first in enumerate(range(0, bands, size)):
        group = packing.group_from(first, bands, size, tile.depth)
        low, top = 0, (1 << group.bands * group.depth) - 1
        if tile.tools & LEVELS and group.bands == 1:
            top = level_tables.grid_of(tile.levels, first).size - 1
        field, at = read_field(part, at, 0, 2 * top + 3, errors.BAD_HOLE)
        span = top
        if field & 1:
            low, at = read_field(part, at, 0, top, errors.BAD_LOW)
            span, at = read_field(part, at, 0, top - low, errors.BAD_RANGE)
        ranges[number, 0], ranges[number, 1], ranges[number, 2] = low, low + span, (field >> 1) - 1
    return at


@kernel(inner=True)
def _to_values(tile: PredictedTile, scratch: TemporalScratch) -> bool:
    """Replace the decoded indices by their values, and return whether all are valid."""
    samples = scratch.tiles[SAMPLES]
    for band in range(samples.shape[2]):
        grid, kept = level_tables.grid_of(tile.levels, band), tile.levels.kept[band]
        for y in range(tile.area.height):
            for x in range(tile.area.width):
                if samples[y, x, band] >= grid.size:
                    return False
                samples[y, x, band] = level_tables.value_of(grid, kept, wide(samples[y, x, band]))
    # A copied block keeps the previous frame's values, which need not be in the tables.
    coding.load_references(tile, scratch.tiles)
    coding.copy_blocks(tile, scratch)
    return True


@kernel(inner=True)
def _write_samples(samples: Array, out: TileView) -> None:
    given, flat, count = samples.flat, out.data.flat, out.shape.width * out.shape.bands
    for y in range(out.shape.height):
        start, at = y * samples.shape[1] * samples.shape[2], offset_of(out, y, 0, 0)
        if out.sample_bytes == 1:
            copy_run(samples, start, out.data, at, count)
            continue
        for step in range(count):
            sample = given[start + step]
            flat[at + 2 * step], flat[at + 2 * step + 1] = sample & 255, sample >> 8
