"""Hands decoded pixels to Pillow, with no copy where that is possible."""

import numpy as np
import PIL
from PIL import Image

from ..arrays import Array
from ..threads import map_threads

_RAW_MODES = {"1": "1;8", "I;16": "I;16N"}
_PIXELS_PER_TASK = 1 << 18
_FEWEST_TASKS = 4
# Earlier versions crash when an image in a borrowed buffer is exported through Arrow.
_PILLOW_CAN_BORROW = int(PIL.__version__.partition(".")[0]) >= 13


def shown_samples(pixels: Array, mode: str) -> Array:
    """Return one plain band, or 16-bit colour, in the type of the mode that Pillow shows it in."""
    if mode in ("L", "I;16", "I"):
        band = pixels.reshape(pixels.shape[:2])
        return band.astype(np.int32) if mode == "I" else band
    high = np.right_shift(pixels, 8, out=np.empty(pixels.shape, np.uint8), casting="unsafe")
    return high.take((0, 0, 0, 1), axis=2) if high.shape[2] == 2 else high


def to_image(pixels: Array, mode: str, max_threads: int | None) -> Image.Image:
    """Return C-contiguous pixels as an image. RGB with a fourth band is taken over, not copied."""
    height, width = pixels.shape[:2]
    raw_mode = "RGBX" if mode == "RGB" and pixels.shape[2] == 4 else _RAW_MODES.get(mode, mode)
    if raw_mode == "RGBX" and _PILLOW_CAN_BORROW and pixels.flags.writeable:
        # `Image.frombuffer` does this for other modes, but would call the result RGBX.
        borrowed = Image.core.map_buffer(pixels, (width, height), "raw", 0, (mode, 0, 1))  # type: ignore[attr-defined]
        image = Image.Image()
        image.im, image._mode, image._size = borrowed, mode, (width, height)
        return image
    image = Image.new(mode, (width, height), None)

    def fill(top: int) -> None:
        """Do what `Image.frombytes` does, but for some of the rows."""
        strip = pixels[top : top + rows]
        decoder = Image._getdecoder(mode, "raw", raw_mode)
        decoder.setimage(image.im, (0, top, width, top + len(strip)))
        decoder.decode(strip.data)

    # A large picture is copied on threads, or this would hold back a threaded decoder.
    rows = max(_PIXELS_PER_TASK // width, 1)
    if height <= _FEWEST_TASKS * rows:
        rows = height
    map_threads(fill, range(0, height, rows), max_threads)
    return image
