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

# Matches any marker except the restart markers, which are part of a scan's data, and TEM, which is
# ignored.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")


class Segment(NamedTuple):
    """A marker segment. Offsets are relative to the start of the data."""

    marker: int
    body: bytes
    """The bytes after the length field."""
    start: int
    end: int
    """The offset after the body."""
    stop: int
    """The offset of the next marker, or of the end of the data. After a scan header, the bytes from
    `end` to `stop` are entropy-coded data. After any other segment they are fill or junk."""


class TruncatedError(FormatError):
    """The JPEG stops before its end marker."""


def damaged(why: str) -> FormatError:
    """Return the error for an invalid JPEG."""
    return FormatError(f"the JPEG is damaged: {why}")


def not_handled(what: str) -> FormatError:
    """Return the error for a JPEG that may be valid but uses an unsupported feature."""
    return FormatError(f"this kind of JPEG is not handled: {what}")


def segments(data: Bytes, start: int = 0, stop: int | None = None) -> Iterator[Segment]:
    """Yield the segments between the SOI and EOI markers of the JPEG in `data[start:stop]`.

    Bytes between segments are skipped, as libjpeg does. If the data is damaged or truncated, every
    complete segment before the fault is yielded before the error is raised. That includes the
    header of a truncated scan.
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
