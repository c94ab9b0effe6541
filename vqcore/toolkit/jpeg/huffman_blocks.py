"""Kernels that decode the Huffman codes of one block, as in T.81's annexes F.2.2 and G.2.

`at` is a bit offset. Each kernel returns the offset after the block's codes, or `FAULT`. If `exact`
is false, the kernels also accept invalid codes that libjpeg accepts without a warning, although
`ScanWriter` cannot reproduce those.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .._compile.kernel import kernel
from ..simd import wide
from .blocks import ScanWalk
from .style import SIXTEEN_ZEROS, ZERO_RUN
from .tables import BLOCK, LIMITS, LONGEST_CODE, LOOKAHEAD_BITS, OFFSETS, SYMBOLS

FAULT = 1 << 60
"""The bit offset that signals invalid data. It lies past the end of any input."""
_WINDOW = 32
_MAX_MAGNITUDE = (1 << 15) - 1
_MAX_CATEGORY = 15


class AcResult(NamedTuple):
    """The result of decoding a block's AC codes."""

    at: int
    run: int
    """The length of the EOB run that the block's last code starts, or 0."""
    used: int
    """The zigzag position after the last coefficient that this scan made nonzero."""
    zero_runs: int
    """The number of ZRL codes (sixteen zeros) after that coefficient."""


@kernel(inline=True)
def peek(data: Array, at: int) -> int:
    """Return the 32 bits that start at bit offset `at`."""
    word = np.uint64(0)
    for byte in range(8):
        word = (word << np.uint64(8)) | np.uint64(data[np.uint64((at >> 3) + byte)])
    return wide((word << np.uint64(at & 7)) >> np.uint64(_WINDOW))


@kernel(inline=True)
def _bits(window: int, skipped: int, count: int) -> int:
    return (window >> (_WINDOW - skipped - count)) & ((1 << count) - 1)


@kernel(inline=True)
def _extend(window: int, skipped: int, size: int) -> int:
    """Read `size` bits and turn them into a signed value, as T.81's EXTEND does."""
    value = _bits(window, skipped, size)
    return value if 2 * value >= 1 << size else value + 1 - (1 << size)


@kernel(inner=True)
def _decode_long_code(table: Array, window: int) -> int:
    """Decode a code that is too long for the lookahead table. Return 256 × length + symbol."""
    code = window >> (_WINDOW - LONGEST_CODE)
    for length in range(LOOKAHEAD_BITS + 1, LONGEST_CODE + 1):
        if code < table[LIMITS + length]:
            position = (code >> (LONGEST_CODE - length)) + table[OFFSETS + length]
            return length * SYMBOLS + wide(table[position])
    return 0


@kernel(inline=True)
def _decode_symbol(table: Array, window: int) -> tuple[int, int]:
    """Return the length and symbol of the window's first code. An invalid code has length 0."""
    entry = wide(table[np.uint64(window >> (_WINDOW - LOOKAHEAD_BITS))])
    if entry == 0:
        entry = _decode_long_code(table, window)
    return entry >> 8, entry & 0xFF


@kernel(inline=True)
def read_dc(
    data: Array, at: int, table: Array, block: Array, walk: ScanWalk, prediction: int, exact: bool
) -> tuple[int, int]:
    """Decode a DC coefficient or its refinement bit. Return the offset and the new prediction."""
    window = peek(data, at)
    if walk.refines:
        block[0] |= _bits(window, 0, 1) << walk.shift
        return at + 1, prediction
    length, size = _decode_symbol(table, window)
    if length == 0 or size > _MAX_CATEGORY:
        return FAULT, prediction
    prediction += _extend(window, length, size)
    if exact and abs(prediction << walk.shift) > _MAX_MAGNITUDE:
        return FAULT, prediction
    block[0] = np.int16(prediction << walk.shift)
    return at + length + size, prediction


@kernel(inner=True)
def read_ac(
    data: Array, at: int, table: Array, block: Array, walk: ScanWalk, exact: bool
) -> AcResult:
    """Decode a block's AC coefficients in a sequential scan or a first progressive scan."""
    position = used = max(walk.first, 1)
    zero_runs = 0
    while position <= walk.last:
        window = peek(data, at)
        length, symbol = _decode_symbol(table, window)
        zeros, size = symbol >> 4, symbol & 15
        at += length + size
        if size:
            position += zeros
            value = _extend(window, length, size) << walk.shift
            if exact and (position > walk.last or size + walk.shift > _MAX_CATEGORY):
                return AcResult(FAULT, 0, used, 0)
            block[np.uint64(min(position, BLOCK - 1))] = np.int16(value)
            position = used = position + 1
            zero_runs = 0
        elif symbol == SIXTEEN_ZEROS:
            position, zero_runs = position + ZERO_RUN, zero_runs + 1
        elif length == 0 or (exact and zeros > 0 and not walk.progressive):
            return AcResult(FAULT, 0, used, 0)
        else:
            zeros = zeros if walk.progressive else 0
            return AcResult(
                at + zeros, (1 << zeros) + _bits(window, length, zeros), used, zero_runs
            )
    return AcResult(FAULT if exact and position > walk.last + 1 else at, 0, used, zero_runs)


@kernel(inner=True)
def read_corrections(
    data: Array, at: int, block: Array, walk: ScanWalk, position: int, zeros: int
) -> tuple[int, int]:
    """Skip `zeros` zero coefficients, reading a correction bit for each nonzero one on the way.

    Return the bit offset and the position of the next zero. That position is past `walk.last` if
    there is no further zero.
    """
    bit = 1 << walk.shift
    while position <= walk.last:
        value = wide(block[np.uint64(position)])
        if value:
            if (data[np.uint64(at >> 3)] << (at & 7)) & 0x80 and not value & bit:
                block[np.uint64(position)] = np.int16(value + bit if value > 0 else value - bit)
            at += 1
        elif zeros == 0:
            break
        else:
            zeros -= 1
        position += 1
    return at, position


@kernel(inner=True)
def refine_ac(
    data: Array, at: int, table: Array, block: Array, walk: ScanWalk, exact: bool
) -> AcResult:
    """Decode a block's AC coefficients in a refinement scan."""
    position = used = walk.first
    zero_runs = 0
    while position <= walk.last:
        window = peek(data, at)
        length, symbol = _decode_symbol(table, window)
        zeros, size = symbol >> 4, symbol & 15
        if length == 0 or size > 1:
            return AcResult(FAULT, 0, used, 0)
        if size == 0 and symbol != SIXTEEN_ZEROS:
            at, _ = read_corrections(data, at + length + zeros, block, walk, position, BLOCK)
            return AcResult(at, (1 << zeros) + _bits(window, length, zeros), used, zero_runs)
        at, position = read_corrections(data, at + length + size, block, walk, position, zeros)
        if exact and position > walk.last:
            return AcResult(FAULT, 0, used, 0)
        zero_runs += 1
        if size:
            block[min(position, BLOCK - 1)] = _extend(window, length, 1) << walk.shift
            used, zero_runs = position + 1, 0
        position += 1
    return AcResult(at, 0, used, zero_runs)
