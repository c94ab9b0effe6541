"""What a file holds beside its pixels, as chunks, and under the names of Pillow's `info`."""

import math
import numbers
import struct
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from PIL import Image

from ..errors import FormatError, OptionError
from ..fields import Field

PALETTE, TRANSPARENCY = b"PLTE", b"TRNS"
KEYS = ("icc_profile", "exif", "xmp", "dpi", "loop")
_BLOBS = {"icc_profile": b"iccp", "exif": b"exif", "xmp": b"xmp "}
_KEY_OF_BLOB = {name: key for key, name in _BLOBS.items()}
_DPI, _LOOP = b"dpi ", b"loop"
_LONGEST_DPI = 1024
_LOOP_COUNT = Field("loop", int, None, low=0, high=65535)
_KEY_COLOUR, _ALPHAS = b"\0", b"\1"
_KEYED_BANDS = {"1": 1, "L": 1, "I;16": 1, "P": 1, "RGB": 3}

Transparency = int | tuple[int, ...] | bytes | None
"""The one colour or index that is clear, or an alpha for each entry of the palette."""


class Chunk(NamedTuple):
    """Data beside the pixels. A name that starts with a capital marks it as needed."""

    name: bytes
    data: bytes


def to_chunks(given: Mapping[str, Any]) -> list[Chunk]:
    """Check a user's values for `KEYS`. One that is None or empty is left out."""
    blobs = ((name, _as_bytes(key, given.get(key))) for key, name in _BLOBS.items())
    chunks = [Chunk(name, data) for name, data in blobs if data]
    if given.get("dpi") is not None:
        chunks.append(Chunk(_DPI, _dpi_text(given["dpi"])))
    if (loop := _LOOP_COUNT.check(given.get("loop"))) is not None:
        chunks.append(Chunk(_LOOP, struct.pack("<H", loop)))
    return chunks


def colour_chunks(palette: bytes | None, transparency: Transparency) -> list[Chunk]:
    """The chunks without which the pixels would be shown wrongly."""
    chunks = [Chunk(PALETTE, palette)] if palette else []
    if isinstance(transparency, bytes):
        chunks.append(Chunk(TRANSPARENCY, _ALPHAS + transparency))
    elif transparency is not None:
        key = transparency if isinstance(transparency, tuple) else (transparency,)
        chunks.append(Chunk(TRANSPARENCY, _KEY_COLOUR + struct.pack(f"<{len(key)}H", *key)))
    return chunks


def checked_transparency(mode: str, value: Any) -> Transparency:
    """`value` as a mode takes it. None for a mode that has no use for one."""
    if value is None or mode not in _KEYED_BANDS:
        return None
    if mode == "P" and isinstance(value, bytes | bytearray) and len(value) <= 256:
        return bytes(value)
    key = tuple(value) if isinstance(value, tuple | list) else (value,)
    top = 255 if mode == "P" else 65535
    whole = all(isinstance(part, numbers.Integral) and 0 <= int(part) <= top for part in key)
    if not whole or len(key) != _KEYED_BANDS[mode]:
        raise OptionError(f"transparency={value!r} does not fit mode {mode}")
    return int(key[0]) if len(key) == 1 else tuple(map(int, key))


def from_chunks(chunks: Iterable[Chunk], mode: str) -> dict[str, Any]:
    """Those of `KEYS`, `transparency` and `palette` that the chunks hold."""
    found: dict[str, Any] = {}
    for name, data in chunks:
        try:
            found.update(_read_chunk(name, data, mode))
        except (ValueError, struct.error) as error:
            raise FormatError(f"the .vqi file is damaged: chunk {name!r}: {error}") from error
    return found


def _read_chunk(name: bytes, data: bytes, mode: str) -> dict[str, Any]:
    if name in _KEY_OF_BLOB:
        return {_KEY_OF_BLOB[name]: data}
    if name == _DPI:
        if len(data) > _LONGEST_DPI:
            raise ValueError(f"it is past the limit of {_LONGEST_DPI} bytes")
        across, down = map(_resolution, map(float, data.split()))
        return {"dpi": (across, down)}
    if name == _LOOP:
        return {"loop": struct.unpack("<H", data)[0]}
    if name == PALETTE:
        if mode not in ("P", "PA") or len(data) % 3 or len(data) > 768:
            raise ValueError(f"{len(data)} bytes are no palette for mode {mode}")
        return {"palette": data}
    if name == TRANSPARENCY:
        if mode not in _KEYED_BANDS or data[:1] not in (_ALPHAS, _KEY_COLOUR) or len(data) > 257:
            raise ValueError(f"it is no transparency for mode {mode}")
        body = data[1:]
        value = body if data[:1] == _ALPHAS else struct.unpack(f"<{len(body) // 2}H", body)
        return {"transparency": checked_transparency(mode, value)}
    return {}


def _as_bytes(key: str, value: Any) -> bytes:
    if key == "exif" and isinstance(value, Image.Exif):
        return value.tobytes() if len(value) else b""
    if isinstance(value, str) and (key == "xmp" or not value):
        return value.encode()
    if value is not None and not isinstance(value, bytes | bytearray | memoryview):
        raise OptionError(f"{key} must be bytes, not {type(value).__name__}")
    return bytes(value or b"")


def _dpi_text(dpi: Any) -> bytes:
    try:
        across, down = map(_resolution, (dpi, dpi) if isinstance(dpi, numbers.Real) else dpi)
    except (TypeError, ValueError, OverflowError):
        raise OptionError(f"dpi must be one or two numbers of at least 0, not {dpi!r}") from None
    return f"{across!r} {down!r}".encode()


def _resolution(value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= (number := float(value)) < math.inf:
        raise ValueError(f"{value!r} is not a resolution")
    return int(number) if number.is_integer() else number
