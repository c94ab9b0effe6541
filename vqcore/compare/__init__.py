"""Codecs beside each other and beside Pillow's formats, measured on real files."""

from .curves import RATES, Curve, Setting, bd_rate, curve
from .measuring import measure
from .metrics import METRICS
from .plotting import plot
from .presets import contenders
from .results import Results, read_results
from .summary import table
from .webpage import page

__all__ = [
    "METRICS",
    "RATES",
    "Curve",
    "Results",
    "Setting",
    "bd_rate",
    "contenders",
    "curve",
    "measure",
    "page",
    "plot",
    "read_results",
    "table",
]
