"""Writes a Huffman-coded scan in independent bands of MCU rows."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .. import simd
from .._compile.kernel import kernel
from ..simd import bit_length, wide
from . import style, tokens
from .blocks import Coefficients, interval_of, units_in, walk_of
from .headers import MAX_COMPONENTS, Scan
from .markers import PREFIX, damaged
from .style import LONGEST_RUN, Band, Endings
from .tables import SYMBOLS, encoding_table
from .tokens import CODE_SHIFT, NO_SYMBOL, SIZE_SHIFT, TOKENS

_LENGTH_MASK = 0x1F
_NO_CODE_NEEDED = _LENGTH_MASK + 1
"""The code table's entry for `NO_SYMBOL`. Its length is 0, but its value is not, because the value
0 marks a symbol that has no code."""
_MOST_BYTES_PER_TOKEN = 4
_WORD = 8
_BYTE_SWAP = 0x01234567
_UNWRITABLE = -1


class _Tokens(NamedTuple):
    values: Array
    parts: Array
    ended: slice
    """The intervals that end in this band. The band's last part may belong to a later one."""


class ScanWriter:
    """Reproduces the bytes that `ScanReader` read. Several threads may share one writer.

    All input is validated, and input that cannot be written raises `FormatError`.
    """

    def __init__(self, scan: Scan, endings: Endings) -> None:
        self._scan, self._endings = scan, endings
        rows, total = endings.rows, units_in(scan)
        if rows.shape[1:] != (style.ENDING_COLUMNS,):
            raise ValueError(f"endings cannot have the shape {rows.shape}")
        edges = np.minimum(np.arange(len(rows) + 1) * interval_of(scan), total)
        self._starts, self._stops = edges[:-1], edges[1:] - rows[:, style.MISSING]
        self._spare_starts = np.concatenate([[0], np.cumsum(rows[:, style.SPARE])])
        fits = rows.min(initial=0) >= 0 and (self._starts <= self._stops).all()
        counted = rows[:, style.SPARE].max(initial=0) <= len(endings.spare)
        runs_fit = rows[:, style.OVERRUN].max(initial=0) <= LONGEST_RUN
        if not (fits and runs_fit and counted and self._spare_starts[-1] == len(endings.spare)):
            raise damaged("the endings of a scan's intervals do not fit the scan")

    def write(self, coefficients: Coefficients, band: Band) -> Array:
        """Return the uint8 coded data of a band, with any restart markers and spare bytes."""
        values, parts, ended = self._tokenize(coefficients, band)
        rows = self._endings.rows[ended]
        spare = self._endings.spare[slice(*self._spare_starts[[ended.start, ended.stop]])]
        endings = Endings(np.array(rows, np.int64), np.array(spare, np.uint8))
        capacity = _MOST_BYTES_PER_TOKEN * len(values) + len(spare) + len(parts) + 2 * _WORD
        unstuffed = np.empty(capacity, np.uint8)
        coded = np.empty(2 * capacity + len(rows) + rows[:, style.FILL].sum(), np.uint8)
        size = _write(values, parts, self._codes(), band.before.bits, endings, unstuffed, coded)
        if size == _UNWRITABLE:
            raise damaged("a block needs a symbol that its Huffman table does not have")
        return coded[:size].copy()

    def count_symbols(self, coefficients: Coefficients, band: Band) -> Array:
        """Return how often a band uses each symbol, as (members, DC and AC, 256)."""
        counts = np.bincount(
            self._tokenize(coefficients, band).values >> CODE_SHIFT, None, NO_SYMBOL
        )
        return counts[:NO_SYMBOL].reshape(MAX_COMPONENTS, 2, SYMBOLS)[: len(self._scan.members)]

    def _tokenize(self, coefficients: Coefficients, band: Band) -> _Tokens:
        walk = walk_of(self._scan, coefficients, band.rows)
        marks = np.zeros((walk.stop - walk.start) * len(walk.slots), np.uint8)
        _check(band, len(marks))
        marks[band.marked] = band.marks
        # As in the reader, an interval that ends exactly at the band's end is closed by the next
        # band.
        beyond = walk.stop + 1 if walk.stop == walk.total else walk.stop
        ended = slice(*np.searchsorted(self._stops, [walk.start, beyond]).tolist())
        touched = slice(ended.start, ended.stop + 1)
        parts = np.zeros((len(self._stops[touched]), 4), np.int64)
        parts[:, tokens.START] = np.maximum(self._starts[touched], walk.start)
        parts[:, tokens.STOP] = np.minimum(self._stops[touched], walk.stop)
        parts[:, tokens.OVERRUN] = self._endings.rows[touched, style.OVERRUN]
        parts[ended.stop - ended.start :, tokens.OVERRUN] = band.after.run
        values = np.empty(len(marks) * tokens.MAX_PER_BLOCK, np.int32)
        source = tokens.TokenizerInput(coefficients.blocks, marks, band.longest_run)
        predictions = np.array(band.before.predictions, np.int64)
        tokens.tokenize(source, walk, parts, band.before.run, predictions, values)
        return _Tokens(values[: parts[:, TOKENS].max(initial=0)], parts, ended)

    def _codes(self) -> Array:
        """Return 256 × code + length for each code index that a token can have."""
        codes = np.zeros(NO_SYMBOL + 1, np.int32)
        by_table = codes[:NO_SYMBOL].reshape(MAX_COMPONENTS, 2, SYMBOLS)
        for number, member in enumerate(self._scan.members):
            for kind, table in enumerate(member.tables):
                if table:
                    by_table[number, kind] = encoding_table(table)
        codes[NO_SYMBOL] = _NO_CODE_NEEDED
        return codes


def _check(band: Band, blocks: int) -> None:
    bits, run, predictions = band.before
    runs_fit = all(0 <= each <= LONGEST_RUN for each in (run, band.after.run, band.longest_run))
    predictions_fit = len(predictions) == MAX_COMPONENTS and max(map(abs, predictions)) < 1 << 31
    marks_fit = len(band.marked) == 0 or 0 <= band.marked.min() <= band.marked.max() < blocks
    if not (0 < bits < 0x100 and runs_fit and predictions_fit and marks_fit):
        raise damaged("a band's checkpoints or marks do not fit its scan")


@kernel(inner=True)
def _pack(values: Array, codes: Array, bits: int, unstuffed: Array) -> tuple[int, int]:
    """Write the unfinished byte `bits` and then the tokens, without byte stuffing.

    Return the number of bits and the smallest entry of `codes` that was used. That entry is 0 if a
    symbol had no code.
    """
    held, word, at, least = bit_length(bits) - 1, np.uint64(bits), 0, _NO_CODE_NEEDED
    unstuffed[0] = (bits << (8 - held)) & 0xFF
    for value in values:
        token = wide(value)
        entry, size = wide(codes[np.uint64(token >> CODE_SHIFT)]), (token >> SIZE_SHIFT) & 15
        least, length = min(least, entry), (entry & _LENGTH_MASK) + size
        both = ((entry >> 8) << size) | (token & ((1 << SIZE_SHIFT) - 1))
        word, held = (word << np.uint64(length)) | np.uint64(both), held + length
        # To avoid a branch, always store eight bytes and advance by the number of complete ones.
        aligned = simd.splat((word << np.uint64(1)) << np.uint64(63 - held), 1)
        simd.store(unstuffed, at, simd.permute(simd.reinterpret(aligned, np.uint8), _BYTE_SWAP))
        at, held = at + (held >> 3), held & 7
    return 8 * at + held, least


@kernel(inner=True)
def _stuff(unstuffed: Array, coded: Array, size: int) -> int:
    """Append `unstuffed` to `coded`, with a zero after each FF byte, and return the new size."""
    for byte in unstuffed:
        coded[np.uint64(size)], coded[np.uint64(size + 1)] = byte, 0
        size += 1 + (byte == PREFIX)
    return size


@kernel
def _write(
    values: Array,
    parts: Array,
    codes: Array,
    bits: int,
    endings: Endings,
    unstuffed: Array,
    coded: Array,
) -> int:
    """Fill `coded` and return its size, or `_UNWRITABLE` if a symbol has no code.

    If the last part does not end its interval, its unfinished byte is left to the next band.
    """
    size = first_token = first_spare = 0
    for number in range(len(parts)):
        count, least = _pack(values[first_token : parts[number, TOKENS]], codes, bits, unstuffed)
        if least == 0:
            return _UNWRITABLE
        if number == len(endings.rows):
            return _stuff(unstuffed[: count >> 3], coded, size)
        ending = endings.rows[number]
        unstuffed[count >> 3] |= ending[style.PADDING] & (0xFF >> (count & 7))
        size = _stuff(unstuffed[: (count + 7) >> 3], coded, size)
        size = _stuff(endings.spare[first_spare : first_spare + ending[style.SPARE]], coded, size)
        for _ in range(ending[style.FILL]):
            coded[size], size = PREFIX, size + 1
        if ending[style.MARKER]:
            coded[size], size = ending[style.MARKER] & 0xFF, size + 1
        first_token, first_spare, bits = parts[number, TOKENS], first_spare + ending[style.SPARE], 1
    return size
