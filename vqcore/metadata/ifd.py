"""Reads and writes the directories of tags that both TIFF and EXIF are made of.

Tags stay as the bytes that they were. Pillow's own classes change the encoding of texts and the
types of numbers, and skip what is damaged with no more than a warning.
"""

import contextlib
import struct
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import IO, Any, NamedTuple

from PIL.ExifTags import IFD

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE = 1, 2, 3, 4, 5, 7, 12
DAMAGED = 0
"""The kind of a tag whose values cannot be read."""
UTF8 = 129
"""EXIF 3.0's kind of text."""
PLAIN_KINDS = (*range(1, 13), UTF8)
"""Other kinds are pointers, or exist only in BigTIFF."""
GROUPS = (IFD.Exif, IFD.GPSInfo, IFD.Interop)
"""The tags that point to a directory of further tags."""
_CODES = dict(zip((*range(1, 14), 16, 17, 18, UTF8), "BBHIIbBhiifdIQqQB", strict=True))
_FRACTIONS = (RATIONAL, 10)
_MOST_LEVELS = 2


class Tag(NamedTuple):
    """A tag's values as they are stored."""

    kind: int
    data: bytes | memoryview
    order: str
    """The byte order, as `struct` writes it."""
    at: int = 0
    """Where the values lie in their file."""

    @classmethod
    def of(cls, kind: int, values: Sequence[float], order: str) -> "Tag":
        """Make a tag from numbers."""
        if kind in _FRACTIONS:
            values = [part for value in values for part in _fraction(value)]
        return cls(kind, struct.pack(f"{order}{len(values)}{_CODES[kind]}", *values), order)

    def numbers(self) -> tuple[Any, ...]:
        """Return the values, with fractions divided out and 0 for a division by 0."""
        code = _CODES.get(self.kind, "B")
        count = len(self.data) // struct.calcsize(f"<{code}")
        values = struct.unpack(f"{self.order}{count}{code}", self.data)
        if self.kind not in _FRACTIONS:
            return values
        pairs = zip(values[::2], values[1::2], strict=True)
        return tuple(top / bottom if bottom else 0 for top, bottom in pairs)


Directory = dict[int, Tag]
Tree = Mapping[int, "Tag | Tree"]
"""A directory in which each of `GROUPS` is replaced by the directory that it points to."""


def number(directory: Tree, tag: int, default: Any = None) -> Any:
    """Return the first value of a tag."""
    return (*numbers(directory, tag), default)[0]


def numbers(directory: Tree, tag: int) -> tuple[Any, ...]:
    """Return the values of a tag, or none if it is missing."""
    found = directory.get(tag)
    return found.numbers() if isinstance(found, Tag) else ()


class Directories:
    """A TIFF, a BigTIFF or a block of EXIF. Damage raises a `ValueError`."""

    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"II", b"MM"):
            raise ValueError("it does not start as a TIFF does")
        self.order = "<" if data.startswith(b"II") else ">"
        self.is_big = b"+" in data[2:4]
        self._data = memoryview(data)
        self._offset = "Q" if self.is_big else "I"
        self._read: dict[int, tuple[Directory, int]] = {}
        self.repeated: list[tuple[int, Tag]] = []
        """The second values of tags that a directory has twice. As in libtiff, the first counts."""
        # Directories that overlap could otherwise make a small file take very long.
        self._entries_left = len(data)

    def pages(self) -> Iterator[Directory]:
        """Yield the chain of directories that the header starts."""
        (at,), seen = self._unpack(self._offset, 8 if self.is_big else 4), {0}
        while at not in seen:
            seen.add(at)
            directory, at = self._directory(at)
            yield directory

    def directory(self, at: int) -> Directory:
        """Return the directory at an offset."""
        return self._directory(at)[0]

    def tree(self, directory: Directory, levels: int = _MOST_LEVELS) -> dict[int, Tag | Tree]:
        """Follow a directory's `GROUPS`. One that leads nowhere becomes a damaged tag."""
        tree: dict[int, Tag | Tree] = dict(directory)
        for group in directory.keys() & GROUPS:
            tree[group] = Tag(DAMAGED, b"", self.order)
            at = number(directory, group)
            if at == 0:
                tree[group] = {}
            elif levels and isinstance(at, int):
                with contextlib.suppress(ValueError):
                    tree[group] = self.tree(self.directory(at), levels - 1)
        return tree

    def _directory(self, at: int) -> tuple[Directory, int]:
        if at not in self._read:
            count_code, count_size, size = ("Q", 8, 20) if self.is_big else ("H", 2, 12)
            (count,) = self._unpack(count_code, at)
            self._entries_left -= count
            if self._entries_left < 0:
                raise ValueError("it has more tags than it has room for")
            end = at + count_size + count * size
            tags: Directory = {}
            for tag, value in map(self._entry, range(at + count_size, end, size)):
                if tags.setdefault(tag, value) is not value and tags[tag].data != value.data:
                    self.repeated.append((tag, value))
            has_link = end + struct.calcsize(f"<{self._offset}") <= len(self._data)
            self._read[at] = tags, self._unpack(self._offset, end)[0] if has_link else 0
        return self._read[at]

    def _entry(self, at: int) -> tuple[int, Tag]:
        tag, kind, count, offset = self._unpack(f"HH2{self._offset}", at)
        room = struct.calcsize(f"<{self._offset}")
        size = count * _size_of(kind)
        start = at + 4 + room if size <= room else offset
        if kind not in _CODES or start + size > len(self._data):
            return tag, Tag(DAMAGED, b"", self.order)
        return tag, Tag(kind, self._data[start : start + size], self.order, start)

    def _unpack(self, codes: str, at: int) -> tuple[int, ...]:
        if not 0 <= at <= len(self._data) - struct.calcsize(f"<{codes}"):
            raise ValueError("a directory of tags lies outside the file")
        return struct.unpack_from(self.order + codes, self._data, at)


def header(order: str) -> bytes:
    """Return the start of a file, whose last four bytes are to point to the first directory."""
    return (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 0)


def write_values(out: IO[bytes], tree: Tree, order: str) -> dict[int, bytes]:
    """Append the values that do not fit in their entries, and return the entries by tag."""
    entries = {}
    for tag, value in tree.items():
        if not isinstance(value, Tag):
            at = write_directory(out, write_values(out, value, order), order)
            value = Tag.of(LONG, [at], order)
        data = value.data
        count = len(data) // _size_of(value.kind)
        field = struct.pack(f"{order}I", append(out, data)) if len(data) > 4 else bytes(data)
        entries[tag] = struct.pack(f"{order}HHI4s", tag, value.kind, count, field)
    return entries


def write_directory(out: IO[bytes], entries: Mapping[int, bytes], order: str) -> int:
    """Append a directory, whose last four bytes may point to the next, and return its offset."""
    count = struct.pack(f"{order}H", len(entries))
    return append(out, b"".join([count, *(entries[tag] for tag in sorted(entries)), bytes(4)]))


def link(out: IO[bytes], pointer: int, target: int, order: str) -> None:
    """Set the offset that is stored at `pointer`."""
    out.seek(pointer)
    out.write(struct.pack(f"{order}I", target))
    out.seek(0, 2)


def append(out: IO[bytes], data: bytes | memoryview) -> int:
    """Write data at the next even offset, and return that."""
    out.write(bytes(out.tell() % 2))
    at = out.tell()
    out.write(data)
    return at


def _size_of(kind: int) -> int:
    size = struct.calcsize(f"<{_CODES.get(kind, 'B')}")
    return 2 * size if kind in _FRACTIONS else size


def _fraction(value: float) -> tuple[int, int]:
    nearest = Fraction(value).limit_denominator(max(int(2**31 / (abs(value) + 1)), 1))
    return nearest.numerator, nearest.denominator
