"""Codes a picture without loss in each format, and says what must come back."""

import io
import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.encoder import encode
from ..coding.stills import Still, in_direct_colour
from ..convert import open_picture
from ..convert.own_files import load_still
from ..convert.packing import pack, unpack
from ..errors import OptionError
from ..files import read_file
from ..plugin.file_codec import FileCodec
from ..plugin.registry import codecs
from .curves import Setting

_JPEG_START = b"\xff\xd8\xff"
_PNG_MODES_OF_PILLOW = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_MODES_WITH_CLEAR_COLOURS = ("1", "L", "RGB")
_MOST_CHANNELS, _LONGEST_WEBP_SIDE = 4, 16383


class Declined(Exception):
    """A format cannot hold a picture, which is no failure. The message is its limit."""


class Original(NamedTuple):
    """A picture's first frame with all its bands and bits, and its file if that is a JPEG."""

    still: Still
    jpeg: bytes | None

    @classmethod
    def of(cls, source: Any, name: str) -> "Original":
        """Read a path, an array or a PIL image."""
        jpeg = None
        if isinstance(source, str | os.PathLike):
            if read_file(source, len(_JPEG_START)) == _JPEG_START:
                jpeg = read_file(source)
            source = open_picture(source)
        try:
            return cls(Still.of(source, None, exact=True), jpeg)
        except OptionError as error:
            raise OptionError(f"cannot compare {name}: {error}") from error


class Coder(NamedTuple):
    """One contender's work on one picture. Only `encode` and `decode` are timed."""

    encode: Callable[[], bytes]
    decode: Callable[[bytes], Any]
    is_exact: Callable[[Any], bool]


def coder_for(setting: Setting, original: Original) -> Coder:
    """Return what codes a picture with this setting, or raise `Declined`."""
    kind, options, still = setting.kind, setting.options, original.still
    if kind in ("JPEG", "JPEG-IN-JPEGXL") or _packs_files(setting):
        return _whole_file(setting, original.jpeg)
    if kind == "VQI":
        return _ours(still, setting)
    formats = {"PNG": _png, "WEBP": _webp, "JPEG2000": _jpeg2000, "JPEGXL": _jpegxl}
    return formats[kind](still, options) if kind in formats else _pillow(kind, still, options)


def _packs_files(setting: Setting) -> bool:
    return setting.kind == "VQI" and isinstance(
        codecs().get(setting.options.get("codec", "")), FileCodec
    )


def _whole_file(setting: Setting, jpeg: bytes | None) -> Coder:
    """Keep a JPEG file byte for byte: as it is, packed by us, or recompressed by libjxl."""
    if jpeg is None:
        raise Declined("only JPEG files")

    def is_exact(decoded: bytes) -> bool:
        return decoded == jpeg

    if setting.kind == "JPEG":
        return Coder(lambda: jpeg, bytes, is_exact)
    if setting.kind == "VQI":
        unpacked = partial(unpack, **setting.decoder_keywords)
        return Coder(partial(pack, jpeg, **setting.options), unpacked, is_exact)
    import imagecodecs

    def recompress() -> bytes:
        try:
            return bytes(imagecodecs.jpegxl_encode_jpeg(jpeg, **setting.options))
        except imagecodecs.JpegxlError as error:
            raise Declined("only the usual kinds of JPEG file") from error

    return Coder(recompress, partial(imagecodecs.jpegxl_decode_jpeg, **setting.options), is_exact)


def _ours(still: Still, setting: Setting) -> Coder:
    return Coder(
        partial(encode, still, **setting.options),
        lambda data: load_still(Decoder.open(data, **setting.decoder_keywords), 0),
        partial(_are_equal, still),
    )


def _png(still: Still, options: dict[str, Any]) -> Coder:
    if still.mode in _PNG_MODES_OF_PILLOW:
        return _pillow("PNG", still, options)
    import imagecodecs

    samples = _unsigned(_samples(still))
    if _bands(samples) > _MOST_CHANNELS:
        raise Declined(f"at most {_MOST_CHANNELS} bands")
    # Pillow's `optimize` is zlib's highest level.
    level = 9 if options.get("optimize") else options.get("compress_level")
    return _library(samples, partial(imagecodecs.png_encode, level=level), imagecodecs.png_decode)


def _webp(still: Still, options: dict[str, Any]) -> Coder:
    samples = _unsigned(_samples(still))
    if _bands(samples) > _MOST_CHANNELS:
        raise Declined(f"at most {_MOST_CHANNELS} bands")
    if samples.itemsize > 1:
        raise Declined("at most 8 bits a sample")
    if max(still.size) > _LONGEST_WEBP_SIDE:
        raise Declined(f"at most {_LONGEST_WEBP_SIDE:,} pixels a side")
    # WebP has no grey, and drops an alpha that is all opaque.
    mode = "RGB" if _bands(samples) % 2 else "RGBA"
    colour = Still.of(Image.fromarray(samples).convert(mode), None, exact=True)
    return _pillow("WEBP", colour, options)._replace(
        is_exact=lambda image: np.array_equal(image.convert(mode), colour.pixels)
    )


def _jpeg2000(still: Still, options: dict[str, Any]) -> Coder:
    import imagecodecs

    samples = _samples(still)
    if samples.dtype == bool:
        samples, options = samples.astype(np.uint8), {"bitspersample": 1, **options}
    return _library(
        samples,
        partial(imagecodecs.jpeg2k_encode, planar=False, **options),
        partial(imagecodecs.jpeg2k_decode, planar=False, numthreads=1),
    )


def _jpegxl(still: Still, options: dict[str, Any]) -> Coder:
    import imagecodecs

    samples = _unsigned(_samples(still))
    bands = _bands(samples)
    if planar := bands > _MOST_CHANNELS:  # They go as a grey picture with extra channels.
        samples = np.ascontiguousarray(samples.transpose(2, 0, 1))
    layout = {"planar": planar, "photometric": "rgb" if bands in (3, 4) else "gray"}
    return _library(
        samples.astype(np.uint8) if samples.dtype == bool else samples,
        partial(imagecodecs.jpegxl_encode, **layout, **options),
        partial(imagecodecs.jpegxl_decode, numthreads=1),
    )


def _pillow(kind: str, still: Still, options: dict[str, Any]) -> Coder:
    image = still.image()

    def save() -> bytes:
        image.save(stream := io.BytesIO(), kind, **options)
        return stream.getvalue()

    def load(data: bytes) -> Image.Image:
        decoded = Image.open(io.BytesIO(data), formats=[kind])
        decoded.load()
        return decoded

    return Coder(save, load, lambda decoded: _are_equal(still, Still.of(decoded, None, exact=True)))


def _library(
    samples: Array, encoder: Callable[[Array], Any], decoder: Callable[[bytes], Any]
) -> Coder:
    return Coder(lambda: bytes(encoder(samples)), decoder, partial(np.array_equal, samples))


def _are_equal(first: Still, second: Still) -> bool:
    return np.array_equal(_samples(first), _samples(second))


def _samples(still: Still) -> Array:
    """Return a picture's values with no palette, and with any clear colour as an alpha band."""
    has_clear_colour = still.transparency is not None and still.mode in _MODES_WITH_CLEAR_COLOURS
    if still.is_indexed or has_clear_colour:
        [still] = in_direct_colour([still])
    return still.pixels[..., 0] if still.layout.keeps_axis else still.pixels


def _unsigned(samples: Array) -> Array:
    """Move signed samples up by half their range, for the formats that hold no sign."""
    if samples.dtype.kind != "i":
        return samples
    return (samples.astype(np.int32) - np.iinfo(samples.dtype).min).astype(f"u{samples.itemsize}")


def _bands(samples: Array) -> int:
    return np.atleast_3d(samples).shape[2]
