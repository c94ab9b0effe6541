"""Turns a `.vqi` file into pixels."""

import os
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from PIL import Image

from .. import streams
from ..arrays import Array
from ..errors import FileError, FormatError, ModelError, out_of_memory
from ..fields import Field
from ..files import StrPath, opened
from ..format import container
from ..format.container import Coding, Header
from ..format.modes import ARRAY_MODES, LAYOUTS, WITHOUT_ALPHA
from ..format.vqm import id_of
from ..geometry import Rect
from ..models import store
from ..models.model import Model
from ..plugin.codec import Codec
from ..plugin.options import Options
from ..plugin.registry import codecs
from .boxes import checked_box
from .images import shown_samples, to_image
from .packed import Draft, PackedReader
from .pieces import LayerReader

Source = bytes | bytearray | memoryview | StrPath | IO[bytes]
_BUFFERS = (bytes, bytearray, memoryview)


class Decoder:
    """A checked file, whose frames are decoded one at a time."""

    def __init__(
        self,
        data: bytes,
        header: Header,
        frames: tuple[container.Frame, ...],
        model: Model | None = None,
        folder: StrPath | None = None,
        max_threads: int | None = None,
    ) -> None:
        self.data, self.header, self.frames = data, header, frames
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
        """Check a file. The arguments are those of `decode`."""
        max_threads = _checked_threads(max_threads)
        if isinstance(data, str | os.PathLike):
            folder, data = folder or data, read_vqi(data)
        elif not isinstance(data, _BUFFERS):
            with streams.rewound(streams.check_stream(data)) as stream:
                folder, data = folder or streams.path_of(stream), _read_stream(stream)
        try:
            content = bytes(data)
            header = container.parse_header(content)
            frames = container.read_frames(content, header)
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
            data = container.read_start(stream, header.file_size)
            cut = allow_truncated and len(data) < header.file_size
            frames = (container.whole_frames if cut else container.read_frames)(data, header)
        except MemoryError:
            raise _too_large(header) from None
        return cls(data, header, frames, None, folder, max_threads)

    def pixels(self, frame: int = 0, *, box: Sequence[int] | None = None) -> Array:
        """Return a frame as an array, or only its `box`: left, top, right and bottom.

        For modes P and PA the array holds the palette's indices.
        """
        try:
            if self._is_packed():
                return np.array(self.image(frame, box=box))
            return self._pixels(*self._checked(frame, box), rgbx=False)
        except MemoryError:
            raise _too_large(self.header) from None

    def image(
        self, frame: int = 0, *, box: Sequence[int] | None = None, draft: Draft | None = None
    ) -> Image.Image:
        """Return a frame, or only its `box`, as a PIL image with its palette and `info`.

        16-bit colour comes as its high bytes, and several plain bands raise a `FileError`.
        `draft` is for a packed file: the mode and the size to give the original's `Image.draft`.
        """
        header, (frame, part) = self.header, self._checked(frame, box)
        try:
            if self._is_packed():
                image = self._packed().image(draft)
                return image if part is None else image.crop(part.box)
            mode, pixels = header.pillow_mode(), self._pixels(frame, part, rgbx=True)
            if header.mode in ARRAY_MODES:
                pixels = shown_samples(pixels, mode)
            image = to_image(pixels, mode, self._max_threads)
        except MemoryError:
            raise _too_large(header) from None
        if info := header.frame_info(frame):
            if palette := info.pop("palette", None):
                image.putpalette(palette)
            image.info.update(info.items())
        return image

    def unpack(self) -> bytes:
        """Return the file that a packed file holds, byte for byte."""
        if not self._is_packed():
            raise FormatError("the file holds pixels, not a packed original: decode it instead")
        try:
            return self._packed().unpack()
        except MemoryError:
            raise out_of_memory("unpack the file") from None

    def head(self) -> Image.Image | None:
        """Open the start of a packed file's original with Pillow, for its `info`, and no pixels."""
        try:
            return self._packed().head() if self._is_packed() else None
        except MemoryError:
            raise _too_large(self.header) from None

    def preview(self) -> "Decoder | None":
        """Return the decoder of the first frame's small copy, if the file carries one."""
        found = container.read_preview(self.header)
        if found is None:
            return None
        return Decoder(*found, None, self._folder, self._max_threads)

    def models(self) -> set[Model]:
        """Find the models of all frames."""
        codings = {layer.coding for frame in self.frames for layer in frame.layers}
        return {model for coding in codings if (model := self._resolve(coding)[1])}

    def layer(self, frame: int, place: int, rgbx: bool = False) -> LayerReader:
        """Return the reader of a frame's colour, at `place` 0, or of its alpha, at 1."""
        header, layers = self.header, self.frames[frame].layers
        mode = header.mode if len(layers) == 1 else (WITHOUT_ALPHA[header.mode], "L")[place]
        codec, model = self._resolve(layers[place].coding)
        size, layout = (header.height, header.width), LAYOUTS.get(mode, header.layout)
        return LayerReader(layers[place], size, mode, layout, codec, model, self._max_threads, rgbx)

    def _checked(self, frame: Any, box: Any) -> tuple[int, Rect | None]:
        header, last = self.header, len(self.header.durations) - 1
        if type(frame) is not int or not 0 <= frame <= last:
            frame = Field("frame", int, 0, low=0, high=last).check(frame)
        return frame, None if box is None else checked_box(box, header.width, header.height)

    def _is_packed(self) -> bool:
        return bool(self.header.chunks and self.frames and self.header.original)

    def _packed(self) -> PackedReader:
        (layer,) = self.frames[0].layers
        return PackedReader(self.header, layer, *self._resolve(layer.coding), self._max_threads)

    def _pixels(self, frame: int, box: Rect | None, rgbx: bool) -> Array:
        """Decode a frame. With `rgbx`, RGB may come with a fourth band: see `Context.rgbx`."""
        header = self.header
        if frame >= len(self.frames):
            size = box.shape if box else (header.height, header.width)
            return np.zeros(header.layout.shape(*size), header.dtype)
        if len(self.frames[frame].layers) == 1:
            return self.layer(frame, 0, rgbx).decode(box)
        # Where the codec leaves room for a fourth band, alpha goes straight into it.
        colour, alpha = self.layer(frame, 0, True).decode(box), self.layer(frame, 1).decode(box)
        if colour.shape[2:] != (4,) or not colour.flags.writeable:
            return np.dstack([np.atleast_3d(colour)[..., :3], alpha])
        colour[..., -1] = alpha
        return colour

    def _resolve(self, coding: Coding) -> tuple[Codec, Model | None]:
        """Find the model that a layer names, and the codec that reads its bitstream version."""
        reader = codecs().for_file(coding.codec, coding.codec_version)
        if coding.model_id is None:
            return reader, None
        model = self._embedded(coding.model_id) or self._passed_in(coding, reader.exact)
        model = model or store.find_model(
            coding.model_id, codecs()[coding.codec].models, self._folder
        )
        if model.codec != coding.codec:
            raise ModelError(
                f"wrong model: {model.id} is for {model.codec!r}, not {coding.codec!r}"
            )
        return reader, model

    def _embedded(self, model_id: str) -> Model | None:
        for name, data in self.header.chunks:
            if name == container.MODEL_CHUNK and id_of(data) == model_id:
                return store.from_stranger(data)
        return None

    def _passed_in(self, coding: Coding, exact: bool) -> Model | None:
        model = self._given
        # Alpha and 1-bit pictures are coded exactly, whatever model their user chose.
        if model is None or (exact and model.codec != coding.codec):
            return None
        if model.id != coding.model_id:
            raise ModelError(f"wrong model: the file needs {coding.model_id}, not {model.id}")
        return model


def read_vqi(path: StrPath) -> bytes:
    """Read a file. One whose header is refused is read no further."""
    with opened(path) as file:
        return _read_stream(file)


def _read_stream(stream: IO[bytes]) -> bytes:
    if not streams.is_seekable(stream):
        return stream.read()
    # One byte more shows whether anything follows its end.
    return container.read_start(stream, container.read_header(stream).file_size + 1)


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
    frame: int = 0,
    box: Sequence[int] | None = None,
    model: Model | StrPath | None = None,
    folder: StrPath | None = None,
    max_threads: int | None = None,
) -> Array:
    """Return the pixels of a file, given as bytes, by its path or as a binary file object.

    `box` is the left, top, right and bottom of the part to decode, as for `Image.crop`.
    Pass `model` if it cannot be found. `folder` is where bytes came from: the search for their
    model starts there.
    """
    decoder = Decoder.open(data, model=model, folder=folder, max_threads=max_threads)
    return decoder.pixels(frame, box=box)
