"""Splits a JPEG (ITU-T T.81) into its segments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import FormatError

Bytes = bytes | bytearray

BASELINE, EXTENDED, PROGRESSIVE = 0xC0, 0xC1, 0xC2
ARITHMETIC, ARITHMETIC_PROGRESSIVE = 0xC9, 0xCA
HUFFMAN_TABLES, CONDITIONING = 0xC4, 0xCC
FIRST_RESTART, RESTART_MARKERS = 0xD0, 8
START, END, SCAN = 0xD8, 0xD9, 0xDA
QUANTIZATION_TABLES, LINE_COUNT, RESTART_INTERVAL = 0xDB, 0xDC, 0xDD
FIRST_APPLICATION, COMMENT = 0xE0, 0xFE
PREFIX = 0xFF

# Any marker but the restarts, which belong to a scan's data, and TEM, which means nothing.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")


class Segment(NamedTuple):
    """A marker and what belongs to it. Offsets count from the start of the data."""

    marker: int
    body: bytes
    """What follows the length field."""
    start: int
    end: int
    """Where the body ends."""
    stop: int
    """Where the next marker or the data's end is. After a scan's header, coded data lies between
    `end` and here; after any other segment, only fill bytes or junk."""


class TruncatedError(FormatError):
    """The JPEG stops before its end marker."""


def damaged(why: str) -> FormatError:
    """Return the error for a JPEG that cannot be right."""
    return FormatError(f"the JPEG is damaged: {why}")


def not_handled(what: str) -> FormatError:
    """Return the error for a JPEG that may be valid, but is of a kind that is not read."""
    return FormatError(f"this kind of JPEG is not handled: {what}")


def segments(data: Bytes, start: int = 0, stop: int | None = None) -> Iterator[Segment]:
    """Yield the segments of the JPEG in `data[start:stop]`, between its start and end markers.

    Bytes between segments are passed over, as libjpeg does. All whole segments are yielded, the
    header of a cut scan too, before an error is raised for what follows them.
    """
    stop = len(data) if stop is None else stop
    if not data.startswith(bytes([PREFIX, START]), start, stop):
        why = "starts with other bytes" if stop > start else "is empty"
        raise FormatError(f"not a JPEG: it {why}")
    at = _next_marker(data, start + 2, stop)
    while at < stop:
        marker = data[at + 1]
        if marker == END:
            return
        if marker == START:
            raise damaged("it has a second start marker")
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if max(end, at + 4) > stop:
            break
        if end < at + 4:
            raise damaged("a segment is shorter than its own length field")
        following = _next_marker(data, end, stop)
        yield Segment(marker, bytes(data[at + 4 : end]), at, end, following)
        at = following
    raise TruncatedError("the JPEG is truncated: it stops before its end marker")


def _next_marker(data: Bytes, at: int, stop: int) -> int:
    found = _MARKER.search(data, at, stop)
    return found.start() if found else stop
