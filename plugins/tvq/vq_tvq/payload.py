"""Writes and reads a tile's single range-coded stream: integers, block classes and indices.

`docs/bitstreams/tvq.md` specifies the stream.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from vqcore import Array, FormatError
from vqcore.toolkit import fold, kernel, rangecoder, simd, unfold
from vqcore.toolkit.rangecoder import Coder
from vqcore.toolkit.simd import wide

from .layout import CLASSES, MAX_BITS

CONTEXTS = 8
_MAX_CODE_LENGTH = 16
_STATES = 2 * _MAX_CODE_LENGTH
_PRIOR = 1 << 14
_INCREMENT = 1 << 8
_MAX_TOTAL = 1 << 19
# Counts are also summed in groups, so that a cumulative count takes few additions even for the last
# codeword of a table.
_GROUP = 32
_TOTAL, _GROUPS_AT = 0, 1
_COUNTS_AT = _GROUPS_AT + (1 << MAX_BITS) // _GROUP


class SyntaxElement(IntEnum):
    """The syntax element that an integer codes. Each has its own adaptive probabilities."""

    SETTING = 0
    REMAINING = 1
    BITS = 2
    CODEWORD = 3
    GAUSSIANS = 4
    BOUND = 5
    AMPLITUDE = 6
    DEVIATION = 7
    MEAN = 8
    CORRECTIONS = 9
    GAP = 10
    LEVEL = 11
    DC = 12


def damaged(why: str) -> FormatError:
    """Return the error to raise for an invalid payload."""
    return FormatError(f"the payload is truncated or damaged: {why}")


def _state_offsets(kind: SyntaxElement, contexts: Any, count: int) -> Array:
    return (np.full(count, contexts, np.int32) + int(kind) * CONTEXTS) * _STATES


def _frequency_tables(weights: Array) -> Array:
    """Return one frequency table for each context: the total, the group sums, and the counts."""
    table = np.zeros(_COUNTS_AT + len(weights) + -len(weights) % _GROUP, np.int64)
    table[_COUNTS_AT:][: len(weights)] = weights * _PRIOR // weights.sum() + 1
    groups = table[_COUNTS_AT:].reshape(-1, _GROUP).sum(axis=1)
    table[_TOTAL], table[_GROUPS_AT:][: len(groups)] = groups.sum(), groups
    return np.tile(table, (CONTEXTS, 1))


class TVQStreamWriter:
    """Writes the stream of a tile that has the given number of blocks."""

    def __init__(self, blocks: int) -> None:
        self._coder = rangecoder.encoder(4096 + 400 * blocks)
        self._states = rangecoder.adaptive_bits(len(SyntaxElement), CONTEXTS, _STATES)

    def numbers(self, kind: SyntaxElement, values: Any, contexts: Any = 0) -> None:
        """Add one or many integers from 0 to 65534."""
        flat = np.array(values, np.int64, order="C").reshape(-1)
        _put_numbers(self._coder, self._states, _state_offsets(kind, contexts, len(flat)), flat)

    def signed(self, kind: SyntaxElement, values: Array, contexts: Any = 0) -> None:
        """Add integers of either sign."""
        self.numbers(kind, fold(values), contexts)

    def classes(self, grid: Array) -> None:
        """Add the uint8 class of every block."""
        _put_classes(self._coder, rangecoder.adaptive_bits(CLASSES**3), grid)

    def fixed(self, indices: Array, bits: int) -> None:
        """Add int32 indices of `bits` bits each."""
        _put_fixed(self._coder, bits, indices)

    def weighted(self, indices: Array, weights: Array, contexts: Array) -> None:
        """Add int32 indices, whose probabilities start from `weights` and then adapt."""
        _put_weighted(self._coder, _frequency_tables(weights), contexts, indices)

    def finish(self) -> bytes:
        """Return the payload."""
        return rangecoder.finish_encoding(self._coder)


class TVQStreamReader:
    """Reads a tile's stream. Whatever the bytes are, each value is within the requested range."""

    def __init__(self, payload: bytes) -> None:
        self._coder = rangecoder.decoder(payload)
        self._states = rangecoder.adaptive_bits(len(SyntaxElement), CONTEXTS, _STATES)

    def numbers(self, kind: SyntaxElement, count: int, high: int, contexts: Any = 0) -> Array:
        """Read `count` integers from 0 to `high`."""
        values = np.empty(count, np.int64)
        if not _get_numbers(
            self._coder, self._states, _state_offsets(kind, contexts, count), values
        ):
            raise damaged("it ends too soon")
        if count and values.max() > high:
            raise damaged(f"{kind.name.lower()} is {values.max()}, past its limit of {high}")
        return values

    def number(self, kind: SyntaxElement, high: int, context: int = 0) -> int:
        """Read one integer from 0 to `high`."""
        return int(self.numbers(kind, 1, high, context)[0])

    def signed(self, kind: SyntaxElement, count: int, high: int, contexts: Any = 0) -> Array:
        """Read `count` integers from -`high` to `high`."""
        return unfold(self.numbers(kind, count, 2 * high, contexts))

    def classes(self, rows: int, columns: int) -> Array:
        """Read the class of every block."""
        grid = np.empty((rows, columns), np.uint8)
        _get_classes(self._coder, rangecoder.adaptive_bits(CLASSES**3), grid)
        return grid

    def fixed(self, count: int, bits: int) -> Array:
        """Read `count` indices of `bits` bits each."""
        indices = np.empty(count, np.int32)
        _get_fixed(self._coder, bits, indices)
        return indices

    def weighted(self, weights: Array, contexts: Array) -> Array:
        """Read one index into `weights` for each entry of `contexts`."""
        indices = np.empty(len(contexts), np.int32)
        if not _get_weighted(self._coder, _frequency_tables(weights), contexts, indices):
            raise damaged("it ends too soon")
        return indices

    def finish(self) -> None:
        """Check that no bytes are left over."""
        rangecoder.finish_decoding(self._coder)


@kernel(inner=True)
def _put_bit(coder: Coder, states: Array, index: int, bit: int) -> None:
    rangecoder.encode_adaptive(coder, states, index, bit)


@kernel(inner=True)
def _get_bit(coder: Coder, states: Array, index: int) -> int:
    return rangecoder.decode_adaptive(coder, states, index)


@kernel
def _put_numbers(coder: Coder, states: Array, bases: Array, values: Array) -> None:
    """Write Exp-Golomb codes whose length prefix and highest suffix bit are adaptively coded."""
    for at in range(len(values)):
        base, value = wide(bases[at]), wide(values[at]) + 1
        length = simd.bit_length(value) - 1
        for position in range(min(length + 1, _MAX_CODE_LENGTH - 1)):
            _put_bit(coder, states, base + position, wide(position < length))
        if length:
            _put_bit(coder, states, base + _MAX_CODE_LENGTH + length, (value >> (length - 1)) & 1)
            rangecoder.encode_raw(coder, value & ((1 << (length - 1)) - 1), length - 1)


@kernel
def _get_numbers(coder: Coder, states: Array, bases: Array, values: Array) -> bool:
    for at in range(len(values)):
        base, length, value = wide(bases[at]), wide(0), 1
        while length < _MAX_CODE_LENGTH - 1 and _get_bit(coder, states, base + length):
            length += 1
        if length:
            value = 2 + _get_bit(coder, states, base + _MAX_CODE_LENGTH + length)
            value = (value << (length - 1)) + rangecoder.decode_raw(coder, length - 1)
        values[at] = value - 1
        if rangecoder.exhausted(coder):
            return False
    return True


@kernel(inline=True)
def _class_base(grid: Array, row: int, column: int) -> int:
    left = wide(grid[row, column - 1]) if column else 0
    upper = wide(grid[row - 1, column]) if row else 0
    return (left * CLASSES + upper) * CLASSES


@kernel
def _put_classes(coder: Coder, states: Array, grid: Array) -> None:
    for row, column in np.ndindex(grid.shape):
        base, value = _class_base(grid, row, column), wide(grid[row, column])
        _put_bit(coder, states, base, value >> 1)
        _put_bit(coder, states, base + 1 + (value >> 1), value & 1)


@kernel
def _get_classes(coder: Coder, states: Array, grid: Array) -> None:
    for row, column in np.ndindex(grid.shape):
        base = _class_base(grid, row, column)
        high = _get_bit(coder, states, base)
        grid[row, column] = 2 * high + _get_bit(coder, states, base + 1 + high)


@kernel
def _put_fixed(coder: Coder, bits: int, indices: Array) -> None:
    for index in indices:
        rangecoder.encode_raw(coder, wide(index), bits)


@kernel
def _get_fixed(coder: Coder, bits: int, indices: Array) -> None:
    for at in range(len(indices)):
        indices[at] = rangecoder.decode_raw(coder, bits)


@kernel(inner=True)
def _update_counts(table: Array, index: int) -> None:
    """Raise the count of a coded index, and halve all counts if their total is too large."""
    table[_COUNTS_AT + index] += _INCREMENT
    table[_GROUPS_AT + index // _GROUP] += _INCREMENT
    table[_TOTAL] += _INCREMENT
    if table[_TOTAL] > _MAX_TOTAL:
        for position in range(_COUNTS_AT):
            table[position] = 0
        for each in range(len(table) - _COUNTS_AT):
            count = (table[_COUNTS_AT + each] + 1) >> 1
            table[_COUNTS_AT + each] = count
            table[_GROUPS_AT + each // _GROUP] += count
            table[_TOTAL] += count


@kernel
def _put_weighted(coder: Coder, tables: Array, contexts: Array, indices: Array) -> None:
    for at in range(len(indices)):
        table, index, start = tables[contexts[at]], wide(indices[at]), 0
        for group in range(index // _GROUP):
            start += wide(table[_GROUPS_AT + group])
        for earlier in range(index - index % _GROUP, index):
            start += wide(table[_COUNTS_AT + earlier])
        rangecoder.encode(coder, start, table[_COUNTS_AT + index], table[_TOTAL])
        _update_counts(table, index)


@kernel
def _get_weighted(coder: Coder, tables: Array, contexts: Array, indices: Array) -> bool:
    for at in range(len(indices)):
        table, group, start = tables[contexts[at]], wide(0), wide(0)
        target = rangecoder.peek(coder, table[_TOTAL])
        while start + table[_GROUPS_AT + group] <= target:
            start += wide(table[_GROUPS_AT + group])
            group += 1
        index = group * _GROUP
        while start + table[_COUNTS_AT + index] <= target:
            start += wide(table[_COUNTS_AT + index])
            index += 1
        rangecoder.consume(coder, start, table[_COUNTS_AT + index])
        _update_counts(table, index)
        indices[at] = index
        if rangecoder.exhausted(coder):
            return False
    return True
