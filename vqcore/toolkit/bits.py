"""Packs numbers into bits, highest bit first."""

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
    """Return the `count` int32 values from which `pack_bits` made exactly `data`."""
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
        raise OptionError(f"widths must be from 0 to {MAX_WIDTH}: one, or one for each value")
    return array.astype(np.uint8)


@kernel
def _pack(values: Array, widths: Array, out: Array) -> None:
    pending = held = at = 0
    for index in range(len(values)):
        width = simd.wide(widths[index])
        pending = ((pending & 0xFF) << width) | simd.wide(values[index])
        held += width
        while held >= 8:
            held -= 8
            out[at] = (pending >> held) & 0xFF
            at += 1
    if held:
        out[at] = (pending << (8 - held)) & 0xFF


@kernel
def _unpack(data: Array, widths: Array, values: Array) -> None:
    pending = held = at = 0
    for index in range(len(values)):
        width = simd.wide(widths[index])
        while held < width:
            pending = (pending << 8) | simd.wide(data[at])
            held += 8
            at += 1
        held -= width
        values[index] = pending >> held
        pending &= (1 << held) - 1
