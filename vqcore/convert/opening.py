"""A first look at a file of any format: whether it is a picture, its size, its first frame."""

import contextlib
import io

from PIL import Image

from ..coding.decoder import Decoder
from ..coding.stills import Still
from ..errors import VQError
from ..files import StrPath, read_file
from ..format import container
from ..walking import suffix_of
from .reading import Outline, opened, reading
from .sources import npy, samples_in, vqi

# Pillow knows these by sight, but cannot read them.
_STUBS = ("BUFR", "GRIB", "HDF5", "MPEG")
_LONGEST_NPY_HEADER = 1 << 14


def picture_suffixes() -> set[str]:
    """Return the extensions of the files that are read as pictures, in lower case."""
    known = Image.registered_extensions().items()
    # Pillow opens MPO through its reader of JPEG.
    readable = {*Image.OPEN, "MPO"} - {*_STUBS}
    return {npy.SUFFIX, *(suffix for suffix, kind in known if kind in readable)} - {".vqi"}


def refusal_of_array(path: str) -> str | None:
    """Return why a `.npy` file is no picture, judging by its header. Any other file gives None."""
    if suffix_of(path) != npy.SUFFIX:
        return None
    try:
        with reading("it"):
            npy.samples_of(read_file(path, _LONGEST_NPY_HEADER))[0].outline()
    except VQError as error:
        return str(error)
    return None


def outline_of(data: bytes) -> Outline | None:
    """Read a picture's size and mode from its header. Return None if that cannot be read."""
    with contextlib.suppress(VQError), reading("the picture"):
        if data.startswith(container.MAGIC):
            return Outline.of(container.parse_header(data))
        if samples := samples_in(data):
            return samples.outline()
        with opened(data) as image:
            return Outline(*image.size, image.mode)
    return None


def open_picture(path: StrPath) -> Image.Image | Still:
    """Read the first frame of a `.vqi` file, or of any picture that `vqi encode` takes."""
    data = read_file(path)
    if data.startswith(container.MAGIC):
        decoder = Decoder.open(data, folder=path)
        return decoder.image() if decoder.header.original else vqi.load_still(decoder, 0)
    with reading(path):
        if samples := samples_in(data):
            return next(samples.stills())
        with Image.open(io.BytesIO(data)) as image:
            image.load()
    return image
