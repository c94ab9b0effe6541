"""An image's side information: what is needed, beyond headers and coefficients, to write its scans.

It records the original encoder's choices, such as padding bits and the lengths of EOB runs. It is
stored in the image's entry in the table of contents.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import PayloadReader, PayloadWriter, jpeg
from vqcore.toolkit.jpeg import markers, style

from . import limits, regions

_MAX_VALUE_BYTES = 4
_LARGEST_PREDICTION = 1 << 15


class ScanSideInfo(NamedTuple):
    """The side information of one scan."""

    omits_tables: bool
    """Whether the scan's Huffman tables are omitted, to be rebuilt from its symbol counts."""
    rows_covered: int
    """The number of MCU rows that the scan has data for."""
    endings: jpeg.Endings
    bands: list[jpeg.Band]


class SideInfo(NamedTuple):
    """An image's scans, their side information, and its regions.

    The frame in `scans` is cropped to the MCU rows that have data.
    """

    scans: list[jpeg.Scan]
    per_scan: list[ScanSideInfo]
    regions: list[regions.Region]


def write(side_info: SideInfo) -> bytes:
    """Serialise the side information. The result is repetitive, and is compressed later."""
    writer, rows = PayloadWriter(), side_info.scans[0].frame.mcus[0]
    writer.number(rows)
    for each in side_info.per_scan:
        writer.number(2 * (rows - each.rows_covered) + int(each.omits_tables))
    for scan, each in zip(side_info.scans, side_info.per_scan, strict=True):
        _write_endings(writer, each.endings)
        for band in each.bands[1:]:
            _write_checkpoint(writer, band.before, len(scan.members))
        for band in each.bands:
            writer.number(band.longest_run % style.LONGEST_RUN)
            _write_array(writer, np.concatenate([np.diff(band.marked, prepend=0), band.marks]))
    return writer.finish()


def read(data: bytes, scans: Sequence[jpeg.Scan]) -> SideInfo:
    """Parse and validate the side information of these scans."""
    reader = PayloadReader(data)
    rows = reader.number("the count of rows", 1, limits.max_rows(scans))
    cropped = regions.with_rows(scans, rows)
    starts = [divmod(reader.number("a scan's missing rows", 0, 2 * rows + 1), 2) for _ in cropped]
    parts = regions.regions_of(cropped, [rows - missing_rows for missing_rows, _ in starts])
    spans = [band for region in parts for band in region.bands]
    per_scan = []
    for scan, (missing_rows, omits_tables) in zip(cropped, starts, strict=True):
        endings = _read_endings(reader, scan)
        bands = _read_bands(reader, scan, spans)
        per_scan.append(ScanSideInfo(bool(omits_tables), rows - missing_rows, endings, bands))
    reader.finish()
    return SideInfo(cropped, per_scan, parts)


def _read_bands(reader: PayloadReader, scan: jpeg.Scan, spans: list[range]) -> list[jpeg.Band]:
    inner = [_read_checkpoint(reader, len(scan.members)) for _ in spans[1:]]
    checkpoints, bands = [jpeg.Checkpoint(), *inner, jpeg.Checkpoint()], []
    for rows, before, after in zip(spans, checkpoints, checkpoints[1:], strict=False):
        longest = reader.number("the longest run", 0, style.LONGEST_RUN - 1) or style.LONGEST_RUN
        gaps, marks = _read_array(reader, 2, len(rows) * scan.frame.blocks_per_row)
        marked = np.cumsum(gaps)
        bands.append(jpeg.Band(rows, before, after, longest, marked, marks.astype(np.uint8)))
    return bands


def _write_checkpoint(writer: PayloadWriter, checkpoint: jpeg.Checkpoint, members: int) -> None:
    writer.number(checkpoint.bits)
    writer.number(checkpoint.run)
    for value in checkpoint.predictions[:members]:
        writer.number(2 * value if value >= 0 else -2 * value - 1)


def _read_checkpoint(reader: PayloadReader, members: int) -> jpeg.Checkpoint:
    bits, run = (
        reader.number("the bits of an unfinished byte", 1, 0xFF),
        reader.number("the rest of an EOB run", 0, style.LONGEST_RUN),
    )
    predictions = list(jpeg.Checkpoint().predictions)
    for member in range(members):
        half, is_negative = divmod(reader.number("a DC prediction", 0, 2 * _LARGEST_PREDICTION), 2)
        predictions[member] = -half - 1 if is_negative else half
    return jpeg.Checkpoint(bits, run, tuple(predictions))


def _expected_markers(count: int) -> Array:
    """Return the markers of `count` regular intervals: RST0 to RST7 in a cycle, then 0."""
    usual = markers.FIRST_RESTART + np.arange(count) % markers.RESTART_MARKERS
    usual[-1] = 0
    return usual


def _write_endings(writer: PayloadWriter, endings: jpeg.Endings) -> None:
    """Write the endings with run-length coding.

    Markers are XORed with the expected ones, so that intervals in the regular order form one run.
    """
    rows = endings.rows.copy()
    rows[:, style.MARKER] ^= _expected_markers(len(rows))
    firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    _write_array(writer, np.vstack([np.diff(firsts, append=len(rows)), rows[firsts].T]).ravel())
    writer.raw(endings.spare.tobytes())


def _read_endings(reader: PayloadReader, scan: jpeg.Scan) -> jpeg.Endings:
    limit, size = limits.max_intervals(scan), scan.stop - scan.start
    columns = _read_array(reader, 1 + style.ENDING_COLUMNS, limit)
    if not 1 <= columns[0].sum() <= limit:
        raise reader.damaged("a scan has no restart intervals, or too many")
    rows = columns[1:].T.repeat(columns[0], axis=0)
    if rows[:, [style.SPARE, style.FILL]].sum() > size or rows[:, style.MARKER].max() > 0xFF:
        raise reader.damaged("the endings of a scan's intervals do not fit the scan")
    rows[:, style.MARKER] ^= _expected_markers(len(rows))
    spare = reader.take(int(rows[:, style.SPARE].sum()))
    return jpeg.Endings(rows, np.frombuffer(spare, np.uint8))


def _write_array(writer: PayloadWriter, values: Array) -> None:
    """Write integers as byte planes, lowest first, with as many planes as the largest needs."""
    width = -(-int(values.max(initial=0)).bit_length() // 8) or 1
    writer.number(_MAX_VALUE_BYTES * len(values) + width - 1)
    writer.raw(
        values.astype("<u4").view(np.uint8).reshape(-1, _MAX_VALUE_BYTES).T[:width].tobytes()
    )


def _read_array(reader: PayloadReader, rows: int, most_columns: int) -> Array:
    """Read what `_write_array` wrote, as int64 (rows, columns)."""
    count, more_bytes = divmod(reader.number(), _MAX_VALUE_BYTES)
    if count % rows or count > rows * most_columns:
        raise reader.damaged(f"a list in an image's side information cannot have {count} entries")
    values = np.zeros(count, np.int64)
    for place in range(1 + more_bytes):
        values |= np.frombuffer(reader.take(count), np.uint8).astype(np.int64) << (8 * place)
    return values.reshape(rows, count // rows)
