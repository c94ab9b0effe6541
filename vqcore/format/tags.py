"""Stores a plugin's name and bitstream version. The name is in base 38, to keep headers short."""

import functools

from . import wire

_LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789-_"
_MAX_NAME_LENGTH = 22
# One number holds both: the version times this, plus the packed name's length in bytes.
_VERSION_FACTOR = 16


def is_name(name: object) -> bool:
    """Tell whether a plugin's name is one that a file can store."""
    return isinstance(name, str) and 0 < len(name) <= _MAX_NAME_LENGTH and not name.strip(_LETTERS)


def write(name: str, version: int) -> bytes:
    """Return the tag of a plugin."""
    value = 0
    for letter in reversed(name):
        value = value * len(_LETTERS) + _LETTERS.index(letter) + 1
    size = (value.bit_length() + 7) // 8
    return wire.number(version * _VERSION_FACTOR + size) + value.to_bytes(size, "little")


def read(reader: wire.ByteReader) -> tuple[str, int]:
    """Read a plugin's name and bitstream version."""
    version, size = divmod(
        reader.number("a bitstream version", _VERSION_FACTOR + 1), _VERSION_FACTOR
    )
    name = _unpacked(reader.take(size))
    if not name:
        raise reader.damaged("it names a plugin with no name")
    return name, version


@functools.lru_cache(maxsize=64)
def _unpacked(packed: bytes) -> str:
    value, name = int.from_bytes(packed, "little"), ""
    while value:
        value, letter = divmod(value - 1, len(_LETTERS))
        name += _LETTERS[letter]
    return name
