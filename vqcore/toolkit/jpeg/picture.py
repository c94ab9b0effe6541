"""Reads all the coefficients of a JPEG at once."""

from typing import NamedTuple

from ...arrays import Array
from . import markers
from .blocks import Coefficients
from .headers import Frame, scans
from .reader import ScanReader


class Picture(NamedTuple):
    """A JPEG's coefficients."""

    frame: Frame
    planes: list[Array]
    """For each component, int16 (rows, columns, 64) in zigzag order, filling whole MCUs."""
    steps: list[Array]
    """For each component, uint16 (64) in zigzag order, as they stood at its first scan."""


def read(data: bytes) -> Picture:
    """Read a whole JPEG."""
    found = list(scans(markers.segments(data)))
    coefficients = Coefficients(found[0].frame)
    steps = {}
    for scan in found:
        ScanReader(data, scan, exact=False).read(coefficients)
        for member in scan.members:
            steps.setdefault(member.component, member.steps)
    return Picture(found[0].frame, coefficients.planes, [steps[n] for n in sorted(steps)])
