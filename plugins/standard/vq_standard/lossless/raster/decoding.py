"""Decodes a tile by one of the raster methods."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from ..common import errors, tile_view, two_way
from ..common.memory import fill
from ..common.tile_view import TileShape, TileView
from .coding import RasterMethod, RasterScratch, code_pixels, pixel_fits
from .smooth import BAND_BITS, MARGIN
from .tables import RasterTables


@kernel(inner=True)
def decode(part: Array, tile: TileView, tables: RasterTables, scratch: RasterScratch) -> int:
    """Fill a tile from its bytes, and return an error's code."""
    if not len(part) or wide(part[0]) > RasterMethod.PALETTE:
        return errors.BAD_METHOD
    method, body = wide(part[0]), part[1:]
    if method < RasterMethod.SMOOTH:
        return _read_stored(body, method == RasterMethod.CONSTANT, tile)
    if not pixel_fits(tile.shape):
        return errors.TOO_MANY_BANDS
    coder, no_histogram = two_way.start_decoding(scratch.state, body), tables.cumulative[:0]
    _clear_margins(scratch.pixels, tile.shape)
    code_pixels(coder, True, method, tile.shape, tables, scratch, no_histogram)
    if not rc.has_ended(coder.decoder):
        return errors.BAD_END
    _unpack(scratch.pixels, tile)
    return errors.VALID


@kernel(inline=True)
def _read_stored(body: Array, is_constant: bool, tile: TileView) -> int:
    height, width, bands, depth = tile.shape
    pixel_bytes = bands * (depth >> 3)
    if len(body) != (pixel_bytes if is_constant else height * width * pixel_bytes):
        return errors.BAD_STORED_SIZE
    if is_constant:
        tile_view.repeat_pixel(body, tile)
    else:
        tile_view.copy_rows(body, 0, width * pixel_bytes, tile)
    return errors.VALID


@kernel(inline=True)
def _clear_margins(pixels: Array, shape: TileShape) -> None:
    for y in range(MARGIN):
        fill(pixels[y, : shape.width + 2 * MARGIN], 0)
    for y in range(MARGIN, MARGIN + shape.height):
        for x in range(MARGIN):
            pixels[y, x] = pixels[y, MARGIN + shape.width + x] = 0


@kernel(inner=True)
def _unpack(pixels: Array, tile: TileView) -> None:
    height, width, bands, depth = tile.shape
    for y in range(height):
        for lane in range(bands):
            band = tile_view.band_in_turn(bands, lane)
            for x in range(width):
                pixel = wide(pixels[np.uint64(MARGIN + y), np.uint64(MARGIN + x)])
                sample = (pixel >> (BAND_BITS * lane)) & ((1 << depth) - 1)
                tile_view.write_sample(tile, tile_view.offset_of(tile, y, x, band), sample)
