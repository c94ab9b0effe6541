"""Kernels that turn blocks into *tokens*: Huffman symbols, each with the extra bits after it.

Tokens do not depend on the Huffman tables, so their counts can be used to build those tables.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .. import simd
from .._compile.kernel import kernel
from ..simd import bit_length, wide
from .blocks import MEMBER, ScanWalk, block_at
from .headers import MAX_COMPONENTS
from .style import HABIT, LONGEST_RUN, SIXTEEN_ZEROS, ZERO_RUN
from .tables import BLOCK, SYMBOLS

SIZE_SHIFT, CODE_SHIFT = 15, 19
"""From its lowest bit, an int32 token holds up to 15 extra bits, their count, and a code index."""
NO_SYMBOL = 2 * MAX_COMPONENTS * SYMBOLS
"""The code index of a token that has only raw bits. Any other code index is a flat index into (scan
component, DC or AC, symbol)."""
MAX_PER_BLOCK = BLOCK + 5
"""The most tokens in a block: one for each coefficient, three ZRLs, an EOB and one unused slot."""

START, STOP, OVERRUN, TOKENS = range(4)
"""The columns of a table of *parts*. A part is the units of one restart interval that lie in one
band. `OVERRUN` is how far its last EOB run extends past it, and `TOKENS` is the end of its
tokens."""

_MAX_CATEGORY = 15
_LOW_63_BITS = (1 << 63) - 1


class TokenizerInput(NamedTuple):
    """The blocks and marks of one band of a scan."""

    blocks: Array
    marks: Array
    """uint8: a mark for each block that the walk visits."""
    longest_run: int


@kernel(inline=True)
def _token(code: int, size: int, bits: int) -> int:
    return (code << CODE_SHIFT) | (size << SIZE_SHIFT) | (bits & ((1 << size) - 1))


@kernel(inline=True)
def _significance_mask(blocks: Array, block: int, walk: ScanWalk, shift: int) -> int:
    """Return a bit mask of the scan's AC coefficients whose magnitude is at least 2**shift.

    Bit 0 stands for the scan's first AC position.
    """
    values = simd.load(blocks, block * BLOCK, BLOCK)
    below = simd.splat(np.int16((1 << shift) - 1), BLOCK)
    found = simd.less_bits(below, simd.maximum(values, 0 - values))
    first = max(walk.first, 1)
    return (found >> first) & (_LOW_63_BITS >> (BLOCK - 2 - walk.last + first))


@kernel(inline=True)
def _lowest_set_bit(mask: int) -> int:
    return bit_length(mask ^ (mask - 1)) - 1


@kernel(inline=True)
def _dc_token(value: int, prediction: int, table: int, walk: ScanWalk) -> int:
    if walk.refines:
        return _token(NO_SYMBOL, 1, value)
    difference = value - prediction
    size = bit_length(abs(difference))
    return _token(table + size, min(size, _MAX_CATEGORY), difference + (difference >> 63))


@kernel(inner=True)
def _tokenize_ac_first(
    blocks: Array, block: int, walk: ScanWalk, table: int, habit: int, tokens: Array, count: int
) -> tuple[int, int]:
    """Append a block's AC tokens for a sequential scan or a first progressive scan.

    Return the new token count, and the index reserved for the EOB token or -1 if none is needed.
    """
    first, mask, following = (
        max(walk.first, 1),
        _significance_mask(blocks, block, walk, walk.shift),
        0,
    )
    while mask:
        position = _lowest_set_bit(mask)
        mask &= mask - 1
        zeros, following = position - following, position + 1
        while zeros >= ZERO_RUN:
            tokens[np.uint64(count)] = _token(table + SIXTEEN_ZEROS, 0, 0)
            count, zeros = count + 1, zeros - ZERO_RUN
        value = wide(blocks[np.uint64(block), np.uint64(first + position)])
        magnitude = abs(value) >> walk.shift
        size = bit_length(magnitude)
        bits = magnitude ^ (value >> 63)
        tokens[np.uint64(count)] = _token(table + ZERO_RUN * zeros + size, size, bits)
        count += 1
    zeros = walk.last + 1 - first - following
    while habit and zeros >= ZERO_RUN:
        tokens[count] = _token(table + SIXTEEN_ZEROS, 0, 0)
        count, zeros, habit = count + 1, zeros - ZERO_RUN, habit - 1
    return (count + 1, count) if zeros else (count, -1)


@kernel(inner=True)
def _tokenize_ac_refinement(
    blocks: Array, block: int, walk: ScanWalk, table: int, habit: int, tokens: Array, count: int
) -> tuple[int, int]:
    """Append a block's AC tokens for a refinement scan, and return as `_tokenize_ac_first` does.

    A symbol precedes the correction bits of the coefficients that its run skips, but is known only
    after them. `reserved` is the index that is kept free for it.
    """
    mask = _significance_mask(blocks, block, walk, walk.shift)
    newly_nonzero_end = bit_length(mask & ~_significance_mask(blocks, block, walk, walk.shift + 1))
    span = walk.last + 1 - walk.first
    reserved, count, zeros, following = count, count + 1, 0, 0
    while True:
        position = _lowest_set_bit(mask) if mask else span
        zeros, following = zeros + position - following, position + 1
        while zeros >= ZERO_RUN and (position < newly_nonzero_end or habit):
            tokens[reserved] = _token(table + SIXTEEN_ZEROS, 0, 0)
            reserved, count, zeros = count, count + 1, zeros - ZERO_RUN
            habit -= position >= newly_nonzero_end
        if mask == 0:
            return (count, reserved) if zeros or count > reserved + 1 else (reserved, -1)
        mask &= mask - 1
        value = wide(blocks[np.uint64(block), np.uint64(walk.first + position)])
        magnitude = abs(value) >> walk.shift
        # A branch here would be unpredictable, so write both tokens. The one that does not apply is
        # overwritten later.
        tokens[np.uint64(reserved)] = _token(table + ZERO_RUN * zeros + 1, 1, ~(value >> 63))
        tokens[np.uint64(count)] = _token(NO_SYMBOL, 1, magnitude)
        was_nonzero = (1 - magnitude) >> 63
        reserved, zeros = count + ((reserved - count) & was_nonzero), zeros & was_nonzero
        count += 1


@kernel(inner=True)
def _eob_run_length(source: TokenizerInput, walk: ScanWalk, unit: int, part: Array) -> int:
    """Return the length of the EOB run that starts at this unit's block."""
    stop = unit + 1
    while stop < part[STOP] and stop - unit < source.longest_run:
        block = block_at(source.blocks, walk, stop, 0)
        newly_nonzero = _significance_mask(source.blocks, block, walk, walk.shift)
        if walk.refines:
            newly_nonzero &= ~_significance_mask(source.blocks, block, walk, walk.shift + 1)
        if newly_nonzero or source.marks[stop - walk.start]:
            break
        stop += 1
    return min(stop - unit + (part[OVERRUN] if stop == part[STOP] else 0), LONGEST_RUN)


@kernel(inline=True)
def _ac_tokens(
    source: TokenizerInput,
    walk: ScanWalk,
    part: Array,
    visit: tuple[int, ...],
    tokens: Array,
    count: int,
) -> tuple[int, int]:
    """Append a block's AC tokens.

    Return the new token count, and the blocks left in the EOB run.
    """
    unit, block, table, habit, run = visit
    if walk.refines:
        habit = 0 if run else habit
        count, reserved = _tokenize_ac_refinement(
            source.blocks, block, walk, table, habit, tokens, count
        )
    elif run:
        return count, run - 1
    else:
        count, reserved = _tokenize_ac_first(
            source.blocks, block, walk, table, habit, tokens, count
        )
    if reserved < 0:
        return count, max(run - 1, 0)
    if run:
        tokens[reserved] = _token(NO_SYMBOL, 0, 0)
        return count, run - 1
    run = _eob_run_length(source, walk, unit, part) if walk.progressive else 1
    size = bit_length(run) - 1
    tokens[reserved] = _token(table + ZERO_RUN * size, size, run)
    return count, run - 1


@kernel
def tokenize(
    source: TokenizerInput,
    walk: ScanWalk,
    parts: Array,
    run: int,
    predictions: Array,
    tokens: Array,
) -> None:
    """Fill `tokens` and the `TOKENS` column of `parts`.

    `run` and `predictions` are the state at the start of the first part.
    """
    count = habit = 0
    for part in parts:
        for unit in range(part[START], part[STOP]):
            for slot in range(len(walk.slots)):
                block, member = block_at(source.blocks, walk, unit, slot), walk.slots[slot, MEMBER]
                table = 2 * SYMBOLS * member
                if walk.first == 0:
                    value = wide(source.blocks[block, 0]) >> walk.shift
                    tokens[count] = _dc_token(value, predictions[member], table, walk)
                    count, predictions[member] = count + 1, value
                if walk.last > 0:
                    mark = source.marks[(unit - walk.start) * len(walk.slots) + slot]
                    habit ^= wide(mark) & HABIT
                    visit = unit, block, table + SYMBOLS, habit, run
                    count, run = _ac_tokens(source, walk, part, visit, tokens, count)
        part[TOKENS], run = count, 0
        for member in range(MAX_COMPONENTS):
            predictions[member] = 0
