"""Streams of numbers that are mostly small but may be large, such as ranks.

An entropy coder would be slow to learn thousands of symbols. Past an alphabet of 256, it gets
only each number's octave, floor(log2(number + 1)), and the place in the octave is sent as it is.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from .payload import PayloadReader, PayloadWriter

_DIRECT = 256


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
    if limit <= _DIRECT:
        writer.symbols(numbers, limit, contexts, **_named(counts))
        return
    widths = octaves_of(numbers).astype(np.int64)
    writer.symbols(widths, limit.bit_length(), contexts, **_named(counts))
    starts, size = np.cumsum(widths) - widths, (int(widths.sum()) + 7) // 8
    shifted = (numbers + 1 - (1 << widths)) << (starts & 7)
    # No two numbers share a bit, so adding their bytes joins them.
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
    if limit <= _DIRECT:
        return reader.symbols(count, limit, contexts, **_named(counts))
    widths = reader.symbols(count, limit.bit_length(), contexts, **_named(counts))
    starts, size = np.cumsum(widths, dtype=np.int64) - widths, (int(widths.sum()) + 7) // 8
    windows = np.ndarray(size + 1, "<i4", reader.take(size) + bytes(4), strides=1)
    masks = (1 << widths) - 1
    numbers = (((windows[starts >> 3] >> (starts & 7)) & masks) + masks).astype(np.int32)
    if count and numbers.max() >= limit:
        raise reader.damaged(f"a number is {numbers.max()}, but the model allows {limit - 1}")
    return numbers


def _named(counts: str | None) -> dict[str, str]:
    """Leave the keyword out if it is not set, for subclasses whose `symbols` does not take it."""
    return {} if counts is None else {"counts": counts}
