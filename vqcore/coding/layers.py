"""Runs a codec on one layer, and gives it what it does not do itself: colour and odd sizes."""

import functools
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import FormatError, OptionError, PluginError
from ..format import wire
from ..format.container import Coding, Layer
from ..format.modes import layout
from ..models.model import Model
from ..plugin.interfaces import Codec, Context, EntropyCoder
from ..plugin.options import Options
from ..plugin.registry import entropy_coders
from . import colour as colours
from .colour import Colour

_FULL_CHROMA_FROM = 90


class Coder(NamedTuple):
    """A codec, with all that it needs to encode."""

    codec: Codec
    options: Options
    model: Model | None
    entropy: EntropyCoder | None

    def at(self, quality: float) -> "Coder":
        """The same at another quality."""
        return self._replace(options=self.options.replace(quality=quality))


class Piece(NamedTuple):
    """What one call of a codec decodes, and the size of its result without the padding."""

    payload: bytes
    context: Context
    height: int
    width: int


def can_code(codec: Codec, mode: str) -> bool:
    """Whether a codec can code a layer of this mode, whole or plane by plane."""
    return bool(_possible_colours(tuple(codec.modes), mode))


def encode_layer(pixels: Array, mode: str, coder: Coder) -> Layer:
    """Code the pixels at the coder's quality."""
    codec, options, model, entropy = coder
    colour = _choose_colour(codec, mode, options)
    inner = mode if colour is Colour.WHOLE else "L"
    payloads = []
    for piece in colours.split(pixels, colour):
        padded = _pad(piece, codec.block)
        height, width = padded.shape[:2]
        context = Context(height, width, inner, codec.version, options.max_threads, model, entropy)
        payloads.append(bytes(codec.encode(padded, options, context)))
    name, version = (entropy.name, entropy.version) if entropy else (None, 0)
    coding = Coding(codec.name, codec.version, name, version, colour, model.id if model else None)
    return Layer(coding, wire.parts(payloads))


def decode_pieces(codec: Codec, pieces: list[Piece], colour: int) -> Array:
    """The pixels of a layer, C-contiguous."""
    if colour == Colour.WHOLE:
        return np.ascontiguousarray(_decode_piece(codec, pieces[0]))
    return colours.join([_decode_piece(codec, piece) for piece in pieces], Colour(colour))


def pieces_of(
    layer: Layer,
    size: tuple[int, int],
    mode: str,
    codec: Codec,
    model: Model | None,
    max_threads: int | None,
) -> list[Piece]:
    """A layer, whose height and width are `size`, as its codec sees it: whole, or by planes."""
    coding, entropy = layer.coding, None
    if coding.entropy is not None:
        entropy = entropy_coders().for_file(coding.entropy, coding.entropy_version)
    if coding.colour not in _possible_colours(tuple(codec.modes), mode):
        raise FormatError(
            f"the file is damaged or needs an upgrade: codec {codec.name!r} cannot decode mode "
            f"{mode} with colour transform {coding.colour}"
        )
    parts = [(layer.payload, size)]
    if coding.colour != Colour.WHOLE:
        sizes = colours.sizes(*size, layout(mode).bands, Colour(coding.colour))
        payloads = wire.Reader(layer.payload, "layer").parts(len(sizes))
        parts, mode = list(zip(payloads, sizes, strict=True)), "L"
    pieces = []
    for payload, (height, width) in parts:
        rows, columns = height + -height % codec.block, width + -width % codec.block
        context = Context(rows, columns, mode, coding.codec_version, max_threads, model, entropy)
        pieces.append(Piece(payload, context, height, width))
    return pieces


@functools.cache
def _possible_colours(modes: tuple[str, ...], mode: str) -> list[Colour]:
    possible = [Colour.WHOLE] if mode in modes else []
    if "L" in modes and mode == "RGB":
        possible += [Colour.YCBCR_420, Colour.YCBCR_444]
    if "L" in modes and mode in ("RGB", "CMYK"):
        possible.append(Colour.PLANES)
    return possible


def _choose_colour(codec: Codec, mode: str, options: Options) -> Colour:
    possible = _possible_colours(tuple(codec.modes), mode)
    if not possible:
        raise OptionError(f"codec {codec.name!r} cannot code mode {mode}")
    if possible[0] is not Colour.YCBCR_420:
        return possible[0]
    if codec.exact:
        return Colour.PLANES
    asked = getattr(options, "subsampling", None)
    full = asked == "4:4:4" if asked else options.quality >= _FULL_CHROMA_FROM
    return Colour.YCBCR_444 if full else Colour.YCBCR_420


def _pad(piece: Array, block: int) -> Array:
    extra = [(0, -side % block) for side in piece.shape[:2]] + [(0, 0)] * (piece.ndim - 2)
    if any(after for _, after in extra):
        piece = np.pad(piece, extra, "edge")
    return np.ascontiguousarray(piece)


def _decode_piece(codec: Codec, piece: Piece) -> Array:
    payload, context, height, width = piece
    pixels = np.asarray(codec.decode(payload, context))
    form = layout(context.mode)
    shape = form.shape(context.height, context.width)
    if pixels.shape != shape or pixels.dtype != form.dtype:
        raise PluginError(
            f"codec {codec.name!r} returned {pixels.dtype} {pixels.shape}, not {form.dtype} {shape}"
        )
    return pixels[:height, :width]
