"""A JPEG file to a payload."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from vqcore import Context
from vqcore.toolkit import PayloadWriter, jpeg

from . import (
    coefficients,
    compression,
    contents,
    fitting,
    limits,
    notes,
    regions,
    resuming,
    rewriting,
    search,
)
from .rewriting import RewritingError
from .survey import Survey, survey

_KEPT_AS_IT_IS = b"\0"


class _Packed(NamedTuple):
    entry: contents.Entry
    blanks: fitting.Tables
    """What stands in for each table that is left out, by its offset."""
    coded: bytes
    """Its coefficients."""


def pack(data: bytes, effort: int, context: Context) -> bytes:
    """Return the payload, which is at most one byte longer than the file."""
    found = search.pictures(data)
    stretches = (each for picture in found for each in resuming.stretches(data, picture, found))
    tried = (_pack_what_rewrites(data, *each, effort, context) for each in stretches)
    pictures = [each for each in tried if each is not None]
    side = _side_data(data, pictures)
    writer = PayloadWriter()
    compression.write(writer, side, context.max_threads)
    if pictures:
        writer.parts([each.coded for each in pictures])
    payload = writer.finish()
    if len(payload) > len(data) or len(side) > limits.most_side_bytes(len(data)):
        return _KEPT_AS_IT_IS + data
    return payload


def _side_data(data: bytes, pictures: list[_Packed]) -> bytes:
    """Return the list of the pictures, and then all bytes of the file but their coded data."""
    listed = contents.Contents(search.head_size(data), [each.entry for each in pictures])
    blanks = sorted((item for each in pictures for item in each.blanks.items()), reverse=True)
    kept: list[bytes | memoryview] = [contents.write(*listed)]
    for span in listed.kept_spans(len(data)):
        at = span.start
        while blanks and blanks[-1][0] < span.stop:
            offset, blank = blanks.pop()
            kept += [memoryview(data)[at:offset], blank]
            at = offset + len(blank)
        kept.append(memoryview(data)[at : span.stop])
    return b"".join(kept)


def _pack_what_rewrites(
    data: bytes, found: search.Found, read: Survey | None, effort: int, context: Context
) -> _Packed | None:
    """Pack a picture, or else its scans before one that fails, unless that saves nothing."""
    for is_retry in (False, True):
        if read is None:
            break
        try:
            packed = _pack_picture(data, found, read, effort, context)
        except RewritingError as error:
            read = survey(data, found.scans[: error.scan]) if error.scan and not is_retry else None
        else:
            return packed if _pays(data, packed) else None
    return None


def _pays(data: bytes, packed: _Packed) -> bool:
    holes = (memoryview(data)[hole.start : hole.stop] for hole in packed.entry.holes)
    as_bytes = sum(map(compression.quick_size, holes)) + sum(map(len, packed.blanks.values())) // 2
    return len(packed.coded) + compression.quick_size(packed.entry.notes) < as_bytes


def _pack_picture(
    data: bytes, found: search.Found, read: Survey, effort: int, context: Context
) -> _Packed:
    """Code a picture's regions, and write its scans from them as unpacking will."""
    taken, parts, blanks = read.notes, dict[int, bytes](), fitting.Tables()

    def encode(
        region: regions.Region, blocks: jpeg.Coefficients, threads: int
    ) -> jpeg.Coefficients:
        regions.drop_low_bits(region, blocks)
        regions.smooth_margins(taken.scans, blocks)
        components = regions.components_of(taken.scans, region, blocks)
        parts[region.rows.start] = coefficients.encode(components, effort, context.model, threads)
        regions.restore_low_bits(region, blocks)
        return blocks

    sources: Iterable[rewriting.Source]
    sources = (partial(encode, *each) for each in read.blocks())
    if fitting.is_worthwhile(taken.scans, effort) and not found.header_end:
        blocks = rewriting.held(sources, context.max_threads)
        taken, blanks = _without_fitted_tables(taken, blocks)
        sources = map(rewriting.source_of, blocks)
    for scan, at, piece in rewriting.pieces(taken, sources, context.max_threads):
        if not data.startswith(piece, at):
            raise RewritingError("a scan comes out as other bytes", scan)
    writer = PayloadWriter()
    writer.parts([parts[row] for row in sorted(parts)])
    holes = [range(scan.start, scan.stop) for scan in taken.scans]
    entry = contents.Entry(found.start, found.header_end, holes, notes.write(taken))
    return _Packed(entry, blanks, writer.finish())


def _without_fitted_tables(
    taken: notes.Notes, blocks: list[jpeg.Coefficients]
) -> tuple[notes.Notes, fitting.Tables]:
    """Note the scans whose tables can be made again, and return the blanks for those."""
    each, blanks = [], fitting.Tables()
    for scan, own in zip(taken.scans, taken.each, strict=True):
        tables = fitting.tables_of(scan)
        fitted = bool(tables) and fitting.fit(scan, own, blocks) == tables
        each.append(own._replace(fitted=fitted))
        if fitted:
            blanks |= fitting.blanks_for(tables)
    return taken._replace(each=each), blanks
