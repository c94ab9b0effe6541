"""The table of contents at the start of the side data, which lists the modelled images.

A *hole* is the byte range of a modelled scan's entropy-coded data. The side data omits the holes,
and unpacking fills them from the coefficients.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from vqcore.toolkit import PayloadReader, PayloadWriter

from . import limits
from .compression import SideData

_LENGTH_BYTES = 4


class ImageEntry(NamedTuple):
    """One modelled image. `start` is the offset of its SOI marker in the file."""

    start: int
    header_end: int
    """For a scan that resumes after damage, the offset after the scan's header. Otherwise 0."""
    holes: list[range]
    """The byte range in the file of each scan's entropy-coded data."""
    side_info: bytes


class Contents(NamedTuple):
    """The table of contents. `head_size` is the offset after the first scan's header."""

    head_size: int
    entries: list[ImageEntry]

    def kept_spans(self, size: int) -> list[range]:
        """Return the byte ranges between the holes, which the side data stores."""
        holes = sorted((hole.start, hole.stop) for entry in self.entries for hole in entry.holes)
        edges = [0, *itertools.chain.from_iterable(holes), size]
        if edges != sorted(edges):
            raise limits.damaged("its scans overlap, or lie past the file's end")
        return list(map(range, edges[::2], edges[1::2]))


def write(head_size: int, entries: Sequence[ImageEntry]) -> bytes:
    """Serialise a table of contents, prefixed with its length."""
    writer = PayloadWriter()
    writer.number(head_size)
    for start, header_end, holes, side_info in entries:
        writer.number(start)
        writer.number(0 if header_end else len(holes))
        if header_end:
            writer.number(header_end)
        for hole, reached in zip(holes, [start, *(each.stop for each in holes)], strict=False):
            writer.number(hole.start - reached)
            writer.number(len(hole))
        writer.blob(side_info)
    body = writer.finish()
    return len(body).to_bytes(_LENGTH_BYTES) + body


def read(side: SideData, size: int, budget: limits.Budget) -> Contents:
    """Read the table of contents of a file of `size` bytes."""
    reader = PayloadReader(side.take(int.from_bytes(side.take(_LENGTH_BYTES))))
    found = Contents(reader.number("the size of the head", 0, size), [])
    while reader.left:
        found.entries.append(_read_entry(reader, size))
        budget.scans -= len(found.entries[-1].holes)
        if budget.scans < 0:
            raise reader.damaged("it has too many scans for a file of its size")
    return found


def _read_entry(reader: PayloadReader, size: int) -> ImageEntry:
    reached = start = reader.number("an image's start", 0, size)
    count = reader.number("a count of scans", 0, limits.MAX_SCANS)
    header_end = 0 if count else reader.number("a header's end", 1, size)
    holes = []
    for _ in range(count or 1):
        reached += reader.number("a scan's start", 0, size)
        holes.append(range(reached, reached + reader.number("a scan's size", 0, size)))
        reached = holes[-1].stop
    return ImageEntry(start, header_end, holes, reader.blob())
