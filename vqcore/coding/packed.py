"""Reads a packed file: restores the original file, and has Pillow decode its pixels."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import FormatError, VQError
from ..format import limits, originals
from ..format.header import Header
from ..format.layers import CodedFrame
from ..geometry import Rect
from ..plugin.codec import Context
from ..plugin.file_codec import FileCodec
from ..plugin.registry import entropy_coders
from .resolving import Resolver

Draft = tuple[str | None, tuple[int, int] | None]
"""The arguments of `Image.draft`."""


class PackedReader:
    """Reads a packed file. It has the same methods as `PixelReader`."""

    def __init__(
        self,
        header: Header,
        frames: tuple[CodedFrame, ...],
        resolver: Resolver,
        max_threads: int | None,
    ) -> None:
        (layer,) = frames[0].layers
        coding, original, entropy = layer.coding, header.original, None
        codec, model = resolver.resolve(coding)
        if original is None or not isinstance(codec, FileCodec) or coding.colour:
            raise FormatError(f"the file is damaged: codec {coding.codec!r} does not suit it")
        if coding.entropy is not None:
            entropy = entropy_coders().for_file(coding.entropy, coding.entropy_version)
        self._header, self._original, self._codec = header, original, codec
        self._payload = layer.payload
        self._context = Context(0, 0, "L", coding.codec_version, max_threads, model, entropy)

    def unpack(self) -> bytes:
        """Return the original's bytes, checked against their hash."""
        data, original = self._payload, self._original
        if not original.stored:
            data = bytes(self._codec.unpack(data, original.size, self._context))
        if len(data) != original.size or originals.digest_of(data) != original.digest:
            raise FormatError("the packed file is damaged: what it holds does not match its hash")
        return data

    def head(self) -> Image.Image:
        """Open the original's header with Pillow, for its `info`. The result cannot be loaded."""
        self._check_shows_picture()
        data = self._payload
        if not self._original.stored:
            data = self._codec.unpack_head(data, self._original.size, self._context)
        return self._open(data)

    def pixels(self, frame: int, part: Rect | None) -> Array:
        """Return the original's image, or a part of it, as an array."""
        return np.array(self.image(frame, part, None))

    def image(self, frame: int, part: Rect | None, draft: Draft | None) -> Image.Image:
        """Return the original's image as Pillow decodes it. A packed file has only one frame."""
        self._check_shows_picture()
        image = self._open(self.unpack())
        with self._reading():
            if draft is not None:
                image.draft(*draft)
            image.load()
        # Return a plain image, so that the original's bytes can be freed and `seek` has no frames.
        return image._new(image.im) if part is None else image.crop(part.box)

    def reduced(self, frame: int, factor: int) -> Image.Image:
        """Return the original's image at 1/`factor` of its size."""
        return self.image(frame, None, None).reduce(factor)

    def _open(self, data: bytes) -> Image.Image:
        header = self._header
        with self._reading():
            image = open_as(data, self._codec.formats)
        # The pixel limits were checked against our header, so the original must agree with it.
        if (image.size, image.mode) != ((header.width, header.height), header.mode):
            raise self._unreadable("its size or mode is not the one that the header states")
        return image

    def _check_shows_picture(self) -> None:
        header, size = self._header, self._original.size
        if not self._original.shows_picture:
            raise self._unreadable("it did not open when it was packed")
        if size > limits.max_original_bytes_to_display(
            header.width * header.height, header.file_size
        ):
            raise self._unreadable(f"its {size} bytes are past the limit for so few pixels")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (VQError, MemoryError):
            raise
        except Exception as error:
            raise self._unreadable(str(error) or type(error).__name__) from error

    def _unreadable(self, why: str) -> FormatError:
        return FormatError(
            f"Pillow cannot read the {self._codec.formats[0]} in this packed file: {why}. "
            "vqcore.unpack and `vqi decode --original` still give it back"
        )


def open_as(data: bytes, formats: Sequence[str]) -> Image.Image:
    """Open a file as one of these formats, without Pillow's pixel limit.

    Pillow's errors propagate.
    """
    Image.preinit()
    if formats[0] not in Image.OPEN:
        Image.init()
    readers: Any = (Image.OPEN[name] for name in formats if name in Image.OPEN)
    for factory, accepts in readers:
        if accepts is None or accepts(data[:16]) is True:
            return factory(io.BytesIO(data), "")
    raise ValueError("it does not start as such a file does")
