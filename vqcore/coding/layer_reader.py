"""Decodes one layer: calls the codec for each of its parts, then crops and joins the results."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import PluginError
from ..format import wire
from ..geometry import Rect
from ..plugin.codec import Context
from . import colour as colours
from .colour import ColourTransform
from .layer_forms import LayerSetting, form_of, previous_parts


class CodedPart(NamedTuple):
    """The input of one call of a codec, and the size of its result without the padding."""

    payload: bytes
    context: Context
    height: int
    width: int


class LayerReader:
    """Decodes a layer, whole, in a box or at a reduced size."""

    def __init__(self, payload: bytes, setting: LayerSetting, previous: Array | None) -> None:
        """`previous` is what the layer is predicted from, in the shape of its result."""
        _, self.codec, self._colour, parts, self._last_axis = form_of(setting)
        self.name, self._layout = setting.coding.codec, setting.layout
        if len(parts) == 1:
            self.parts = [CodedPart(payload, *parts[0])]
        else:
            payloads = wire.ByteReader(payload, "layer").parts(len(parts))
            self.parts = [CodedPart(a, *b) for a, b in zip(payloads, parts, strict=True)]
        if previous is not None:
            earlier = previous_parts(previous, self._colour, self.codec.block)
            self.parts = [
                part._replace(context=dataclasses.replace(part.context, previous=before))
                for part, before in zip(self.parts, earlier, strict=False)
            ]

    def decode(self, box: Rect | None) -> Array:
        """Return the layer's pixels, or those in `box`, C-contiguous."""
        if len(self.parts) == 1:
            pixels = np.ascontiguousarray(self._decode_part(self.parts[0], box))
            return pixels[..., None] if self._layout.keeps_axis else pixels
        if self._colour == ColourTransform.YCBCR_420 and box is not None:
            return self._decode_subsampled(box)
        planes = [self._decode_part(part, box) for part in self.parts]
        return colours.join(planes, self._colour)

    def decode_reduced(self, factor: int) -> Array:
        """Return a layer of 8-bit samples at 1/`factor` of its size, C-contiguous."""
        planes = [self._reduce_part(part, factor) for part in self.parts]
        return np.ascontiguousarray(colours.join(planes, self._colour))

    def _reduce_part(self, part: CodedPart, factor: int) -> Array:
        payload, context, height, width = part
        if factor not in self.codec.reductions:
            return _means_of_squares(self._decode_part(part, None), factor)
        pixels = self.codec.decode_reduced(payload, context, factor)
        pixels = self._checked(pixels, context, _reduced(context.height, context.width, factor))
        rows, columns = _reduced(height, width, factor)
        return pixels[:rows, :columns]

    def _decode_subsampled(self, box: Rect) -> Array:
        """Decode a box of a 4:2:0 image. Upsampling chroma needs one more sample on each side."""
        luma, *chroma = self.parts
        left, top = max(box.left // 2 - 1, 0), max(box.top // 2 - 1, 0)
        right = min(box.right // 2 + 1, chroma[0].width)
        bottom = min(box.bottom // 2 + 1, chroma[0].height)
        halved = Rect.from_box((left, top, right, bottom))
        outer = Rect(2 * top, 2 * left, 2 * halved.height, 2 * halved.width)
        outer = outer.intersection(Rect(0, 0, luma.height, luma.width))
        planes = [self._decode_part(part, halved) for part in chroma]
        pixels = colours.ycbcr_to_rgb(self._decode_part(luma, outer), *planes)
        return pixels[box.area_in(outer)].copy()

    def _decode_part(self, part: CodedPart, box: Rect | None) -> Array:
        payload, context, height, width = part
        if (
            box is not None
            and (cropped := self.codec.decode_box(payload, context, box.box)) is not None
        ):
            return self._checked(cropped, context, box.shape)
        pixels = self.codec.decode(payload, context)
        pixels = self._checked(pixels, context, (context.height, context.width))
        if box is None:
            return pixels[:height, :width]
        # A copy, so that the whole image is not kept alive.
        return pixels[box.area].copy()

    def _checked(self, result: Array, context: Context, size: tuple[int, int]) -> Array:
        pixels, shape = np.asarray(result), size + self._last_axis
        fits = pixels.shape == shape or (context.rgbx and pixels.shape == (*size, 4))
        if not fits or pixels.dtype != self._layout.dtype:
            raise PluginError(
                f"codec {self.name!r} returned {pixels.dtype} {pixels.shape}, "
                f"not {self._layout.dtype} {shape}"
            )
        return pixels


def _reduced(height: int, width: int, factor: int) -> tuple[int, int]:
    return math.ceil(height / factor), math.ceil(width / factor)


def _means_of_squares(pixels: Array, factor: int) -> Array:
    bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
    means = np.dstack([np.asarray(Image.fromarray(band).reduce(factor)) for band in bands])
    return means if pixels.ndim == 3 else means[..., 0]
