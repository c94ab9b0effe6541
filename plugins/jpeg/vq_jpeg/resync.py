"""Resumes decoding after damage in the scan of a sequential image.

Huffman codes resynchronise quickly wherever decoding starts, so the rest of the scan is treated as
a separate image with the same headers. Its blocks are displaced, which costs little compression.
"""

import re
from collections.abc import Iterator

from vqcore.toolkit import jpeg
from vqcore.toolkit.jpeg import style

from .limits import MAX_RESYNCS
from .parsing import ParsedImage, parse_image
from .search import FoundImage, has_own_height

_MIN_PART_BYTES = 1024
_PROBE_BYTES, _MAX_UNREAD_PROBE_BYTES = 2048, 512
_MAX_PROBES, _MAX_MARKERS = 128, 1 << 12
_END = b"\xff\xd9"
# Matches a marker other than a restart marker, or a fill byte before a stuffed FF.
_BREAK = re.compile(rb"\xff(?:[^\x00\x01\xd0-\xd7\xff]|\xff\x00)")


def decodable_parts(
    data: bytes, found: FoundImage, images: list[FoundImage]
) -> Iterator[tuple[FoundImage, ParsedImage | None]]:
    """Yield an image with its parsed form, split into parts if its scan is damaged.

    Only the main image is split, and only if it is sequential with a single scan.
    """
    parsed, (scan, *others) = parse_image(data, found.scans), found.scans
    header_end, probes = scan.start, iter(range(_MAX_PROBES))
    can_resume = not (found.start or others or scan.frame.progressive)
    for _ in range(MAX_RESYNCS if can_resume and has_own_height(data, 0, scan) else 0):
        if _is_whole(parsed, scan):
            break
        end = _end_of_codes(parsed, scan)
        stop = min((each.start for each in images if each.start >= end), default=len(data))
        following = _find_resync_point(data, scan, end, stop, probes)
        if following is None:
            break
        del parsed
        found = found._replace(scans=[scan._replace(stop=end)])
        yield found, parse_image(data, found.scans)
        scan, found = following, FoundImage(found.start, [following], header_end)
        parsed = parse_image(data, found.scans)
    yield found, parsed


def _is_whole(parsed: ParsedImage | None, scan: jpeg.Scan) -> bool:
    if parsed is None or parsed.side_info.scans[0].frame != scan.frame:
        return False
    last = parsed.side_info.per_scan[0].endings.rows[-1]
    return not last[style.MISSING] and last[style.SPARE] < _MIN_PART_BYTES


def _end_of_codes(parsed: ParsedImage | None, scan: jpeg.Scan) -> int:
    """Return the offset of the first undecodable byte in the scan's last restart interval."""
    if parsed is None:
        return scan.start
    rows, spare = parsed.side_info.per_scan[0].endings
    unread = spare[len(spare) - rows[-1, style.SPARE] :].tobytes()
    return scan.stop - int(rows[-1, style.FILL]) - len(unread) - unread.count(b"\xff")


def _find_resync_point(
    data: bytes, scan: jpeg.Scan, at: int, stop: int, probes: Iterator[int]
) -> jpeg.Scan | None:
    """Return the rest of the scan, from a point after `at` where decoding succeeds again.

    Return None if there is no such point before `stop`, or if `probes` runs out.
    """
    stride = 1
    for _ in range(_MAX_MARKERS):
        marker = _BREAK.search(data, at, stop)
        end = marker.start() if marker else stop
        while end - at >= _MIN_PART_BYTES and next(probes, None) is not None:
            # The stride grows, so that a few probes can cross a long damaged range.
            start, stride = min(at + stride, end - _MIN_PART_BYTES + 1), stride + 1 + stride // 4
            probe = scan._replace(start=start, stop=min(start + _PROBE_BYTES, end))
            at = _end_of_codes(parse_image(data, [probe]), probe)
            if probe.stop - at < _MAX_UNREAD_PROBE_BYTES:
                return probe._replace(stop=end)
        if marker is None or marker[0] == _END:
            break
        at = marker.end()
    return None
