"""The payload's segments: the part of baseline JPEG that docs/bitstreams/avd.md specifies.

No JPEG library reads it, since what those make of a faulty stream varies with their version.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit.dct import ZIGZAG

_FRAME, _CODES, _SCAN, _STEPS = 0xC0, 0xC4, 0xDA, 0xDB
_SKIPPED = (*range(0xE0, 0xF0), 0xFE)
_MAX_SEGMENTS = 64
_SAMPLINGS = {"L": (b"\x11",), "RGB": (b"\x11\x11\x11", b"\x22\x11\x11")}
_MARKER = re.compile(rb"\xff(?!\x00)")

Tables = dict[int, Array]


class Component(NamedTuple):
    """One plane."""

    height: int
    width: int
    blocks: int  # down and across, in each unit of the scan
    steps: Array  # (64), row by row
    codes: Array  # (2, 2**16), for DC and AC: 256 × length + symbol of the code that 16 bits start


class Scan(NamedTuple):
    """The components, and their coded data: units of a few blocks of each, in raster order."""

    components: list[Component]
    rows: int
    columns: int
    data: bytes


def read(payload: bytes, context: Context) -> Scan:
    """Check all but the Huffman codes in the data."""
    reader = toolkit.PayloadReader(payload)
    if reader.take(2) != b"\xff\xd8":
        raise reader.damaged("it is not a JPEG")
    bodies = _segments(reader)
    if len(bodies[_FRAME]) != 1:
        raise reader.damaged(f"it has {len(bodies[_FRAME])} frame headers, not one")
    components = _components(reader, bodies, context)
    rows, columns = toolkit.block_grid(context.height, context.width, 8 * components[0].blocks)
    data = reader.take(reader.left - 2)
    if reader.take(2) != b"\xff\xd9" or _MARKER.search(data):
        raise reader.damaged("its scan does not run to an end marker at its end")
    data = data.replace(b"\xff\x00", b"\xff")
    # A block has two codes or more.
    if rows * columns * sum(each.blocks**2 for each in components) > 4 * len(data):
        raise reader.damaged(f"{len(data)} bytes cannot hold so large a picture")
    return Scan(components, rows, columns, data)


def _segments(reader: toolkit.PayloadReader) -> dict[int, list[bytes]]:
    """The bodies of each kind of segment, up to the scan's header."""
    bodies: dict[int, list[bytes]] = {m: [] for m in (_FRAME, _CODES, _SCAN, _STEPS, *_SKIPPED)}
    for _ in range(_MAX_SEGMENTS):
        lead, marker, length = struct.unpack(">BBH", reader.take(4))
        if lead != 0xFF or marker not in bodies:
            raise reader.damaged(f"{lead:02X} {marker:02X} is no marker that it may have")
        bodies[marker].append(reader.take(length - 2))
        if marker == _SCAN:
            return bodies
    raise reader.damaged(f"it has more than {_MAX_SEGMENTS} segments")


def _components(
    reader: toolkit.PayloadReader, bodies: dict[int, list[bytes]], context: Context
) -> list[Component]:
    (frame,), (scan,), count = bodies[_FRAME], bodies[_SCAN], len(context.mode)
    size = context.height, context.width
    if len(frame) != 6 + 3 * count or struct.unpack_from(">BHHB", frame) != (8, *size, count):
        raise reader.damaged("its size or colours are not those of the file that holds it")
    if frame[7::3] not in _SAMPLINGS[context.mode]:
        raise reader.damaged("its sampling is neither 4:4:4 nor 4:2:0")
    whole = len(scan) == 4 + 2 * count and scan[0] == count and scan.endswith(b"\0\x3f\0")
    if not whole or scan[1:-3:2] != frame[6::3]:
        raise reader.damaged("its scan is not one of all components and coefficients")
    steps, codes = _steps(bodies[_STEPS]), _codes(bodies[_CODES])
    components = []
    for sampling, table, pair in zip(frame[7::3], frame[8::3], scan[2:-3:2], strict=True):
        dc, ac = pair >> 4, 16 + (pair & 15)
        if table not in steps or dc not in codes or ac not in codes:
            raise reader.damaged("a component names a table that is not there")
        rows, columns = toolkit.block_grid(*size, frame[7] // sampling)
        both = np.stack([_lookup(codes[dc]), _lookup(codes[ac])])
        components.append(Component(rows, columns, sampling & 15, steps[table], both))
    return components


def _steps(bodies: list[bytes]) -> Tables:
    """The quantization tables by number."""
    tables = {}
    for reader in map(toolkit.PayloadReader, bodies):
        while reader.left:
            number, steps = reader.take(1)[0], reader.take(64)
            if number > 3 or 0 in steps:
                raise reader.damaged("a quantization table has a wrong number, or a step of zero")
            tables[number] = steps
    order = np.argsort(ZIGZAG)
    return {
        n: np.frombuffer(steps, np.uint8)[order].astype(np.int32) for n, steps in tables.items()
    }


def _codes(bodies: list[bytes]) -> Tables:
    """The Huffman tables by class and number: each code's 256 × length + symbol, in order."""
    tables = {}
    for reader in map(toolkit.PayloadReader, bodies):
        while reader.left:
            name, *counts = reader.take(17)
            space = sum(count << 15 - place for place, count in enumerate(counts))
            if name not in (0, 1, 16, 17) or space > 1 << 16:
                raise reader.damaged("a Huffman table has a wrong number, or too many codes")
            symbols = np.frombuffer(reader.take(sum(counts)), np.uint8)
            tables[name] = np.arange(1, 17).repeat(counts) * 256 + symbols
    return tables


def _lookup(codes: Array) -> Array:
    """The code that each 16 bits start with, or 0 for none."""
    table = codes.astype(np.uint16).repeat(1 << 16 - (codes >> 8))
    return np.pad(table, (0, (1 << 16) - len(table)))
