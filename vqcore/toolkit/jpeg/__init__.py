"""JPEG syntax (ITU-T T.81): parses segments and scans, and writes scans back byte for byte.

`read` returns the coefficients of a complete, valid file. A caller that needs more control runs its
steps: `segments`, then `scans`, then a `ScanReader` and, to write the scan back, a `ScanWriter`.

This package holds no compression model. It imports only `arrays`, `errors` and the toolkit's kernel
support.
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
