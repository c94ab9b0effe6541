"""Encodes and decodes one tile, which is (height, width, bands) of uint8 or uint16.

A tile for which `fits` is false can only use the methods `CONSTANT` and `STORED`.
"""

from enum import IntEnum

import numpy as np

from vqcore import Array, FormatError
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from . import repeats, smooth
from .repeats import NONE, Hashes, RepeatState
from .smooth import BAND_BITS, MARGIN, PredictorState, RowOffsets
from .tables import LANES, RasterTables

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


class RasterMethod(IntEnum):
    """How a tile is coded. This is its first byte."""

    CONSTANT = 0
    STORED = 1
    SMOOTH = 2
    REPEATS = 3
    PALETTE = 4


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
    return tile.shape[2] <= (LANES if tile.itemsize == 1 else 1)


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


def decode(data: bytes, tile: Array, tables: RasterTables) -> None:
    """Fill `tile` from what `encode` returned."""
    if not data or data[0] > max(RasterMethod):
        raise FormatError("the payload is damaged: a tile has no known method")
    method, body = RasterMethod(data[0]), data[1:]
    if method in (RasterMethod.CONSTANT, RasterMethod.STORED):
        target = tile if method is RasterMethod.STORED else tile[0, 0]
        if len(body) != target.nbytes:
            raise FormatError("the payload is damaged: a stored tile has the wrong size")
        tile[...] = np.frombuffer(body, tile.dtype.newbyteorder("<")).reshape(target.shape)
        return
    if not fits(tile):
        raise FormatError("the payload is damaged: a tile has too many bands for its method")
    coder, pixels = rc.decoder(body), _allocate_packed(tile)
    _code_tile(coder, True, *_states(method, tile, tables), pixels)
    rc.finish_decoding(coder)
    for lane, band in enumerate(_band_order(tile)):
        tile[..., band] = pixels[_INSIDE] >> (BAND_BITS * lane) if lane else pixels[_INSIDE]


def gather_statistics(tile: Array, tables: RasterTables) -> PredictorState:
    """Code a tile for training, and return the final state with its counts of tokens."""
    state = smooth.start(tables, tile.shape[1], tile.shape[2], 8, counting=True)
    _code_tile(rc.encoder(0), False, state, repeats.start(0, False, False), _packed(tile))
    return state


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
    pixels = _packed(tile)
    coder = rc.encoder(pixels.size * _WORST_BYTES_PER_PIXEL)
    _code_tile(coder, False, *_states(method, tile, tables), pixels)
    return bytes([method]) + rc.finish_encoding(coder)


def _states(
    method: RasterMethod, tile: Array, tables: RasterTables
) -> tuple[PredictorState, RepeatState]:
    height, width, bands = tile.shape
    count = 0 if method is RasterMethod.SMOOTH else height * width
    return (
        smooth.start(tables, width, bands, 8 * tile.itemsize),
        repeats.start(count, bands * tile.itemsize == 1, method is RasterMethod.PALETTE),
    )


def _band_order(tile: Array) -> tuple[int, ...]:
    """Return the order of coding. Green goes first, since it best predicts red and blue."""
    bands = tile.shape[2]
    return (1, 0, 2, 3)[:bands] if bands >= 3 else (0, 1)[:bands]


def _allocate_packed(tile: Array) -> Array:
    return np.zeros((tile.shape[0] + MARGIN, tile.shape[1] + 2 * MARGIN), np.uint32)


def _packed(tile: Array) -> Array:
    """Pack each pixel into one integer, with a margin of zeros above and at the sides."""
    pixels = _allocate_packed(tile)
    for lane, band in enumerate(_band_order(tile)):
        pixels[_INSIDE] |= tile[..., band].astype(np.uint32) << (BAND_BITS * lane)
    return pixels


@kernel
def _code_tile(
    coder: rc.Coder, decoding: bool, predictor: PredictorState, history: RepeatState, pixels: Array
) -> None:
    """Code packed pixels in raster order. If `history` has no flags, all are predicted."""
    width = pixels.shape[1] - 2 * MARGIN
    for y in range(MARGIN, len(pixels)):
        if decoding and rc.exhausted(coder):
            return
        first = smooth.locate(predictor, y, 0)
        smooth.fill_margins(predictor.values, first, width)
        smooth.fill_margins(predictor.errors, first, width)
        for x in range(MARGIN, MARGIN + width):
            step = (x - MARGIN) * LANES
            at = RowOffsets(first.here + step, first.above + step, first.higher + step)
            if y == MARGIN:
                smooth.fill_above(predictor.values, at)
                smooth.fill_above(predictor.errors, at)
            pixels[y, x] = _code_pixel(coder, decoding, predictor, history, pixels, (y, x), at)


@kernel(inline=True)
def _code_pixel(
    coder: rc.Coder,
    decoding: bool,
    predictor: PredictorState,
    history: RepeatState,
    pixels: Array,
    position: tuple[int, int],
    at: RowOffsets,
) -> int:
    y, x = position
    given, pixel, hashes = wide(pixels[y, x]), NONE, Hashes(0, 0)
    if len(history.flags):
        hashes = repeats.hash_neighbours(pixels, y, x)
        pixel = repeats.code_repeat(coder, decoding, history, pixels, position, hashes)
    if pixel == NONE and len(history.palette):
        pixel = repeats.code_from_palette(coder, decoding, history, given, wide(pixels[y, x - 1]))
    if pixel == NONE:
        pixel = smooth.code_pixel(coder, decoding, predictor, at, given)
        if len(history.palette):
            history.palette[repeats.palette_slot(history, pixel)] = pixel
    else:
        smooth.skip_pixel(predictor, at, pixel)
    if len(history.flags):
        repeats.learn(history, hashes.far, pixel)
        repeats.learn(history, hashes.near, pixel)
    return pixel
