"""The framing of a PNG's chunks."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

MAGIC = b"\x89PNG\r\n\x1a\n"


class PngChunk(NamedTuple):
    """A chunk, as views of its file."""

    name: bytes
    body: memoryview
    whole: memoryview


def each_chunk(data: bytes) -> Iterator[PngChunk]:
    """Yield the chunks up to the end of the image. The last may be cut short."""
    at, view = len(MAGIC), memoryview(data)
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        yield PngChunk(name, view[at + 8 : at + 8 + size], view[at : at + 12 + size])
        at += 12 + size
        if name == b"IEND":
            return


def pack_chunk(name: bytes, body: bytes | memoryview) -> bytes:
    """Return a chunk with its length and checksum."""
    checksum = zlib.crc32(body, zlib.crc32(name))
    return b"".join([struct.pack(">I4s", len(body), name), body, struct.pack(">I", checksum)])
