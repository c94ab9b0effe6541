"""Measures codecs and other image formats on real files, and presents the results.

It may import `training`, `convert` and the layers below them, and the peers' libraries. Of the
core's packages, only `cli` imports it.
"""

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
