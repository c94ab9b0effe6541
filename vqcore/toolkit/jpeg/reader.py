"""Decodes a Huffman-coded scan in bands of MCU rows, and records the choices of its encoder."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .._compile.kernel import kernel
from . import intervals, style
from .blocks import MEMBER, Coefficients, ScanWalk, block_at, units_per_row, walk_of
from .headers import MAX_COMPONENTS, Scan
from .huffman_blocks import AcResult, peek, read_ac, read_corrections, read_dc, refine_ac
from .intervals import END
from .markers import Bytes
from .style import BREAK, HABIT, LONGEST_RUN, ZERO_RUN, Band, Checkpoint, Endings
from .tables import BLOCK, DECODING_TABLE_SIZE, decoding_table

# The fields of a reader's state. `_LAST_RUN` is the length of the EOB run that the previous block
# ended in, or 0. `_RUN` is the number of blocks left in that run.
_AT, _UNIT, _REACHED, _INTERVAL, _RUN, _LAST_RUN, _LONGEST_RUN, _HABIT, _PADDING = range(9)
_PREDICTIONS = 9
# During decoding, a mark holds the length of the EOB run that ended before its block in place of
# the `BREAK` bit. The length is shifted left by this many bits.
_BROKEN_RUN_SHIFT = 2
_ONES = 0xFF


class _ReaderInput(NamedTuple):
    data: Array
    bounds: Array
    tables: Array
    """int32 (members, 2, size): the decoding tables for DC and AC."""
    exact: bool


class ScanReader:
    """Decodes one scan. Call `read` for consecutive MCU rows from the top, and then `endings`.

    Invalid data raises no error. It ends the restart interval, whose remaining units are reported
    as missing. With `exact`, any code that `ScanWriter` could not reproduce is invalid. Without it,
    codes that libjpeg accepts without a warning are decoded as libjpeg decodes them.
    """

    def __init__(self, data: Bytes, scan: Scan, *, exact: bool = True) -> None:
        self._scan = scan
        self._intervals = intervals.intervals_of(data, scan)
        self._source = _ReaderInput(*self._intervals, _decoding_tables(scan), exact)
        self._state = np.zeros(_PREDICTIONS + MAX_COMPONENTS, np.int64)
        self._state[_PADDING] = _ONES
        self._endings = np.zeros((len(self._intervals.bounds), style.ENDING_COLUMNS), np.int64)
        self._next_row = 0

    def read(self, coefficients: Coefficients, rows: range | None = None) -> Band:
        """Decode the given MCU rows into `coefficients`. The default is all rows that it holds."""
        rows = coefficients.rows if rows is None else rows
        if rows.start != self._next_row:
            raise ValueError(f"the next row of MCUs is {self._next_row}, not {rows.start}")
        walk, before = walk_of(self._scan, coefficients, rows), self._checkpoint()
        marks = np.zeros((walk.stop - walk.start) * len(walk.slots), np.int32)
        self._state[[_LAST_RUN, _LONGEST_RUN, _HABIT]] = 0
        _read_units(self._source, walk, self._state, coefficients.blocks, marks, self._endings)
        self._next_row = rows.stop
        return Band(
            rows, before, self._checkpoint(), *_compact_marks(marks, self._state[_LONGEST_RUN])
        )

    @property
    def rows_reached(self) -> int:
        """The number of MCU rows up to and including the last in which a unit was decoded."""
        return -(-int(self._state[_REACHED]) // units_per_row(self._scan))

    def endings(self) -> Endings:
        """Return how each restart interval ends."""
        (data, bounds), rows = self._intervals, self._endings
        rows[:, [style.FILL, style.MARKER]] = bounds[:, [intervals.FILL, intervals.MARKER]]
        with_spare = np.flatnonzero(rows[:, style.SPARE])
        spans = zip(
            bounds[with_spare, END].tolist(), rows[with_spare, style.SPARE].tolist(), strict=True
        )
        spare = b"".join(data[end - count : end].data for end, count in spans)
        return Endings(rows, np.frombuffer(spare, np.uint8))

    def _checkpoint(self) -> Checkpoint:
        state = self._state.tolist()
        byte, count = divmod(state[_AT], 8)
        bits = (0x100 + int(self._source.data[byte])) >> (8 - count)
        return Checkpoint(bits, state[_RUN], tuple(state[_PREDICTIONS:]))


def _decoding_tables(scan: Scan) -> Array:
    pairs = [[table and decoding_table(table) for table in each.tables] for each in scan.members]
    size = max(DECODING_TABLE_SIZE, *(len(table) for pair in pairs for table in pair))
    tables = np.zeros((len(pairs), 2, size), np.int32)
    for member, pair in enumerate(pairs):
        for kind, table in enumerate(pair):
            if len(table):
                tables[member, kind, : len(table)] = table
    return tables


def _compact_marks(marks: Array, longest_run: int) -> tuple[int, Array, Array]:
    """Return a band's `longest_run`, `marked` and `marks` from a mark for every block.

    An EOB run that ended early needs no `BREAK` mark if its length equals `longest_run`.
    """
    marked = np.flatnonzero(marks)
    runs = marks[marked] >> _BROKEN_RUN_SHIFT
    explained = runs == longest_run
    found = ((marks[marked] & HABIT) | (BREAK * ((runs > 0) & ~explained))).astype(np.uint8)
    limit = int(longest_run) if longest_run and explained.any() else LONGEST_RUN
    return limit, marked[found > 0], found[found > 0]


@kernel(inner=True)
def _update_habit(block: Array, walk: ScanWalk, result: AcResult, state: Array) -> int:
    """Update the habit to match the block's redundant ZRL codes. Return the bits that changed."""
    zeros = 0
    for position in range(result.used, walk.last + 1):
        zeros += block[position] == 0
    most, habit = zeros // ZERO_RUN, state[_HABIT]
    if min(habit, most) != result.zero_runs:
        state[_HABIT] = HABIT if result.zero_runs >= most else result.zero_runs
    return habit ^ state[_HABIT]


@kernel(inline=True)
def _read_ac_part(
    source: _ReaderInput, at: int, table: Array, block: Array, walk: ScanWalk, state: Array
) -> tuple[int, int]:
    """Decode a block's AC codes. Return the bit offset after them, and the block's mark."""
    if state[_RUN]:
        state[_RUN] -= 1
        if walk.refines:
            at, _ = read_corrections(source.data, at, block, walk, walk.first, BLOCK)
        return at, 0
    if walk.refines:
        result = refine_ac(source.data, at, table, block, walk, source.exact)
    else:
        result = read_ac(source.data, at, table, block, walk, source.exact)
    mark = _update_habit(block, walk, result, state) if result.zero_runs or state[_HABIT] else 0
    if walk.progressive:
        if result.used == walk.first:
            mark |= state[_LAST_RUN] << _BROKEN_RUN_SHIFT
        state[_RUN], state[_LAST_RUN] = max(result.run - 1, 0), result.run
        state[_LONGEST_RUN] = max(state[_LONGEST_RUN], result.run)
    return result.at, mark


@kernel(inner=True)
def _read_unit(
    source: _ReaderInput, walk: ScanWalk, state: Array, blocks: Array, marks: Array
) -> bool:
    """Decode the next unit. On invalid data, keep the position and run state and return False."""
    at, unit, run, habit = state[_AT], state[_UNIT], state[_RUN], state[_HABIT]
    end = 8 * source.bounds[state[_INTERVAL], END]
    first_mark = (unit - walk.start) * len(walk.slots)
    for slot in range(len(walk.slots)):
        block, member = blocks[block_at(blocks, walk, unit, slot)], walk.slots[slot, MEMBER]
        if walk.first == 0:
            table, prediction = source.tables[member, 0], state[_PREDICTIONS + member]
            at, prediction = read_dc(source.data, at, table, block, walk, prediction, source.exact)
            state[_PREDICTIONS + member] = prediction
        if walk.last > 0 and at <= end:
            table = source.tables[member, 1]
            at, marks[first_mark + slot] = _read_ac_part(source, at, table, block, walk, state)
        if at > end:
            for undone in range(slot + 1):
                marks[first_mark + undone] = 0
            state[_RUN], state[_HABIT] = run, habit
            return False
    state[_AT], state[_UNIT], state[_REACHED] = at, unit + 1, unit + 1
    return True


@kernel(inner=True)
def _end_interval(source: _ReaderInput, state: Array, last: int, ending: Array) -> None:
    """Record in `ending` how the current interval ends, and advance to the next interval.

    `last` is the number of the unit at which a complete interval would stop.
    """
    at, end = state[_AT], source.bounds[state[_INTERVAL], END]
    count = -at & 7
    mask, padding = (1 << count) - 1, peek(source.data, at) >> (32 - count)
    # Reuse the previous padding byte while its low bits match, so that endings repeat and compress
    # well.
    if state[_PADDING] & mask != padding:
        state[_PADDING] = _ONES if padding == mask else padding
    ending[style.MISSING], ending[style.OVERRUN] = last - state[_UNIT], state[_RUN]
    ending[style.PADDING], ending[style.SPARE] = state[_PADDING], end - ((at + count) >> 3)
    state[_AT], state[_UNIT], state[_RUN], state[_LAST_RUN] = 8 * end, last, 0, 0
    state[_INTERVAL] += 1
    for member in range(MAX_COMPONENTS):
        state[_PREDICTIONS + member] = 0


@kernel
def _read_units(
    source: _ReaderInput, walk: ScanWalk, state: Array, blocks: Array, marks: Array, endings: Array
) -> None:
    """Decode the units of `walk`.

    An interval that ends exactly at `walk.stop` is closed by the next call, unless the scan ends
    there.
    """
    while state[_INTERVAL] < len(endings):
        last = min((state[_INTERVAL] + 1) * walk.interval, walk.total)
        while state[_UNIT] < min(last, walk.stop):
            if not _read_unit(source, walk, state, blocks, marks):
                break
        if state[_UNIT] >= walk.stop and walk.stop < walk.total:
            return
        _end_interval(source, state, last, endings[state[_INTERVAL]])
