"""Finds the JPEG images in a file: the main one, those in its metadata, and those after it."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vqcore import FormatError
from vqcore.toolkit import jpeg
from vqcore.toolkit.jpeg import markers

from . import limits

_START = b"\xff\xd8\xff"
# Decoders skip a fill byte before a stuffed FF, but the side information cannot record one.
_FILLED_STUFFING = b"\xff\xff\x00"


class FoundImage(NamedTuple):
    """An image, with those of its scans that can be modelled."""

    start: int
    scans: list[jpeg.Scan]
    header_end: int = 0
    """For a scan that resumes after damage, the offset after the scan's header. Otherwise 0."""


def find_images(data: bytes) -> list[FoundImage]:
    """Return the images in file order.

    An image may lie inside a metadata segment of another, but never inside bytes that the parsing
    of another depends on.
    """
    budget = limits.Budget(len(data), packing=True)
    found, spans = [], [(0, len(data))]
    while spans and not budget.is_exhausted:
        start, stop = spans.pop()
        # The main image may have junk after its SOI marker. Any other image must have a marker
        # right after SOI, which avoids false matches.
        start = start and data.find(_START, start, stop)
        if start < 0:
            continue
        metadata: list[tuple[int, int]] = []
        segments = _collect_metadata_spans(budget.segments(data, start, stop), metadata)
        scans = _usable_scans(
            data, start, jpeg.scans(segments), min(budget.scans, limits.MAX_SCANS)
        )
        budget.scans -= len(scans)
        end = scans[-1].stop if scans else start + 2
        spans += [(end, stop), *(span for span in reversed(metadata) if span[1] <= end)]
        if scans:
            found.append(FoundImage(start, scans))
    return found


def head_size(data: bytes) -> int:
    """Return the offset after the first scan's header, or the file's size if none is found."""
    with contextlib.suppress(FormatError):
        for segment in limits.Budget(len(data)).segments(data, 0, len(data)):
            if segment.marker == markers.SCAN:
                return segment.end
    return len(data)


def has_own_height(data: bytes, start: int, scan: jpeg.Scan) -> bool:
    """Return whether the frame header gives the height, rather than a later DNL segment."""
    frames = filter(None, map(jpeg.read_frame, jpeg.segments(data, start, scan.start)))
    return next(frames).height > 0


def _collect_metadata_spans(
    segments: Iterable[jpeg.Segment], spans: list[tuple[int, int]]
) -> Iterator[jpeg.Segment]:
    for segment in segments:
        if segment.marker >= markers.FIRST_APPLICATION and _START in segment.body:
            spans.append((segment.end - len(segment.body), segment.end))
        yield segment


def _usable_scans(
    data: bytes, start: int, scans: Iterable[jpeg.Scan], limit: int
) -> list[jpeg.Scan]:
    """Return the scans before the first that is invalid, arithmetic-coded or over a limit."""
    kept: list[jpeg.Scan] = []
    progression = jpeg.Progression()
    with contextlib.suppress(FormatError):
        for scan in scans:
            if scan.frame.arithmetic or not progression.add(scan):
                break
            filled = data.find(_FILLED_STUFFING, scan.start, scan.stop)
            if filled >= 0 and not kept and not has_own_height(data, start, scan):
                break  # The unpacker expects the DNL segment right after the hole.
            kept.append(scan if filled < 0 else scan._replace(stop=filled))
            if len(kept) == limit:
                break
    return kept
