"""The forward DCT of the current block."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.state import STRIDE
from ..decode.tables import PLACE_BITS, PLACE_STRIDE, DecoderTables
from ..decode.tile import corner_of, group_of
from .tables import EncoderTables, costs_of

_STEP_UNIT = 1 << (L.STEP_BITS - L.PIXEL_BITS + L.WEIGHT_BITS)


@kernel(inline=True, fastmath=True)
def _product(left: Array, right: Array, tile: Record, depth: int, out: Array) -> None:
    """Multiply matrices held in the corners of 32x32 arrays. The result has the block's size."""
    for y in range(0, tile.block_height, 4):
        row = np.uint64(y)
        for x in range(0, tile.block_width, 8):
            one = two = three = four = simd.splat(np.float32(0), 8)
            for inner in range(depth):
                line = simd.load(right, L.REGION * inner + x, 8)
                one += line * left[row, inner]
                two += line * left[row + np.uint64(1), inner]
                three += line * left[row + np.uint64(2), inner]
                four += line * left[row + np.uint64(3), inner]
            simd.store(out, L.REGION * y + x, one)
            simd.store(out, L.REGION * (y + 1) + x, two)
            simd.store(out, L.REGION * (y + 2) + x, three)
            simd.store(out, L.REGION * (y + 3) + x, four)


@kernel(inner=True)
def _load(tile: Record, search: Record, pixels: Array, corner: int, mean: int) -> None:
    """Copy a block of `pixels`, minus `mean`, to `search.block`."""
    for y in range(tile.block_height):
        for x in range(0, tile.block_width, 8):
            line = simd.load(pixels, corner + y * STRIDE + x, 8) - mean
            simd.store(search.block, L.REGION * y + x, simd.cast(line, np.float32))


@kernel(inner=True)
def _transform(group: Record, own: Record, tile: Record, search: Record, out: Array) -> None:
    """Set `out` to the coefficients of `search.block`, in scan order."""
    first, second = search.block[0], search.block[1]
    _product(own.column_dct, first, tile, wide(tile.block_height), second)
    _product(second, own.row_dct, tile, wide(tile.block_width), first)
    for index in range(group.area):
        place = wide(group.places[index])
        out[index] = first[np.uint64(place >> PLACE_BITS), np.uint64(place & (PLACE_STRIDE - 1))]


@kernel(inner=True)
def transform_block(
    tables: DecoderTables, costs: EncoderTables, tile: Record, search: Record
) -> None:
    """Transform the source block, and its reference if it is chroma or a copy."""
    group, own = group_of(tables, tile), costs_of(costs, tile)
    _load(tile, search, search.source, corner_of(tile), wide(tile.border_mean))
    _transform(group, own, tile, search, search.spectrum)
    if tile.plane or tile.mode == L.COPY:
        _load(tile, search, tile.pixels, wide(tile.reference_at), wide(tile.reference_mean))
        _transform(group, own, tile, search, search.reference_spectrum)
    # Compute the scales from coefficients to steps.
    unit = simd.splat(np.float32(_STEP_UNIT / tile.step), 8)
    for at in range(0, group.area, 8):
        weights = simd.cast(simd.load(tile.weights, tile.group * L.REGION_AREA + at, 8), np.float32)
        simd.store(search.scales, at, unit / weights)
