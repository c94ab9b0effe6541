"""Omits Huffman tables that can be rebuilt from a scan's symbol counts by T.81's annex K.2.

A *placeholder* of the same length replaces each omitted table. The placeholder is a valid table, so
the headers still parse, and it compresses to almost nothing.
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
"""Larger images keep their tables: the saving is negligible, and rebuilding takes an extra pass."""
_THOROUGH_EFFORT, _SMALL_SIZE = 3, 1 << 15


def may_omit_tables(frame: jpeg.Frame) -> bool:
    """Return whether an image is small enough for its tables to be omitted."""
    return frame.mcus[0] * frame.blocks_per_row <= MAX_BLOCKS


def should_try(scans: Sequence[jpeg.Scan], effort: int) -> bool:
    """Return whether the packer should try to omit the tables.

    At low efforts, the extra pass is worthwhile only if the tables are a large part of the file.
    """
    size = sum(scan.stop - scan.start for scan in scans)
    return may_omit_tables(scans[0].frame) and (effort >= _THOROUGH_EFFORT or size <= _SMALL_SIZE)


def tables_of(scan: jpeg.Scan) -> TablesByOffset:
    """Return the tables that a scan uses, except standard tables that the file does not define."""
    return {offset: scan.members[number].tables[kind] for number, kind, offset in _table_uses(scan)}


def optimal_for(
    scan: jpeg.Scan, side_info: ScanSideInfo, regions: Sequence[jpeg.Coefficients]
) -> TablesByOffset:
    """Return the optimal tables for a scan's symbols, keyed by the offsets of the scan's tables."""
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
    """Return a placeholder for each table: as many codes, of maximum length, all for symbol 0."""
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
    """Yield (scan component, 0 for DC or 1 for AC, offset) for each use of a table in the file."""
    for number, member in enumerate(scan.members):
        for kind, offset in enumerate(member.offsets):
            if member.tables[kind] and offset is not None:
                yield number, kind, offset
