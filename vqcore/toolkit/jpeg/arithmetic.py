"""Reads an arithmetic-coded scan, as in T.81's annexes F.2.4 and G.2."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .._compile.kernel import kernel
from ..simd import wide
from . import qm
from .blocks import MEMBER, Coefficients, ScanWalk, block_at, walk_of
from .headers import MAX_COMPONENTS, Scan
from .intervals import END, Intervals
from .markers import damaged
from .tables import AC

# The number of contexts in each table. Tables are stored in the order of their identifiers.
_CONTEXTS = 256
_FIXED_CONTEXT = 2 * AC * _CONTEXTS
_DC_SIZES, _LOW_AC_SIZES, _HIGH_AC_SIZES, _MAGNITUDE_BITS_OFFSET = 20, 189, 217, 14
_SMALL_DIFFERENCE, _LARGE_DIFFERENCE, _NEGATIVE_DIFFERENCE = 4, 12, 4
_TOO_LARGE = 1 << 15
_DC_TABLE, _AC_TABLE, _DC_BOUNDS, _AC_SPLIT, _PREDICTION, _LAST_DIFFERENCE = range(6)


class _ArithmeticState(NamedTuple):
    data: Array
    decoder: Array
    contexts: Array
    members: Array
    """int64 (4, 6): each scan component's context offsets, conditioning values and DC state."""


def read_scan(intervals: Intervals, scan: Scan, coefficients: Coefficients) -> Array:
    """Decode a scan into the blocks of a whole frame.

    Return the number of unread bytes in each restart interval.
    """
    members = np.zeros((MAX_COMPONENTS, 6), np.int64)
    for row, member in zip(members, scan.members, strict=False):
        row[[_DC_TABLE, _AC_TABLE]] = [name * _CONTEXTS for name in member.names]
        row[[_DC_BOUNDS, _AC_SPLIT]] = [int.from_bytes(table) for table in member.tables]
    contexts = np.zeros(_FIXED_CONTEXT + 1, np.uint8)
    contexts[_FIXED_CONTEXT] = qm.FIXED_CONTEXT
    coder = _ArithmeticState(intervals.data, np.zeros(qm.FIELDS, np.int64), contexts, members)
    walk = walk_of(scan, coefficients, range(scan.frame.mcus[0]))
    left = np.zeros(len(intervals.bounds), np.int64)
    if not _read_intervals(coder, intervals.bounds, walk, coefficients.blocks, left):
        raise damaged("its arithmetic-coded data decodes to an invalid block")
    return left


@kernel(inline=True)
def _bit(coder: _ArithmeticState, context: int) -> int:
    return qm.decode_bit(coder.data, coder.decoder, coder.contexts, context)


@kernel(inner=True)
def _magnitude(coder: _ArithmeticState, top: int, context: int) -> int:
    """Decode a magnitude of at least `top`: its category in unary, and then its lower bits."""
    while _bit(coder, context):
        top, context = 2 * top, context + 1
        if top == _TOO_LARGE:
            return _TOO_LARGE
    value = 1
    while value < top:
        value = 2 * value + _bit(coder, context + _MAGNITUDE_BITS_OFFSET)
    return value


@kernel(inner=True)
def _read_dc(coder: _ArithmeticState, member: Array, block: Array, walk: ScanWalk) -> bool:
    if walk.refines:
        block[0] |= _bit(coder, _FIXED_CONTEXT) << walk.shift
        return True
    context = member[_DC_TABLE] + member[_LAST_DIFFERENCE]
    member[_LAST_DIFFERENCE] = 0
    if _bit(coder, context):
        negative, less_one = _bit(coder, context + 1), 0
        if _bit(coder, context + 2 + negative):
            less_one = _magnitude(coder, 1, member[_DC_TABLE] + _DC_SIZES)
        if less_one == _TOO_LARGE:
            return False
        if less_one >= (1 << (member[_DC_BOUNDS] & 15)) >> 1:
            is_large = less_one >= 1 << (member[_DC_BOUNDS] >> 4)
            kind = _LARGE_DIFFERENCE if is_large else _SMALL_DIFFERENCE
            member[_LAST_DIFFERENCE] = kind + _NEGATIVE_DIFFERENCE * negative
        member[_PREDICTION] += -1 - less_one if negative else 1 + less_one
    block[0] = np.int16(member[_PREDICTION] << walk.shift)
    return True


@kernel(inner=True)
def _read_nonzero_ac(coder: _ArithmeticState, member: Array, position: int, walk: ScanWalk) -> int:
    """Decode a coefficient that is known to be nonzero. Return 0 if it is out of range."""
    negative, less_one = _bit(coder, _FIXED_CONTEXT), 0
    context = member[_AC_TABLE] + 3 * position - 1
    if not walk.refines and _bit(coder, context):
        sizes = _LOW_AC_SIZES if position <= member[_AC_SPLIT] else _HIGH_AC_SIZES
        less_one = _magnitude(coder, 2, member[_AC_TABLE] + sizes) if _bit(coder, context) else 1
    if less_one == _TOO_LARGE:
        return 0
    return (-1 - less_one if negative else 1 + less_one) << walk.shift


@kernel(inner=True)
def _read_ac(coder: _ArithmeticState, member: Array, block: Array, walk: ScanWalk) -> bool:
    """Decode a block's AC coefficients, and return False if they are invalid.

    Each position has three contexts: end of block, zero or nonzero, and the magnitude or correction
    bit.
    """
    last_nonzero = walk.last if walk.refines else 0
    while last_nonzero > 0 and block[last_nonzero] == 0:
        last_nonzero -= 1
    may_end, bit = True, 1 << walk.shift
    for position in range(max(walk.first, 1), walk.last + 1):
        context, previous = member[_AC_TABLE] + 3 * (position - 1), wide(block[position])
        if may_end and position > last_nonzero and _bit(coder, context):
            return True
        may_end = True
        if walk.refines and previous:
            if _bit(coder, context + 2):
                block[position] = np.int16(previous + bit if previous > 0 else previous - bit)
        elif _bit(coder, context + 1):
            value = _read_nonzero_ac(coder, member, position, walk)
            if value == 0:
                return False
            block[position] = np.int16(value)
        else:
            may_end = False
    return may_end


@kernel(inner=True)
def _reset(coder: _ArithmeticState) -> None:
    for member in coder.members:
        member[_PREDICTION] = member[_LAST_DIFFERENCE] = 0
        for context in range(_CONTEXTS):
            coder.contexts[member[_DC_TABLE] + context] = 0
            coder.contexts[member[_AC_TABLE] + context] = 0


@kernel
def _read_intervals(
    coder: _ArithmeticState, bounds: Array, walk: ScanWalk, blocks: Array, left: Array
) -> bool:
    """Decode all restart intervals, and return False if the data is invalid.

    `left` receives the number of unread bytes in each interval.
    """
    start = 0
    for number in range(len(bounds)):
        end = bounds[number, END]
        qm.start(coder.data, coder.decoder, start, end)
        _reset(coder)
        for unit in range(number * walk.interval, min((number + 1) * walk.interval, walk.total)):
            for slot in range(len(walk.slots)):
                block = blocks[block_at(blocks, walk, unit, slot)]
                member = coder.members[walk.slots[slot, MEMBER]]
                if walk.first == 0 and not _read_dc(coder, member, block, walk):
                    return False
                if walk.last > 0 and not _read_ac(coder, member, block, walk):
                    return False
        left[number], start = end - coder.decoder[qm.AT], end
    return True
