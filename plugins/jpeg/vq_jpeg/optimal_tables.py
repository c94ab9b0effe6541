"""Leaves out the Huffman tables that an encoder fitted to a scan in the standard way.

A *blank* of the same length stands in for such a table. It parses, and compresses to little.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vqcore import Array
from vqcore.toolkit import jpeg
from vqcore.toolkit.jpeg.tables import LONGEST_CODE, SYMBOLS, optimal_table

from .side_info import ScanSideInfo

TablesByOffset = dict[int, bytes]
"""Huffman tables by their offsets in the file."""
MAX_BLOCKS = 1 << 16
"""Larger pictures keep their tables, which are a small part of them and cost a pass to make."""
_THOROUGH_EFFORT, _SMALL_SIZE = 3, 1 << 15


def may_omit_tables(frame: jpeg.Frame) -> bool:
    """Tell whether a picture's tables may be left out."""
    return frame.mcus[0] * frame.blocks_per_row <= MAX_BLOCKS


def should_try(scans: Sequence[jpeg.Scan], effort: int) -> bool:
    """Tell whether to try. At low efforts, the pass pays only where tables are much of the file."""
    size = sum(scan.stop - scan.start for scan in scans)
    return may_omit_tables(scans[0].frame) and (effort >= _THOROUGH_EFFORT or size <= _SMALL_SIZE)


def tables_of(scan: jpeg.Scan) -> TablesByOffset:
    """Return the tables that a scan uses and the file defines."""
    return {offset: scan.members[number].tables[kind] for number, kind, offset in _table_uses(scan)}


def optimal_for(
    scan: jpeg.Scan, side_info: ScanSideInfo, regions: Sequence[jpeg.Coefficients]
) -> TablesByOffset:
    """Return in their place the best tables for the scan's symbols."""
    writer = jpeg.ScanWriter(scan, side_info.endings)
    counts = np.zeros((len(scan.members), 2, SYMBOLS), np.int64)
    for blocks in regions:
        for band in side_info.bands:
            if band.rows.start in blocks.rows:
                counts += writer.count_symbols(blocks, band)
    totals: dict[int, Array] = {}
    for number, kind, offset in _table_uses(scan):
        totals[offset] = totals.get(offset, 0) + counts[number, kind]
    return {offset: optimal_table(total) for offset, total in totals.items()}


def placeholders_for(tables: TablesByOffset) -> TablesByOffset:
    """Return tables with as many codes, which are as long as can be and all for the symbol 0."""
    placeholders = {}
    for offset, table in tables.items():
        count = len(table) - LONGEST_CODE
        longest = min(count, SYMBOLS - 1)
        placeholders[offset] = (
            bytes(LONGEST_CODE - 2) + bytes([count - longest, longest]) + bytes(count)
        )
    return placeholders


def with_tables(scan: jpeg.Scan, tables: TablesByOffset) -> jpeg.Scan:
    """Return the scan as it would be parsed if these tables were in the file."""
    pairs = [list(member.tables) for member in scan.members]
    for number, kind, offset in _table_uses(scan):
        pairs[number][kind] = tables.get(offset, pairs[number][kind])
    members = zip(scan.members, pairs, strict=True)
    return scan._replace(
        members=tuple(each._replace(tables=(dc, ac)) for each, (dc, ac) in members)
    )


def _table_uses(scan: jpeg.Scan) -> Iterator[tuple[int, int, int]]:
    """Yield the member, 0 for DC or 1 for AC, and the offset of each use of a defined table."""
    for number, member in enumerate(scan.members):
        for kind, offset in enumerate(member.offsets):
            if member.tables[kind] and offset is not None:
                yield number, kind, offset
