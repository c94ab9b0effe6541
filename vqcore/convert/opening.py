"""Cheap ways to look at a file of any format: whether it is an image, its size, its first frame."""

import contextlib

from ..coding.decoder import Decoder
from ..errors import VQError
from ..files import StrPath, read_file
from ..format.header import MAGIC, parse_header
from ..format.modes import BANDS, WIDE_TYPES
from ..plugin.losses import LossKind
from ..walking import suffix_of
from .choosing import installed, reader_for
from .frames import AnyFrame, storable
from .own_files import load_still
from .reading import Outline, reading


def why_no_image(path: str, takes_wide: bool = True) -> str | None:
    """Say why a file is no image, if its format holds other data too. Only its header is read.

    Without `takes_wide`, an array of floats or of 32-bit integers counts as other data.
    """
    for each in installed():
        if each.header_bytes and suffix_of(path) in each.suffixes:
            try:
                with reading("it"):
                    contents = each.read(read_file(path, each.header_bytes))
                    mode = Outline.of_contents(contents).mode
            except VQError as error:
                return str(error)
            if not takes_wide and mode == BANDS and contents.dtype in WIDE_TYPES:
                return f"it holds {contents.dtype}, which no codec takes as it is"
    return None


def outline_of(data: bytes) -> Outline | None:
    """Read an image's size and mode from its header. Return None if that cannot be read."""
    with contextlib.suppress(VQError), reading("the picture"):
        if data.startswith(MAGIC):
            return Outline.of(parse_header(data))
        return Outline.of_contents(reader_for(data).read(data))
    return None


def open_picture(path: StrPath) -> AnyFrame:
    """Read the first frame of a `.vqi` file, or of any image that `vqi encode` takes."""
    data = read_file(path)
    if data.startswith(MAGIC):
        decoder = Decoder.open(data, folder=path)
        return decoder.image() if decoder.header.original else load_still(decoder, 0)
    with reading(path):
        contents = reader_for(data).read(data)
        Outline.of_contents(contents)
        for loss in contents.losses:
            if loss.kind == LossKind.MISREAD:
                raise ValueError(f"it would lose {loss.what}")
        for frame in contents.frames():
            return storable(frame.pixels, contents)
        raise ValueError("none of its frames can be read")
