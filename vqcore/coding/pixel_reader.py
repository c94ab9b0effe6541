"""Decodes the frames of an ordinary file. `packed.py` has the reader of a packed one."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import FormatError
from ..format.container import CodedFrame, Header
from ..format.modes import ARRAY_MODES, LAYOUTS, WITHOUT_ALPHA
from ..geometry import Rect
from .images import shown_samples, to_image
from .layer_reader import LayerReader
from .packed import Draft
from .resolving import Resolver


class PixelReader(NamedTuple):
    """Reads a file whose frames hold coded pixels. It has the same methods as `PackedReader`."""

    header: Header
    frames: tuple[CodedFrame, ...]
    """In a truncated file, only the frames before the cut."""
    resolver: Resolver
    max_threads: int | None

    def pixels(self, frame: int, part: Rect | None) -> Array:
        """Return a frame, or a part of it, as an array."""
        return self._decode(frame, part, rgbx=False)

    def image(self, frame: int, part: Rect | None, draft: Draft | None) -> Image.Image:
        """Return a frame, or a part of it, as a PIL image without metadata."""
        mode, pixels = self.header.pillow_mode(), self._decode(frame, part, rgbx=True)
        if self.header.mode in ARRAY_MODES:
            pixels = shown_samples(pixels, mode)
        return to_image(pixels, mode, self.max_threads)

    def unpack(self) -> bytes:
        """Raise an error, since there is no original file inside."""
        raise FormatError("the file holds pixels, not a packed original: decode it instead")

    def head(self) -> None:
        """Return None, since there is no original file inside."""

    def layer(self, frame: int, index: int, rgbx: bool = False) -> LayerReader:
        """Return the reader of a frame's colour, at index 0, or of its alpha, at index 1."""
        header, layers = self.header, self.frames[frame].layers
        mode = header.mode if len(layers) == 1 else (WITHOUT_ALPHA[header.mode], "L")[index]
        codec, model = self.resolver.resolve(layers[index].coding)
        size, layout = (header.height, header.width), LAYOUTS.get(mode, header.layout)
        return LayerReader(layers[index], size, mode, layout, codec, model, self.max_threads, rgbx)

    def _decode(self, frame: int, part: Rect | None, rgbx: bool) -> Array:
        """Decode a frame. With `rgbx`, RGB may come with a fourth band: see `Context.rgbx`."""
        header = self.header
        if frame >= len(self.frames):
            size = part.shape if part else (header.height, header.width)
            return np.zeros(header.layout.shape(*size), header.dtype)
        if len(self.frames[frame].layers) == 1:
            return self.layer(frame, 0, rgbx).decode(part)
        # Where the codec leaves room for a fourth band, alpha goes straight into it.
        colour, alpha = self.layer(frame, 0, True).decode(part), self.layer(frame, 1).decode(part)
        if colour.shape[2:] != (4,) or not colour.flags.writeable:
            return np.dstack([np.atleast_3d(colour)[..., :3], alpha])
        colour[..., -1] = alpha
        return colour
