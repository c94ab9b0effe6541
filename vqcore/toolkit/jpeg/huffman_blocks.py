"""Kernels that read one block's Huffman codes, as in T.81's annexes F.2.2 and G.2.

`at` counts bits. Each kernel returns where its codes end, or `FAULT`. Where `exact` is false they
also take what libjpeg takes without a warning, though no writer could repeat it.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .._compile.kernel import kernel
from ..simd import wide
from .blocks import Walk
from .style import SIXTEEN_ZEROS, ZERO_RUN
from .tables import BLOCK, LIMITS, LONGEST_CODE, OFFSETS, QUICK_BITS, SYMBOLS

FAULT = 1 << 60
"""A place that is past the end of any data."""
_WINDOW = 32
_LARGEST = (1 << 15) - 1
_LARGEST_SIZE = 15


class Tail(NamedTuple):
    """How a block's AC codes end."""

    at: int
    run: int
    """The length of the run of empty blocks that its last code starts, or 0."""
    used: int
    """The place after its last new coefficient."""
    zero_runs: int
    """The codes for sixteen zeros after that."""


@kernel(inline=True)
def peek(data: Array, at: int) -> int:
    """Return the 32 bits from `at` on."""
    word = np.uint64(0)
    for byte in range(8):
        word = (word << np.uint64(8)) | np.uint64(data[np.uint64((at >> 3) + byte)])
    return wide((word << np.uint64(at & 7)) >> np.uint64(_WINDOW))


@kernel(inline=True)
def _bits(window: int, skipped: int, count: int) -> int:
    return (window >> (_WINDOW - skipped - count)) & ((1 << count) - 1)


@kernel(inline=True)
def _signed(window: int, skipped: int, size: int) -> int:
    value = _bits(window, skipped, size)
    return value if 2 * value >= 1 << size else value + 1 - (1 << size)


@kernel(inner=True)
def _long_code(table: Array, window: int) -> int:
    code = window >> (_WINDOW - LONGEST_CODE)
    for length in range(QUICK_BITS + 1, LONGEST_CODE + 1):
        if code < table[LIMITS + length]:
            place = (code >> (LONGEST_CODE - length)) + table[OFFSETS + length]
            return length * SYMBOLS + wide(table[place])
    return 0


@kernel(inline=True)
def _code(table: Array, window: int) -> tuple[int, int]:
    """Return the length and the symbol of the code that starts the window. 0 is no length."""
    entry = wide(table[np.uint64(window >> (_WINDOW - QUICK_BITS))])
    if entry == 0:
        entry = _long_code(table, window)
    return entry >> 8, entry & 0xFF


@kernel(inline=True)
def read_dc(
    data: Array, at: int, table: Array, block: Array, walk: Walk, prediction: int, exact: bool
) -> tuple[int, int]:
    """Read a DC or one more bit of it. Also return the next block's prediction."""
    window = peek(data, at)
    if walk.refines:
        block[0] |= _bits(window, 0, 1) << walk.shift
        return at + 1, prediction
    length, size = _code(table, window)
    if length == 0 or size > _LARGEST_SIZE:
        return FAULT, prediction
    prediction += _signed(window, length, size)
    if exact and abs(prediction << walk.shift) > _LARGEST:
        return FAULT, prediction
    block[0] = np.int16(prediction << walk.shift)
    return at + length + size, prediction


@kernel(inner=True)
def read_ac(data: Array, at: int, table: Array, block: Array, walk: Walk, exact: bool) -> Tail:
    """Read the first or only bits of a block's AC coefficients."""
    place = used = max(walk.first, 1)
    zero_runs = 0
    while place <= walk.last:
        window = peek(data, at)
        length, symbol = _code(table, window)
        zeros, size = symbol >> 4, symbol & 15
        at += length + size
        if size:
            place += zeros
            value = _signed(window, length, size) << walk.shift
            if exact and (place > walk.last or size + walk.shift > _LARGEST_SIZE):
                return Tail(FAULT, 0, used, 0)
            block[np.uint64(min(place, BLOCK - 1))] = np.int16(value)
            place = used = place + 1
            zero_runs = 0
        elif symbol == SIXTEEN_ZEROS:
            place, zero_runs = place + ZERO_RUN, zero_runs + 1
        elif length == 0 or (exact and zeros > 0 and not walk.progressive):
            return Tail(FAULT, 0, used, 0)
        else:
            zeros = zeros if walk.progressive else 0
            return Tail(at + zeros, (1 << zeros) + _bits(window, length, zeros), used, zero_runs)
    return Tail(FAULT if exact and place > walk.last + 1 else at, 0, used, zero_runs)


@kernel(inner=True)
def correct(
    data: Array, at: int, block: Array, walk: Walk, place: int, zeros: int
) -> tuple[int, int]:
    """Pass that many zeros from `place` on, and read a bit for each coefficient that is not zero.

    Also return the place of the next zero, which is past the scan's last if there is none.
    """
    bit = 1 << walk.shift
    while place <= walk.last:
        value = wide(block[np.uint64(place)])
        if value:
            if (data[np.uint64(at >> 3)] << (at & 7)) & 0x80 and not value & bit:
                block[np.uint64(place)] = np.int16(value + bit if value > 0 else value - bit)
            at += 1
        elif zeros == 0:
            break
        else:
            zeros -= 1
        place += 1
    return at, place


@kernel(inner=True)
def refine_ac(data: Array, at: int, table: Array, block: Array, walk: Walk, exact: bool) -> Tail:
    """Read one more bit of a block's AC coefficients."""
    place = used = walk.first
    zero_runs = 0
    while place <= walk.last:
        window = peek(data, at)
        length, symbol = _code(table, window)
        zeros, size = symbol >> 4, symbol & 15
        if length == 0 or size > 1:
            return Tail(FAULT, 0, used, 0)
        if size == 0 and symbol != SIXTEEN_ZEROS:
            at, _ = correct(data, at + length + zeros, block, walk, place, BLOCK)
            return Tail(at, (1 << zeros) + _bits(window, length, zeros), used, zero_runs)
        at, place = correct(data, at + length + size, block, walk, place, zeros)
        if exact and place > walk.last:
            return Tail(FAULT, 0, used, 0)
        zero_runs += 1
        if size:
            block[min(place, BLOCK - 1)] = _signed(window, length, 1) << walk.shift
            used, zero_runs = place + 1, 0
        place += 1
    return Tail(at, 0, used, zero_runs)
