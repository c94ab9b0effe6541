"""A `.vqi` file to pixels."""

import os
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import FileError, ModelError, OptionError, out_of_memory
from ..fields import Field
from ..files import StrPath, opened
from ..format import container
from ..format.container import Coding, Header
from ..format.modes import WITHOUT_ALPHA
from ..format.vqm import id_of
from ..models import store
from ..models.model import Model
from ..plugin.interfaces import Codec
from ..plugin.options import Options
from ..plugin.registry import codecs
from .layers import Piece, decode_pieces, pieces_of
from .stills import Still

Source = bytes | bytearray | memoryview | StrPath


class Decoder:
    """A checked file, whose frames are decoded one at a time."""

    def __init__(
        self,
        header: Header,
        frames: tuple[container.Frame, ...],
        model: Model | None = None,
        folder: StrPath | None = None,
        max_threads: int | None = None,
    ) -> None:
        self.header, self.frames = header, frames
        self._given, self._folder, self._max_threads = model, folder, max_threads

    @classmethod
    def open(
        cls,
        data: Source,
        *,
        model: Model | StrPath | None = None,
        folder: StrPath | None = None,
        max_threads: int | None = None,
    ) -> "Decoder":
        """Check a file, given as bytes or by its path. The arguments are those of `decode`."""
        max_threads = checked_threads(max_threads)
        if isinstance(data, str | os.PathLike):
            folder = folder or os.path.dirname(data) or os.curdir
            data = _read(data)
        elif not isinstance(data, bytes | bytearray | memoryview):
            raise OptionError(f"data must be bytes or a path, not {type(data).__name__}")
        try:
            content = bytes(data)
            header = container.parse_header(content)
            frames = container.read_frames(content, header)
        except MemoryError:
            raise out_of_memory("read the file") from None
        given = None if model is None else store.open_model(model)
        return cls(header, frames, given, folder, max_threads)

    def pixels(self, frame: int = 0) -> Array:
        """A frame as an array. For modes P and PA it holds the palette's indices."""
        if type(frame) is not int or not 0 <= frame < len(self.frames):
            frame = Field("frame", int, 0, low=0, high=len(self.frames) - 1).check(frame)
        try:
            colour = self._decode(frame, 0)
            has_alpha = len(self.frames[frame].layers) > 1
            return np.dstack([colour, self._decode(frame, 1)]) if has_alpha else colour
        except MemoryError:
            raise too_large(self.header) from None

    def image(self, frame: int = 0) -> Image.Image:
        """A frame as a PIL image, with its palette and `info`."""
        info: dict[Any, Any] = self.header.info
        try:
            image = Still(self.pixels(frame), self.header.mode, info.pop("palette", None)).image()
        except MemoryError:
            raise too_large(self.header) from None
        image.info.update(info)
        if self.header.is_timed:
            image.info["duration"] = self.frames[frame].duration
        return image

    def models(self) -> set[Model]:
        """Find the models of all frames."""
        codings = {layer.coding for frame in self.frames for layer in frame.layers}
        return {model for coding in codings if (model := self._resolve(coding)[1])}

    def pieces(self, frame: int, place: int) -> tuple[Codec, list[Piece]]:
        """The codec of a frame's colour, at `place` 0, or of its alpha, and what it is given."""
        header, layers = self.header, self.frames[frame].layers
        mode = header.mode if len(layers) == 1 else (WITHOUT_ALPHA[header.mode], "L")[place]
        codec, model = self._resolve(layers[place].coding)
        size = header.height, header.width
        return codec, pieces_of(layers[place], size, mode, codec, model, self._max_threads)

    def _decode(self, frame: int, place: int) -> Array:
        codec, pieces = self.pieces(frame, place)
        return decode_pieces(codec, pieces, self.frames[frame].layers[place].coding.colour)

    def _resolve(self, coding: Coding) -> tuple[Codec, Model | None]:
        """Find the codec and the model that a layer names."""
        codec = codecs().for_file(coding.codec, coding.codec_version)
        if coding.model_id is None:
            return codec, None
        model = self._embedded(coding.model_id) or self._passed_in(codec, coding.model_id)
        model = model or store.find_model(coding.model_id, codec.models, self._folder)
        if model.codec != codec.name:
            raise ModelError(f"wrong model: {model.id} is for {model.codec!r}, not {codec.name!r}")
        return codec, model

    def _embedded(self, model_id: str) -> Model | None:
        for name, data in self.header.chunks:
            if name == container.MODEL_CHUNK and id_of(data) == model_id:
                return store.from_bytes(data)
        return None

    def _passed_in(self, codec: Codec, model_id: str) -> Model | None:
        model = self._given
        # Alpha and 1-bit pictures are coded exactly, whatever model their user chose.
        if model is None or (codec.exact and model.codec != codec.name):
            return None
        if model.id != model_id:
            raise ModelError(f"wrong model: the file needs {model_id}, not {model.id}")
        return model


def _read(path: StrPath) -> bytes:
    """A file's bytes. One whose header is refused is read no further."""
    with opened(path) as file:
        if not file.seekable():
            return file.read()
        # One byte more shows whether anything follows its end.
        return container.read_start(file, container.read_header(file).file_size + 1)


def checked_threads(max_threads: int | None) -> int | None:
    """A user's value for the option `max_threads`."""
    return None if max_threads is None else Options.fields()["max_threads"].check(max_threads)


def too_large(header: Header) -> FileError:
    """The error to raise in place of a `MemoryError`."""
    return out_of_memory(f"decode a picture of {header.width}x{header.height}")


def inspect(data: Source) -> Header:
    """Check a file, given as bytes or by its path, and describe it. Nothing is decoded."""
    return Decoder.open(data).header


def decode(
    data: Source,
    *,
    frame: int = 0,
    model: Model | StrPath | None = None,
    folder: StrPath | None = None,
    max_threads: int | None = None,
) -> Array:
    """The pixels of a file, given as bytes or by its path.

    Pass `model` if it cannot be found. `folder` is where bytes came from: the search for their
    model starts there.
    """
    return Decoder.open(data, model=model, folder=folder, max_threads=max_threads).pixels(frame)
