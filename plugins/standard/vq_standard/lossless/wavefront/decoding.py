"""Decodes a tile by the wavefront method."""

from vqcore import Array
from vqcore.toolkit import kernel

from ..common import errors
from ..common.errors import read_field, read_signed_field
from ..common.tile_view import TileShape, TileView, band_in_turn, fill_band
from . import ans, coding
from .band import UPDATE_PERIOD
from .coding import MAX_WEIGHT, MIN_SIDE, BandHeader, BandJob, WavefrontScratch, WavefrontSettings
from .diagonals import HERE, MAX_NEIGHBOURS, copy_to_rows, diagonals_of
from .network_families import NetworkTables


@kernel(inner=True)
def decode(data: Array, tile: TileView, tables: NetworkTables, scratch: WavefrontScratch) -> int:
    """Fill a tile from the bytes after its method, and return an error's code."""
    own, shape = scratch.state[0], tile.shape
    if min(shape.height, shape.width) < MIN_SIDE:
        return errors.TOO_THIN
    settings, at = _read_settings(data, len(tables.rates) - 1)
    end = _skip_headers(data, at, shape, settings, own.stored_weights[:])
    error, coder = ans.decoder(own, data, end, coding.lanes_used(shape))
    if error:
        return error
    diagonals, number = diagonals_of(shape.height, shape.width, scratch.diagonals), 0
    for turn in range(shape.bands):
        header, at = _read_header(data, at, shape, settings, (turn, number), own.stored_weights[:])
        if not header.max_value:
            fill_band(tile, header.band, header.low)
            continue
        job = BandJob(shape, settings, header, number, own.no_samples[:])
        coding.code_band(coder, True, job, tables, scratch)
        if ans.exhausted(coder):
            return errors.TOO_FEW_WORDS
        plane = scratch.planes[0, coding.plane_start(diagonals, number) :]
        copy_to_rows(plane, diagonals, header.low, tile, header.band)
        number += 1
    return errors.VALID if ans.has_ended(coder) else errors.BAD_LAST_WORD


@kernel(inline=True)
def _read_settings(data: Array, families: int) -> tuple[WavefrontSettings, int]:
    family, at = read_field(data, 0, 0, families, errors.BAD_FAMILY)
    share, at = read_field(data, at, 0, UPDATE_PERIOD if family else 0, errors.BAD_UPDATE_SHARE)
    later, at = read_field(data, at, 0, HERE, errors.BAD_LATER)
    earlier, at = read_field(data, at, 1, MAX_NEIGHBOURS, errors.BAD_EARLIER)
    return WavefrontSettings(family, share, later, earlier), at


@kernel(inline=True)
def _skip_headers(
    data: Array, at: int, shape: TileShape, settings: WavefrontSettings, room: Array
) -> int:
    """Check the headers of all the bands, and return the position after them."""
    number = 0
    for turn in range(shape.bands):
        header, at = _read_header(data, at, shape, settings, (turn, number), room)
        number += header.max_value > 0
    return at


@kernel(inner=True)
def _read_header(
    data: Array,
    at: int,
    shape: TileShape,
    settings: WavefrontSettings,
    before: tuple[int, int],
    room: Array,
) -> tuple[BandHeader, int]:
    """Read a band's header. `before` counts the earlier bands, and the coded ones among them."""
    (turn, number), top = before, (1 << shape.depth) - 1
    low, at = read_field(data, at, 0, top, errors.BAD_LOW)
    max_value, at = read_field(data, at, 0, top - low, errors.BAD_RANGE)
    weights = room[: coding.weight_count(settings, number) if max_value else 0]
    for index in range(len(weights)):
        weights[index], at = read_signed_field(data, at, MAX_WEIGHT, errors.BAD_WEIGHT)
    return BandHeader(band_in_turn(shape.bands, turn), low, max_value, weights), at
