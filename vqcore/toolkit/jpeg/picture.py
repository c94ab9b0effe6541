"""Reads all coefficients of a JPEG, and refuses a damaged file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import arithmetic, markers, style
from .blocks import Coefficients, interval_of, units_in, units_per_row
from .headers import Frame, Progression, Scan, scans
from .intervals import END, Intervals, intervals_of
from .markers import damaged, not_handled
from .reader import ScanReader

MAX_SCANS = 256
"""The limit on scans. Even a scan of a few bytes can take a pass over the whole image."""
_BLOCKS_PER_BYTE = 8
# Arithmetic-coded data may stop anywhere, so a few bytes could claim any size.
_ARITHMETIC_BLOCKS_PER_BYTE = 1024
# libjpeg buffers this many bytes, so it does not report this few as extraneous.
_IGNORED_SPARE_BYTES = 8
_USUAL_PADDINGS = (0x00, 0xFF)
_UNITS_AT_A_TIME = 1 << 12


class Picture(NamedTuple):
    """A JPEG's coefficients."""

    frame: Frame
    planes: list[Array]
    """For each component, int16 (rows, columns, 64) in zigzag order, filling whole MCUs."""
    steps: list[Array]
    """For each component, the uint16 (64) quantization table of its first scan, in zigzag order."""


def read(data: bytes) -> Picture:
    """Read a DCT-based JPEG. Raise `FormatError` if it is truncated, damaged or unsupported.

    Extra bytes after a scan or a restart interval are accepted, unless they show that the decoder
    lost synchronisation.
    """
    found = _all_scans(data)
    frame, steps = found[0].frame, _steps(found)
    _check_size(frame, len(data))
    coefficients, progression = Coefficients(frame), Progression(allows_repeats=True)
    for scan in found:
        if not progression.add(scan):
            raise damaged("a scan refines bits that are not the next in turn")
        _read_scan(data, scan, coefficients)
    return Picture(frame, coefficients.planes, steps)


def _all_scans(data: bytes) -> list[Scan]:
    found = []
    for scan in scans(markers.segments(data)):
        found.append(scan)
        if len(found) > MAX_SCANS:
            raise not_handled(f"it has more than {MAX_SCANS} scans")
    if not found:
        raise damaged("it has no scan")
    return found


def _steps(found: Sequence[Scan]) -> list[Array]:
    first = {each.component: each.steps for scan in reversed(found) for each in scan.members}
    steps = [first[index] for index in sorted(first)]
    defined = [each for each in steps if each is not None]
    if len(defined) < len(found[0].frame.components):
        raise damaged("a component has no scan or no quantization table")
    return defined


def _check_size(frame: Frame, size: int) -> None:
    blocks = sum(np.prod(frame.blocks(index)) for index in range(len(frame.components)))
    pixels = f"{frame.width}x{frame.height} pixels"
    if frame.arithmetic and blocks > _ARITHMETIC_BLOCKS_PER_BYTE * size:
        raise not_handled(f"it claims {pixels} for only {size} bytes")
    if not frame.arithmetic and blocks > _BLOCKS_PER_BYTE * size:
        raise damaged(f"{size} bytes cannot hold {pixels}")


def _read_scan(data: bytes, scan: Scan, coefficients: Coefficients) -> None:
    intervals = intervals_of(data, scan)
    if intervals.count_in_order() * interval_of(scan) < units_in(scan):
        raise damaged("a restart marker is missing or out of turn")
    if scan.frame.arithmetic:
        spare, rows = arithmetic.read_scan(intervals, scan, coefficients), None
    else:
        reader = ScanReader(data, scan, exact=False)
        reader.read(coefficients)
        rows = reader.endings().rows
        if rows[:, style.MISSING].any():
            raise damaged("a scan has a bad Huffman code, or comes to a premature end")
        spare = rows[:, style.SPARE]
    for number in np.flatnonzero(spare > _IGNORED_SPARE_BYTES).tolist():
        end, count = intervals.bounds[number, END], spare[number]
        if np.ptp(intervals.data[end - count : end]) == 0:
            continue
        is_padded = rows is not None and rows[number, style.PADDING] in _USUAL_PADDINGS
        if not is_padded or scan.frame.progressive or _decodes_to_end(scan, intervals, number):
            raise damaged(f"a scan has {count} extraneous bytes, so some of its codes were misread")


def _decodes_to_end(scan: Scan, intervals: Intervals, number: int) -> bool:
    """Return whether an interval of a sequential scan decodes as whole units up to its last byte.

    Huffman codes resynchronise soon after damage, but the number of units is then wrong. The
    leftover bytes of a damaged interval therefore decode as further units, which padding almost
    never does.
    """
    start, end = intervals.bounds[number - 1, END] if number else 0, intervals.bounds[number, END]
    coded = intervals.data[start:end].tobytes().replace(b"\xff", b"\xff\0")
    # Make the frame tall enough for any number of units, and decode a few rows at a time to bound
    # the memory.
    step = -(-min(interval_of(scan), _UNITS_AT_A_TIME) // units_per_row(scan))
    rows = step * (1 + _BLOCKS_PER_BYTE * len(coded) // (step * units_per_row(scan)))
    frame = scan.frame._replace(height=8 * scan.frame.most_sampling[0] * rows)
    alone = scan._replace(frame=frame, restart_interval=0, start=0, stop=len(coded))
    reader = ScanReader(coded, alone, exact=False)
    for top in range(0, rows, step):
        reader.read(Coefficients(frame, range(top, top + step)))
        if reader.rows_reached <= top:
            break
    (ending,) = reader.endings().rows
    return ending[style.SPARE] == 0 and ending[style.PADDING] in _USUAL_PADDINGS
