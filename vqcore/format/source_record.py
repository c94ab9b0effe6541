"""The chunk that says which file a converted file was made from. See `docs/formats.md`."""

from collections.abc import Iterable
from typing import NamedTuple

from . import wire
from .metadata import Chunk
from .originals import DIGEST_BYTES

CHUNK = b"srce"
_KEEPS_ALL_PIXELS = 1


class SourceRecord(NamedTuple):
    """What a converted file records of its source."""

    digest: bytes
    """The source file's `originals.digest_of`."""
    keeps_all_pixels: bool
    """Whether an exact copy was asked for, and nothing was shrunk or left out to make it."""

    def chunk(self) -> Chunk:
        """Return the chunk that holds this record."""
        flags = _KEEPS_ALL_PIXELS if self.keeps_all_pixels else 0
        return Chunk(CHUNK, self.digest + bytes([flags]))


def find(chunks: Iterable[Chunk]) -> SourceRecord | None:
    """Return the record among a file's chunks, if there is one."""
    data = dict(chunks).get(CHUNK)
    if data is None:
        return None
    reader = wire.ByteReader(data, ".vqi file's record of its source")
    return SourceRecord(reader.take(DIGEST_BYTES), bool(reader.byte() & _KEEPS_ALL_PIXELS))
