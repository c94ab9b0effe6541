"""Codes the pixels of a tile in raster order. The same kernel encodes and decodes."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from ..common import two_way
from ..common.memory import Shapes, allocate, as_python
from ..common.tile_view import TileShape
from ..common.two_way import TwoWayCoder
from . import repeats, smooth
from .repeats import NONE, Hashes, RepeatState
from .smooth import MARGIN, ROWS_KEPT, PredictorState, RowOffsets
from .tables import LANES, RasterTables

_STATE = RecordType(**two_way.FIELDS, **smooth.FIELDS, **repeats.FIELDS)
SCRATCH_TYPES = (_STATE.dtype, np.int32, np.uint32)


class RasterMethod(IntEnum):
    """How a tile is coded. This is its first byte."""

    CONSTANT = 0
    STORED = 1
    SMOOTH = 2
    REPEATS = 3
    PALETTE = 4


class RasterScratch(NamedTuple):
    """The working memory of the raster methods."""

    state: Array
    rows: Array
    """Room for `PredictorState.values` and `errors`."""
    pixels: Array
    """Each pixel packed into one integer, with a margin of zeros above and at the sides."""


@kernel
def scratch_shapes(height: int, width: int) -> Shapes:
    """Return the shapes of the arrays of a `RasterScratch`."""
    padded = width + 2 * MARGIN
    return (1,), (2, ROWS_KEPT * padded * LANES), (height + MARGIN, padded)


def new_scratch(height: int, width: int) -> RasterScratch:
    """Allocate scratch for a tile of up to this size."""
    return RasterScratch(*allocate(SCRATCH_TYPES, as_python(scratch_shapes)(height, width)))


@kernel(inline=True)
def pixel_fits(shape: TileShape) -> bool:
    """Return whether a pixel can be packed: it has up to four 8-bit bands, or one of 16."""
    return shape.bands <= (LANES if shape.depth == 8 else 1)


@kernel
def code_pixels(
    coder: TwoWayCoder,
    decoding: bool,
    method: int,
    shape: TileShape,
    tables: RasterTables,
    scratch: RasterScratch,
    histogram: Array,
) -> None:
    """Code `scratch.pixels` by `SMOOTH`, `REPEATS` or `PALETTE`.

    `histogram` is that of `PredictorState`.
    """
    # The usual kinds of tile each get a copy of the loop, in which these values are constants.
    (height, width, bands, depth), smooth_method = shape, RasterMethod.SMOOTH.value
    if method == smooth_method and depth == 8 and bands == 1:
        grey = TileShape(height, width, 1, 8)
        _code_rows(coder, decoding, smooth_method, grey, tables, scratch, histogram)
    elif method == smooth_method and depth == 8 and bands == 3:
        colour = TileShape(height, width, 3, 8)
        _code_rows(coder, decoding, smooth_method, colour, tables, scratch, histogram)
    else:
        _code_rows(coder, decoding, method, shape, tables, scratch, histogram)


@kernel(inline=True)
def _code_rows(
    coder: TwoWayCoder,
    decoding: bool,
    method: int,
    shape: TileShape,
    tables: RasterTables,
    scratch: RasterScratch,
    histogram: Array,
) -> None:
    (height, width, bands, depth), pixels = shape, scratch.pixels
    predictor = smooth.start(scratch.state[0], scratch.rows, tables, shape, histogram)
    count = 0 if method == RasterMethod.SMOOTH else height * width
    with_palette = method == RasterMethod.PALETTE
    history = repeats.start(scratch.state[0], count, bands * depth == 8, with_palette)
    for y in range(MARGIN, MARGIN + height):
        if decoding and rc.exhausted(coder.decoder):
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
            pixel = _code_pixel(coder, decoding, predictor, history, pixels, (y, x), at)
            pixels[np.uint64(y), np.uint64(x)] = pixel


@kernel(inline=True)
def _code_pixel(
    coder: TwoWayCoder,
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
