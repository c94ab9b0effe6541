"""JPEG's syntax (ITU-T T.81): segments, tables, and scans to coefficients and exactly back."""

from .blocks import Coefficients
from .headers import Frame, Progression, Scan, scans
from .markers import Segment, segments
from .picture import Picture, read
from .reader import ScanReader

__all__ = [
    "Coefficients",
    "Frame",
    "Picture",
    "Progression",
    "Scan",
    "ScanReader",
    "Segment",
    "read",
    "scans",
    "segments",
]
