"""A whole `.vqi` file, to write or to take apart. `docs/formats.md` gives the layout."""

from dataclasses import dataclass

from . import wire
from .frames import read_frames
from .header import MAGIC, VERSION, parse_header, write_fields
from .layers import CodedFrame, write_frames
from .metadata import Chunk
from .modes import BANDS, PixelLayout


@dataclass(frozen=True)
class Container:
    """The complete content of a file."""

    width: int
    height: int
    mode: str
    frames: tuple[CodedFrame, ...]
    chunks: tuple[Chunk, ...] = ()
    layout: PixelLayout | None = None
    """The layout of plain bands. Any other mode implies its layout."""


def write(file: Container) -> bytes:
    """Return the bytes of a file."""
    durations = [frame.duration for frame in file.frames]
    parts = write_fields((file.width, file.height), file.mode, file.layout, file.chunks, durations)
    parts += write_frames(file.frames)
    size = wire.number(sum(map(len, parts)) + wire.CHECKSUM)
    return wire.with_checksum([MAGIC, wire.number(VERSION), size, *parts])


def read(data: bytes) -> Container:
    """Check and parse a whole file."""
    header = parse_header(data)
    frames = read_frames(data, header)
    layout = header.layout if header.mode == BANDS else None
    return Container(header.width, header.height, header.mode, frames, header.chunks, layout)
