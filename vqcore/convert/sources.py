"""Reads a file of any format into frames and metadata, and lists what is lost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from PIL import Image

from ..coding.decoder import Decoder
from ..fields import Field
from ..files import StrPath
from ..format import limits
from ..format.header import MAGIC
from ..plugin.file_format import FileContents
from ..plugin.losses import Loss, LossKind
from . import own_files
from .choosing import reader_for
from .editing import strip_metadata
from .frames import AnyFrame, as_frame, kept, load_frames
from .reading import Outline, check_pixel_count, reading
from .shrinking import Shrinker

MAX_SIZE = Field("max_size", int, None, low=1)
_Loaded = tuple[FileContents, Sequence[AnyFrame], list[int]]


class Source(NamedTuple):
    """The frames and metadata that were read from a file, and the losses in reading it."""

    frames: Sequence[AnyFrame]
    durations: list[int]
    """Of each frame, in milliseconds."""
    info: dict[str, Any]
    """Keywords for `Encoder.encode`, or the `info` of `write_picture`."""
    losses: tuple[Loss, ...]
    is_measurement: bool = False
    no_data: float | None = None
    is_shrunk: bool = False
    is_stack: bool = False


def read_source(
    data: bytes,
    name: str,
    *,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    folder: StrPath | None = None,
    stack: bool = False,
) -> Source:
    """Read a file's content. `name` is for messages, and `folder` holds a `.vqi`'s model.

    `strip` leaves out all metadata but colour, orientation and the loop count. `max_size` shrinks
    the frames to fit a square of that side. `max_pixels` is as for `check_pixel_count`. With
    `stack`, several frames are a stack, and so is an array file's first axis.
    """
    max_size = MAX_SIZE.check(max_size)
    if data.startswith(MAGIC):
        contents, frames, durations = _read_ours(
            Decoder.open(data, folder=folder), name, max_pixels
        )
    else:
        contents, frames, durations = _read_other(data, name, max_pixels, stack)
    is_shrunk = max_size is not None and max(frames[0].size) > max_size
    with reading(name):
        if is_shrunk:
            frames = kept(map(Shrinker(contents, frames[0], max_size), frames))
        if strip:
            strip_metadata(contents)
    is_stack = contents.is_stack or (stack and len(frames) > 1)
    facts = contents.is_measurement, contents.no_data, is_shrunk, is_stack
    return Source(frames, durations, contents.info, tuple(contents.losses), *facts)


def read_metadata(data: bytes, name: str) -> tuple[dict[str, Any], tuple[Loss, ...]]:
    """Return the `info` and the losses that `read_source` would, without decoding the pixels."""
    with reading(name):
        contents = reader_for(data).read(data)
    return contents.info, tuple(contents.losses)


def read_packed(decoder: Decoder, name: str) -> tuple[FileContents, Image.Image]:
    """Return what the original of a packed file holds, and its first image."""
    contents, frames, _ = _read_ours(decoder, name, limits.MAX_PIXELS)
    if len(frames) > 1:
        contents.lose(LossKind.PAGES, "all frames but the first, which --original keeps")
    # The header of a packed file states what Pillow shows, which may be less than a format reads.
    return contents, frames[0] if isinstance(frames[0], Image.Image) else decoder.image()


def _read_ours(decoder: Decoder, name: str, max_pixels: int | None) -> _Loaded:
    header = decoder.header
    if header.original:
        check_pixel_count(header.width, header.height, name, max_pixels)
        decoder.head()  # This refuses an original that Pillow cannot open, or of another size.
        return _read_other(decoder.unpack(), name, max_pixels)
    contents = own_files.contents_of(header)
    contents.losses += Outline.of(header).check(name, max_pixels)
    stills = (own_files.load_still(decoder, index) for index in range(header.frame_count))
    return contents, kept(map(as_frame, stills)), list(header.durations)


def _read_other(data: bytes, name: str, max_pixels: int | None, stack: bool = False) -> _Loaded:
    with reading(name):
        reader = reader_for(data)
        contents = reader.read_stack(data) if stack else reader.read(data)
        contents.losses += Outline.of_contents(contents).check(name, max_pixels)
        return contents, *load_frames(contents)
