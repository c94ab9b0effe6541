"""Converts between an image's pixels and the unsigned samples that are coded, and sizes tiles."""

import numpy as np

from vqcore import Array, Context

MAX_SIDE = 1024
"""The largest side of a tile."""
_BANDS_AT_FULL_SIDE = 4


def tile_side(bands: int) -> int:
    """Return the largest side of a tile. It shrinks for many bands, to bound a tile's samples."""
    side = MAX_SIDE
    while side * side * bands > MAX_SIDE * MAX_SIDE * _BANDS_AT_FULL_SIDE:
        side //= 2
    return side


def sign_bit(context: Context) -> int:
    """Return the sign bit of a signed sample type, or 0 for an unsigned one.

    Flipping that bit maps signed samples to unsigned ones in the same order.
    """
    return 1 << (8 * context.dtype.itemsize - 1) if context.dtype.kind == "i" else 0


def to_samples(pixels: Array, context: Context) -> Array:
    """Return pixels as unsigned samples (height, width, bands)."""
    samples = np.atleast_3d(pixels.view(np.uint8 if context.dtype.itemsize == 1 else np.uint16))
    return samples ^ bit if (bit := sign_bit(context)) else samples


def to_bytes(pixels: Array, context: Context) -> Array:
    """Return pixels as read-only `TileView.data`."""
    samples = to_samples(pixels, context)
    data = np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).view(np.uint8)
    data.flags.writeable = False
    return data


def from_bytes(data: Array, context: Context) -> Array:
    """Return `TileView.data` in the image's own type. This may change it in place."""
    dtype = context.dtype
    samples = data if dtype.itemsize == 1 else data.view("<u2").astype(np.uint16, copy=False)
    if dtype.kind == "i":
        samples ^= sign_bit(context)
        return samples.view(dtype)
    return samples.astype(dtype, copy=False)
