"""Turns a `.vqi` file into pixels."""

import os
from collections.abc import Sequence
from typing import IO, Any, Literal

import numpy as np
from PIL import Image

from .. import streams
from ..arrays import Array
from ..errors import FileError, OptionError, out_of_memory
from ..fields import Field
from ..files import StrPath, opened
from ..format.frames import read_frames, read_preview, read_start, whole_frames
from ..format.header import Header, parse_header, read_header
from ..format.layers import CodedFrame
from ..format.limits import MAX_SIDE
from ..geometry import Rect
from ..models import store
from ..models.model import Model
from ..plugin.options import Options
from .boxes import checked_box
from .layer_reader import LayerReader
from .packed import Draft, PackedReader
from .pixel_reader import DecodedLayer, PixelReader
from .resolving import Resolver

Source = bytes | bytearray | memoryview | StrPath | IO[bytes]
FrameChoice = int | Literal["all"] | None
_FACTOR = Field("factor", int, 1, low=1, high=MAX_SIDE)
_REDUCIBLE_MODES = ("L", "LA", "RGB", "RGBA", "CMYK")
_BUFFERS = (bytes, bytearray, memoryview)


class Decoder:
    """A file whose structure and checksum have been checked. It decodes one frame at a time.

    It remembers the last frame of an animation, so reading frames in order decodes each one once.
    """

    def __init__(
        self,
        data: bytes,
        header: Header,
        frames: tuple[CodedFrame, ...],
        model: Model | None = None,
        folder: StrPath | None = None,
        max_threads: int | None = None,
    ) -> None:
        self.data, self.header, self.frames = data, header, frames
        self._resolver, self._max_threads = Resolver(header.chunks, model, folder), max_threads
        self._latest: dict[int, DecodedLayer] = {}

    @classmethod
    def open(
        cls,
        data: Source,
        *,
        model: Model | StrPath | None = None,
        folder: StrPath | None = None,
        max_threads: int | None = None,
    ) -> "Decoder":
        """Read and check a file. The arguments are those of `decode`."""
        max_threads = _checked_threads(max_threads)
        if not isinstance(data, _BUFFERS):
            data, path = _read_source(data)
            folder = folder or path
        try:
            content = bytes(data)
            header = parse_header(content)
            frames = read_frames(content, header)
        except MemoryError:
            raise out_of_memory("read the file") from None
        given = None if model is None else store.open_model(model)
        return cls(content, header, frames, given, folder, max_threads)

    @classmethod
    def from_stream(
        cls,
        stream: IO[bytes],
        header: Header,
        *,
        folder: StrPath | None = None,
        max_threads: int | None = None,
        allow_truncated: bool = False,
    ) -> "Decoder":
        """Read and check the file that a stream starts with. `header` is from `read_header`.

        With `allow_truncated`, the frames before a cut decode unchecked, and the rest are blank.
        """
        max_threads = _checked_threads(max_threads)
        try:
            data = read_start(stream, header.file_size)
            cut = allow_truncated and len(data) < header.file_size
            frames = (whole_frames if cut else read_frames)(data, header)
        except MemoryError:
            raise _too_large(header) from None
        return cls(data, header, frames, None, folder, max_threads)

    def pixels(self, frame: FrameChoice = None, *, box: Sequence[int] | None = None) -> Array:
        """Return a frame as an array, or only its `box`: left, top, right and bottom.

        With `frame="all"`, the frames lie along the first axis. By default this returns all of a
        stack, and the first frame of any other file. For modes P and PA the array holds the
        palette's indices.
        """
        if frame is None:
            frame = "all" if self.header.is_stack else 0
        try:
            if isinstance(frame, str) and frame == "all":
                return self._all_frames(self._checked(0, box)[1])
            return self._reader().pixels(*self._checked(frame, box))
        except MemoryError:
            raise _too_large(self.header) from None

    def _all_frames(self, part: Rect | None) -> Array:
        reader, count = self._reader(), self.header.frame_count
        first = reader.pixels(0, part)
        try:
            frames = np.empty((count, *first.shape), first.dtype)
        except MemoryError:
            raise out_of_memory(f"hold {count} frames: decode them one at a time") from None
        for index in range(count):
            frames[index] = reader.pixels(index, part) if index else first
        return frames

    def image(
        self, frame: int = 0, *, box: Sequence[int] | None = None, draft: Draft | None = None
    ) -> Image.Image:
        """Return a frame, or only its `box`, as a PIL image with its palette and `info`.

        16-bit colour comes as its high bytes, and several plain bands raise a `FileError`.
        `draft` is for a packed file: the mode and the size to give the original's `Image.draft`.
        """
        header, (frame, part) = self.header, self._checked(frame, box)
        try:
            image = self._reader().image(frame, part, draft)
        except MemoryError:
            raise _too_large(header) from None
        return self._with_metadata(image, frame)

    def reduced(self, factor: int, frame: int = 0) -> Image.Image:
        """Return a frame as a PIL image of 1/`factor` of its size, rounded up.

        If `factor` is among the codec's `reductions`, this takes less time and memory than
        `image(frame).reduce(factor)`. The mode must be L, LA, RGB, RGBA or CMYK.
        """
        factor, (frame, _) = _FACTOR.check(factor), self._checked(frame, None)
        if self.header.mode not in _REDUCIBLE_MODES:
            raise OptionError(f"mode {self.header.mode} cannot be decoded at a reduced size")
        try:
            return self._with_metadata(self._reader().reduced(frame, factor), frame)
        except MemoryError:
            raise _too_large(self.header) from None

    def _with_metadata(self, image: Image.Image, frame: int) -> Image.Image:
        if info := self.header.frame_info(frame):
            if palette := info.pop("palette", None):
                image.putpalette(palette)
            image.info.update(info.items())
        return image

    def unpack(self) -> bytes:
        """Return the file that a packed file holds, byte for byte."""
        try:
            return self._reader().unpack()
        except MemoryError:
            raise out_of_memory("unpack the file") from None

    def head(self) -> Image.Image | None:
        """Open the header of a packed file's original with Pillow, to get its `info` cheaply.

        The result has no pixels. For a file that is not packed, return None.
        """
        try:
            return self._reader().head()
        except MemoryError:
            raise _too_large(self.header) from None

    def preview(self) -> "Decoder | None":
        """Return a decoder for the file's preview, or None if it has no preview."""
        found = read_preview(self.header)
        if found is None:
            return None
        return Decoder(*found, None, self._resolver.folder, self._max_threads)

    def models(self) -> set[Model]:
        """Find and return the models that the frames need."""
        codings = {layer.coding for frame in self.frames for layer in frame.layers}
        return {model for coding in codings if (model := self._resolver.resolve(coding)[1])}

    def first_layer(self) -> LayerReader | None:
        """Return the reader of the first frame's colour. A packed file has none."""
        reader = self._reader()
        return reader.layer(0, 0) if isinstance(reader, PixelReader) else None

    def _reader(self) -> PixelReader | PackedReader:
        """Choose between the two kinds of file. A packed file that is cut short is left blank."""
        header = self.header
        is_packed = header.chunks and self.frames and header.original
        shared = header, self.frames, self._resolver, self._max_threads
        return PackedReader(*shared) if is_packed else PixelReader(*shared, self._latest)

    def _checked(self, frame: Any, box: Any) -> tuple[int, Rect | None]:
        header, last = self.header, len(self.header.durations) - 1
        if type(frame) is not int or not 0 <= frame <= last:
            frame = Field("frame", int, 0, low=0, high=last).check(frame)
        return frame, None if box is None else checked_box(box, header.width, header.height)


def read_vqi(path: StrPath) -> bytes:
    """Read a `.vqi` file. If its header is invalid, the rest is not read."""
    with opened(path) as file:
        return _read_stream(file)


def _read_source(source: StrPath | IO[bytes]) -> tuple[bytes, StrPath | None]:
    """Return the bytes of a file, and its path if it has one."""
    if isinstance(source, str | os.PathLike):
        return read_vqi(source), source
    with streams.rewound(streams.check_stream(source)) as stream:
        return _read_stream(stream), streams.path_of(stream)


def _read_stream(stream: IO[bytes]) -> bytes:
    if not streams.is_seekable(stream):
        return stream.read()
    # Reading one extra byte reveals any data after the stated end.
    return read_start(stream, read_header(stream).file_size + 1)


def _checked_threads(max_threads: int | None) -> int | None:
    if max_threads is None or (type(max_threads) is int and max_threads > 0):
        return max_threads
    return Options.fields()["max_threads"].check(max_threads)


def _too_large(header: Header) -> FileError:
    return out_of_memory(f"decode a picture of {header.width}x{header.height}")


def inspect(data: Source) -> Header:
    """Check and describe a file, given as for `decode`. Nothing is decoded."""
    return Decoder.open(data).header


def decode(
    data: Source,
    *,
    frame: FrameChoice = None,
    box: Sequence[int] | None = None,
    model: Model | StrPath | None = None,
    folder: StrPath | None = None,
    max_threads: int | None = None,
) -> Array:
    """Return the pixels of a file, given as bytes, by its path or as a binary file object.

    `frame` is a frame's number, or "all" for every frame along the first axis. By default a stack
    comes whole, and any other file gives its first frame.
    `box` is the left, top, right and bottom of the part to decode, as for `Image.crop`.
    Pass `model` if it cannot be found. `folder` is where bytes came from: the search for their
    model starts there.
    """
    decoder = Decoder.open(data, model=model, folder=folder, max_threads=max_threads)
    return decoder.pixels(frame, box=box)
