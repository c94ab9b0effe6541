"""Converts metadata between a file's chunks and the keys of Pillow's `info`."""

import math
import numbers
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from PIL import Image

from ..errors import FormatError, OptionError
from ..fields import Field
from ..metadata import photoshop
from . import annotations

PALETTE, TRANSPARENCY = b"PLTE", b"TRNS"
MAX_LOOP = 65535
COLOUR_KEYS = ("icc_profile", "gamma", "chromaticity", "srgb", "cicp")
"""The keys of `info` that say which colours the samples stand for."""
_LIGHT_LEVEL_CHUNKS = (b"mDCV", b"cLLI")
_MAX_COLOURS, _MAX_SAMPLE = 256, 65535
_LONGEST_DPI = 1024
_LOOP_COUNT = Field("loop", int, None, low=0, high=MAX_LOOP)
# Pillow or this format gives these keys of `info` a meaning, which no text may take over.
_RESERVED = {
    *("XML:com.adobe.xmp", "Raw profile type exif", "background", "bbox", "blend", "codec"),
    *("compression", "default_image", "disposal", "duration", "interlace", "model_id"),
    *("format", "fp", "palette", "timestamp", "transparency"),
}
_KEY_COLOUR, _ALPHAS = b"\0", b"\1"
_KEYED_BANDS = {"1": 1, "L": 1, "I;16": 1, "P": 1, "RGB": 3, "RGB;16": 3}

Transparency = int | tuple[int, ...] | bytes | None
"""The one colour or index that is transparent, or an alpha for each entry of the palette."""


class Chunk(NamedTuple):
    """A named block of data. As in PNG, a reader must understand one whose name is capitalised."""

    name: bytes
    data: bytes


def to_chunks(given: Mapping[str, Any], own: Mapping[Any, Any] | None = None) -> list[Chunk]:
    """Validate a user's values for `KEYS`, and return their chunks.

    A value that is None or empty is left out. So is an invalid value that came from `own`, the
    image's `info`, because Pillow's readers put a resolution of 0/0 there, and a PNG's text under
    any key.
    """
    chunks = []
    for key, chunk_format in _CHUNK_FORMATS.items():
        if (value := given.get(key)) is None:
            continue
        try:
            data = chunk_format.pack(value)
        except (TypeError, ValueError, KeyError, OverflowError, struct.error) as error:
            if own and own.get(key) is value:
                continue
            raise OptionError(f"{key} must be {chunk_format.wanted}, not {value!r:.80}") from error
        if data:
            chunks.append(Chunk(chunk_format.name, data))
    return chunks


def without_copies_of_text(options: Mapping[str, Any]) -> dict[str, Any]:
    """Remove the keys that only repeat an entry of `text`, as an opened file's `info` has them."""
    texts = options.get("text")
    copies = texts if isinstance(texts, Mapping) else {}
    return {
        key: value
        for key, value in options.items()
        if key in _CHUNK_FORMATS or key not in copies or copies[key] is not value
    }


def colour_part(info: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the entries of `info` that define its colours, HDR light levels included."""
    kept = {key: info[key] for key in COLOUR_KEYS if key in info}
    # A PNG's text can stand under any key of `info`.
    chunks = info["png_chunks"] if isinstance(info.get("png_chunks"), tuple | list) else ()
    if levels := tuple(chunk for chunk in chunks if chunk[0] in _LIGHT_LEVEL_CHUNKS):
        kept["png_chunks"] = levels
    return kept


def colour_chunks(palette: bytes | None, transparency: Transparency) -> list[Chunk]:
    """Return the chunks without which the pixels would be shown wrongly."""
    chunks = [Chunk(PALETTE, palette)] if palette else []
    if isinstance(transparency, bytes):
        chunks.append(Chunk(TRANSPARENCY, _ALPHAS + transparency))
    elif transparency is not None:
        key = transparency if isinstance(transparency, tuple) else (transparency,)
        chunks.append(Chunk(TRANSPARENCY, _KEY_COLOUR + struct.pack(f"<{len(key)}H", *key)))
    return chunks


def checked_transparency(mode: str, value: Any) -> Transparency:
    """Return `value` in the form that a mode takes, or None for a mode that has no use for one."""
    if value is None or mode not in _KEYED_BANDS:
        return None
    if mode == "P" and isinstance(value, bytes | bytearray) and len(value) <= _MAX_COLOURS:
        return bytes(value)
    key = tuple(value) if isinstance(value, tuple | list) else (value,)
    top = _MAX_COLOURS - 1 if mode == "P" else _MAX_SAMPLE
    whole = all(isinstance(part, numbers.Integral) and 0 <= int(part) <= top for part in key)
    if not whole or len(key) != _KEYED_BANDS[mode]:
        raise OptionError(f"transparency={value!r} does not fit mode {mode}")
    return int(key[0]) if len(key) == 1 else tuple(map(int, key))


def from_chunks(chunks: Iterable[Chunk], mode: str) -> dict[str, Any]:
    """Return those of `KEYS`, `transparency` and `palette` that the chunks hold.

    Each entry of `text` is there under its own keyword too, where that has no other meaning.
    """
    found: dict[str, Any] = {}
    for name, data in chunks:
        try:
            found.update(_read_chunk(name, data, mode))
        except (ValueError, struct.error) as error:
            raise FormatError(f"the .vqi file is damaged: chunk {name!r}: {error}") from error
    for keyword, text in found.get("text", {}).items():
        if keyword not in _RESERVED and keyword not in _CHUNK_FORMATS:
            found[keyword] = text
    return found


def _read_chunk(name: bytes, data: bytes, mode: str) -> dict[str, Any]:
    if key := _KEY_OF_CHUNK.get(name):
        return {key: _CHUNK_FORMATS[key].unpack(data)}
    if name == PALETTE:
        if mode not in ("P", "PA") or len(data) % 3 or len(data) > 3 * _MAX_COLOURS:
            raise ValueError(f"{len(data)} bytes are no palette for mode {mode}")
        return {"palette": data}
    if name == TRANSPARENCY:
        if (
            mode not in _KEYED_BANDS
            or data[:1] not in (_ALPHAS, _KEY_COLOUR)
            or len(data) > 1 + _MAX_COLOURS
        ):
            raise ValueError(f"it is no transparency for mode {mode}")
        body = data[1:]
        value = body if data[:1] == _ALPHAS else struct.unpack(f"<{len(body) // 2}H", body)
        return {"transparency": checked_transparency(mode, value)}
    return {}


def _pack_bytes(value: Any) -> bytes:
    return b"" if isinstance(value, str) and not value else bytes(memoryview(value))


def _pack_exif(value: Any) -> bytes:
    if isinstance(value, Image.Exif):
        return value.tobytes() if len(value) else b""
    return _pack_bytes(value)


def _pack_xmp(value: Any) -> bytes:
    # Pillow gives the XMP of some TIFFs as a tuple of one.
    if isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    return value.encode() if isinstance(value, str) else _pack_bytes(value)


def _pack_comment(value: Any) -> bytes:
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    return str(value or "").encode(errors="replace")


def _pack_dpi(dpi: Any) -> bytes:
    across, down = map(_resolution, (dpi, dpi) if isinstance(dpi, numbers.Real) else dpi)
    return f"{across!r} {down!r}".encode()


def _unpack_dpi(data: bytes) -> tuple[float, float]:
    if len(data) > _LONGEST_DPI:
        raise ValueError(f"it is past the limit of {_LONGEST_DPI} bytes")
    across, down = map(_resolution, map(float, data.split()))
    return across, down


def _resolution(value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= (number := float(value)) < math.inf:
        raise ValueError(f"{value!r} is not a resolution")
    return int(number) if number.is_integer() else number


class _ChunkFormat(NamedTuple):
    """How one key of `info` is stored: the chunk's name, the valid values, and the conversions."""

    name: bytes
    wanted: str
    pack: Callable[[Any], bytes]
    unpack: Callable[[bytes], Any] = bytes


def _numbers(name: bytes, wanted: str, code: str, count: int = 1) -> _ChunkFormat:
    """Return the format of a chunk that holds `count` numbers with this `struct` code."""
    layout = struct.Struct(f"<{count}{code}")

    def unpack(data: bytes) -> Any:
        values = layout.unpack(data)
        if not all(map(math.isfinite, values)):
            raise ValueError("a number is not finite")
        return values if count > 1 else values[0]

    def pack(value: Any) -> bytes:
        data = layout.pack(*value) if count > 1 else layout.pack(value)
        unpack(data)
        return data

    return _ChunkFormat(name, wanted, pack, unpack)


_CHUNK_FORMATS = {
    "icc_profile": _ChunkFormat(b"iccp", "bytes", _pack_bytes),
    "exif": _ChunkFormat(b"exif", "bytes or an Image.Exif", _pack_exif),
    "xmp": _ChunkFormat(b"xmp ", "bytes or text", _pack_xmp),
    "dpi": _ChunkFormat(b"dpi ", "one or two numbers of at least 0", _pack_dpi, _unpack_dpi),
    "loop": _ChunkFormat(
        b"loop",
        f"a whole number from 0 to {MAX_LOOP}",
        lambda plays: struct.pack("<H", _LOOP_COUNT.check(plays)),
        lambda data: struct.unpack("<H", data)[0],
    ),
    "comment": _ChunkFormat(b"cmnt", "bytes or text", _pack_comment),
    "gamma": _numbers(b"gama", "a number", "d"),
    "chromaticity": _numbers(b"chrm", "eight numbers", "d", 8),
    "srgb": _numbers(b"srgb", "the number of a rendering intent", "B"),
    "cicp": _numbers(b"cicp", "four whole numbers from 0 to 255", "B", 4),
    "text": _ChunkFormat(
        b"text", "a mapping of keywords to texts", annotations.pack_text, annotations.unpack_text
    ),
    "photoshop": _ChunkFormat(
        b"phsh",
        "a mapping of resource numbers to bytes",
        photoshop.pack_resources,
        lambda data: dict(photoshop.each_resource(data)),
    ),
    "png_chunks": _ChunkFormat(
        b"pngc",
        "pairs of a name and a content, both bytes",
        annotations.pack_png_chunks,
        annotations.unpack_png_chunks,
    ),
}
_KEY_OF_CHUNK = {chunk_format.name: key for key, chunk_format in _CHUNK_FORMATS.items()}
KEYS = tuple(_CHUNK_FORMATS)
CHUNKS = tuple(_KEY_OF_CHUNK)
