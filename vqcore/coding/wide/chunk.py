"""The chunk that holds a file's `SampleMap`. `docs/formats.md` gives the layout."""

import functools
import struct
import zlib

import numpy as np

from ...arrays import Array
from ...errors import FormatError
from ...format import wire
from ...format.header import SAMPLE_MAP_CHUNK, Header
from ...format.layers import too_new
from ...format.metadata import Chunk
from .sample_map import BYTE_CODES, MAX_CODES, SampleMap
from .scales import FloatBits, Grid, Scale, bits_of, from_sort_keys, sort_keys

MAX_LOW_BITS = 56
_GRID, _FLOAT_BITS = 0, 1
_STEP = struct.Struct("<d")
_INTEGER_BYTES = 8
_CODE_BYTES = 2
_RAW_DEFLATE = -15


def chunk_of(samples: SampleMap) -> Chunk:
    """Return the chunk of a map."""
    scale = samples.scale
    if isinstance(scale, Grid):
        parts = [bytes([_GRID]), _STEP.pack(scale.step)]
    else:
        parts = [bytes([_FLOAT_BITS]), _integer(scale.least), wire.number(scale.shift)]
    parts += [_integer(samples.first), *map(wire.number, (samples.low_bits, samples.code_count))]
    holes = bits_of(samples.holes).astype(f"<u{samples.holes.itemsize}")
    parts += [wire.number(holes.size), holes.tobytes(), wire.number(samples.listed.size)]
    if samples.listed.size:
        columns = samples.listed_codes.astype(np.uint16), sort_keys(samples.listed)
        parts.append(zlib.compress(b"".join(map(_byte_planes, columns)), wbits=_RAW_DEFLATE))
    return Chunk(SAMPLE_MAP_CHUNK, b"".join(parts))


def _integer(value: int) -> bytes:
    size = (~value if value < 0 else value).bit_length() // 8 + 1
    return wire.blob(value.to_bytes(size, "little", signed=True))


def _byte_planes(rising: Array) -> bytes:
    """Return the differences, with their lowest bytes first, since those compress better apart."""
    gaps = np.diff(rising, prepend=rising.dtype.type(0)).astype(f"<u{rising.itemsize}")
    return gaps.view(np.uint8).reshape(len(gaps), -1).T.tobytes()


def map_of(header: Header) -> SampleMap:
    """Read and check the map of a file whose samples are of a wide type."""
    data = dict(header.chunks).get(SAMPLE_MAP_CHUNK)
    if data is None:
        raise FormatError(f"the .vqi file is damaged: it has no map of its {header.dtype} values")
    return _read(data, header.dtype)


# Each frame of a file needs the same map.
@functools.lru_cache(maxsize=4)
def _read(data: bytes, dtype: str) -> SampleMap:
    reader = wire.ByteReader(data, ".vqi file's map of values")
    scale, first = _read_scale(reader, dtype), _read_integer(reader)
    low_bits = reader.number("the count of low bits", 0, MAX_LOW_BITS)
    code_count = reader.number("the count of codes", 1, MAX_CODES)
    holes = _read_holes(reader, dtype)
    listed, codes = _read_list(reader, dtype, code_count)
    return SampleMap(scale, first, low_bits, code_count, listed, codes, holes)


def _read_holes(reader: wire.ByteReader, dtype: str) -> Array:
    count = reader.number(
        "the count of values for holes", 0, 0 if dtype == "bool" else BYTE_CODES - 1
    )
    size = np.dtype(dtype).itemsize
    return np.frombuffer(reader.take(count * size), f"<u{size}").astype(f"u{size}").view(dtype)


def _read_list(reader: wire.ByteReader, dtype: str, code_count: int) -> tuple[Array, Array]:
    """Return the listed values and their codes."""
    count = reader.number("the count of listed values", 0, code_count)
    itemsize = np.dtype(dtype).itemsize
    if not count:
        reader.finish()
        return np.empty(0, dtype), np.empty(0, np.int64)
    table = _inflate(reader, count * (_CODE_BYTES + itemsize))
    codes = _sums(table[: _CODE_BYTES * count], _CODE_BYTES).astype(np.int64)
    if codes[-1] >= code_count or (codes[1:] <= codes[:-1]).any():
        raise reader.damaged("its listed codes do not rise, or are past their count")
    keys = _sums(table[_CODE_BYTES * count :], itemsize)
    if dtype == "bool" and keys.max() > 1:
        raise reader.damaged("it lists a value that is no bool")
    return from_sort_keys(keys, dtype), codes


def _read_scale(reader: wire.ByteReader, dtype: str) -> Scale:
    kind, width = reader.byte(), 8 * np.dtype(dtype).itemsize
    if kind == _GRID:
        grid = Grid(dtype, *_STEP.unpack(reader.take(_STEP.size)))
        if not grid.is_valid:
            raise reader.damaged(f"{grid.step} is no step for {dtype}")
        return grid
    if kind != _FLOAT_BITS or not dtype.startswith("float"):
        raise too_new(f"the scale {kind} for {dtype}")
    if not 0 < (least := _read_integer(reader)) < 1 << (width - 1):
        raise reader.damaged(f"{least} is no magnitude of {dtype}")
    return FloatBits(dtype, least, reader.number("the shift", 0, width - 2))


def _read_integer(reader: wire.ByteReader) -> int:
    size = reader.number("the length of an integer", 1, _INTEGER_BYTES)
    return int.from_bytes(reader.take(size), "little", signed=True)


def _inflate(reader: wire.ByteReader, size: int) -> bytes:
    """Read the rest of the chunk, which must inflate to exactly `size` bytes."""
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        table = inflater.decompress(reader.take(reader.left), size + 1)
    except zlib.error as error:
        raise reader.damaged("its list does not inflate") from error
    if len(table) != size or not inflater.eof or inflater.unused_data:
        raise reader.damaged("its list is not of the stated length")
    return table


def _sums(planes: bytes, itemsize: int) -> Array:
    """Undo `_byte_planes`."""
    gaps = np.frombuffer(planes, np.uint8).reshape(itemsize, -1).T.tobytes()
    return np.frombuffer(gaps, f"<u{itemsize}").cumsum(dtype=f"u{itemsize}")
