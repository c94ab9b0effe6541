"""The choices that an encoder made in a Huffman-coded scan, beyond its tables and coefficients.

With this information, `ScanWriter` reproduces exactly the bytes that `ScanReader` read, even if
they were truncated or damaged. Bytes that do not decode as blocks are kept as *spare* bytes.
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
"""The bits of a block's mark that are XORed into the *habit*, which is 0 at the start of each band.
The habit is the largest number of redundant ZRL codes (sixteen zeros) that the encoder writes after
a block's last nonzero coefficient."""
BREAK = 0b100
"""The bit of a block's mark that ends an EOB run before the block, although it could continue."""


class Endings(NamedTuple):
    """How each restart interval of a scan ends."""

    rows: Array
    """int64 (intervals, 6). The columns are the number of `MISSING` units; the `OVERRUN` of the
    last EOB run past the units that are present; a byte whose low bits are the `PADDING`; the
    number of `SPARE` bytes; the number of FF bytes after those (`FILL`); and the `MARKER` that
    follows, or 0 if there is none."""
    spare: Array
    """uint8: the spare bytes of all intervals, without stuffed zeros."""


class Checkpoint(NamedTuple):
    """The state of a scan between two bands. It lets each band be written independently."""

    bits: int = 1
    """The bits of an unfinished byte, after a leading 1."""
    run: int = 0
    """The number of blocks left in the current EOB run."""
    predictions: tuple[int, ...] = (0, 0, 0, 0)
    """The DC prediction of each scan component."""


class Band(NamedTuple):
    """The encoder's choices in a range of MCU rows of a scan."""

    rows: range
    before: Checkpoint
    after: Checkpoint
    longest_run: int
    """The length at which the encoder ends an EOB run."""
    marked: Array
    """int64: the ascending indices, from the band's first block, of the blocks that have a mark."""
    marks: Array
    """uint8: the marks of those blocks, which combine the `HABIT` and `BREAK` bits."""
