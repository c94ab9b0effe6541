"""Reads a PNG's 16-bit colour with libpng, since Pillow keeps only the high bytes."""

import re
import struct
from collections.abc import Iterator

from ...arrays import Array
from ...format.modes import layout
from ..reading import quieten
from . import apng
from .png_chunks import MAGIC, each_chunk
from .samples import Samples

_MODES = {2: "RGB;16", 4: "LA;16", 6: "RGBA;16"}
"""By PNG's colour type."""


def samples_of(data: bytes) -> Samples | None:
    """Return the frames of a PNG of 16-bit colour, unless they are drawn over one another."""
    if not re.match(rb".{12}IHDR.{8}\x10[\2\4\6]", data, re.DOTALL):
        return None
    width, height, _, colour_type = struct.unpack_from(">IIBB", data, len(MAGIC) + 8)
    mode, chunks = _MODES[colour_type], {name: body for name, body, _ in each_chunk(data)}
    has_key = mode == "RGB;16" and b"tRNS" in chunks
    transparency = struct.unpack_from(">3H", chunks[b"tRNS"]) if has_key else None
    files, durations = [data], [0.0]
    if b"fcTL" in chunks:
        patches, is_opaque = list(apng.patches(data)), mode == "RGB;16" and not has_key
        has_poster = next(name for name in chunks if name in (b"IDAT", b"fcTL")) == b"IDAT"
        if has_poster or any(
            each.box != (0, 0, width, height) or (each.blends and not is_opaque) for each in patches
        ):
            return None
        files, durations = [each.file for each in patches], [each.duration for each in patches]

    def read() -> Iterator[Array]:
        return map(_decoded, files)

    return Samples(layout(mode).shape(height, width), "uint16", mode, read, durations, transparency)


def _decoded(file: bytes) -> Array:
    import imagecodecs

    quieten("imagecodecs")
    # Given a clear colour, libpng would add a band for it.
    plain = (chunk.whole for chunk in each_chunk(file) if chunk.name in (b"IHDR", b"IDAT", b"IEND"))
    return imagecodecs.png_decode(b"".join([MAGIC, *plain]))
