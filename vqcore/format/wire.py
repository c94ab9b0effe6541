"""Writes and reads the primitives of the file formats: varints, byte strings and checksums."""

import zlib
from collections.abc import Iterable, Sequence

from ..errors import FormatError

LONGEST_NUMBER = 9
CHECKSUM = 4
MORE = 0x80
"""The continuation bit of a varint's byte."""
_DIGIT_BITS = 7
# The CRC-32 of any message that is followed by its own CRC-32.
_CRC_RESIDUE = 0x2144DF1C


def number(value: int) -> bytes:
    """Write an integer as unsigned LEB128: seven bits a byte, lowest first."""
    out = bytearray()
    while value >= MORE:
        out.append((value % MORE) | MORE)
        value >>= _DIGIT_BITS
    out.append(value)
    return bytes(out)


def blob(data: bytes) -> bytes:
    """Write the length of the bytes, and then the bytes."""
    return number(len(data)) + data


def parts(pieces: Sequence[bytes]) -> bytes:
    """Join the parts that end a payload. Each has a length prefix, except the last."""
    return b"".join([*map(blob, pieces[:-1]), pieces[-1]])


def with_checksum(parts: Iterable[bytes]) -> bytes:
    """Join the parts, and append their CRC-32."""
    parts, checksum = list(parts), 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, checksum.to_bytes(CHECKSUM, "little")])


def ends_in_its_checksum(data: bytes | memoryview) -> bool:
    """Tell whether `data` is as `with_checksum` made it."""
    return zlib.crc32(data) == _CRC_RESIDUE


class TooShortError(FormatError):
    """The bytes end before what is being read does."""


class ByteReader:
    """Reads primitives from `data[at:end]`. `what` names the data in error messages."""

    def __init__(self, data: bytes, what: str, at: int = 0, end: int | None = None) -> None:
        self._data, self._what, self.at = data, what, at
        self._end = len(data) if end is None else end

    @property
    def left(self) -> int:
        """How many bytes are still unread."""
        return self._end - self.at

    def take(self, size: int) -> bytes:
        """Read exactly `size` bytes."""
        start = self.at
        if not 0 <= size <= self._end - start:
            raise self._too_short()
        self.at = start + size
        return self._data[start : start + size]

    def byte(self) -> int:
        """Read one byte."""
        at = self.at
        if at >= self._end:
            raise self._too_short()
        self.at = at + 1
        return self._data[at]

    def number(self, what: str = "a number", low: int = 0, high: int = 2**62) -> int:
        """Read a number, which must lie from `low` to `high`."""
        at = self.at
        if at >= self._end:
            raise self._too_short()
        # The first byte is read inline, since function calls dominate the time to open a small
        # file.
        value = byte = self._data[at]
        self.at = at + 1
        shift = _DIGIT_BITS
        while byte & MORE:
            if shift == _DIGIT_BITS * LONGEST_NUMBER:
                raise self.damaged(f"{what} runs past {LONGEST_NUMBER} bytes")
            byte = self.byte()
            value += (byte - 1) << shift  # The 1 cancels the last byte's top bit.
            shift += _DIGIT_BITS
        if not low <= value <= high:
            raise self.damaged(f"{what} is {value}, outside {low} to {high}")
        return value

    def blob(self) -> bytes:
        """Read a length, and then that many bytes."""
        return self.take(self.number())

    def parts(self, count: int) -> list[bytes]:
        """Read all the remaining bytes as `count` parts."""
        first = [self.blob() for _ in range(count - 1)] if count > 1 else []
        return [*first, self.take(self._end - self.at)]

    def finish(self) -> None:
        """Check that nothing is left."""
        if self.left:
            raise self.damaged(f"{self.left} bytes are left over")

    def damaged(self, why: str) -> FormatError:
        """Return the error to raise for invalid content."""
        return FormatError(f"the {self._what} is damaged: {why}")

    def _too_short(self) -> FormatError:
        return TooShortError(f"the {self._what} is truncated or damaged: it ends too soon")
