"""Makes the preview: a small copy that a large image carries, so that thumbnails are quick."""

import bisect
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..format import container
from ..format.container import PREVIEW_CHUNK, Chunk
from ..format.modes import ARRAY_MODES, BANDS
from .images import to_image
from .stills import Still

DEFAULT_SIDE = 512
DEFAULT_MIN_PIXELS = 6_000_000
MAX_SIDE = 2048
"""At this size even an exact preview stays well within a file's limit on chunks."""
_SHARE_OF_BYTES = 0.029
"""The preview's budget as a share of the frame's bytes, unless its share of pixels is greater."""
# A binary search of five encodings picks one of these. They are denser where size changes fastest.
_QUALITIES = (*range(0, 15, 3), *range(15, 40, 2), *range(40, 91, 5))
_MIN_QUALITY = 15
_PIXELS_PER_STRIP = 1 << 20


class PreviewMaker:
    """Makes the preview of one image, and caches it while the image is tried at several qualities.

    `side` is the preview's long side, or None for the default. `encode` is `vqcore.encode`.
    """

    def __init__(self, side: int | None, encode: Callable[..., bytes]) -> None:
        self._side, self._encode = side, encode
        self._coders: dict[Any, Callable[..., bytes]] = {}

    def chunks(
        self, still: Still, colour_bytes: int, quality: float, budget: float | None = None
    ) -> list[Chunk]:
        """Return the preview's chunk in a list, which is empty if there is to be no preview.

        `colour_bytes` is the size of the first frame's colour layer at `quality`. `budget` is the
        preview's size to aim for, in place of the usual share of `colour_bytes`.
        """
        height, width = still.pixels.shape[:2]
        side = self._side
        if side is None:
            is_large = height * width >= DEFAULT_MIN_PIXELS
            side = DEFAULT_SIDE if is_large and still.mode != BANDS else 0
        if not 0 < side < max(height, width):
            return []
        scale = side / max(height, width)
        if still.format not in self._coders:
            small = _shrunk(still, max(round(width * scale), 1), max(round(height * scale), 1))
            encode = functools.partial(self._encode, small, mode=still.mode, preview=0)
            self._coders[still.format] = functools.cache(encode)
        encode_small = self._coders[still.format]
        if _is_categorical(still) or still.mode in ("I;16", *ARRAY_MODES):
            return [Chunk(PREVIEW_CHUNK, encode_small(lossless=True))]
        budget = budget or colour_bytes * max(_SHARE_OF_BYTES, scale**2)
        return [Chunk(PREVIEW_CHUNK, _best_within(encode_small, budget, quality))]


def _best_within(encode: Callable[..., bytes], budget: float, picture_quality: float) -> bytes:
    """Return the best encoding within the budget, or else the one at the lowest allowed quality."""

    def colour_bytes(quality: float) -> int:
        # Alpha is exact at every quality, so it does not count against the budget.
        return len(container.read(encode(quality=quality)).frames[0].layers[0].payload)

    least = bisect.bisect(_QUALITIES, min(picture_quality, _MIN_QUALITY)) - 1
    past = bisect.bisect(_QUALITIES, budget, least + 1, key=colour_bytes)
    return encode(quality=_QUALITIES[past - 1])


def _is_categorical(still: Still) -> bool:
    """Tell whether the values are indices or keys, which must not be interpolated."""
    return still.mode == "1" or still.is_indexed or still.transparency is not None


def _shrunk(still: Still, width: int, height: int) -> Array:
    whole_height, whole_width = still.pixels.shape[:2]
    if _is_categorical(still):
        rows = (2 * np.arange(height) + 1) * whole_height // (2 * height)
        columns = (2 * np.arange(width) + 1) * whole_width // (2 * width)
        return still.pixels[np.ix_(rows, columns)]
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
