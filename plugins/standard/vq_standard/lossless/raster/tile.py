"""Encodes one tile, which is (height, width, bands) of uint8 or uint16.

A tile for which `fits` is false can only use the methods `CONSTANT` and `STORED`.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import rangecoder as rc

from ..common import two_way
from ..common.memory import as_python
from ..common.tile_view import TileShape, band_in_turn
from .coding import RasterMethod, code_pixels, new_scratch, pixel_fits
from .smooth import BAND_BITS, MARGIN
from .tables import LANES, LEVELS, TOKENS, RasterTables

_NO_HISTOGRAM = np.zeros((0, 1, 1), np.int32)
_INSIDE = np.s_[MARGIN:, MARGIN:-MARGIN]
_WORST_BYTES_PER_PIXEL = 48
_SAMPLED_ROWS = 64
_FEW_COLOURS = 4096
ALL_METHODS_FROM_EFFORT = 8
_ONE_METHOD_UP_TO_EFFORT = 2
# Thresholds on the fraction of pixels that equal a neighbour. The one for grey is higher, because
# many pixels of a grey photograph match by chance.
_FLAT_GREY, _FLAT_COLOUR, _TOO_FLAT_TO_PREDICT = 0.5, 0.3, 0.8
_IRREGULAR_MEAN_STEP = 16

CODING_METHODS = (RasterMethod.SMOOTH, RasterMethod.REPEATS, RasterMethod.PALETTE)


def encode(tile: Array, tables: RasterTables, effort: int) -> bytes:
    """Code a tile with each method that is likely to suit it, and return the smallest result."""
    if constant := as_constant(tile):
        return constant
    methods = methods_for_effort(effort, likely_methods(tile))
    return stored_if_smaller(
        min((encode_by(method, tile, tables) for method in methods), key=len), tile
    )


def methods_for_effort(effort: int, likely: list[RasterMethod]) -> list[RasterMethod]:
    """Return the methods to try at an effort, given the likely ones."""
    if effort >= ALL_METHODS_FROM_EFFORT:
        return list(CODING_METHODS)
    return likely[:1] if effort <= _ONE_METHOD_UP_TO_EFFORT else likely


def fits(tile: Array) -> bool:
    """Return whether a tile suits `CODING_METHODS`: up to four 8-bit bands, or one of 16."""
    return as_python(pixel_fits)(TileShape.of(tile))


def as_constant(tile: Array) -> bytes | None:
    """Return the encoded tile if all its pixels are equal, and otherwise None."""
    # Most tiles differ within their first row.
    if (tile[0] != tile[0, 0]).any() or (tile != tile[0]).any():
        return None
    return (
        bytes([RasterMethod.CONSTANT]) + tile[0, 0].astype(tile.dtype.newbyteorder("<")).tobytes()
    )


def stored_if_smaller(coded: bytes, tile: Array) -> bytes:
    """Return `coded`, or the tile with the method `STORED` if that is smaller."""
    if len(coded) <= tile.nbytes:
        return coded
    return bytes([RasterMethod.STORED]) + tile.astype(tile.dtype.newbyteorder("<")).tobytes()


def gather_statistics(tile: Array, tables: RasterTables) -> tuple[Array, Array]:
    """Code a tile for training, and return each band's final weights and the counts of tokens."""
    scratch = new_scratch(0, tile.shape[1])._replace(pixels=_packed(tile))
    histogram, method = np.zeros((LANES, LEVELS**3, TOKENS), np.int32), int(RasterMethod.SMOOTH)
    coder = two_way.for_encoding(0)
    code_pixels(coder, False, method, TileShape.of(tile), tables, scratch, histogram)
    return scratch.state["weights"][0, : tile.shape[2]], histogram


def likely_methods(tile: Array) -> list[RasterMethod]:
    """Return the methods that may suit a tile, judged by a sample of rows, the likeliest first."""
    if min(tile.shape[:2]) < 2:
        return list(CODING_METHODS)
    step, one_byte = max(len(tile) // _SAMPLED_ROWS, 1), tile[0, 0].nbytes == 1
    lower, upper = _packed(tile[1::step])[_INSIDE], _packed(tile[:-1:step])[_INSIDE]
    rows, left, above = lower[:, 1:], lower[:, :-1], upper[:, 1:]
    same = float(((rows == left) | (rows == above)).mean())
    levels = np.unique(rows)
    flat = same > (_FLAT_GREY if one_byte else _FLAT_COLOUR)
    few = len(levels) <= min(_FEW_COLOURS, rows.size // 4)
    if one_byte and not flat:
        # A palette also suits sparsely used values, and palette indices, which do not vary
        # smoothly.
        is_irregular = np.abs(rows.astype(np.int32) - left).mean() > _IRREGULAR_MEAN_STEP
        few = bool(is_irregular or len(levels) * 1.5 < levels[-1] - levels[0])
    suits = {
        RasterMethod.REPEATS: flat,
        RasterMethod.SMOOTH: same < _TOO_FLAT_TO_PREDICT,
        RasterMethod.PALETTE: few,
    }
    return [method for method, is_likely in suits.items() if is_likely]


def encode_by(method: RasterMethod, tile: Array, tables: RasterTables) -> bytes:
    """Encode a tile with one of `CODING_METHODS`."""
    scratch = new_scratch(0, tile.shape[1])._replace(pixels=_packed(tile))
    coder = two_way.for_encoding(scratch.pixels.size * _WORST_BYTES_PER_PIXEL)
    code_pixels(coder, False, int(method), TileShape.of(tile), tables, scratch, _NO_HISTOGRAM)
    return bytes([method]) + rc.finish_encoding(coder.encoder)


def _packed(tile: Array) -> Array:
    """Return a tile as `RasterScratch.pixels`."""
    height, width, bands = tile.shape
    pixels = np.zeros((height + MARGIN, width + 2 * MARGIN), np.uint32)
    for lane in range(bands):
        band = as_python(band_in_turn)(bands, lane)
        pixels[_INSIDE] |= tile[..., band].astype(np.uint32) << (BAND_BITS * lane)
    return pixels
