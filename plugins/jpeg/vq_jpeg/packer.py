"""Packs a JPEG file into a payload."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from vqcore import Context
from vqcore.toolkit import PayloadWriter, jpeg

from . import (
    coefficients,
    compression,
    contents,
    limits,
    optimal_tables,
    reconstruction,
    regions,
    resync,
    search,
    side_info,
)
from .parsing import ParsedImage, parse_image
from .reconstruction import ReconstructionError

_STORED_PREFIX = b"\0"


class _PackedImage(NamedTuple):
    entry: contents.ImageEntry
    placeholders: optimal_tables.TablesByOffset
    """The placeholder for each omitted Huffman table, by the table's offset."""
    coded: bytes
    """The coded coefficients."""


def pack(data: bytes, effort: int, context: Context) -> bytes:
    """Return the payload, which is at most one byte longer than the file."""
    found = search.find_images(data)
    parts = (each for image in found for each in resync.decodable_parts(data, image, found))
    tried = (_pack_verified_scans(data, *each, effort, context) for each in parts)
    images = [each for each in tried if each is not None]
    side = _side_data(data, images)
    writer = PayloadWriter()
    compression.write(writer, side, context.max_threads)
    if images:
        writer.parts([each.coded for each in images])
    payload = writer.finish()
    if len(payload) > len(data) or len(side) > limits.max_side_bytes(len(data)):
        return _STORED_PREFIX + data
    return payload


def _side_data(data: bytes, images: list[_PackedImage]) -> bytes:
    """Return the table of contents, followed by all bytes of the file outside the holes."""
    table_of_contents = contents.Contents(search.head_size(data), [each.entry for each in images])
    placeholders = sorted(
        (item for each in images for item in each.placeholders.items()), reverse=True
    )
    kept: list[bytes | memoryview] = [contents.write(*table_of_contents)]
    for span in table_of_contents.kept_spans(len(data)):
        at = span.start
        while placeholders and placeholders[-1][0] < span.stop:
            offset, placeholder = placeholders.pop()
            kept += [memoryview(data)[at:offset], placeholder]
            at = offset + len(placeholder)
        kept.append(memoryview(data)[at : span.stop])
    return b"".join(kept)


def _pack_verified_scans(
    data: bytes, found: search.FoundImage, parsed: ParsedImage | None, effort: int, context: Context
) -> _PackedImage | None:
    """Pack an image, or return None if it is better stored as bytes.

    If a scan cannot be reconstructed exactly, try once more with only the scans before it.
    """
    for is_retry in (False, True):
        if parsed is None:
            break
        try:
            packed = _pack_image(data, found, parsed, effort, context)
        except ReconstructionError as error:
            can_retry = error.scan > 0 and not is_retry
            parsed = parse_image(data, found.scans[: error.scan]) if can_retry else None
        else:
            return packed if _saves_space(data, packed) else None
    return None


def _saves_space(data: bytes, packed: _PackedImage) -> bool:
    """Return whether the packed image is smaller than its scans would be as compressed bytes."""
    holes = (memoryview(data)[hole.start : hole.stop] for hole in packed.entry.holes)
    as_bytes = sum(map(compression.estimate_size, holes))
    as_bytes += sum(map(len, packed.placeholders.values())) // 2
    return len(packed.coded) + compression.estimate_size(packed.entry.side_info) < as_bytes


def _pack_image(
    data: bytes, found: search.FoundImage, parsed: ParsedImage, effort: int, context: Context
) -> _PackedImage:
    """Code an image's coefficients, and verify that unpacking will reconstruct its scans."""
    info, placeholders = parsed.side_info, optimal_tables.TablesByOffset()
    parts: dict[int, bytes] = {}

    def encode(
        region: regions.Region, blocks: jpeg.Coefficients, threads: int
    ) -> jpeg.Coefficients:
        regions.drop_low_bits(region, blocks)
        regions.fill_padding_blocks(info.scans, blocks)
        components = regions.components_of(info.scans, region, blocks)
        parts[region.rows.start] = coefficients.encode(components, effort, context.model, threads)
        regions.restore_low_bits(region, blocks)
        return blocks

    sources: Iterable[reconstruction.BlockSource]
    sources = (partial(encode, *each) for each in parsed.blocks())
    if optimal_tables.should_try(info.scans, effort) and not found.header_end:
        blocks = reconstruction.load_all(sources, context.max_threads)
        info, placeholders = _omit_optimal_tables(info, blocks)
        sources = map(reconstruction.source_of, blocks)
    for scan, at, fragment in reconstruction.scan_fragments(info, sources, context.max_threads):
        if not data.startswith(fragment, at):
            raise ReconstructionError("a reconstructed scan differs from the original", scan)
    writer = PayloadWriter()
    writer.parts([parts[row] for row in sorted(parts)])
    holes = [range(scan.start, scan.stop) for scan in info.scans]
    entry = contents.ImageEntry(found.start, found.header_end, holes, side_info.write(info))
    return _PackedImage(entry, placeholders, writer.finish())


def _omit_optimal_tables(
    info: side_info.SideInfo, blocks: list[jpeg.Coefficients]
) -> tuple[side_info.SideInfo, optimal_tables.TablesByOffset]:
    """Flag the scans whose Huffman tables can be rebuilt, and return the tables' placeholders."""
    per_scan, placeholders = [], optimal_tables.TablesByOffset()
    for scan, scan_info in zip(info.scans, info.per_scan, strict=True):
        tables = optimal_tables.tables_of(scan)
        omits_tables = (
            bool(tables) and optimal_tables.optimal_for(scan, scan_info, blocks) == tables
        )
        per_scan.append(scan_info._replace(omits_tables=omits_tables))
        if omits_tables:
            placeholders |= optimal_tables.placeholders_for(tables)
    return info._replace(per_scan=per_scan), placeholders
