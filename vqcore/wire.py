"""The small pieces that files are made of: numbers, blobs and plugin names."""

import functools
import io
import re
import zlib
from collections.abc import Iterable
from typing import IO, NamedTuple

from .errors import FormatError

NAME = re.compile(r"[a-z0-9_-]{1,22}")
_LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789-_"
LONGEST_NUMBER = 9
CHECKSUM = 4
# The CRC-32 of anything that ends in its own CRC-32.
_CHECKSUM_OF_THE_WHOLE = 0x2144DF1C


class Chunk(NamedTuple):
    """Data beside the pixels. A name that starts with a capital marks it as needed."""

    name: bytes
    data: bytes


def number(value: int) -> bytes:
    """Unsigned LEB128: seven bits a byte, lowest first."""
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
    return bytes(out)


def blob(data: bytes) -> bytes:
    """Bytes after their length."""
    return number(len(data)) + data


def with_checksum(parts: Iterable[bytes]) -> bytes:
    """The parts joined, and then their CRC-32."""
    parts, checksum = list(parts), 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, checksum.to_bytes(CHECKSUM, "little")])


def ends_in_its_checksum(data: bytes | memoryview) -> bool:
    """Whether `data` is as `with_checksum` made it."""
    return zlib.crc32(data) == _CHECKSUM_OF_THE_WHOLE


def tag(name: str, version: int) -> bytes:
    """A plugin's name and bitstream version. Base 38 keeps the header within 40 bytes."""
    value = 0
    for letter in reversed(name):
        value = value * len(_LETTERS) + _LETTERS.index(letter) + 1
    size = (value.bit_length() + 7) // 8
    return number(version * 16 + size) + value.to_bytes(size, "little")


@functools.lru_cache(maxsize=64)
def _name(packed: bytes) -> str:
    value, name = int.from_bytes(packed, "little"), ""
    while value:
        value, letter = divmod(value - 1, len(_LETTERS))
        name += _LETTERS[letter]
    return name


class Reader:
    """Reads those pieces from at most `size` bytes of a stream. `what` is named in errors."""

    def __init__(self, stream: IO[bytes], size: int, what: str) -> None:
        self._stream, self.left, self._what = stream, size, what

    @classmethod
    def of(cls, data: bytes, what: str) -> "Reader":
        """A reader of all of `data`."""
        return cls(io.BytesIO(data), len(data), what)

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        data = self._stream.read(size) if 0 <= size <= self.left else b""
        if len(data) != size:
            raise self._too_short()
        self.left -= size
        return data

    def number(self, what: str = "a number", low: int = 0, high: int = 2**62) -> int:
        """A number, which must lie from `low` to `high`."""
        # Not through `take`, since this is much of the time that a small file's header costs.
        value, shift, byte = 0, 0, 128
        while byte > 127 and shift < 63:
            if self.left < 1 or not (data := self._stream.read(1)):
                raise self._too_short()
            self.left -= 1
            byte = data[0]
            value |= (byte & 127) << shift
            shift += 7
        if byte > 127 or not low <= value <= high:
            raise self.damaged(f"{what} is {value}, outside {low} to {high}")
        return value

    def blob(self) -> bytes:
        """Bytes after their length."""
        return self.take(self.number())

    def tag(self) -> tuple[str, int]:
        """A plugin's name and bitstream version."""
        version, size = divmod(self.number("a bitstream version", low=17), 16)
        return _name(self.take(size)), version

    def finish(self) -> None:
        """Check that nothing is left."""
        if self.left:
            raise self.damaged(f"{self.left} bytes are left over")

    def _too_short(self) -> FormatError:
        return FormatError(f"the {self._what} is truncated or damaged: it ends too soon")

    def damaged(self, why: str) -> FormatError:
        """The error to raise for something that cannot be right."""
        return FormatError(f"the {self._what} is damaged: {why}")
