"""The forward DCT of the current block."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from ..decode.state import PLANE, STRIDE
from ..records import Record


@kernel(inline=True, fastmath=True)
def _product(left: Array, right: Array, side: int, out: Array) -> None:
    """Multiply two matrices that lie in the corners of 32x32 arrays, four rows at a time."""
    for y in range(0, side, 4):
        row = np.uint64(y)
        for x in range(0, side, 8):
            one = two = three = four = simd.splat(np.float32(0), 8)
            for inner in range(side):
                line = simd.load(right, 32 * inner + x, 8)
                one += line * left[row, inner]
                two += line * left[row + np.uint64(1), inner]
                three += line * left[row + np.uint64(2), inner]
                four += line * left[row + np.uint64(3), inner]
            simd.store(out, 32 * y + x, one)
            simd.store(out, 32 * y + 32 + x, two)
            simd.store(out, 32 * y + 64 + x, three)
            simd.store(out, 32 * y + 96 + x, four)


@kernel(inner=True)
def transform(
    tables: Record,
    costs: Record,
    tile: Record,
    search: Record,
    pixels: Array,
    plane: int,
    mean: int,
    out: Array,
) -> None:
    """The coefficients of a block of `pixels` less `mean`, in scan order."""
    tier, first, second = np.uint64(tile.tier), search.block[0], search.block[1]
    side = 4 << wide(tier)
    for y in range(side):
        for x in range(0, side, 8):
            line = simd.load(pixels, plane * PLANE + (tile.y + y) * STRIDE + tile.x + x, 8) - mean
            simd.store(first, 32 * y + x, simd.cast(line, np.float32))
    _product(costs.dct[tier], first, side, second)
    _product(second, costs.dct_turned[tier], side, first)
    for index in range(side * side):
        place = wide(tables.scan[tier, index])
        out[index] = first[np.uint64(place >> (wide(tier) + 2)), np.uint64(place & (side - 1))]


@kernel(inner=True)
def transform_block(tables: Record, costs: Record, tile: Record, search: Record) -> None:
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
    unit = simd.splat(np.float32(2048 / tile.step), 8)
    for at in range(0, 16 << (2 * tile.tier), 8):
        weights = simd.cast(simd.load(tile.weights, tile.group * 1024 + at, 8), np.float32)
        simd.store(search.scales, at, unit / weights)
