"""Streams of numbers that are mostly small but may be large, such as ranks.

An adaptive entropy coder is slow to learn thousands of symbols. If the alphabet is larger than 256,
it therefore codes only each number's octave, floor(log2(number + 1)). The offset within the octave
is sent as raw bits, as in an exponential Golomb code.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from .payload import PayloadReader, PayloadWriter

_MAX_DIRECT_ALPHABET = 256


def octaves_of(numbers: Array) -> Array:
    """Return floor(log2(number + 1)) of each number."""
    return np.frexp(np.asarray(numbers) + 1)[1] - 1


def fold(signed: Array) -> Array:
    """Map 0, -1, 1, -2, 2 … to 0, 1, 2, 3, 4 …, which is known as zigzag coding."""
    return np.where(signed < 0, -2 * signed - 1, 2 * signed)


def unfold(numbers: Array) -> Array:
    """Return the signed numbers that `fold` mapped to these."""
    return (numbers >> 1) ^ -(numbers & 1)


def write_numbers(
    writer: PayloadWriter,
    numbers: Array,
    limit: int,
    contexts: Any = None,
    *,
    counts: str | None = None,
) -> None:
    """Add numbers below `limit`, which is less than 2**16. `counts` is as for `writer.symbols`."""
    if limit <= _MAX_DIRECT_ALPHABET:
        writer.symbols(numbers, limit, contexts, counts=counts)
        return
    widths = octaves_of(numbers).astype(np.int64)
    writer.symbols(widths, limit.bit_length(), contexts, counts=counts)
    starts, size = np.cumsum(widths) - widths, (int(widths.sum()) + 7) // 8
    shifted = (numbers + 1 - (1 << widths)) << (starts & 7)
    # The bit fields do not overlap, so adding their bytes is the same as a bitwise OR.
    data = np.zeros(size + 3)
    for byte in range(3):
        data += np.bincount((starts >> 3) + byte, (shifted >> (8 * byte)) & 255, size + 3)
    writer.raw(data[:size].astype(np.uint8).tobytes())


def read_numbers(
    reader: PayloadReader,
    count: int,
    limit: int,
    contexts: Any = None,
    *,
    counts: str | None = None,
) -> Array:
    """Read `count` int32 numbers, each below `limit`."""
    if limit <= _MAX_DIRECT_ALPHABET:
        return reader.symbols(count, limit, contexts, counts=counts)
    widths = reader.symbols(count, limit.bit_length(), contexts, counts=counts)
    starts, size = np.cumsum(widths, dtype=np.int64) - widths, (int(widths.sum()) + 7) // 8
    windows = np.ndarray(size + 1, "<i4", reader.take(size) + bytes(4), strides=1)
    masks = (1 << widths) - 1
    numbers = (((windows[starts >> 3] >> (starts & 7)) & masks) + masks).astype(np.int32)
    if count and numbers.max() >= limit:
        raise reader.damaged(f"a number is {numbers.max()}, but the model allows {limit - 1}")
    return numbers
