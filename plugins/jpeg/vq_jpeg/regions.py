"""Splits a picture into *regions* of rows, which the model codes independently.

So only as many are in memory as there are threads. A region also ends where a cut scan does,
so that all its blocks have the same low bits left out, and the model can be given the rest.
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
    """Some rows of MCUs."""

    rows: range
    bands: list[range]
    """The same rows, in the parts that scans are read and written in."""
    shifts: Array
    """int16 (components, 64): the low bits that no scan codes, or `_ABSENT` if none codes any."""


def with_rows(scans: Sequence[jpeg.Scan], rows: int) -> list[jpeg.Scan]:
    """Return the scans as they would be if their frame had no more rows of MCUs than these."""
    frame = scans[0].frame
    frame = frame._replace(height=min(frame.height, 8 * frame.most_sampling[0] * rows))
    return [scan._replace(frame=frame) for scan in scans]


def regions_of(scans: Sequence[jpeg.Scan], reached: Sequence[int]) -> list[Region]:
    """Split a picture whose scans have data for these counts of rows."""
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
    """Return what the model is given: the blocks, and steps that count the bits left out."""
    steps = np.ones(region.shifts.shape, np.int64)
    for member in reversed([member for scan in scans for member in scan.members]):
        if member.steps is not None:
            steps[member.component] = np.maximum(member.steps, 1)
    scaled = np.minimum(steps << region.shifts, _LARGEST_STEP).astype(np.uint16)
    samplings = [each.sampling for each in scans[0].frame.components]
    return list(map(DctComponent, coefficients.planes, scaled, samplings))


def drop_low_bits(region: Region, coefficients: jpeg.Coefficients) -> None:
    """Take out the bits that no scan codes, in place. AC is rounded to zero, as scans do it."""
    for plane, shifts in zip(coefficients.planes, region.shifts, strict=True):
        for row in plane if shifts.any() else ():
            row[:, 1:] = np.sign(row[:, 1:]) * (abs(row[:, 1:]) >> shifts[1:])
            row[:, 0] = 0 if shifts[0] == _ABSENT else row[:, 0] >> shifts[0]


def restore_low_bits(region: Region, coefficients: jpeg.Coefficients) -> None:
    """Put zeros in place of the bits that were dropped."""
    for plane, shifts in zip(coefficients.planes, region.shifts, strict=True):
        if shifts.any():
            plane <<= shifts


def fill_padding_blocks(scans: Sequence[jpeg.Scan], coefficients: jpeg.Coefficients) -> None:
    """Give the blocks that only fill MCUs their neighbours' DC, unless a scan codes them."""
    frame = scans[0].frame
    coded = {member.component for scan in scans if len(scan.members) > 1 for member in scan.members}
    for place in set(range(len(frame.components))) - coded:
        (rows, columns), dc = frame.blocks(place), coefficients.planes[place][..., 0]
        rows -= coefficients.rows.start * frame.components[place].sampling[0]
        dc[:, columns:] = dc[:, columns - 1 : columns]
        if rows < len(dc):
            dc[rows:] = dc[rows - 1]
