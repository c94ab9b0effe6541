"""Splits a scan's entropy-coded data at its restart markers, and removes the byte stuffing."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .._compile.kernel import kernel
from .headers import Scan
from .markers import FIRST_RESTART, PREFIX, RESTART_MARKERS, Bytes

# Readers check for the end of an interval only after each block, so the data is padded with more
# bytes than any block can take.
_OVERREAD_BYTES = 512
END, FILL, MARKER = range(3)
"""The columns of `Intervals.bounds`."""


class Intervals(NamedTuple):
    """The restart intervals of a scan, without stuffing or markers."""

    data: Array
    """uint8: the concatenated intervals, followed by zero padding."""
    bounds: Array
    """int64 (intervals, 3): each interval's end in `data`, the number of FF bytes after it, and the
    marker after those. The marker of the last interval is 0."""

    def count_in_order(self) -> int:
        """Return the number of intervals before the first restart marker that is out of order."""
        found = self.bounds[:-1, MARKER]
        wrong = np.flatnonzero(found != FIRST_RESTART + np.arange(len(found)) % RESTART_MARKERS)
        return 1 + int(wrong[0] if len(wrong) else len(found))


def count_intervals(data: Bytes, scan: Scan) -> int:
    """Return the number of restart intervals in a scan of the JPEG in `data`."""
    return _count_intervals(_coded(data, scan))


def intervals_of(data: Bytes, scan: Scan) -> Intervals:
    """Return the restart intervals of a scan of the JPEG in `data`."""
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
