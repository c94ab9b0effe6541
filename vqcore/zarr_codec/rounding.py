"""Rounds a chunk within `max_error`, and leaves unchanged every value that may mean "no data".

Zarr rewrites a whole chunk to change part of it, so the errors of a lossy codec would accumulate.
Here the grid depends only on the array's metadata, and a sample never leaves its cell.
"""

import functools
from typing import Any

import numpy as np

from ..arrays import Array
from ..coding.rounding import round_within
from ..coding.strategy import bound_for
from ..coding.wide.rounding import Rounding, grid_within
from ..coding.wide.survey import are_among, as_values_of, usual_fill_values
from ..format.modes import SAMPLE_TYPES
from ..plugin.options import whole_bound

# Common "no data" values. A codec cannot read xarray's `_FillValue`, which is an attribute.
_NO_DATA_MARKERS = frozenset({-9999, -999, -99, -1, 0, 999, 9999})


def rounded(samples: Array, max_error: float, fill_value: Any) -> tuple[Array, float | None]:
    """Return the rounded samples, and for a wide type the step of their grid."""
    dtype = samples.dtype.name
    bound = bound_for(max_error, dtype)
    if bound and dtype in SAMPLE_TYPES:
        return _narrow(samples, whole_bound(bound), int(fill_value)), None
    if not bound or (grid := grid_within(bound, dtype)) is None:
        return samples, None
    known = _known_markers(dtype, float(fill_value))
    markers = as_values_of(dtype, [*known.tolist(), *_extremes(samples, known)])
    return Rounding(grid, bound, markers).apply(samples), grid.step


@functools.lru_cache(maxsize=8)
def _known_markers(dtype: str, fill_value: float) -> Array:
    return as_values_of(dtype, [*_NO_DATA_MARKERS, fill_value, *usual_fill_values(dtype).tolist()])


def _narrow(samples: Array, max_error: int, fill_value: int) -> Array:
    limits = np.iinfo(samples.dtype)
    # netCDF's default marker is one above the type's minimum.
    special = _NO_DATA_MARKERS | {fill_value, limits.min, limits.min + 1, limits.max}
    if not (extremes := _extremes(samples, np.array(sorted(special)))):
        return samples
    moved, (least, greatest) = round_within(samples, max_error, fill_value, special), extremes
    is_inside = (np.minimum(samples, moved) > least) & (np.maximum(samples, moved) < greatest)
    return np.where(is_inside, moved, samples)


@np.errstate(invalid="ignore")
def _extremes(samples: Array, markers: Array) -> list[float]:
    """Return the least and the greatest value, either of which may be an unknown marker.

    Known markers are left out, because the fill value that pads a chunk may lie further out.
    """
    ordinary = samples[np.isfinite(samples) & ~are_among(samples, markers)]
    return [ordinary.min().item(), ordinary.max().item()] if ordinary.size else []
