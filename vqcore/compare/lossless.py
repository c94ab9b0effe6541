"""The encoders, decoders and exactness tests of the contenders in a lossless comparison."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.encoder import encode
from ..coding.stills import Still, in_direct_colour
from ..convert.own_files import load_still
from ..convert.packing import pack, unpack
from ..optional import optional_imports
from ..plugin.file_codec import FileCodec
from ..plugin.registry import codecs
from .curves import Setting
from .sources import SourceImage

_PNG_MODES_OF_PILLOW = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")
_MODES_WITH_COLOUR_KEY = ("1", "L", "RGB")
_MAX_CHANNELS, _MAX_WEBP_SIDE = 4, 16383


class UnsupportedImageError(Exception):
    """A format cannot hold an image. This is not a failure of the contender.

    The message states the format's limit, and completes the words "PNG can hold".
    """


class LosslessCoder(NamedTuple):
    """The functions that code one image with one contender. `is_exact` is not timed."""

    encode: Callable[[], bytes]
    decode: Callable[[bytes], Any]
    is_exact: Callable[[Any], bool]


def coder_for(setting: Setting, original: SourceImage) -> LosslessCoder:
    """Return the coder for an image and a setting, or raise `UnsupportedImageError`."""
    kind, options, still = setting.kind, setting.options, original.still
    if kind in ("JPEG", "JPEG-IN-JPEGXL") or _packs_files(setting):
        return _whole_file(setting, original.jpeg)
    if original.missing:
        raise UnsupportedImageError("only a part of some JPEG files")
    if kind == "VQI":
        return _vqi(still, setting)
    if still.is_wide:
        raise UnsupportedImageError("only integers of up to 16 bits in a comparison")
    formats = {"PNG": _png, "WEBP": _webp, "JPEG2000": _jpeg2000, "JPEGXL": _jpegxl}
    return formats[kind](still, options) if kind in formats else _pillow(kind, still, options)


def _packs_files(setting: Setting) -> bool:
    return setting.kind == "VQI" and isinstance(
        codecs().get(setting.options.get("codec", "")), FileCodec
    )


def _whole_file(setting: Setting, jpeg: bytes | None) -> LosslessCoder:
    """Keep a JPEG file byte for byte: unchanged, packed as `.vqi`, or recompressed by libjxl."""
    if jpeg is None:
        raise UnsupportedImageError("only JPEG files")

    def is_exact(decoded: bytes) -> bool:
        return decoded == jpeg

    if setting.kind == "JPEG":
        return LosslessCoder(lambda: jpeg, bytes, is_exact)
    if setting.kind == "VQI":
        unpacked = partial(unpack, **setting.decoder_keywords)
        return LosslessCoder(partial(pack, jpeg, **setting.options), unpacked, is_exact)
    with optional_imports("this peer"):
        import imagecodecs

    def recompress() -> bytes:
        try:
            return bytes(imagecodecs.jpegxl_encode_jpeg(jpeg, **setting.options))
        except imagecodecs.JpegxlError as error:
            raise UnsupportedImageError("only the usual kinds of JPEG file") from error

    return LosslessCoder(
        recompress, partial(imagecodecs.jpegxl_decode_jpeg, **setting.options), is_exact
    )


def _vqi(still: Still, setting: Setting) -> LosslessCoder:
    return LosslessCoder(
        partial(encode, still, **setting.options),
        lambda data: load_still(Decoder.open(data, **setting.decoder_keywords), 0),
        partial(_are_equal, still),
    )


def _png(still: Still, options: dict[str, Any]) -> LosslessCoder:
    if still.mode in _PNG_MODES_OF_PILLOW:
        return _pillow("PNG", still, options)
    with optional_imports("this peer"):
        import imagecodecs

    samples = _unsigned(_samples(still))
    if _bands(samples) > _MAX_CHANNELS:
        raise UnsupportedImageError(f"at most {_MAX_CHANNELS} bands")
    # Pillow's `optimize` is zlib's highest level.
    level = 9 if options.get("optimize") else options.get("compress_level")
    return _imagecodecs(
        samples, partial(imagecodecs.png_encode, level=level), imagecodecs.png_decode
    )


def _webp(still: Still, options: dict[str, Any]) -> LosslessCoder:
    samples = _unsigned(_samples(still))
    if _bands(samples) > _MAX_CHANNELS:
        raise UnsupportedImageError(f"at most {_MAX_CHANNELS} bands")
    if samples.itemsize > 1:
        raise UnsupportedImageError("at most 8 bits a sample")
    if max(still.size) > _MAX_WEBP_SIDE:
        raise UnsupportedImageError(f"at most {_MAX_WEBP_SIDE:,} pixels a side")
    # WebP has no grey mode, and drops an alpha band that is fully opaque.
    mode = "RGB" if _bands(samples) % 2 else "RGBA"
    colour = Still.of(Image.fromarray(samples).convert(mode), None, exact=True)
    return _pillow("WEBP", colour, options)._replace(
        is_exact=lambda image: np.array_equal(image.convert(mode), colour.pixels)
    )


def _jpeg2000(still: Still, options: dict[str, Any]) -> LosslessCoder:
    with optional_imports("this peer"):
        import imagecodecs

    samples = _samples(still)
    if samples.dtype == bool:
        samples, options = samples.astype(np.uint8), {"bitspersample": 1, **options}
    return _imagecodecs(
        samples,
        partial(imagecodecs.jpeg2k_encode, planar=False, **options),
        partial(imagecodecs.jpeg2k_decode, planar=False, numthreads=1),
    )


def _jpegxl(still: Still, options: dict[str, Any]) -> LosslessCoder:
    with optional_imports("this peer"):
        import imagecodecs

    samples = _unsigned(_samples(still))
    bands = _bands(samples)
    if planar := bands > _MAX_CHANNELS:  # Code them as grey with extra channels.
        samples = np.ascontiguousarray(samples.transpose(2, 0, 1))
    layout = {"planar": planar, "photometric": "rgb" if bands in (3, 4) else "gray"}
    return _imagecodecs(
        samples.astype(np.uint8) if samples.dtype == bool else samples,
        partial(imagecodecs.jpegxl_encode, **layout, **options),
        partial(imagecodecs.jpegxl_decode, numthreads=1),
    )


def _pillow(kind: str, still: Still, options: dict[str, Any]) -> LosslessCoder:
    image = still.image()

    def save() -> bytes:
        image.save(stream := io.BytesIO(), kind, **options)
        return stream.getvalue()

    def load(data: bytes) -> Image.Image:
        decoded = Image.open(io.BytesIO(data), formats=[kind])
        decoded.load()
        return decoded

    return LosslessCoder(
        save, load, lambda decoded: _are_equal(still, Still.of(decoded, None, exact=True))
    )


def _imagecodecs(
    samples: Array, encoder: Callable[[Array], Any], decoder: Callable[[bytes], Any]
) -> LosslessCoder:
    return LosslessCoder(lambda: bytes(encoder(samples)), decoder, partial(np.array_equal, samples))


def _are_equal(first: Still, second: Still) -> bool:
    if first.is_wide:  # A NaN equals nothing, and the two zeros equal each other.
        return first.layout == second.layout and first.pixels.tobytes() == second.pixels.tobytes()
    return np.array_equal(_samples(first), _samples(second))


def _samples(still: Still) -> Array:
    """Return an image's samples with any palette applied, and any colour key as an alpha band."""
    has_colour_key = still.transparency is not None and still.mode in _MODES_WITH_COLOUR_KEY
    if still.is_indexed or has_colour_key:
        [still] = in_direct_colour([still])
    return still.pixels[..., 0] if still.layout.keeps_axis else still.pixels


def _unsigned(samples: Array) -> Array:
    """Offset signed samples by half their range, for formats that hold only unsigned ones."""
    if samples.dtype.kind != "i":
        return samples
    return (samples.astype(np.int32) - np.iinfo(samples.dtype).min).astype(f"u{samples.itemsize}")


def _bands(samples: Array) -> int:
    return np.atleast_3d(samples).shape[2]
