"""Hands decoded pixels to Pillow, with no copy where that is possible."""

import numpy as np
import PIL
from PIL import Image

from ..arrays import Array
from ..errors import FileError
from ..threads import map_threads

_RAW_MODES = {"1": "1;8", "I;16": "I;16N"}
_PIXELS_PER_TASK = 1 << 18
_MIN_TASKS = 4
# Earlier versions crash when an image that shares an array's memory is exported through Arrow.
_PILLOW_CAN_SHARE_MEMORY = int(PIL.__version__.partition(".")[0]) >= 13


def shown_samples(pixels: Array, mode: str) -> Array:
    """Convert one plain band, or 16-bit colour, to the samples of the Pillow mode that shows it."""
    if mode in ("1", "L", "I;16", "I", "F"):
        band = pixels.reshape(pixels.shape[:2])
        return _in_32_bits(band, mode) if mode in ("I", "F") else band
    high = np.right_shift(pixels, 8, out=np.empty(pixels.shape, np.uint8), casting="unsafe")
    return high.take((0, 0, 0, 1), axis=2) if high.shape[2] == 2 else high


@np.errstate(all="ignore")
def _in_32_bits(band: Array, mode: str) -> Array:
    shown = band.astype(np.int32 if mode == "I" else np.float32, copy=False)
    if not np.can_cast(band.dtype, shown.dtype):
        overflows = shown < 0 if mode == "I" else np.isinf(shown) & np.isfinite(band)
        if overflows.any():
            raise FileError(
                f"Pillow's mode {mode} cannot hold the {band.dtype} value {band[overflows][0]}: "
                "read the file with vqcore.decode"
            )
    return shown


def to_image(pixels: Array, mode: str, max_threads: int | None) -> Image.Image:
    """Return C-contiguous pixels as a PIL image. For RGBX, the image shares the array's memory."""
    height, width = pixels.shape[:2]
    raw_mode = "RGBX" if mode == "RGB" and pixels.shape[2] == 4 else _RAW_MODES.get(mode, mode)
    if raw_mode == "RGBX" and _PILLOW_CAN_SHARE_MEMORY and pixels.flags.writeable:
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

    # A large image is copied on several threads, or the copy would slow down a threaded decoder.
    rows = max(_PIXELS_PER_TASK // width, 1)
    if height <= _MIN_TASKS * rows:
        rows = height
    map_threads(fill, range(0, height, rows), max_threads)
    return image
