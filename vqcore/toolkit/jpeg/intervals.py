"""Splits a scan's coded data at its restart markers, and takes the stuffed zeros out of it."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .._compile.kernel import kernel
from .headers import Scan
from .markers import FIRST_RESTART, PREFIX, RESTART_MARKERS, Bytes

# Readers look for an interval's end after each block, and no block takes this many bytes.
_OVERREAD_BYTES = 512
END, FILL, MARKER = range(3)
"""The columns of `Intervals.bounds`."""


class Intervals(NamedTuple):
    """The bytes of a scan that hold codes."""

    data: Array
    """uint8: all intervals end to end, and some zeros after them."""
    bounds: Array
    """int64 (intervals, 3): where each ends in `data`, the count of FF bytes after it, and the
    marker after those. The last interval has no marker, and 0 in its place."""

    def count_in_order(self) -> int:
        """Return how many intervals come before the first whose marker is out of turn."""
        found = self.bounds[:-1, MARKER]
        wrong = np.flatnonzero(found != FIRST_RESTART + np.arange(len(found)) % RESTART_MARKERS)
        return 1 + int(wrong[0] if len(wrong) else len(found))


def count_intervals(data: Bytes, scan: Scan) -> int:
    """Return the count of intervals in a scan of the JPEG in `data`."""
    return _count_intervals(_coded(data, scan))


def intervals_of(data: Bytes, scan: Scan) -> Intervals:
    """Return those intervals."""
    coded = _coded(data, scan)
    bounds = np.empty((_count_intervals(coded), 3), np.int64)
    found = Intervals(np.zeros(len(coded) + _OVERREAD_BYTES, np.uint8), bounds)
    _unstuff(coded, *found)
    return found


def _coded(data: Bytes, scan: Scan) -> Array:
    return np.frombuffer(memoryview(data).toreadonly()[scan.start : scan.stop], np.uint8)


@kernel
def _count_intervals(coded: Array) -> int:
    count = 1
    for at in range(1, len(coded)):
        byte = coded[np.uint64(at)]
        count += (coded[np.uint64(at - 1)] == PREFIX) & (byte != 0) & (byte != PREFIX)
    return count


@kernel
def _unstuff(coded: Array, data: Array, bounds: Array) -> None:
    size = count = prefixes = 0
    for byte in coded:
        if byte == PREFIX:
            prefixes += 1
        elif prefixes and byte:
            bounds[count, END], bounds[count, FILL], bounds[count, MARKER] = size, prefixes, byte
            count, prefixes = count + 1, 0
        else:
            data[np.uint64(size)] = PREFIX if prefixes else byte
            size, prefixes = size + 1, 0
    bounds[count, END], bounds[count, FILL], bounds[count, MARKER] = size, prefixes, 0
