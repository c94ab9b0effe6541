"""Writes a WebP a frame at a time. Pillow compresses each frame as an image of its own.

Its own animation writer merges equal frames, and changes the colours under transparent pixels.
"""

import struct
from typing import IO

from PIL import Image

from vqcore import OutputImage
from vqcore.metadata import exif

from ..pillow import in_colour, saved
from . import reading as webp

LONGEST_DURATION = 2**24 - 1
_FLAGS = {"icc_profile": 0x20, "exif": 0x08, "xmp": 0x04}
_HAS_ALPHA, _IS_ANIMATED = 0x10, 0x02
_REPLACE_CANVAS = b"\x02"


def write(out: IO[bytes], image: OutputImage) -> None:
    """Write the image, exactly unless it has a quality."""
    info = image.info
    size = b"".join((side - 1).to_bytes(3, "little") for side in image.size)
    for index, frame in enumerate(map(in_colour, image.frames())):
        if not index:
            out.write(b"RIFF\0\0\0\0WEBP" + _header(image, size, frame.mode == "RGBA"))
        coded = _coded(frame, image.quality)
        if image.is_animated:
            duration = min(image.durations[index], LONGEST_DURATION).to_bytes(3, "little")
            coded = _chunk(b"ANMF", bytes(6) + size + duration + _REPLACE_CANVAS + coded)
        out.write(coded)
    if "exif" in info:
        out.write(_chunk(b"EXIF", exif.bare(info["exif"])))
    if "xmp" in info:
        out.write(_chunk(b"XMP ", info["xmp"]))
    length = out.tell() - 8
    out.seek(4)
    out.write(struct.pack("<I", length))


def _header(image: OutputImage, size: bytes, has_alpha: bool) -> bytes:
    flags, chunks = sum(flag for key, flag in _FLAGS.items() if key in image.info), b""
    if has_alpha:
        flags |= _HAS_ALPHA
    if "icc_profile" in image.info:
        chunks += _chunk(b"ICCP", image.info["icc_profile"])
    if image.is_animated:
        flags |= _IS_ANIMATED
        chunks += _chunk(b"ANIM", struct.pack("<4xH", image.plays))
    return _chunk(b"VP8X", struct.pack("<I", flags) + size) + chunks


def _coded(frame: Image.Image, quality: int | None) -> bytes:
    """Return the chunks of a frame's pixels."""
    if quality is None:
        data = saved(frame, "WEBP", lossless=True, exact=True)
    else:
        data = saved(frame, "WEBP", quality=quality)
    chunks = webp.each_chunk(data[webp.HEADER_SIZE :])
    return b"".join(_chunk(name, bytes(body)) for name, body in chunks if name in webp.PIXELS)


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body + bytes(len(body) % 2)
