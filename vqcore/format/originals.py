"""The chunk that describes the original of a packed file. `docs/formats.md` gives the layout."""

from typing import NamedTuple

from . import limits, wire

CHUNK = b"FILE"
DIGEST_BYTES = 8
_LONGEST_SUFFIX = 8
_SHOWS_PICTURE, _STORED, _DATED, _BEFORE_1970, _ALL_FLAGS = 1, 2, 4, 8, 15
_NANOSECONDS = 10**9
_MOST_SECONDS = 1 << 33


class Original(NamedTuple):
    """What a packed file records about the original file that it holds."""

    size: int
    digest: bytes
    suffix: str
    """The extension with its dot, or an empty string."""
    modified_ns: int | None
    """When it was last changed, in nanoseconds since 1970, if that was known."""
    shows_picture: bool
    """Whether Pillow could open it. If not, the header's size and mode mean nothing."""
    stored: bool = False
    """Whether the payload is the file as it is, since the codec could make it no smaller."""


def digest_of(data: bytes) -> bytes:
    """Return the short hash by which a file is recognised, and an unpacked one checked."""
    import hashlib  # It is slow to import, and only packed and converted files need it.

    return hashlib.sha256(data).digest()[:DIGEST_BYTES]


def is_suffix(text: str) -> bool:
    """Tell whether a suffix can be stored. A valid one has no character that could form a path."""
    letters = text[1:].replace("_", "a").replace("-", "a")
    plain = text.isascii() and letters.isalnum() and len(text) <= _LONGEST_SUFFIX
    return not text or (text[0] == "." and plain)


def write(original: Original) -> bytes:
    """Return the chunk's content. A date that is centuries off is left out."""
    flags = (_SHOWS_PICTURE if original.shows_picture else 0) | (_STORED if original.stored else 0)
    date, modified = b"", original.modified_ns
    if modified is not None and abs(modified) <= _MOST_SECONDS * _NANOSECONDS:
        flags |= _DATED | (_BEFORE_1970 if modified < 0 else 0)
        date = b"".join(map(wire.number, divmod(abs(modified), _NANOSECONDS)))
    parts = bytes([flags]), wire.number(original.size), original.digest, date
    return b"".join(parts) + original.suffix[1:].encode()


def read(data: bytes) -> Original:
    """Check and read the chunk's content."""
    reader = wire.ByteReader(data, ".vqi file")
    flags = reader.number("the flags of its original", 0, _ALL_FLAGS)
    size = reader.number("the size of its original", 1, limits.MAX_ORIGINAL_BYTES)
    digest, modified = reader.take(DIGEST_BYTES), None
    if flags & _DATED:
        modified = reader.number("its original's date", 0, _MOST_SECONDS) * _NANOSECONDS
        modified += reader.number("its original's nanoseconds", 0, _NANOSECONDS - 1)
        modified = -modified if flags & _BEFORE_1970 else modified
    suffix = f".{reader.take(reader.left).decode('latin-1')}" if reader.left else ""
    if not is_suffix(suffix):
        raise reader.damaged(f"{suffix[:20]!r} is no suffix")
    shows_picture, stored = bool(flags & _SHOWS_PICTURE), bool(flags & _STORED)
    return Original(size, digest, suffix, modified, shows_picture, stored)
