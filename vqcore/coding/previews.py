"""Makes the preview: a small copy that a large image carries, so that thumbnails are quick."""

import bisect
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..format.header import CHUNK_OVERHEAD, PREVIEW_CHUNK
from ..format.metadata import Chunk
from ..format.modes import ARRAY_MODES, BANDS
from .decoder import Decoder
from .images import to_image
from .stills import Still
from .targets import psnr

DEFAULT_SIDE = 512
DEFAULT_MIN_PIXELS = 6_000_000
MAX_SIDE = 2048
"""At this size even an exact preview stays well within a file's limit on chunks."""
DEFAULT_MAX_SHARE = 0.08
"""A preview that no one asked for is left out if it would add more than this to the file."""
_THUMBNAIL_PSNR = 41.5
"""How close a thumbnail from the preview must be, in dB, to one from the exact small image."""
_QUALITIES = (*range(10, 90, 6), 95)  # A binary search of four encodings picks one of these.
_PIXELS_PER_STRIP = 1 << 20


class PreviewMaker:
    """Makes the preview of one image, and caches it while the image is tried at several qualities.

    `side` is the preview's long side, or None for the default. `encode` is `vqcore.encode`, and
    `light` is the default codec's option.
    """

    def __init__(self, side: int | None, encode: Callable[..., bytes], light: bool = False) -> None:
        self._side, self._encode, self._light = side, encode, light
        self._previews: dict[Any, bytes] = {}

    def chunks(self, still: Still, file_bytes: int) -> list[Chunk]:
        """Return the preview's chunk in a list, which is empty if there is to be no preview.

        `file_bytes` is the size of the rest of the file.
        """
        height, width = still.pixels.shape[:2]
        side = self._side
        if side is None:
            is_large = height * width >= DEFAULT_MIN_PIXELS
            side = DEFAULT_SIDE if is_large and still.mode != BANDS else 0
        if not 0 < side < max(height, width):
            return []
        if still.format not in self._previews:
            scale = side / max(height, width)
            small = _shrunk(still, max(round(width * scale), 1), max(round(height * scale), 1))
            self._previews[still.format] = self._encoded(still._replace(pixels=small))
        data = self._previews[still.format]
        is_too_large = len(data) + CHUNK_OVERHEAD > DEFAULT_MAX_SHARE * file_bytes
        return [] if self._side is None and is_too_large else [Chunk(PREVIEW_CHUNK, data)]

    def _encoded(self, small: Still) -> bytes:
        """Encode the small image at the lowest quality that gives a faithful thumbnail."""
        encode = functools.partial(self._encode, small.pixels, mode=small.mode, preview=0)
        if _is_categorical(small) or small.mode in ("I;16", *ARRAY_MODES):
            return encode(lossless=True)
        # Shrinking hides nothing and averages synthetic texture away, so squared error is the aim.
        encode_at = functools.cache(
            lambda quality: encode(quality=quality, tune="psnr", light=self._light)
        )
        wanted = _thumbnail(small.image())

        def is_faithful(quality: int) -> bool:
            thumbnail = _thumbnail(Decoder.open(encode_at(quality)).image())
            return psnr(wanted, thumbnail) >= _THUMBNAIL_PSNR

        last = len(_QUALITIES) - 1
        return encode_at(_QUALITIES[bisect.bisect_left(_QUALITIES, True, 0, last, key=is_faithful)])


def _thumbnail(preview: Image.Image) -> Array:
    """Return the largest thumbnail that Pillow makes from a preview, which has half its size."""
    if preview.mode in ("LA", "RGBA"):
        preview = preview.convert(preview.mode.replace("A", "a"))  # Hidden colour does not count.
    return np.asarray(preview.resize(((preview.width + 1) // 2, (preview.height + 1) // 2)))


def _is_categorical(still: Still) -> bool:
    """Tell whether the values are indices or keys, which must not be interpolated."""
    # A wide type often holds labels, NaN or fill values.
    return still.mode == "1" or still.is_indexed or still.transparency is not None or still.is_wide


def nearest_samples(pixels: Array, width: int, height: int) -> Array:
    """Shrink an array without making up any value."""
    rows = (2 * np.arange(height) + 1) * pixels.shape[0] // (2 * height)
    columns = (2 * np.arange(width) + 1) * pixels.shape[1] // (2 * width)
    return pixels[np.ix_(rows, columns)]


def _shrunk(still: Still, width: int, height: int) -> Array:
    if _is_categorical(still):
        return nearest_samples(still.pixels, width, height)
    if still.mode not in ("I;16", *ARRAY_MODES):
        return _filtered(still.pixels, still.mode, width, height)
    bands = np.moveaxis(np.atleast_3d(still.pixels), 2, 0)
    small = np.dstack([_filtered(band, "I", width, height) for band in bands])
    return small.reshape(height, width, *still.pixels.shape[2:])


def _filtered(pixels: Array, mode: str, width: int, height: int) -> Array:
    whole_height, whole_width = pixels.shape[:2]
    # As `Image.thumbnail` does: the means of whole squares first, and then a good filter.
    factor = max(max(whole_width, whole_height) // (2 * max(width, height)), 1)
    box = (0, 0, whole_width / factor, whole_height / factor)
    small = np.asarray(
        _reduced(pixels, mode, factor).resize((width, height), Image.Resampling.LANCZOS, box)
    )
    ends = np.iinfo(pixels.dtype)
    return small.clip(ends.min, ends.max).astype(pixels.dtype)


def _reduced(pixels: Array, mode: str, factor: int) -> Image.Image:
    """Reduce a strip at a time, since a PIL image of the whole would double the memory."""
    height, width = pixels.shape[:2]
    reduced = Image.new(mode, (-(-width // factor), -(-height // factor)))
    rows = factor * max(_PIXELS_PER_STRIP // (factor * width), 1)
    for top in range(0, height, rows):
        strip = np.ascontiguousarray(pixels[top : top + rows], np.int32 if mode == "I" else None)
        reduced.paste(to_image(strip, mode, max_threads=1).reduce(factor), (0, top // factor))
    return reduced
