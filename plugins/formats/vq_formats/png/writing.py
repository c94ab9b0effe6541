"""Writes a PNG or an APNG a frame at a time. Pillow or libpng compresses each frame's pixels.

Pillow's own APNG writer holds all frames, and merges those that look alike in 8 bits.
"""

import contextlib
import itertools
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any

from PIL import Image

from vqcore import Array, OutputImage, optional_imports
from vqcore.metadata import exif
from vqcore.metadata.photoshop import pack_resources

from ..pillow import saved
from .chunks import MAGIC, each_chunk, pack_chunk
from .reading import CARRIED_WHOLE, SCALE
from .samples import GREY, GREY_ALPHA, INDEXED, RGB, RGB_ALPHA
from .text import COMMENT, RAW_PROFILE, XMP

_LARGEST_DELAY = 65535
_LONGEST_KEYWORD = 79
_HEX_BYTES_PER_LINE = 36
_LATE = {b"PLTE": 1, b"tRNS": 2, b"bKGD": 3}
_BANDS = {GREY: 1, RGB: 3, INDEXED: 3, GREY_ALPHA: 2, RGB_ALPHA: 4}


def write(out: IO[bytes], image: OutputImage) -> None:
    """Write the image, and what PNG holds of its metadata."""
    numbers = itertools.count()
    for index, frame in enumerate(image.frames()):
        parts, pixels = (_coded if isinstance(frame, Image.Image) else _deep)(frame, image)
        if not index:
            out.write(MAGIC)
            out.writelines(itertools.starmap(pack_chunk, _header(parts, image)))
        if image.is_animated:
            delay = delay_of(image.durations[index]).as_integer_ratio()
            # The frame covers the whole canvas, and replaces what was there.
            control = struct.pack(">3I8x2H2x", next(numbers), *image.size, *delay)
            out.write(pack_chunk(b"fcTL", control))
        for body in pixels:
            if index:
                out.write(pack_chunk(b"fdAT", struct.pack(">I", next(numbers)) + body))
            else:
                out.write(pack_chunk(b"IDAT", body))
    out.write(pack_chunk(b"IEND", b""))


def delay_of(duration: int) -> Fraction:
    """Return the seconds nearest to a duration in milliseconds that an APNG can hold."""
    seconds = min(Fraction(duration, 1000), Fraction(_LARGEST_DELAY))
    if seconds.numerator <= _LARGEST_DELAY:
        return seconds
    return seconds.limit_denominator(_LARGEST_DELAY // seconds)


def _coded(frame: Image.Image, image: OutputImage) -> tuple[dict[bytes, bytes], list[memoryview]]:
    """Return the chunks that describe a frame's pixels, by name, and the pixels."""
    bits = None if image.is_animated else _keyed_depth(frame, image.info)
    if bits:
        # Pillow packs only a palette's indices into fewer than 8 bits.
        step = 255 // (2**bits - 1)
        indexed = frame.point(lambda value: value // step).convert("P")
        data = saved(indexed, "PNG", bits=bits, transparency=None)
    else:
        data = saved(frame.convert("RGBA") if frame.mode == "PA" else frame, "PNG")
    chunks = list(each_chunk(data))
    parts = {name: bytes(body) for name, body, _ in chunks if name != b"IDAT"}
    if frame.mode == "1" and b"tRNS" in parts:
        # White is 255 here and 1 in the file. Any other value matches no pixel.
        del parts[b"tRNS"]
        if frame.info["transparency"] in (0, 255):
            parts[b"tRNS"] = struct.pack(">H", frame.info["transparency"] // 255)
    if bits:
        header = parts[b"IHDR"][:9] + bytes([GREY]) + parts[b"IHDR"][10:]
        parts = {b"IHDR": header, b"tRNS": struct.pack(">H", frame.info["transparency"] // step)}
    return parts, [body for name, body, _ in chunks if name == b"IDAT"]


def _deep(samples: Array, image: OutputImage) -> tuple[dict[bytes, bytes], list[memoryview]]:
    """Return the header chunks and the pixel data of 16-bit colour, which Pillow cannot write."""
    with optional_imports("writing 16-bit colour to PNG"):
        import imagecodecs

    chunks = list(each_chunk(bytes(imagecodecs.png_encode(samples))))
    parts = {b"IHDR": bytes(chunks[0].body)}
    if isinstance(image.transparency, tuple):
        parts[b"tRNS"] = struct.pack(">3H", *image.transparency)
    return parts, [body for name, body, _ in chunks if name == b"IDAT"]


def _keyed_depth(frame: Image.Image, info: dict[str, Any]) -> int | None:
    """Return 2 or 4 for grey with a transparent value, if its samples fit in so few bits."""
    bits = {b"\2": 2, b"\4": 4}.get(dict(info.get("png_chunks", ())).get(b"sBIT", b""))
    if frame.mode != "L" or "transparency" not in frame.info or not bits:
        return None
    used = [value for value, count in enumerate(frame.histogram()) if count]
    levels = range(0, 256, 255 // (2**bits - 1))
    return bits if {*used, frame.info["transparency"]} <= {*levels} else None


def _header(parts: dict[bytes, bytes], image: OutputImage) -> Iterator[tuple[bytes, bytes]]:
    """Yield all that comes before the pixels, in an order that the standard allows."""
    info = image.info
    whole = list(_whole_chunks(info, parts))
    yield b"IHDR", parts[b"IHDR"]
    if image.is_animated:
        yield b"acTL", struct.pack(">II", len(image.durations), image.plays)
    yield from _colour_chunks(info)
    own = [(name, parts[name]) for name in (b"PLTE", b"tRNS") if name in parts]
    yield from sorted([*whole, *own], key=lambda chunk: _LATE.get(chunk[0], 0))
    if "dpi" in info:
        with contextlib.suppress(struct.error, OverflowError):
            yield b"pHYs", struct.pack(">IIB", *(round(part / 0.0254) for part in info["dpi"]), 1)
    if "exif" in info:
        yield b"eXIf", exif.bare(info["exif"])
    yield from _text_chunks(info)


def _colour_chunks(info: dict[str, Any]) -> Iterator[tuple[bytes, bytes]]:
    if "icc_profile" in info:
        yield b"iCCP", b"ICC Profile\0\0" + zlib.compress(info["icc_profile"])
    if "cicp" in info:
        yield b"cICP", bytes(info["cicp"])
    if "srgb" in info:
        yield b"sRGB", bytes([info["srgb"]])
    gamma = (info["gamma"],) if "gamma" in info else ()
    for name, values in ((b"gAMA", gamma), (b"cHRM", info.get("chromaticity", ()))):
        if values and all(0 <= value * SCALE < 2**31 for value in values):
            yield name, b"".join(round(value * SCALE).to_bytes(4) for value in values)


def _whole_chunks(info: dict[str, Any], parts: dict[bytes, bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Yield `png_chunks`, in the forms that this file's colour type and depth ask for."""
    depth, colour_type = parts[b"IHDR"][8:10]
    for name, body in info.get("png_chunks", ()):
        if name == b"sBIT":
            top, bands = 8 if colour_type == INDEXED else depth, _BANDS[colour_type]
            body = bytes(min(bits, top) for bits in body.ljust(bands, bytes([top]))[:bands])
        elif name == b"bKGD":
            body = _background(body, depth, colour_type, parts.get(b"PLTE", b""))
        elif name == b"PLTE" and colour_type not in (RGB, RGB_ALPHA):
            continue
        if body and name in CARRIED_WHOLE and not (name == b"pHYs" and "dpi" in info):
            yield name, body


def _background(rgb: bytes, depth: int, colour_type: int, palette: bytes) -> bytes:
    if len(rgb) != 6:
        return b""
    if colour_type == INDEXED:
        entries = [palette[at : at + 3] for at in range(0, len(palette), 3)]
        return bytes([entries.index(rgb[1::2])]) if rgb[1::2] in entries else b""
    if _BANDS[colour_type] > 2:
        return rgb
    grey = int.from_bytes(rgb[:2]) >> max(8 - depth, 0)
    return grey.to_bytes(2) if rgb == rgb[:2] * 3 else b""


def _text_chunks(info: dict[str, Any]) -> Iterator[tuple[bytes, bytes]]:
    """Nothing is compressed, since Pillow refuses a file whose text inflates to a megabyte."""
    if "xmp" in info:
        yield _international(XMP, info["xmp"])
    if comment := info.get("comment", b"").rstrip(b"\0"):
        is_utf8 = not comment.isascii() and comment.decode(errors="ignore").encode() == comment
        yield _international(COMMENT, comment) if is_utf8 else _plain(COMMENT, comment)
    if "photoshop" in info:
        block = pack_resources(info["photoshop"])
        digits = block.hex("\n", -_HEX_BYTES_PER_LINE)
        yield _plain(f"{RAW_PROFILE}8bim", f"\n8bim\n{len(block):8}\n{digits}\n".encode())
    for keyword, text in info.get("text", {}).items():
        if not (0 < len(keyword) <= _LONGEST_KEYWORD and _is_latin(keyword)):
            continue
        if hasattr(text, "lang") or not _is_latin(text):
            labels = getattr(text, "lang", ""), getattr(text, "tkey", "")
            yield _international(keyword, text.encode(), *labels)
        else:
            yield _plain(keyword, text.encode("latin-1"))


def _is_latin(text: str) -> bool:
    return "\0" not in text and max(text, default="") <= "\xff"


def _plain(keyword: str, text: bytes) -> tuple[bytes, bytes]:
    return b"tEXt", keyword.encode("latin-1") + b"\0" + text


def _international(
    keyword: str, text: bytes, language: str = "", translated: str = ""
) -> tuple[bytes, bytes]:
    return b"iTXt", keyword.encode("latin-1") + f"\0\0\0{language}\0{translated}\0".encode() + text
