"""Checks an upload, and turns it into a `.vqi` file."""

import contextlib
import io
from collections.abc import Iterator

from PIL import Image, JpegImagePlugin, UnidentifiedImageError
from werkzeug.exceptions import RequestEntityTooLarge, UnprocessableEntity, UnsupportedMediaType

import vqcore

from .rendering import PREVIEW_SIDE

MAX_BYTES = 30_000_000
MAX_PIXELS = 50_000_000
MAX_SIDE = 20_000
# Pillow's other formats are less tried against hostile files, and EPS even runs a program.
_FORMATS = ("JPEG", "PNG", "WEBP", "GIF")
_TOO_LARGE = f"An image may have {MAX_PIXELS:,} pixels at most, and {MAX_SIDE:,} on a side."


def to_vqi(upload: bytes) -> bytes:
    """Pack a JPEG, or code another image's pixels exactly. A bad upload raises an HTTP error."""
    with _refusing_bad_files():
        image = Image.open(io.BytesIO(upload), formats=_FORMATS)
    # Only the header has been read, so a decompression bomb has cost nothing yet.
    if image.width * image.height > MAX_PIXELS or max(image.size) > MAX_SIDE:
        raise RequestEntityTooLarge(_TOO_LARGE)
    with _refusing_bad_files():
        image.load()  # `pack` would take even a damaged JPEG, which could never be shown.
        is_animated = getattr(image, "is_animated", False)
    # This includes MPO, in which phones add depth maps and the like as further frames.
    if isinstance(image, JpegImagePlugin.JpegImageFile):
        return vqcore.pack(upload, preview=PREVIEW_SIDE)
    if is_animated:
        raise UnprocessableEntity("Animations are not accepted.")
    try:
        return vqcore.encode(image, lossless=True, preview=PREVIEW_SIDE)
    except vqcore.OptionError as error:
        raise UnprocessableEntity("The image's metadata cannot be stored.") from error


@contextlib.contextmanager
def _refusing_bad_files() -> Iterator[None]:
    try:
        yield
    except UnidentifiedImageError as error:
        raise UnsupportedMediaType("The file is not a JPEG, PNG, WebP or GIF image.") from error
    except Image.DecompressionBombError as error:
        raise RequestEntityTooLarge(_TOO_LARGE) from error
    except MemoryError:
        raise
    except Exception as error:  # Pillow raises errors of many types on a damaged file.
        raise UnprocessableEntity("The image is truncated or damaged.") from error
