"""Classifies a rectangle of decoded pixels by the strength and direction of its gradients."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .arithmetic import log16, quotient
from .state import STRIDE

# A mask of the pixels of a cell that are the top left corner of one of its nine 2x2 squares.
_SQUARES = np.array([-1, -1, -1, 0] * 3 + [0] * 4, np.int16)
_SQUARES_PER_CELL = 9
EIGHTHS = (11, 19, 26, 32, 38, 45, 53)
"""The thresholds between the eighths of a right angle, as values of 64 |q| / (|p| + |q| + 1)."""
_DIRECTIONS = 16


def _direction_table() -> Array:
    """Tabulate the direction by the sign of q, the sign of p and the ratio of `EIGHTHS`."""
    angles = np.searchsorted(EIGHTHS, np.arange(64), side="right")
    quadrants = np.stack([angles, 15 - angles, 31 - angles, 16 + angles])
    return (((quadrants + 1) >> 1) % _DIRECTIONS).astype(np.uint8)


_DIRECTION = _direction_table()


@kernel(inline=True)
def load_cell(pixels: Array, at: int) -> simd.Vec:
    """Return the 4x4 pixels from `at` on, row by row."""
    upper = simd.join(simd.load(pixels, at, 4), simd.load(pixels, at + STRIDE, 4))
    at += 2 * STRIDE
    return simd.join(upper, simd.join(simd.load(pixels, at, 4), simd.load(pixels, at + STRIDE, 4)))


@kernel(inline=True)
def _diagonals(cell: simd.Vec) -> tuple[simd.Vec, simd.Vec]:
    """Return the differences along both diagonals of each 2x2 square of a cell."""
    # Rows are 64-bit lanes, so a shift moves a pixel left, and a permutation moves it up.
    upper, mask = simd.reinterpret(cell, np.uint64), simd.load(_SQUARES, 0, 16)
    lower = simd.permute(upper, 0x3321)
    falling = simd.reinterpret(lower >> 16, np.int16) - cell
    rising = simd.reinterpret(upper >> 16, np.int16) - simd.reinterpret(lower, np.int16)
    return falling & mask, rising & mask


@kernel(inline=True)
def classify(energy: int, p: int, q: int, squares: int, log_step: int) -> int:
    """Return the gradient class for an energy, summed over `squares`, and a direction.

    The angle of the vector (p, q) is twice that of the gradients.
    """
    strength = clamp(((log16(energy + 1) - log16(squares) - 2 * log_step + 246) * 38) >> 10, 0, 6)
    across, up = abs(p), abs(q)
    ratio, quadrant = quotient(64 * up, across + up + 1), 2 * wide(q < 0) + wide(p < 0)
    direction = wide(_DIRECTION[np.uint64(quadrant), np.uint64(ratio)])
    length = 8 * max(across, up) + 3 * min(across, up)
    # Use a mask, because a branch would often be mispredicted.
    directed = -(wide(strength > 0) & wide(16 * length > 70 * energy))
    return strength + (directed & ((_DIRECTIONS - 1) * strength - 9 + direction))


@kernel(inline=True)
def gradient_class(
    tile: Record, corner: int, down: int, across: int, row_gap: int, column_gap: int
) -> int:
    """Return the gradient class of `down` by `across` cells that start at `tile.pixels[corner]`.

    The gaps are the distances in pixels from the start of one cell to the start of the next.
    """
    uu = vv = uv = simd.splat(np.int32(0), 8)
    for row in range(down):
        start = corner + row * row_gap * STRIDE
        for column in range(across):
            u, v = _diagonals(load_cell(tile.pixels, start + column * column_gap) >> 1)
            uu += simd.multiply_pairs(u, u)
            vv += simd.multiply_pairs(v, v)
            uv += simd.multiply_pairs(u, v)
    # The sums of squares fit in 32 bits only as unsigned numbers.
    falling, rising = simd.total(uu) & 0xFFFFFFFF, simd.total(vv) & 0xFFFFFFFF
    product = simd.total(simd.cast(simd.add_halves(uv), np.int64))
    squares = _SQUARES_PER_CELL * down * across
    return classify(falling + rising, 2 * product, falling - rising, squares, wide(tile.log_step))
