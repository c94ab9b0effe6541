"""Goes on after damage in the scan of a sequential picture.

Huffman codes soon fall into step again, wherever reading starts. So the rest of the scan is read as
a picture of its own with the same headers. Its rows are shifted, which the model hardly minds.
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
# A marker other than a restart, or fill before a stuffed FF.
_BREAK = re.compile(rb"\xff(?:[^\x00\x01\xd0-\xd7\xff]|\xff\x00)")


def decodable_parts(
    data: bytes, found: FoundImage, images: list[FoundImage]
) -> Iterator[tuple[FoundImage, ParsedImage | None]]:
    """Yield one of a file's pictures as it was read, and each stretch that resumes the main one."""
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
    """Return where the bytes start that could not be read in the scan's last interval."""
    if parsed is None:
        return scan.start
    rows, spare = parsed.side_info.per_scan[0].endings
    unread = spare[len(spare) - rows[-1, style.SPARE] :].tobytes()
    return scan.stop - int(rows[-1, style.FILL]) - len(unread) - unread.count(b"\xff")


def _find_resync_point(
    data: bytes, scan: jpeg.Scan, at: int, stop: int, probes: Iterator[int]
) -> jpeg.Scan | None:
    """Return the scan as it goes on after `at`, from where its codes can be read for a while."""
    stride = 1
    for _ in range(_MAX_MARKERS):
        marker = _BREAK.search(data, at, stop)
        end = marker.start() if marker else stop
        while end - at >= _MIN_PART_BYTES and next(probes, None) is not None:
            # Strides grow, so that a few probes get across much garbage.
            start, stride = min(at + stride, end - _MIN_PART_BYTES + 1), stride + 1 + stride // 4
            probe = scan._replace(start=start, stop=min(start + _PROBE_BYTES, end))
            at = _end_of_codes(parse_image(data, [probe]), probe)
            if probe.stop - at < _MAX_UNREAD_PROBE_BYTES:
                return probe._replace(stop=end)
        if marker is None or marker[0] == _END:
            break
        at = marker.end()
    return None
