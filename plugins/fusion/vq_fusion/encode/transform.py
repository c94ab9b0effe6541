"""The forward DCT of the current block."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.state import PLANE, STRIDE, group_of, side_of
from ..decode.tables import PLACE_BITS, PLACE_STRIDE, Tables
from ..records import Record
from .tables import Costs, costs_of

_STEP_UNIT = 1 << (L.STEP_BITS - L.PIXEL_BITS + L.WEIGHT_BITS)


@kernel(inline=True, fastmath=True)
def _product(left: Array, right: Array, side: int, out: Array) -> None:
    """Multiply two matrices that lie in the corners of 32x32 arrays, four rows at a time."""
    for y in range(0, side, 4):
        row = np.uint64(y)
        for x in range(0, side, 8):
            one = two = three = four = simd.splat(np.float32(0), 8)
            for inner in range(side):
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
def transform(
    tables: Tables,
    costs: Costs,
    tile: Record,
    search: Record,
    pixels: Array,
    plane: int,
    mean: int,
    out: Array,
) -> None:
    """Set `out` to the coefficients of a block of `pixels` less `mean`, in scan order."""
    side, first, second = side_of(tile), search.block[0], search.block[1]
    group, own = group_of(tables, tile), costs_of(costs, tile)
    for y in range(side):
        for x in range(0, side, 8):
            line = simd.load(pixels, plane * PLANE + (tile.y + y) * STRIDE + tile.x + x, 8) - mean
            simd.store(first, L.REGION * y + x, simd.cast(line, np.float32))
    _product(own.dct, first, side, second)
    _product(second, own.dct_transposed, side, first)
    for index in range(side * side):
        place = wide(group.places[index])
        out[index] = first[np.uint64(place >> PLACE_BITS), np.uint64(place & (PLACE_STRIDE - 1))]


@kernel(inner=True)
def transform_block(tables: Tables, costs: Costs, tile: Record, search: Record) -> None:
    """Transform the source block and, for chroma, the decoded luma behind it."""
    transform(
        tables,
        costs,
        tile,
        search,
        search.source,
        wide(tile.plane),
        wide(tile.border_mean),
        search.spectrum,
    )
    if tile.plane:
        transform(
            tables,
            costs,
            tile,
            search,
            tile.pixels,
            0,
            wide(tile.guide_mean),
            search.guide_spectrum,
        )
    # From coefficients to steps.
    unit = simd.splat(np.float32(_STEP_UNIT / tile.step), 8)
    for at in range(0, side_of(tile) ** 2, 8):
        weights = simd.cast(simd.load(tile.weights, tile.group * L.REGION_AREA + at, 8), np.float32)
        simd.store(search.scales, at, unit / weights)
