"""Splits an image into *regions* of MCU rows, whose coefficients are coded independently.

Only one region for each thread is then in memory at a time. A region also ends wherever a truncated
scan ends. All blocks of a region therefore lack the same low bits, which are shifted out before
coding.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import jpeg
from vqcore.toolkit.jpeg.tables import BLOCK

from .coefficients import DctComponent

REGION_BLOCKS = 1 << 17
BAND_BLOCKS = 1 << 16
_ABSENT = 15
_LARGEST_STEP = 0xFFFF


class Region(NamedTuple):
    """A range of MCU rows that is coded independently."""

    rows: range
    bands: list[range]
    """The same rows, split into the bands in which scans are read and written."""
    shifts: Array
    """int16 (components, 64): the number of low bits that no scan codes, or `_ABSENT` if no scan
    codes the coefficient at all."""


def with_rows(scans: Sequence[jpeg.Scan], rows: int) -> list[jpeg.Scan]:
    """Return the scans with their frame cropped to at most `rows` MCU rows."""
    frame = scans[0].frame
    frame = frame._replace(height=min(frame.height, 8 * frame.most_sampling[0] * rows))
    return [scan._replace(frame=frame) for scan in scans]


def regions_of(scans: Sequence[jpeg.Scan], reached: Sequence[int]) -> list[Region]:
    """Split an image into regions. `reached` is the number of MCU rows that each scan covers."""
    frame, found = scans[0].frame, []
    for top, bottom in itertools.pairwise(sorted({0, *reached, frame.mcus[0]})):
        shifts = np.full((len(frame.components), BLOCK), _ABSENT, np.int16)
        for scan, rows in zip(scans, reached, strict=True):
            for member in scan.members if rows > top else ():
                shifts[member.component, scan.first : scan.last + 1] = scan.shift
        for part in _split(range(top, bottom), frame, REGION_BLOCKS):
            found.append(Region(part, _split(part, frame, BAND_BLOCKS), shifts))
    return found


def _split(rows: range, frame: jpeg.Frame, blocks: int) -> list[range]:
    count = min(-(-len(rows) * frame.blocks_per_row // blocks), len(rows))
    edges = [rows.start + len(rows) * number // count for number in range(count + 1)]
    return [range(*pair) for pair in itertools.pairwise(edges)]


def components_of(
    scans: Sequence[jpeg.Scan], region: Region, coefficients: jpeg.Coefficients
) -> list[DctComponent]:
    """Return the input of the coefficient coder, with steps scaled up by the dropped low bits."""
    steps = np.ones(region.shifts.shape, np.int64)
    for member in reversed([member for scan in scans for member in scan.members]):
        if member.steps is not None:
            steps[member.component] = np.maximum(member.steps, 1)
    scaled = np.minimum(steps << region.shifts, _LARGEST_STEP).astype(np.uint16)
    samplings = [each.sampling for each in scans[0].frame.components]
    return list(map(DctComponent, coefficients.planes, scaled, samplings))


def drop_low_bits(region: Region, coefficients: jpeg.Coefficients) -> None:
    """Shift out, in place, the bits that no scan codes. AC values round toward zero, as in T.81."""
    for plane, shifts in zip(coefficients.planes, region.shifts, strict=True):
        for row in plane if shifts.any() else ():
            row[:, 1:] = np.sign(row[:, 1:]) * (abs(row[:, 1:]) >> shifts[1:])
            row[:, 0] = 0 if shifts[0] == _ABSENT else row[:, 0] >> shifts[0]


def restore_low_bits(region: Region, coefficients: jpeg.Coefficients) -> None:
    """Undo `drop_low_bits` in place, with zeros for the dropped bits."""
    for plane, shifts in zip(coefficients.planes, region.shifts, strict=True):
        if shifts.any():
            plane <<= shifts


def fill_padding_blocks(scans: Sequence[jpeg.Scan], coefficients: jpeg.Coefficients) -> None:
    """Copy the nearest DC into padding blocks that no scan codes, so that they cost few bits."""
    frame = scans[0].frame
    coded = {member.component for scan in scans if len(scan.members) > 1 for member in scan.members}
    for place in set(range(len(frame.components))) - coded:
        (rows, columns), dc = frame.blocks(place), coefficients.planes[place][..., 0]
        rows -= coefficients.rows.start * frame.components[place].sampling[0]
        dc[:, columns:] = dc[:, columns - 1 : columns]
        if rows < len(dc):
            dc[rows:] = dc[rows - 1]
