"""Decodes the frames of an ordinary file. `packed.py` has the reader of a packed one."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import FormatError
from ..format.header import Header
from ..format.layers import REPEAT, CodedFrame
from ..format.modes import ARRAY_MODES, LAYOUTS, WITHOUT_ALPHA, PixelLayout
from ..geometry import Rect
from ..plugin.registry import entropy_coders
from .images import shown_samples, to_image
from .layer_forms import LayerSetting
from .layer_reader import LayerReader
from .packed import Draft
from .resolving import Resolver

if TYPE_CHECKING:
    from .wide.sample_map import SampleMap


class DecodedLayer(NamedTuple):
    """The pixels of one frame's layer, from which later frames go on. They are never changed."""

    frame: int
    pixels: Array


class PixelReader(NamedTuple):
    """Reads a file whose frames hold coded pixels. It has the same methods as `PackedReader`."""

    header: Header
    frames: tuple[CodedFrame, ...]
    """In a truncated file, only the frames before the cut."""
    resolver: Resolver
    max_threads: int | None
    latest: dict[int, DecodedLayer]
    """The last result for each layer, so that playing in order decodes each payload once."""

    def pixels(self, frame: int, part: Rect | None) -> Array:
        """Return a frame, or a part of it, as an array."""
        return self._decode(frame, part, rgbx=False)

    def image(self, frame: int, part: Rect | None, draft: Draft | None) -> Image.Image:
        """Return a frame, or a part of it, as a PIL image without metadata."""
        mode, pixels = self.header.pillow_mode(), self._decode(frame, part, rgbx=True)
        if self.header.mode in ARRAY_MODES:
            pixels = shown_samples(pixels, mode)
        return to_image(pixels, mode, self.max_threads)

    def reduced(self, frame: int, factor: int) -> Image.Image:
        """Return a frame at 1/`factor` of its size, as a PIL image without metadata."""
        if frame >= len(self.frames) or any(layer.update for layer in self.frames[frame].layers):
            return self.image(frame, None, None).reduce(factor)

        def decode(index: int, rgbx: bool) -> Array:
            return self.layer(frame, index, rgbx).decode_reduced(factor)

        pixels = self._join_layers(frame, decode, rgbx=True)
        return to_image(pixels, self.header.mode, self.max_threads)

    def unpack(self) -> bytes:
        """Raise an error, since there is no original file inside."""
        raise FormatError("the file holds pixels, not a packed original: decode it instead")

    def head(self) -> None:
        """Return None, since there is no original file inside."""

    def layer(
        self, frame: int, index: int, rgbx: bool = False, previous: Array | None = None
    ) -> LayerReader:
        """Return the reader of a frame's colour, at index 0, or of its alpha, at index 1.

        For a wide type, the index is that of a plane. The reader of an update decodes only the
        update's area.
        """
        header, layer = self.header, self.frames[frame].layers[index]
        coding, entropy = layer.coding, None
        mode, layout = self._mode_of_layer(frame, index)
        codec, model = self.resolver.resolve(coding)
        if coding.entropy is not None:
            entropy = entropy_coders().for_file(coding.entropy, coding.entropy_version)
        size = layer.update.area.shape if layer.update else (header.height, header.width)
        setting = LayerSetting(
            coding, size, mode, layout, codec, model, entropy, self.max_threads, rgbx
        )
        return LayerReader(layer.payload, setting, previous)

    def _mode_of_layer(self, frame: int, index: int) -> tuple[str, PixelLayout]:
        header = self.header
        if header.is_wide:
            dtype = self._sample_map(frame).plane_types[index]
            return header.mode, header.layout._replace(dtype=dtype)
        has_alpha_layer = len(self.frames[frame].layers) > 1
        mode = (WITHOUT_ALPHA[header.mode], "L")[index] if has_alpha_layer else header.mode
        return mode, LAYOUTS.get(mode, header.layout)

    def _sample_map(self, frame: int) -> "SampleMap":
        from .wide.chunk import map_of  # Most processes never need it.

        samples = map_of(self.header)
        if len(self.frames[frame].layers) != len(samples.plane_types):
            raise FormatError("the .vqi file is damaged: a frame has other planes than its map")
        return samples

    def _decode(self, frame: int, part: Rect | None, rgbx: bool) -> Array:
        """Decode a frame. With `rgbx`, RGB may come with a fourth band: see `Context.rgbx`."""
        header = self.header
        if frame >= len(self.frames):
            size = part.shape if part else (header.height, header.width)
            return np.zeros(header.layout.shape(*size), header.dtype)
        if header.is_wide:
            samples = self._sample_map(frame)
            indices = range(len(samples.plane_types))
            return samples.from_planes([self._decode_layer(frame, part, i, False) for i in indices])
        return self._join_layers(frame, partial(self._decode_layer, frame, part), rgbx)

    def _decode_layer(self, frame: int, part: Rect | None, index: int, rgbx: bool) -> Array:
        is_alone = len(self.frames) == 1 or not (
            self._is_update(frame, index) or (part is None and self._is_update(frame + 1, index))
        )
        if is_alone:
            return self.layer(frame, index, rgbx).decode(part)
        pixels = self._played_up_to(frame, index)
        return (pixels[part.area] if part else pixels).copy()

    def _is_update(self, frame: int, index: int) -> bool:
        layers = self.frames[frame].layers if frame < len(self.frames) else ()
        return index < len(layers) and layers[index].update is not None

    def _played_up_to(self, frame: int, index: int) -> Array:
        """Decode a layer from its key frame on, or from the last result if that is nearer."""
        latest, start = self.latest.get(index), frame
        while (latest is None or latest.frame != start) and self._is_update(start, index):
            start -= 1
        if latest is None or latest.frame != start:
            latest = DecodedLayer(start, self.layer(start, index).decode(None))
        pixels = latest.pixels
        for number in range(start + 1, frame + 1):
            update = self.frames[number].layers[index].update
            if update is not None and update != REPEAT:
                # Another thread may be reading the last result.
                pixels = pixels.copy() if pixels is latest.pixels else pixels
                previous = pixels[update.area.area] if update.is_predicted else None
                pixels[update.area.area] = self.layer(number, index, False, previous).decode(None)
        self.latest[index] = DecodedLayer(frame, pixels)
        return pixels

    def _join_layers(self, frame: int, decode: Callable[[int, bool], Array], rgbx: bool) -> Array:
        """`decode` takes the index of a layer, and whether its RGB may have a fourth band."""
        if len(self.frames[frame].layers) == 1:
            return decode(0, rgbx)
        # Where the codec leaves room for a fourth band, alpha goes straight into it.
        colour, alpha = decode(0, True), decode(1, False)
        if colour.shape[2:] != (4,) or not colour.flags.writeable:
            return np.dstack([np.atleast_3d(colour)[..., :3], alpha])
        colour[..., -1] = alpha
        return colour
