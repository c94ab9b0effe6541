"""Reads and writes modification times in a zip.

The standard DOS field holds local time from 1980 on, in steps of two seconds. Info-ZIP's "extended
timestamp", which holds UTC, is therefore written as well, and is preferred when reading.
"""

import contextlib
import struct
import time
import zipfile

NANOSECONDS = 10**9
_NO_DATE = (1980, 1, 1, 0, 0, 0)
_LAST_DATE = (2107, 12, 31, 23, 59, 58)
_FIELD_HEAD = struct.Struct("<HH")
_TIMESTAMP_ID = 0x5455
_TIMESTAMP = struct.Struct("<BI")
_HAS_MODIFIED = 1
# The timestamp has 32 bits. It is signed, unless the DOS field shows a year after 2037.
_WRAP = 1 << 32
_LAST_SIGNED_YEAR = 2037


def dated_entry(name: str, modified_ns: int | None) -> zipfile.ZipInfo:
    """Return the entry for a new member. With no time, it gets the format's earliest date."""
    entry = zipfile.ZipInfo(name, _NO_DATE)
    if modified_ns is None:
        return entry
    seconds = modified_ns // NANOSECONDS
    with contextlib.suppress(OSError, OverflowError, ValueError):
        entry.date_time = min(max(time.localtime(seconds)[:6], _NO_DATE), _LAST_DATE)
    if -_WRAP // 2 <= seconds < _WRAP:
        entry.extra = _FIELD_HEAD.pack(_TIMESTAMP_ID, _TIMESTAMP.size)
        entry.extra += _TIMESTAMP.pack(_HAS_MODIFIED, seconds % _WRAP)
    return entry


def seconds_of(entry: zipfile.ZipInfo) -> int | None:
    """Return a member's modification time in seconds since 1970, or None if it has no date."""
    extra, (year, *_) = entry.extra, entry.date_time
    while len(extra) >= _FIELD_HEAD.size:
        field_id, size = _FIELD_HEAD.unpack_from(extra)
        body, extra = extra[_FIELD_HEAD.size :][:size], extra[_FIELD_HEAD.size + size :]
        if field_id == _TIMESTAMP_ID and len(body) >= _TIMESTAMP.size:
            flags, seconds = _TIMESTAMP.unpack_from(body)
            if flags & _HAS_MODIFIED:
                is_negative = seconds >= _WRAP // 2 and year <= _LAST_SIGNED_YEAR
                return seconds - _WRAP if is_negative else seconds
    if entry.date_time <= _NO_DATE:
        return None
    return int(time.mktime((*entry.date_time, 0, 0, -1)))
