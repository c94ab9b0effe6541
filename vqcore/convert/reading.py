"""Opens a picture of any format, with errors that name the file."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

from PIL import Image, UnidentifiedImageError

from ..coding.decoder import Decoder
from ..errors import FileError, VQError
from ..files import StrPath, read_file
from ..format import container
from .losses import Loss

# Pillow knows these by sight, but cannot read them.
_STUBS = ("BUFR", "GRIB", "HDF5", "MPEG")


@contextlib.contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever Pillow's readers raise on a bad file into a `FileError` that names it."""
    try:
        yield
    except VQError:
        raise
    except UnidentifiedImageError as error:
        raise FileError(f"cannot read {name}: not a picture that Pillow knows") from error
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise FileError(f"cannot read {name}: {cause}") from error


def check_pixel_count(
    width: int, height: int, name: object, max_pixels: int | None = None
) -> tuple[Loss, ...]:
    """Refuse a picture past `max_pixels`. Without that, warn of one past Pillow's limit."""
    count, usual = width * height, Image.MAX_IMAGE_PIXELS
    has = f"has {count:,} pixels ({width}x{height})"
    if max_pixels is not None and count > max_pixels:
        raise FileError(f"{name} {has}, which is past the limit of {max_pixels:,} that was set")
    if max_pixels is None and usual is not None and count > usual:
        return (Loss("very large picture", f"it {has}, past Pillow's limit of {usual:,}"),)
    return ()


def open_picture(path: StrPath) -> Image.Image:
    """Read a `.vqi` file, or any picture that Pillow knows."""
    data = read_file(path)
    if data.startswith(container.MAGIC):
        return Decoder.open(data, folder=Path(path).parent).image()
    with reading(path), Image.open(io.BytesIO(data)) as image:
        image.load()
    return image


def picture_suffixes() -> set[str]:
    """The extensions of the files that Pillow reads, in lower case."""
    known = Image.registered_extensions().items()
    # Pillow opens MPO through its reader of JPEG.
    readable = {*Image.OPEN, "MPO"} - {*_STUBS}
    return {suffix for suffix, kind in known if kind in readable} - {".vqi"}
