"""Unpacks a payload into the original JPEG file."""

import functools
import itertools
from collections.abc import Iterable

from vqcore import Context, FormatError, Model
from vqcore.toolkit import PayloadReader, jpeg

from . import coefficients, contents, limits, optimal_tables, reconstruction, regions, side_info
from .compression import SideData
from .limits import damaged

# The size of a DNL segment, which may follow the first scan to give the image's height.
_LINE_COUNT_BYTES = 6


def unpack(payload: bytes, size: int, context: Context) -> bytes:
    """Return the whole file."""
    return _unpack(payload, size, context, only_head=False)


def unpack_head(payload: bytes, size: int, context: Context) -> bytes:
    """Return the file up to the first scan's coded data. Huffman tables may be placeholders."""
    return _unpack(payload, size, context, only_head=True)


def _unpack(payload: bytes, size: int, context: Context, only_head: bool) -> bytes:
    reader = PayloadReader(payload)
    side_size = reader.number("the size of the side data", 0, limits.max_side_bytes(size))
    if side_size == 0:
        whole = reader.take(size)
        reader.finish()
        return whole
    side, budget = SideData(reader, side_size), limits.Budget(size)
    table_of_contents = contents.read(side, size, budget)
    parts = reader.parts(len(table_of_contents.entries)) if table_of_contents.entries else []
    reader.finish()
    spans = table_of_contents.kept_spans(size)
    if sum(map(len, spans)) != side.left:
        raise damaged("its side data and its scans do not add up to the file's size")
    # The holes start as zeros. Zeros contain no marker, so the headers parse as in the original.
    file = bytearray(table_of_contents.head_size if only_head else size)
    for span in spans:
        side.fill(memoryview(file)[span.start : span.stop])
    for entry, part in zip(table_of_contents.entries, parts, strict=True):
        if not only_head or (entry.start and entry.holes[-1].stop <= len(file)):
            _fill_holes(file, entry, part, budget, context)
    return bytes(file)


def _fill_holes(
    file: bytearray,
    entry: contents.ImageEntry,
    coded: bytes,
    budget: limits.Budget,
    context: Context,
) -> None:
    """Decode one image's coefficients, and write its scans into `file`."""
    info = side_info.read(entry.side_info, _scans(file, entry, budget))
    parts = PayloadReader(coded).parts(len(info.regions))
    sources: Iterable[reconstruction.BlockSource] = (
        functools.partial(_decode, info.scans, region, part, context.model)
        for region, part in zip(info.regions, parts, strict=True)
    )
    if any(scan_info.omits_tables for scan_info in info.per_scan):
        if not optimal_tables.may_omit_tables(info.scans[0].frame):
            raise damaged("it leaves out the Huffman tables of a large image")
        blocks = reconstruction.load_all(sources, context.max_threads)
        sources = map(reconstruction.source_of, blocks)
        info = info._replace(scans=_restore_optimal_tables(file, info, blocks))
    for _, start, data in reconstruction.scan_fragments(info, sources, context.max_threads):
        file[start : start + len(data)] = data


def _scans(file: bytearray, entry: contents.ImageEntry, budget: limits.Budget) -> list[jpeg.Scan]:
    """Parse an image's scan headers, and check that they end where the entry says."""
    stop = min(entry.header_end or entry.holes[-1].stop + _LINE_COUNT_BYTES, len(file))
    try:
        found = jpeg.scans(budget.segments(file, entry.start, stop))
        scans = list(itertools.islice(found, len(entry.holes)))
    except FormatError as error:
        raise damaged(f"an image in it cannot be parsed ({error})") from error
    if [scan.start for scan in scans] != [entry.header_end or hole.start for hole in entry.holes]:
        raise damaged("an image's scans are not where it says")
    if scans[0].frame.arithmetic:
        raise damaged("it lists an arithmetic-coded image, which cannot be modelled")
    pairs = zip(scans, entry.holes, strict=True)
    return [scan._replace(start=hole.start, stop=hole.stop) for scan, hole in pairs]


def _decode(
    scans: list[jpeg.Scan], region: regions.Region, part: bytes, model: Model, threads: int
) -> jpeg.Coefficients:
    blocks = jpeg.Coefficients(scans[0].frame, region.rows)
    components = regions.components_of(scans, region, blocks)
    coefficients.decode(part, components, model, threads)
    regions.restore_low_bits(region, blocks)
    return blocks


def _restore_optimal_tables(
    file: bytearray, info: side_info.SideInfo, blocks: list[jpeg.Coefficients]
) -> list[jpeg.Scan]:
    """Rebuild the omitted Huffman tables, write them into `file`, and return the updated scans."""
    tables: dict[int, bytes] = {}
    for scan, scan_info in zip(info.scans, info.per_scan, strict=True):
        if scan_info.omits_tables:
            optimal = optimal_tables.optimal_for(scan, scan_info, blocks)
            if optimal_tables.placeholders_for(optimal) != optimal_tables.tables_of(scan):
                raise damaged("a Huffman table does not match its placeholder")
            tables |= optimal
    for offset, table in tables.items():
        file[offset : offset + len(table)] = table
    return [optimal_tables.with_tables(scan, tables) for scan in info.scans]
