"""All that an encoder chose in a Huffman-coded scan, beyond its tables and coefficients.

With these, `ScanWriter` gives back the very bytes that `ScanReader` read, even if they were cut or
damaged: what cannot be read as blocks counts as spare bytes.
"""

from typing import NamedTuple

from ...arrays import Array

END_OF_BLOCK, SIXTEEN_ZEROS = 0x00, 0xF0
ZERO_RUN = 16
LONGEST_RUN = (1 << 15) - 1

MISSING, OVERRUN, PADDING, SPARE, FILL, MARKER = range(6)
"""The columns of `Endings.rows`."""
ENDING_COLUMNS = 6

HABIT = 0b011
"""These bits of a block's mark flip those of the *habit*, which starts each band as 0. It is the
most codes for sixteen zeros that are written, needlessly, after a block's last coefficient."""
BREAK = 0b100
"""This bit says that a run of empty blocks ends before the block, though it could have gone on."""


class Endings(NamedTuple):
    """How each restart interval of a scan ends."""

    rows: Array
    """int64 (intervals, 6). For each: how many of its units are `MISSING`; the `OVERRUN` of its
    last run of empty blocks, past the units that are there; a byte whose low bits are its
    `PADDING`; the count of its `SPARE` bytes; the count of FF bytes after those (`FILL`); and
    the `MARKER` after them, or 0 for none."""
    spare: Array
    """uint8: the spare bytes of all intervals, without stuffed zeros."""


class Checkpoint(NamedTuple):
    """The state of a scan between two bands, which lets each be written by itself."""

    bits: int = 1
    """The bits of an unfinished byte, after a leading 1."""
    run: int = 0
    """How many more blocks a run of empty blocks covers."""
    predictions: tuple[int, ...] = (0, 0, 0, 0)
    """The last DC of each member."""


class Band(NamedTuple):
    """How a scan is written in some rows of MCUs."""

    rows: range
    before: Checkpoint
    after: Checkpoint
    longest_run: int
    """Runs of empty blocks end when they are this long."""
    marked: Array
    """int64: the blocks that have a mark, in rising order, counted from the band's first."""
    marks: Array
    """uint8: their marks, made of `HABIT` and `BREAK`."""
