"""The inverse DCT, from `tile.coefficients` to the tile's pixels.

For nearly every block the intermediate values fit in int16, which halves the number of
multiplications. Other blocks take a simple int32 path. Both paths give the same sums, which wrap
around in int32.
"""

from typing import NamedTuple

import numpy as np

from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import round_shift
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import REGION
from .arithmetic import clamp_lanes, times_slope
from .state import PLANE, STRIDE
from .tables import PLACE_BITS, PLACE_STRIDE

_INT16_MIN, _INT16_MAX = -(1 << 15), (1 << 15) - 1
# A sample beyond this limit is clipped whatever is added to it. A sample within the limit still
# fits in int16 after the addition.
_SAMPLE_LIMIT = 5 * L.PIXEL_LIMIT
_SHORT = 8
_MAX_LANES = 16  # With more, AVX2 runs out of registers.


class CoefficientExtent(NamedTuple):
    """Bounds on the number, the positions and the size of a block's coefficients."""

    listed: int  # how many there are in `tile.coefficients`
    rows: int  # past this many rows and columns of the DCT, all are zero
    columns: int
    peak: int  # the greatest magnitude


class _ColumnSpan(NamedTuple):
    """The columns of a block that start at `x`, and how much of the spectrum is nonzero."""

    height: int
    x: int
    fours: int  # the number of groups of four rows of the spectrum
    pairs: int  # the number of pairs of columns


class _BlockTarget(NamedTuple):
    """Where a block's samples go, and what is added to them."""

    reference: int  # the offset of the reference pixels in `tile.pixels`
    own: int
    mean: int
    reference_mean: int
    slope: int


@kernel(inline=True)
def _write(tile: Record, target: _BlockTarget, at: int, sums: simd.Vec, lanes: int) -> None:
    """Round a row of sums, add the mean and the scaled reference, and store it at offset `at`."""
    # With these bounds, narrowing to int16 is one saturating instruction.
    samples = simd.cast(
        clamp_lanes(round_shift(sums, L.DCT_BITS), _INT16_MIN, _INT16_MAX), np.int16
    )
    if target.slope:
        reference = simd.load(tile.pixels, target.reference + at, lanes) - target.reference_mean
        samples = clamp_lanes(samples, -_SAMPLE_LIMIT, _SAMPLE_LIMIT)
        samples += times_slope(reference, target.slope)
    samples = clamp_lanes(samples, -L.PIXEL_LIMIT - target.mean, L.PIXEL_LIMIT - target.mean)
    simd.store(tile.pixels, target.own + at, samples + target.mean)


@kernel(inline=True)
def _two_products(words: simd.Vec, word: int, lanes: int) -> simd.Vec:
    """Multiply the two int16 in each of `words` by the two in `word`, and add the products."""
    factors = simd.reinterpret(simd.splat(np.int32(word), lanes), np.int16)
    return simd.multiply_pairs(simd.reinterpret(words, np.int16), factors)


@kernel(inline=True)
def _coefficient_pair(tile: Record, row: int, pair: int) -> int:
    both = simd.load(tile.spectrum, row * PLACE_STRIDE + 2 * pair, 2)
    return simd.total(simd.reinterpret(both, np.int32))


@kernel(inline=True)
def _transform_rows(group: Record, tile: Record, part: _ColumnSpan, lanes: int) -> bool:
    """Transform the rows of `tile.spectrum`, and return whether the results fit in int16.

    In each group of four rows, the two even rows are interleaved in one row of `tile.rows`, and the
    two odd rows in the next.
    """
    excess = simd.splat(np.int32(0), lanes)
    for line in range(2 * part.fours):
        row = 2 * line - (line & 1)
        low = high = simd.splat(np.int32(0), lanes)
        for pair in range(part.pairs):
            vectors = simd.load(group.row_pairs, pair * REGION + part.x, lanes)
            low += _two_products(vectors, _coefficient_pair(tile, row, pair), lanes)
            high += _two_products(vectors, _coefficient_pair(tile, row + 2, pair), lanes)
        low, high = round_shift(low, L.DCT_BITS), round_shift(high, L.DCT_BITS)
        excess |= (low - _INT16_MIN) | (high - _INT16_MIN)
        simd.store(tile.rows, line * REGION, (low & 0xFFFF) | (high << 16))
    return simd.less_bits(0, simd.reinterpret(excess, np.uint32) >> 16) == 0


@kernel(inline=True)
def _transform_columns(
    group: Record, tile: Record, part: _ColumnSpan, target: _BlockTarget, lanes: int
) -> None:
    """Transform the columns of `tile.rows`. Mirrored output rows share their even and odd sums."""
    for y in range(part.height // 2):
        even = odd = simd.splat(np.int32(0), lanes)
        for four in range(part.fours):
            line = 2 * four
            rows = simd.load(tile.rows, line * REGION, lanes)
            even += _two_products(rows, wide(group.column_pairs[y, np.uint64(line)]), lanes)
            rows = simd.load(tile.rows, (line + 1) * REGION, lanes)
            odd += _two_products(rows, wide(group.column_pairs[y, np.uint64(line + 1)]), lanes)
        _write(tile, target, y * STRIDE + part.x, even + odd, lanes)
        _write(tile, target, (part.height - 1 - y) * STRIDE + part.x, even - odd, lanes)


@kernel(inline=True)
def _in_16_bits(
    group: Record,
    tile: Record,
    extent: CoefficientExtent,
    target: _BlockTarget,
    lanes: int,
    height: int,
) -> bool:
    """Write the block, `lanes` columns at a time. Return False if a value overflows int16."""
    # Short sides are transformed in full, because loops of a constant length are unrolled.
    width, pairs = lanes, lanes // 2
    if lanes == _MAX_LANES:
        width, pairs = wide(tile.block_width), (extent.columns + 1) // 2
    fours = height // 4 if height <= _SHORT else (extent.rows + 3) // 4
    for x in range(0, width, lanes):
        for row in range(4 * fours):
            simd.store(tile.spectrum, row * PLACE_STRIDE + x, simd.splat(np.int16(0), lanes))
    for which in range(extent.listed):
        coefficient = simd.cast(simd.load(tile.coefficients, which, 1), np.int16)
        simd.store(tile.spectrum, tile.places[which], coefficient)
    for x in range(0, width, lanes):
        part = _ColumnSpan(height, x, fours, pairs)
        if not _transform_rows(group, tile, part, lanes):
            return False
        _transform_columns(group, tile, part, target, lanes)
    return True


@kernel(inner=True)
def _in_32_bits(
    group: Record, tile: Record, extent: CoefficientExtent, target: _BlockTarget
) -> None:
    for row in range(extent.rows):
        simd.store(tile.rows, row * REGION, simd.splat(np.int32(0), REGION))
    for which in range(extent.listed):
        place = wide(tile.places[which])
        row, column = (place >> PLACE_BITS) * REGION, place & (PLACE_STRIDE - 1)
        vector = simd.cast(simd.load(group.row_dct, column * REGION, REGION), np.int32)
        sums = simd.load(tile.rows, row, REGION) + vector * tile.coefficients[which]
        simd.store(tile.rows, row, sums)
    for y in range(tile.block_height):
        for x in range(0, tile.block_width, 4):
            samples = simd.splat(np.int32(0), 4)
            for row in range(extent.rows):
                line = round_shift(simd.load(tile.rows, row * REGION + x, 4), L.DCT_BITS)
                samples += line * wide(group.column_dct[row, y])
            _write(tile, target, y * STRIDE + x, samples, 4)


@kernel(inner=True)
def write_block(group: Record, tile: Record, extent: CoefficientExtent, slope: int) -> None:
    """Apply the inverse DCT to the current block's coefficients, and write to `tile.pixels`."""
    own = wide(tile.plane * PLANE + tile.y * STRIDE + tile.x)
    target = _BlockTarget(
        wide(tile.reference_at), own, wide(tile.border_mean), wide(tile.reference_mean), slope
    )
    height, width = wide(tile.block_height), wide(tile.block_width)
    if extent.peak > _INT16_MAX:
        done = False
    elif width == height == 4:
        done = _in_16_bits(group, tile, extent, target, 4, 4)
    elif width == height == 8:
        done = _in_16_bits(group, tile, extent, target, 8, 8)
    elif width == 4:
        done = _in_16_bits(group, tile, extent, target, 4, height)
    elif width == 8:
        done = _in_16_bits(group, tile, extent, target, 8, height)
    else:
        done = _in_16_bits(group, tile, extent, target, _MAX_LANES, height)
    if not done:
        _in_32_bits(group, tile, extent, target)
