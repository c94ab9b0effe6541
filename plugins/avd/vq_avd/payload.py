"""Reads the payload: the subset of baseline JPEG that `docs/bitstreams/avd.md` specifies.

The toolkit's parser accepts many more kinds of JPEG, so this module refuses everything outside that
subset.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, FormatError, toolkit
from vqcore.toolkit import jpeg
from vqcore.toolkit.dct import ZIGZAG
from vqcore.toolkit.jpeg import markers, style, tables

_ALLOWED = (
    markers.BASELINE,
    markers.HUFFMAN_TABLES,
    markers.SCAN,
    markers.QUANTIZATION_TABLES,
    *range(markers.FIRST_APPLICATION, markers.FIRST_APPLICATION + 16),
    markers.COMMENT,
)
_MAX_SEGMENTS = 64
_SAMPLINGS = {"L": (b"\x11",), "RGB": (b"\x11\x11\x11", b"\x22\x11\x11")}
_TABLE_NAMES = (0, 1, tables.AC, tables.AC + 1)
_MAX_DC_BITS, _MAX_DC, _MAX_AC = 11, 2047, 1023
_INVALID_DC_SYMBOL = 0xFF
_ZIGZAG_TO_RASTER = np.argsort(ZIGZAG)


class AVDComponent(NamedTuple):
    """The size and quantization table of one colour component."""

    height: int
    width: int
    steps: Array
    """int32 (64), in raster order."""


class AVDPayload(NamedTuple):
    """A parsed payload: its components, and the location of their entropy-coded data."""

    components: list[AVDComponent]
    header: jpeg.Scan
    payload: bytes


def read(payload: bytes, context: Context) -> AVDPayload:
    """Parse the payload, and check everything except the Huffman-coded data."""
    segments = _segments(payload)
    _check_headers(segments, context)
    _check_tables(segments)
    header = next(jpeg.scans(segments))
    frame, size = header.frame, header.stop - header.start
    # A block takes at least two bits, so a byte holds at most four blocks.
    if frame.mcus[0] * frame.blocks_per_row > 4 * size:
        raise _damaged(f"{size} bytes cannot hold so large a picture")
    components = []
    for member, component in zip(header.members, frame.components, strict=True):
        if member.steps is None or None in member.offsets:
            raise _damaged("a component names a table that is not there")
        reduction = frame.most_sampling[0] // component.sampling[0]
        rows, columns = toolkit.block_grid(context.height, context.width, reduction)
        components.append(
            AVDComponent(rows, columns, member.steps[_ZIGZAG_TO_RASTER].astype(np.int32))
        )
    return AVDPayload(components, _forbid_large_dc_differences(header), payload)


def read_indices(scan: AVDPayload) -> list[Array]:
    """Return each component's int16 indices (rows, columns, 64), in raster order in a block."""
    frame = scan.header.frame
    coefficients, reader = jpeg.Coefficients(frame), jpeg.ScanReader(scan.payload, scan.header)
    reader.read(coefficients)
    blocks, (ending,) = coefficients.blocks, reader.endings().rows
    sizes = np.maximum(blocks.max(axis=0), -blocks.min(axis=0))
    too_large = sizes[0] > _MAX_DC or sizes[1:].max() > _MAX_AC
    if too_large or ending[style.MISSING] or ending[style.SPARE]:
        raise _damaged("its codes do not make up its blocks")
    found = []
    for number, plane in enumerate(coefficients.planes):
        rows, columns = frame.blocks(number)
        found.append(plane[:rows, :columns].take(_ZIGZAG_TO_RASTER, axis=2))
    return found


def _damaged(why: str) -> FormatError:
    return FormatError(f"the payload is damaged: {why}")


def _segments(payload: bytes) -> list[jpeg.Segment]:
    """Return the segments up to the scan's header, which must follow each other with no gap."""
    found: list[jpeg.Segment] = []
    for segment in jpeg.segments(payload):
        at = found[-1].end if found else 2
        if segment.start != at or segment.marker not in _ALLOWED:
            raise _damaged(f"{payload[at : at + 2].hex(' ').upper()} is no marker that it may have")
        found.append(segment)
        if len(found) > _MAX_SEGMENTS:
            raise _damaged(f"it has more than {_MAX_SEGMENTS} segments")
        if segment.marker == markers.SCAN:
            rest = payload[segment.end :]
            if not rest.endswith(b"\xff\xd9") or rest.count(b"\xff") != 1 + rest.count(b"\xff\0"):
                raise _damaged("its scan does not run to an end marker at its end")
            return found
    raise _damaged("it has no scan")


def _bodies(segments: list[jpeg.Segment], marker: int) -> list[bytes]:
    return [segment.body for segment in segments if segment.marker == marker]


def _check_headers(segments: list[jpeg.Segment], context: Context) -> None:
    frames, scan, count = _bodies(segments, markers.BASELINE), segments[-1].body, len(context.mode)
    if len(frames) != 1:
        raise _damaged(f"it has {len(frames)} frame headers, not one")
    frame = frames[0]
    stated = frame[:1], int.from_bytes(frame[1:3]), int.from_bytes(frame[3:5]), frame[5:6]
    if len(frame) != 6 + 3 * count or stated != (b"\x08", *context.shape[:2], bytes([count])):
        raise _damaged("its size or colours are not those of the file that holds it")
    if frame[7::3] not in _SAMPLINGS[context.mode]:
        raise _damaged("its sampling is neither 4:4:4 nor 4:2:0")
    whole = len(scan) == 4 + 2 * count and scan[0] == count and scan.endswith(b"\0\x3f\0")
    if not whole or scan[1:-3:2] != frame[6::3]:
        raise _damaged("its scan is not one of all components and coefficients")


def _check_tables(segments: list[jpeg.Segment]) -> None:
    for body in _bodies(segments, markers.QUANTIZATION_TABLES):
        # A table of 8-bit steps starts with its number alone.
        numbers = body[:: 1 + tables.BLOCK]
        has_zero = not all(steps.all() for _, steps in tables.quantization_tables(body))
        if has_zero or max(numbers, default=0) > 3:
            raise _damaged("a quantization table has a wrong number, or a step of zero")
    for body in _bodies(segments, markers.HUFFMAN_TABLES):
        for name, table in tables.huffman_tables(body):
            if name not in _TABLE_NAMES or tables.has_too_many_codes(table):
                raise _damaged("a Huffman table has a wrong number, or too many codes")


def _forbid_large_dc_differences(header: jpeg.Scan) -> jpeg.Scan:
    """Replace the DC symbols that the format forbids with one that the reader rejects."""
    symbols = bytes(range(_MAX_DC_BITS + 1)).ljust(tables.SYMBOLS, bytes([_INVALID_DC_SYMBOL]))
    members = []
    for member in header.members:
        dc, ac = member.tables
        dc = dc[: tables.LONGEST_CODE] + dc[tables.LONGEST_CODE :].translate(symbols)
        members.append(member._replace(tables=(dc, ac)))
    return header._replace(members=tuple(members))
