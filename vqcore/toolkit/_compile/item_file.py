"""The file format of the store's items, which are kernels and tables, and its checksum.

A file is one line of text followed by the payload. The line holds a checksum in hex, then a JSON
object, then spaces that make the payload start on a cache line. The checksum covers the rest of
the file. Damage has to be detected, because machine code is run and tables are used as indices.
"""

import json
import mmap
from typing import Any, NamedTuple

import numpy as np

from ...arrays import CACHE_LINE, Array
from ...files import whole_file
from .sources import digest_of

_CHECKSUM_LENGTH = 32
_ROW_WORDS = 512
_ROW_BYTES = 8 * _ROW_WORDS


def _column_weights() -> Array:
    """Return odd pseudo-random 64-bit numbers, without the slow import of `np.random`."""
    multiplier = np.uint64(0x9E3779B97F4A7C15)
    numbers = np.arange(1, _ROW_WORDS + 1, dtype=np.uint64) * multiplier
    return (numbers ^ (numbers >> np.uint64(29))) * multiplier | np.uint64(1)


_WEIGHTS = _column_weights()


class StoredItem(NamedTuple):
    """The contents of an intact file."""

    header: dict[str, Any]
    payload: Array
    """Read-only uint8, mapped from the file, so that processes share its memory."""


def checksum(payload: bytes | Array, header: bytes = b"") -> str:
    """Return a checksum of a header and a payload (bytes or flat uint8) that depends on order.

    Every new process checks megabytes of tables, and this is about three times as fast as CRC-32.
    The payload is viewed as a matrix of 64-bit words, which is reduced to a weighted sum of each
    row and a plain sum of each column. Those sums and the remaining bytes are then hashed.

    The weights are odd, so a change to one word always changes its row's sum. Two words that swap
    places change the sums of their rows or of their columns.
    """
    data = np.frombuffer(payload, np.uint8)
    end = len(data) - len(data) % _ROW_BYTES
    words = data[:end].view("<u8").reshape(-1, _ROW_WORDS)
    sums = np.einsum("ij,j", words, _WEIGHTS), words.sum(axis=0)
    return digest_of(b"".join([header, *(part.tobytes() for part in (*sums, data[end:]))]))


def write(path: str, header: dict[str, Any], payload: bytes | Array) -> None:
    """Write a file atomically, so that no other process reads a part of it."""
    line = json.dumps(header).encode()
    line += b" " * (-(_CHECKSUM_LENGTH + len(line) + 1) % CACHE_LINE) + b"\n"
    with whole_file(path) as file:
        file.write(checksum(payload, line).encode() + line)
        file.write(np.frombuffer(payload, np.uint8).data)


def read(path: str) -> StoredItem | None:
    """Map a file into memory. Return None if it is missing or damaged."""
    try:
        with open(path, "rb", buffering=0) as file:
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):  # An empty file gives a ValueError.
        return None
    start = mapping.find(b"\n") + 1
    line, payload = mapping[_CHECKSUM_LENGTH:start], np.frombuffer(mapping, np.uint8)[start:]
    if mapping[:_CHECKSUM_LENGTH] != checksum(payload, line).encode():
        return None
    return StoredItem(json.loads(line), payload)
