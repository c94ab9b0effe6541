"""A `.vqi` file to pixels."""

import io
import os
from typing import Any

import numpy as np
from PIL import Image

from . import container, store
from .container import Coding, Header, Layer
from .errors import FormatError, ModelError, OptionError
from .files import StrPath, read_file
from .interfaces import Array, Codec
from .layers import decode_layer
from .model import Model
from .modes import WITHOUT_ALPHA, Still
from .options import Field, Options
from .registry import codecs
from .vqm import id_of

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
        max_threads = Options.fields()["max_threads"].check(max_threads)
        if isinstance(data, str | os.PathLike):
            folder = folder or os.path.dirname(data) or os.curdir
            data = read_file(data)
        elif not isinstance(data, bytes | bytearray | memoryview):
            raise OptionError(f"data must be bytes or a path, not {type(data).__name__}")
        content = bytes(data)
        header = container.read_header(io.BytesIO(content))
        given = None if model is None else store.open_model(model)
        return cls(header, container.read_frames(content, header), given, folder, max_threads)

    def pixels(self, frame: int = 0) -> Array:
        """A frame as an array. For modes P and PA it holds the palette's indices."""
        if type(frame) is not int or not 0 <= frame < len(self.frames):
            frame = Field("frame", int, 0, low=0, high=len(self.frames) - 1).check(frame)
        layers, mode = self.frames[frame].layers, self.header.mode
        if len(layers) == 1:
            return self._layer(layers[0], mode)
        if mode not in WITHOUT_ALPHA:
            raise FormatError(f"the .vqi file is damaged: mode {mode} has an alpha layer")
        return np.dstack([self._layer(layers[0], WITHOUT_ALPHA[mode]), self._layer(layers[1], "L")])

    def image(self, frame: int = 0) -> Image.Image:
        """A frame as a PIL image, with its palette and `info`."""
        info: dict[Any, Any] = self.header.info
        image = Still(self.pixels(frame), self.header.mode, info.pop("palette", None)).image()
        image.info.update(info)
        if self.header.is_timed:
            image.info["duration"] = self.frames[frame].duration
        return image

    def models(self) -> set[Model]:
        """Find the models of all frames."""
        codings = {layer.coding for frame in self.frames for layer in frame.layers}
        return {model for coding in codings if (model := self.means(coding)[1])}

    def _layer(self, layer: Layer, mode: str) -> Array:
        size = self.header.height, self.header.width
        return decode_layer(layer, size, mode, *self.means(layer.coding), self._max_threads)

    def means(self, coding: Coding) -> tuple[Codec, Model | None]:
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
