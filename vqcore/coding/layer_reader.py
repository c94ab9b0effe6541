"""Decodes one layer: calls the codec for each of its parts, then crops and joins the results."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import FormatError, PluginError
from ..format import wire
from ..format.layers import Layer
from ..format.modes import BANDS, PixelLayout
from ..geometry import Rect
from ..models.model import Model
from ..plugin.codec import Context
from ..plugin.file_codec import AnyCodec, FileCodec
from ..plugin.registry import entropy_coders
from . import colour as colours
from .colour import ColourTransform
from .layers import possible_colours, previous_parts

_TRANSFORMS = {each.value: each for each in ColourTransform}


class CodedPart(NamedTuple):
    """The input of one call of a codec, and the size of its result without the padding."""

    payload: bytes
    context: Context
    height: int
    width: int


class LayerReader:
    """A layer as its codec sees it: a single part, or one part for each plane."""

    def __init__(
        self,
        layer: Layer,
        size: tuple[int, int],
        mode: str,
        layout: PixelLayout,
        codec: AnyCodec,
        model: Model | None,
        max_threads: int | None,
        *,
        rgbx: bool = False,
        previous: Array | None = None,
    ) -> None:
        """`size` is the height and the width, and `codec` reads the layer's bitstream version.

        `previous` is what the layer is predicted from, in the shape of its result.
        """
        coding, entropy = layer.coding, None
        if coding.entropy is not None:
            entropy = entropy_coders().for_file(coding.entropy, coding.entropy_version)
        transforms = possible_colours(codec, mode, layout.dtype)
        if isinstance(codec, FileCodec) or coding.colour not in transforms:
            raise FormatError(
                f"the file is damaged or needs an upgrade: codec {coding.codec!r} cannot decode "
                f"mode {mode} with colour transform {coding.colour}"
            )
        self.name, self.codec, self._colour = coding.codec, codec, _TRANSFORMS[coding.colour]
        self._keeps_axis, bands = layout.keeps_axis, layout.bands
        sized = [(layer.payload, size)]
        if self._colour is ColourTransform.BANDS:
            mode = BANDS
        elif self._colour is not ColourTransform.WHOLE:
            sizes = colours.sizes(*size, bands, self._colour)
            payloads = wire.ByteReader(layer.payload, "layer").parts(len(sizes))
            sized, mode, bands = list(zip(payloads, sizes, strict=True)), "L", 1
        # Every part decodes to this type, and to this shape after its height and width.
        self._dtype, self._last_axis = layout.dtype, (bands,) if bands > 1 else ()
        self.parts: list[CodedPart] = []
        shared = coding.codec_version, max_threads, model, entropy, rgbx and mode == "RGB"
        earlier = iter(previous_parts(previous, self._colour, codec.block))
        for payload, (height, width) in sized:
            rows, columns = height + (-height % codec.block), width + (-width % codec.block)
            context = Context(rows, columns, mode, *shared, layout.dtype, bands, next(earlier))
            self.parts.append(CodedPart(payload, context, height, width))

    def decode(self, box: Rect | None) -> Array:
        """Return the layer's pixels, or those in `box`, C-contiguous."""
        if len(self.parts) == 1:
            pixels = np.ascontiguousarray(self._decode_part(self.parts[0], box))
            return pixels[..., None] if self._keeps_axis else pixels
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
        if not fits or pixels.dtype != self._dtype:
            raise PluginError(
                f"codec {self.name!r} returned {pixels.dtype} {pixels.shape}, "
                f"not {self._dtype} {shape}"
            )
        return pixels


def _reduced(height: int, width: int, factor: int) -> tuple[int, int]:
    return math.ceil(height / factor), math.ceil(width / factor)


def _means_of_squares(pixels: Array, factor: int) -> Array:
    bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
    means = np.dstack([np.asarray(Image.fromarray(band).reduce(factor)) for band in bands])
    return means if pixels.ndim == 3 else means[..., 0]
