"""JPEG's syntax (ITU-T T.81): segments, tables, and scans to coefficients and exactly back.

`read` gives the coefficients of a whole, valid file. The other names are its steps, for a caller
with rules of its own: `segments`, then `scans`, then a `ScanReader` and perhaps a `ScanWriter`.
"""

from . import markers, style, tables
from .blocks import Coefficients, units_in
from .headers import Frame, Progression, Scan, read_frame, scans
from .intervals import count_intervals
from .markers import Segment, segments
from .picture import Picture, read
from .reader import ScanReader
from .style import Band, Checkpoint, Endings
from .writer import ScanWriter

__all__ = [
    "Band",
    "Checkpoint",
    "Coefficients",
    "Endings",
    "Frame",
    "Picture",
    "Progression",
    "Scan",
    "ScanReader",
    "ScanWriter",
    "Segment",
    "count_intervals",
    "markers",
    "read",
    "read_frame",
    "scans",
    "segments",
    "style",
    "tables",
    "units_in",
]
