"""How a file names a plugin and its bitstream version. Base 38 keeps the header short."""

import functools

from . import wire

_LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789-_"
_LONGEST = 22
# One number holds the version, and below it the name's length in bytes.
_LENGTHS = 16


def is_name(name: object) -> bool:
    """Tell whether a file could name a plugin that is called this."""
    return isinstance(name, str) and 0 < len(name) <= _LONGEST and not name.strip(_LETTERS)


def write(name: str, version: int) -> bytes:
    """Return the tag of a plugin."""
    value = 0
    for letter in reversed(name):
        value = value * len(_LETTERS) + _LETTERS.index(letter) + 1
    size = (value.bit_length() + 7) // 8
    return wire.number(version * _LENGTHS + size) + value.to_bytes(size, "little")


def read(reader: wire.Reader) -> tuple[str, int]:
    """Read a plugin's name and bitstream version."""
    version, size = divmod(reader.number("a bitstream version", _LENGTHS + 1), _LENGTHS)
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
