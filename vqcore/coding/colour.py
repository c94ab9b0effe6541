"""Splits colour images into planes, for codecs that take one plane at a time.

The inverse transform uses integers, so every machine decodes the same pixels.
"""

from enum import IntEnum

import numpy as np

from ..arrays import Array
from ..errors import OptionError

# JFIF's YCbCr, in units of 1/65536.
_FORWARD = ((19595, 38470, 7471), (-11059, -21709, 32768), (32768, -27439, -5329))
_BACKWARD = ((0, 91881), (-22554, -46802), (116130, 0))
# Images are converted in strips of this many pixels, so the 32-bit intermediates stay small.
_STRIP_PIXELS = 1 << 18
_FRACTION_BITS = 16
_CHROMA_OFFSET = 128


class ColourTransform(IntEnum):
    """The transform from a layer's pixels to the codec's input. Files store these numbers."""

    WHOLE = 0
    YCBCR_444 = 1
    YCBCR_420 = 2
    PLANES = 3
    BANDS = 4


def split(pixels: Array, colour: ColourTransform) -> list[Array]:
    """Return the arrays to give the codec: the whole image, or each of its planes."""
    if colour is ColourTransform.WHOLE:
        return [pixels]
    if colour is ColourTransform.BANDS:
        return [pixels[..., 0] if pixels.shape[2:] == (1,) else pixels]
    if colour is ColourTransform.PLANES:
        return [pixels[..., band] for band in range(pixels.shape[2])]
    height, width = pixels.shape[:2]
    parts = [np.empty(size, np.uint8) for size in sizes(height, width, 3, colour)]
    for top, bottom in strips(height, width):
        bands = [pixels[top:bottom, :, band] for band in range(3)]
        for index, weights in enumerate(_FORWARD):
            plane = _clip(_weighted_sum(bands, weights) + (_CHROMA_OFFSET if index else 0))
            if index and colour is ColourTransform.YCBCR_420:
                parts[index][top // 2 : (bottom + 1) // 2] = _downsample(plane)
            else:
                parts[index][top:bottom] = plane
    return parts


def sizes(height: int, width: int, bands: int, colour: ColourTransform) -> list[tuple[int, int]]:
    """Return the height and width of each array that `split` gives."""
    if colour is ColourTransform.YCBCR_420:
        return [(height, width)] + [((height + 1) // 2, (width + 1) // 2)] * 2
    return [(height, width)] * (1 if colour is ColourTransform.WHOLE else bands)


def join(parts: list[Array], colour: ColourTransform) -> Array:
    """Undo `split`: return the image that the decoded arrays make up."""
    if colour is ColourTransform.WHOLE:
        return parts[0]
    if colour is ColourTransform.PLANES:
        return np.stack(parts, axis=-1)
    return ycbcr_to_rgb(*parts)


def ycbcr_to_rgb(luma: Array, blue: Array, red: Array) -> Array:
    """Convert uint8 planes of JPEG's YCbCr to RGB, in the same way on every machine.

    The chroma planes have the luma's size, or half its height and width rounded up.
    """
    chroma = blue, red
    are_planes = all(
        plane.ndim == 2 and plane.size and plane.dtype == np.uint8 for plane in (luma, *chroma)
    )
    halved = tuple((side + 1) // 2 for side in luma.shape)
    if not are_planes or blue.shape != red.shape or blue.shape not in (luma.shape, halved):
        given = ", ".join(f"{plane.dtype} {plane.shape}" for plane in (luma, *chroma))
        raise OptionError(f"{given} are not the uint8 planes of one picture")
    pixels = np.empty((*luma.shape, 3), np.uint8)
    for top, bottom in strips(*luma.shape):
        if blue.shape != luma.shape:
            rows = [doubled_rows(plane, top, bottom)[:, : luma.shape[1]] for plane in chroma]
        else:
            rows = [plane[top:bottom] for plane in chroma]
        centred = [plane.astype(np.int16) - _CHROMA_OFFSET for plane in rows]
        for band, weights in enumerate(_BACKWARD):
            pixels[top:bottom, :, band] = _clip(luma[top:bottom] + _weighted_sum(centred, weights))
    return pixels


def strips(height: int, width: int) -> list[tuple[int, int]]:
    """Return the top and bottom of each strip. Every top is even."""
    rows = max(_STRIP_PIXELS // width // 2 * 2, 2)
    return [(top, min(top + rows, height)) for top in range(0, height, rows)]


def doubled_rows(plane: Array, top: int, bottom: int) -> Array:
    """Upsample a plane by two, and return the rows from `top` to `bottom` of the result.

    The filter is bilinear: along each axis, 3/4 of the nearer sample and 1/4 of the farther.
    """
    rows = np.arange(top, bottom)
    farther = (rows // 2 + np.where(rows % 2, 1, -1)).clip(0, len(plane) - 1)
    tall = plane[rows // 2] * np.uint16(3) + plane[farther]
    nearer, padded = 3 * tall + 8, np.concatenate([tall[:, :1], tall, tall[:, -1:]], axis=1)
    doubled = np.empty((len(tall), 2 * plane.shape[1]), np.uint8)
    doubled[:, ::2] = (nearer + padded[:, :-2]) >> 4
    doubled[:, 1::2] = (nearer + padded[:, 2:]) >> 4
    return doubled


def _weighted_sum(planes: list[Array], weights: tuple[int, ...]) -> Array:
    total = np.full(planes[0].shape, 1 << (_FRACTION_BITS - 1), np.int32)
    for plane, weight in zip(planes, weights, strict=True):
        if weight:
            total += plane * np.int32(weight)
    return total >> _FRACTION_BITS


def _clip(values: Array) -> Array:
    return values.clip(0, 255).astype(np.uint8)


def _downsample(plane: Array) -> Array:
    even = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge").astype(np.uint16)
    total = even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]
    return _clip((total + 2) >> 2)
