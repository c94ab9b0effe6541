"""Compresses the side data in chunks, each with the best of several general-purpose methods.

The *side data* is the table of contents followed by every byte of the file outside the modelled
scans. A reader that needs only the start of the file decompresses only the first chunks.
"""

import functools
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zstandard

from vqcore.toolkit import PayloadReader, PayloadWriter, map_threads

from .limits import damaged

CHUNK = 1 << 20
_STORED, _DEFLATE, _ZSTANDARD, _LZMA = _METHODS = range(4)
_QUICK_LEVEL, _MEDIUM_LEVEL, _BEST_LEVEL = 1, 9, 19
_THOROUGH_CHUNKS = 2
"""The slow methods are tried on only this many chunks, to bound the packing time."""
_MIN_THOROUGH_SAVING = 0.01
_RAW_DEFLATE = -zlib.MAX_WBITS
_MAGICLESS_FRAME = zstandard.FORMAT_ZSTD1_MAGICLESS
_LZMA_FILTERS = [{"id": lzma.FILTER_LZMA2, "dict_size": CHUNK, "lc": 2, "pb": 0}]


@functools.cache
def dictionary() -> bytes:
    """Return the preset dictionary of common JPEG tables and strings. It is part of the format."""
    return Path(__file__).with_name("dictionary.bin").read_bytes()


def write(writer: PayloadWriter, data: bytes, max_threads: int | None) -> None:
    """Write the length of `data`, which must not be empty, and then its compressed chunks."""

    def compress(number: int) -> tuple[int, bytes]:
        return _smallest(data[number * CHUNK : (number + 1) * CHUNK], number < _THOROUGH_CHUNKS)

    writer.number(len(data))
    for method, packed in map_threads(compress, range(-(-len(data) // CHUNK)), max_threads):
        writer.number(len(_METHODS) * len(packed) + method)
        writer.raw(packed)


def estimate_size(data: bytes | memoryview) -> int:
    """Estimate the compressed size that `data` would have as part of the side data."""
    compressor = zstandard.ZstdCompressor(_QUICK_LEVEL)
    return sum(len(compressor.compress(data[at : at + CHUNK])) for at in range(0, len(data), CHUNK))


def _smallest(chunk: bytes, thorough: bool) -> tuple[int, bytes]:
    tried = [(_STORED, chunk), (_ZSTANDARD, _zstandard(chunk, _QUICK_LEVEL))]
    if len(tried[-1][1]) < (1 - _MIN_THOROUGH_SAVING) * len(chunk):
        tried.append((_ZSTANDARD, _zstandard(chunk, _BEST_LEVEL if thorough else _MEDIUM_LEVEL)))
        if thorough:
            deflater = zlib.compressobj(
                zlib.Z_BEST_COMPRESSION, wbits=_RAW_DEFLATE, zdict=dictionary()
            )
            tried.append((_DEFLATE, deflater.compress(chunk) + deflater.flush()))
            tried.append((_LZMA, lzma.compress(chunk, lzma.FORMAT_RAW, filters=_LZMA_FILTERS)))
    return min(tried, key=lambda each: len(each[1]))


def _zstandard_dictionary() -> zstandard.ZstdCompressionDict:
    return zstandard.ZstdCompressionDict(dictionary(), zstandard.DICT_TYPE_RAWCONTENT)


def _zstandard(chunk: bytes, level: int) -> bytes:
    settings = zstandard.ZstdCompressionParameters.from_level(
        level,
        source_size=len(chunk),
        dict_size=len(dictionary()),
        format=_MAGICLESS_FRAME,
        write_content_size=False,
    )
    compressor = zstandard.ZstdCompressor(
        dict_data=_zstandard_dictionary(), compression_params=settings
    )
    return compressor.compress(chunk)


class SideData:
    """A sequential reader of a payload's side data, which decompresses chunks on demand."""

    def __init__(self, reader: PayloadReader, size: int) -> None:
        self.left = size
        self._chunks = []
        for start in range(0, size, CHUNK):
            length, method = divmod(reader.number(), len(_METHODS))
            self._chunks.append((method, reader.take(length), min(CHUNK, size - start)))
        self._chunks.reverse()
        self._ready = memoryview(b"")

    def fill(self, target: memoryview) -> None:
        """Read exactly `len(target)` bytes into `target`."""
        if len(target) > self.left:
            raise damaged("its side data ends too soon")
        self.left -= len(target)
        while target:
            self._ready = self._ready or memoryview(_decompress(*self._chunks.pop()))
            count = min(len(target), len(self._ready))
            target[:count] = self._ready[:count]
            target, self._ready = target[count:], self._ready[count:]

    def take(self, size: int) -> bytes:
        """Read exactly `size` bytes."""
        found = bytearray(min(size, self.left + 1))
        self.fill(memoryview(found))
        return bytes(found)


def _decompress(method: int, packed: bytes, size: int) -> bytes:
    try:
        chunk = _DECOMPRESSORS[method](packed, size + 1)
    except (zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        raise damaged(f"its side data cannot be decompressed ({error})") from error
    if len(chunk) != size:
        raise damaged("a chunk of its side data has the wrong length")
    return chunk


def _decompress_zstandard(packed: bytes, limit: int) -> bytes:
    decompressor = zstandard.ZstdDecompressor(_zstandard_dictionary(), 8 * CHUNK, _MAGICLESS_FRAME)
    with decompressor.stream_reader(packed) as stream:
        return stream.read(limit)


def _decompress_deflate(packed: bytes, limit: int) -> bytes:
    return zlib.decompressobj(_RAW_DEFLATE, dictionary()).decompress(packed, limit)


def _decompress_lzma(packed: bytes, limit: int) -> bytes:
    return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA_FILTERS).decompress(packed, limit)


_DECOMPRESSORS: dict[int, Callable[[bytes, int], Any]] = {
    _STORED: lambda packed, limit: packed,
    _DEFLATE: _decompress_deflate,
    _ZSTANDARD: _decompress_zstandard,
    _LZMA: _decompress_lzma,
}
