"""Packs integers into bit fields, with the most significant bit first."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import FormatError, OptionError
from . import simd
from ._compile.kernel import kernel

MAX_WIDTH = 31


def pack_bits(values: Any, widths: Any) -> bytes:
    """Pack each value into its width of 0 to 31 bits, and fill the last byte with zeros.

    `widths` is one width for all values, or one for each.
    """
    values = np.array(values, np.int64).reshape(-1)
    widths = np.full(len(values), _checked_widths(widths, len(values)), np.uint8)
    if (values >> widths).any():
        raise OptionError("a value is negative or does not fit its width")
    out = np.zeros((int(widths.sum()) + 7) // 8, np.uint8)
    _pack(values, widths, out)
    return out.tobytes()


def unpack_bits(data: bytes, count: int, widths: Any) -> Array:
    """Unpack `count` int32 values. `data` must have exactly the length that `pack_bits` gave."""
    widths = _checked_widths(widths, count)
    needed = (int(widths.sum()) * (1 if widths.ndim else count) + 7) // 8
    if len(data) != needed:
        raise FormatError(f"damaged bit stream: it has {len(data)} bytes, but needs {needed}")
    values = np.empty(count, np.int32)
    _unpack(np.frombuffer(bytes(data), np.uint8), np.full(count, widths, np.uint8), values)
    return values


def _checked_widths(widths: Any, count: int) -> Array:
    array = np.asarray(widths)
    if array.shape not in ((), (count,)) or ((array < 0) | (array > MAX_WIDTH)).any():
        raise OptionError(
            f"widths must be from 0 to {MAX_WIDTH}, and be one number or one for each value"
        )
    return array.astype(np.uint8)


@kernel
def _pack(values: Array, widths: Array, out: Array) -> None:
    pending = pending_bits = position = 0
    for index in range(len(values)):
        width = simd.wide(widths[index])
        pending = ((pending & 0xFF) << width) | simd.wide(values[index])
        pending_bits += width
        while pending_bits >= 8:
            pending_bits -= 8
            out[position] = (pending >> pending_bits) & 0xFF
            position += 1
    if pending_bits:
        out[position] = (pending << (8 - pending_bits)) & 0xFF


@kernel
def _unpack(data: Array, widths: Array, values: Array) -> None:
    pending = pending_bits = position = 0
    for index in range(len(values)):
        width = simd.wide(widths[index])
        while pending_bits < width:
            pending = (pending << 8) | simd.wide(data[position])
            pending_bits += 8
            position += 1
        pending_bits -= width
        values[index] = pending >> pending_bits
        pending &= (1 << pending_bits) - 1
