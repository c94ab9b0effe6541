"""The memory layout of a frame's coefficients, and the order in which a scan visits the blocks.

A scan is a sequence of *units*. A unit is an MCU in an interleaved scan, and a single block in a
scan of one component.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .. import simd
from .._compile.kernel import kernel
from .headers import Frame, Scan
from .tables import BLOCK

ORIGIN, ROW_STEP, COLUMN_STEP, MEMBER = range(4)
"""The columns of `ScanWalk.slots`."""
_BLOCKS_AHEAD = 16


class Coefficients:
    """The blocks of some or all of a frame's MCU rows, initialised to zero."""

    def __init__(self, frame: Frame, rows: range | None = None) -> None:
        self.rows = range(frame.mcus[0]) if rows is None else rows
        self.blocks = np.zeros((len(self.rows) * frame.blocks_per_row, BLOCK), np.int16)
        """int16 (blocks, 64) in zigzag order. DC values are absolute, not differences."""
        self.planes: list[Array] = []
        """A view of `blocks` for each component, as (rows, columns, 64), padded to whole MCUs."""
        self.origins: list[int] = []
        origin = 0
        for _, (down, across), _ in frame.components:
            shape = len(self.rows) * down, frame.mcus[1] * across
            self.origins.append(origin)
            origin += shape[0] * shape[1]
            self.planes.append(self.blocks[self.origins[-1] : origin].reshape(*shape, BLOCK))


class ScanWalk(NamedTuple):
    """The parameters that a kernel needs to visit a scan's units from `start` up to `stop`."""

    slots: Array
    """int64 (blocks in a unit, 4): each block's origin and strides in `Coefficients.blocks`, and
    the index of its scan component."""
    columns: int
    start: int
    stop: int
    total: int
    """The number of units in the whole scan."""
    interval: int
    """The number of units in a restart interval."""
    progressive: bool
    refines: bool
    first: int
    last: int
    shift: int


def unit_grid(scan: Scan) -> tuple[int, int]:
    """Return the rows and columns of a scan's units."""
    frame = scan.frame
    return frame.mcus if len(scan.members) > 1 else frame.blocks(scan.members[0].component)


def units_in(scan: Scan) -> int:
    """Return the number of units in a scan."""
    rows, columns = unit_grid(scan)
    return rows * columns


def units_per_row(scan: Scan) -> int:
    """Return the number of a scan's units in one full MCU row."""
    down = scan.frame.components[scan.members[0].component].sampling[0]
    return unit_grid(scan)[1] * (down if len(scan.members) == 1 else 1)


def interval_of(scan: Scan) -> int:
    """Return the number of units in a restart interval, or in the scan if it has no restarts."""
    return scan.restart_interval or units_in(scan)


def walk_of(scan: Scan, coefficients: Coefficients, rows: range) -> ScanWalk:
    """Return the `ScanWalk` for the part of a scan that lies in the given MCU rows."""
    held = coefficients.rows
    if not held.start <= rows.start <= rows.stop <= held.stop:
        raise ValueError(f"the coefficients hold the rows in {held}, and not those in {rows}")
    slots = []
    for number, member in enumerate(scan.members):
        down, across = scan.frame.components[member.component].sampling
        width = scan.frame.mcus[1] * across
        if coefficients.planes[member.component].shape[:2] != (len(held) * down, width):
            raise ValueError("the coefficients are those of another frame")
        origin = coefficients.origins[member.component] - held.start * down * width
        if len(scan.members) == 1:
            slots.append((origin, width, 1, number))
        else:
            corners = [origin + y * width + x for y in range(down) for x in range(across)]
            slots += [(corner, down * width, across, number) for corner in corners]
    columns, per_row, total = unit_grid(scan)[1], units_per_row(scan), units_in(scan)
    start, stop = min(rows.start * per_row, total), min(rows.stop * per_row, total)
    part = scan.frame.progressive, scan.earlier_shift > 0, scan.first, scan.last, scan.shift
    return ScanWalk(
        np.array(slots, np.int64), columns, start, stop, total, interval_of(scan), *part
    )


@kernel(inline=True)
def block_at(blocks: Array, walk: ScanWalk, unit: int, slot: int) -> int:
    """Return the index in `Coefficients.blocks` of block number `slot` of a unit."""
    row = np.int64(np.uint32(unit) // np.uint32(walk.columns))
    column, steps = unit - row * walk.columns, walk.slots[slot]
    block = steps[ORIGIN] + row * steps[ROW_STEP] + column * steps[COLUMN_STEP]
    # A progressive scan does little work for each block, so cache misses would dominate without
    # prefetching.
    simd.prefetch(blocks, (block + _BLOCKS_AHEAD) * BLOCK)
    simd.prefetch(blocks, (block + _BLOCKS_AHEAD) * BLOCK + BLOCK // 2)
    return block
