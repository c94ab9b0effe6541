"""Resamples a *reference*, a component that is already coded, to the current component's grid.

Downsampling is done directly on the DCT coefficients, with the model's `shrink` matrices.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import round_shift
from vqcore.toolkit.simd import wide

from . import layout as L
from .conversions import value_of


@kernel(inline=True)
def last_position(block: Array) -> int:
    """Return the position of a block's last nonzero AC coefficient, or 0 if there is none."""
    filled = 1
    for half in range(0, L.POSITIONS, 32):
        levels = simd.reinterpret(simd.load(block, half, 32), np.uint16)
        bits = simd.less_bits(simd.splat(np.uint16(0), 32), levels)
        if bits:
            filled = half + simd.bit_length(bits)
    return filled - 1


@kernel(inline=True)
def _matrix_at(ratio: int, part: int) -> int:
    """Return the offset in `tables.shrink` of the matrix for block `part` out of `ratio`."""
    return ((ratio - 1) * L.MAX_SAMPLING + part) * L.POSITIONS


@kernel(inline=True)
def _add_narrowed(tables: Record, context: Record, layer: int, block: Array, matrix: int) -> None:
    """Downsample a block horizontally, and add it to `context.narrowed`."""
    for position in range(last_position(block) + 1):
        row_at, column = wide(L.BY_ROWS[position]) & ~7, wide(L.BY_ROWS[position]) & 7
        value = value_of(context, layer, position, wide(block[position]))
        part = simd.load(tables.shrink, matrix + column * L.SIDE, 8) * value
        simd.store(context.narrowed, row_at, simd.load(context.narrowed, row_at, 8) + part)


@kernel(inline=True)
def _add_shrunk(tables: Record, context: Record, matrix: int) -> None:
    """Downsample `context.narrowed` vertically, and add it to `context.shrunk`."""
    for row in range(L.SIDE):
        values = round_shift(simd.load(context.narrowed, row * L.SIDE, 8), L.WEIGHT_BITS)
        if simd.less_bits(simd.splat(np.uint32(0), 8), simd.reinterpret(values, np.uint32)):
            for target in range(L.SIDE):
                sums = simd.load(context.shrunk, target * L.SIDE, 8)
                weight = wide(tables.shrink[np.uint64(matrix + row * L.SIDE + target)])
                simd.store(context.shrunk, target * L.SIDE, sums + values * weight)


@kernel(inline=True)
def _store_reference(context: Record, layer: int) -> None:
    """Round `context.shrunk`, and store it in the reference's row-major and column-major views."""
    views = layer * L.VIEWS
    values = round_shift(simd.load(context.shrunk, 0, 64), L.WEIGHT_BITS)
    values = simd.minimum(simd.maximum(values, -L.INT16_MAX), L.INT16_MAX)
    simd.store(context.known, views + L.ROWS, simd.cast(values, np.int16))
    for row in range(L.SIDE):
        for column in range(L.SIDE):
            value = context.known[np.uint64(views + L.ROWS + row * L.SIDE + column)]
            context.known[np.uint64(views + L.COLUMNS + column * L.SIDE + row)] = value


@kernel(inline=True)
def _first_covering(context: Record, layer: int, y: int, x: int) -> tuple[int, int]:
    """Return the row and column of the reference block at the top left corner of block (y, x)."""
    own, other = context.sampling[0], context.sampling[layer]
    return y * wide(other[0]) // wide(own[0]), x * wide(other[1]) // wide(own[1])


@kernel(inline=True)
def _nearest_block(blocks: Array, y: int, x: int) -> tuple[int, int]:
    return min(y, blocks.shape[0] - 1), min(x, blocks.shape[1] - 1)


@kernel(inline=True)
def load_hint(context: Record, blocks: Array, y: int, x: int) -> None:
    """Copy one block of the previous component without resampling, for the quick method."""
    top, left = _first_covering(context, 1, y, x)
    simd.store(context.hint, 0, simd.load(blocks[_nearest_block(blocks, top, left)], 0, 64))


@kernel(inner=True)
def load_reference(
    tables: Record, context: Record, layer: int, blocks: Array, y: int, x: int
) -> None:
    """Compute the DCT of the reference's area under block (y, x), at that block's scale."""
    own, other = context.sampling[0], context.sampling[layer]
    top, left = _first_covering(context, layer, y, x)
    down, across = max(wide(other[0] // own[0]), 1), max(wide(other[1] // own[1]), 1)
    simd.store(context.shrunk, 0, simd.splat(np.int32(0), 64))
    for row in range(down):
        simd.store(context.narrowed, 0, simd.splat(np.int32(0), 64))
        for column in range(across):
            block = blocks[_nearest_block(blocks, top + row, left + column)]
            _add_narrowed(tables, context, layer, block, _matrix_at(across, column))
        _add_shrunk(tables, context, _matrix_at(down, row))
    _store_reference(context, layer)
