"""Reduces 16-bit samples to 8 bits. Instruments often use only 10, 12 or 14 of the 16."""

import numpy as np

from ..arrays import Array

_USUAL_BITS = (8, 10, 12, 14, 16)
_BYTE_BITS = 8
_BYTE_MAX = 255


def bits_used(pixels: Array) -> int:
    """Return the smallest common bit depth that holds every sample."""
    needed = int(pixels.max()).bit_length()
    return next(bits for bits in _USUAL_BITS if bits >= needed)


def to_8_bits(pixels: Array, bits: int | None = None) -> Array:
    """Keep the top 8 bits of samples of depth `bits`, which is inferred if it is not given."""
    shift = (bits or bits_used(pixels)) - _BYTE_BITS
    return np.minimum(pixels >> shift, _BYTE_MAX).astype(np.uint8)
