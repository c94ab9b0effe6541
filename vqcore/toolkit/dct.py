"""JPEG's orthonormal 8×8 DCT: a float forward transform, an integer inverse, and the zigzag."""

import numpy as np

from ..arrays import Array

BITS = 14
"""`INTEGER_BASIS` is in units of 2**-BITS."""

_CHUNK_BLOCKS = 1024
_MID_GREY = 128
# 2**13 cos(k pi / 16), written out so that no decoder depends on a maths library.
_COSINES = (8192, 8035, 7568, 6811, 5793, 4551, 3135, 1598, 0)


def _integer_entry(frequency: int, position: int) -> int:
    angle = (2 * position + 1) * frequency % 32 if frequency else 4
    angle = min(angle, 32 - angle)
    return _COSINES[angle] if angle <= 8 else -_COSINES[16 - angle]


def _zigzag_rank(index: int) -> tuple[int, int]:
    row, column = divmod(index, 8)
    return row + column, row if (row + column) % 2 else column


INTEGER_BASIS = np.array([[_integer_entry(k, n) for n in range(8)] for k in range(8)], np.int32)
"""The basis for decoders, as (frequency, position). It is the same on every machine."""

BASIS = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / 2
"""The basis for encoders and trainers, as float64 (frequency, position)."""
BASIS[0] = 8**-0.5

BLOCK_BASIS = np.kron(BASIS, BASIS).astype(np.float32)
"""The basis of a whole block, as (coefficient, pixel), both in raster order."""

ZIGZAG = np.array(sorted(range(64), key=_zigzag_rank))
"""The raster index of the coefficient at each step of the zigzag scan."""


def forward(blocks: Array) -> Array:
    """Return the float32 coefficients (count, 64) of blocks (count, 64), for encoders only."""
    coefficients = np.empty((len(blocks), 8, 8), np.float32)
    for start in range(0, len(blocks), _CHUNK_BLOCKS):
        part = slice(start, start + _CHUNK_BLOCKS)
        # This is a stack of small products, because one large product would start BLAS threads.
        coefficients[part] = BASIS @ blocks[part].reshape(-1, 8, 8) @ BASIS.T
    return coefficients.reshape(-1, 64)


def inverse(coefficients: Array, fraction_bits: int) -> Array:
    """Return the uint8 blocks (count, 64), centred on 128, of integer coefficients (count, 64).

    The coefficients are in units of 2**-`fraction_bits`. The sums are exact, and are rounded once.
    """
    blocks = np.empty((len(coefficients), 8, 8), np.uint8)
    basis, shift = INTEGER_BASIS.astype(np.int64), 2 * BITS + fraction_bits
    offset = (_MID_GREY << shift) + (1 << (shift - 1))  # The second term rounds to nearest.
    for start in range(0, len(blocks), _CHUNK_BLOCKS):
        part = slice(start, start + _CHUNK_BLOCKS)
        sums = basis.T @ coefficients[part].reshape(-1, 8, 8) @ basis
        blocks[part] = ((sums + offset) >> shift).clip(0, 255)
    return blocks.reshape(-1, 64)
