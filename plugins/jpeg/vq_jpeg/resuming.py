"""Goes on after damage in the scan of a sequential picture.

Huffman codes soon fall into step again, wherever reading starts. So the rest of the scan is read as
a picture of its own with the same headers. Its rows are shifted, which the model hardly minds.
"""

import re
from collections.abc import Iterator

from vqcore.toolkit import jpeg
from vqcore.toolkit.jpeg import style

from .limits import MAX_RESUMPTIONS
from .search import Found, has_own_height
from .survey import Survey, survey

_SHORTEST_STRETCH = 1024
_PROBE, _UNREAD_OF_PROBE = 2048, 512
_MOST_PROBES, _MOST_MARKERS = 128, 1 << 12
_END = b"\xff\xd9"
# A marker other than a restart, or fill before a stuffed FF.
_BREAK = re.compile(rb"\xff(?:[^\x00\x01\xd0-\xd7\xff]|\xff\x00)")


def stretches(
    data: bytes, found: Found, pictures: list[Found]
) -> Iterator[tuple[Found, Survey | None]]:
    """Yield one of a file's pictures as it was read, and each stretch that resumes the main one."""
    read, (scan, *others) = survey(data, found.scans), found.scans
    header_end, probes = scan.start, iter(range(_MOST_PROBES))
    can_resume = not (found.start or others or scan.frame.progressive)
    for _ in range(MAX_RESUMPTIONS if can_resume and has_own_height(data, 0, scan) else 0):
        if _is_whole(read, scan):
            break
        end = _end_of_codes(read, scan)
        stop = min((each.start for each in pictures if each.start >= end), default=len(data))
        following = _next_stretch(data, scan, end, stop, probes)
        if following is None:
            break
        del read
        found = found._replace(scans=[scan._replace(stop=end)])
        yield found, survey(data, found.scans)
        scan, found = following, Found(found.start, [following], header_end)
        read = survey(data, found.scans)
    yield found, read


def _is_whole(read: Survey | None, scan: jpeg.Scan) -> bool:
    if read is None or read.notes.scans[0].frame != scan.frame:
        return False
    last = read.notes.each[0].endings.rows[-1]
    return not last[style.MISSING] and last[style.SPARE] < _SHORTEST_STRETCH


def _end_of_codes(read: Survey | None, scan: jpeg.Scan) -> int:
    """Return where the bytes start that could not be read in the scan's last interval."""
    if read is None:
        return scan.start
    rows, spare = read.notes.each[0].endings
    unread = spare[len(spare) - rows[-1, style.SPARE] :].tobytes()
    return scan.stop - int(rows[-1, style.FILL]) - len(unread) - unread.count(b"\xff")


def _next_stretch(
    data: bytes, scan: jpeg.Scan, at: int, stop: int, probes: Iterator[int]
) -> jpeg.Scan | None:
    """Return the scan as it goes on after `at`, from where its codes can be read for a while."""
    stride = 1
    for _ in range(_MOST_MARKERS):
        marker = _BREAK.search(data, at, stop)
        end = marker.start() if marker else stop
        while end - at >= _SHORTEST_STRETCH and next(probes, None) is not None:
            # Strides grow, so that a few probes get across much garbage.
            start, stride = min(at + stride, end - _SHORTEST_STRETCH + 1), stride + 1 + stride // 4
            probe = scan._replace(start=start, stop=min(start + _PROBE, end))
            at = _end_of_codes(survey(data, [probe]), probe)
            if probe.stop - at < _UNREAD_OF_PROBE:
                return probe._replace(stop=end)
        if marker is None or marker[0] == _END:
            break
        at = marker.end()
    return None
