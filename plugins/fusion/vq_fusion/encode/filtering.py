"""Decides whether a picture gets the post-filter.

It was fitted to photographs, and can do harm on a pattern that they never hold, such as dithering.
"""

from collections.abc import Sequence

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Record, kernel, simd

from .. import layout as L
from ..decode import loading, postfilter
from ..decode.arithmetic import ceil_div
from ..decode.filter_tables import Filter
from ..decode.planes import Planes
from ..decode.state import STRIDE
from ..decode.window import pass_through
from ..settings import Settings

_REGIONS_TO_SAMPLE = 48
# Smoothing a seam is worth a little squared error.
_TOLERATED = 1.01


def errors(model: Model, settings: Settings, planes: Planes, source: Array, work: Array) -> Array:
    """Estimate a tile's squared error without the filter, and with it."""
    if model.prepared(loading.version_of) == 1:
        return np.zeros(2)  # It cannot leave the filter out, so there is nothing to measure.
    across, down = (ceil_div(side, L.REGION) for side in (planes.box.width, planes.box.height))
    # A stride that is prime to the width visits every column.
    stride = ceil_div(across * down, _REGIONS_TO_SAMPLE)
    while np.gcd(stride, across) > 1:
        stride += 1
    filter, sums = model.prepared(loading.load_filter, settings.tune), np.zeros(2)
    _add_errors(work, filter, planes, source, settings.step, (across, across * down, stride), sums)
    return stride * sums


def does_harm(tile_errors: Sequence[Array]) -> bool:
    """Tell from the `errors` of its tiles whether a picture is better without the filter."""
    plain, filtered = np.sum(tile_errors, axis=0)
    return bool(filtered > _TOLERATED * plain)


@kernel(inner=True, fastmath=True)
def _error(work: Record, planes: Planes, source: Array, plane: int, top: int, left: int) -> float:
    """Return the squared error of a region in `work.filtered`."""
    sums = simd.splat(np.float32(0), 4)
    for y in range(min(L.REGION, planes.box.height - top)):
        for x in range(0, min(L.REGION, planes.box.width - left), 4):
            wanted = simd.load(source[plane], (top + y) * STRIDE + left + x, 4)
            found = simd.load(work.filtered[plane], y * L.REGION + x, 4)
            misses = simd.cast(wanted, np.float32) - simd.cast(found, np.float32)
            sums += misses * misses
    return simd.total(sums)


@kernel
def _add_errors(
    scratch: Array,
    filter: Filter,
    planes: Planes,
    source: Array,
    step: int,
    grid: tuple[int, int, int],
    sums: Array,
) -> None:
    work, (across, count, stride) = scratch[0], grid
    work.step = 0
    for region in range(0, count, stride):
        top, left = region // across * L.REGION, region % across * L.REGION
        postfilter.set_step(work, filter.contents[0], postfilter.step_at(step, planes, top, left))
        for plane in range(len(source)):
            pass_through(work, planes, plane, top, left)
            sums[0] += _error(work, planes, source, plane, top, left)
            postfilter.filter_region(work, filter, planes, plane, top, left)
            sums[1] += _error(work, planes, source, plane, top, left)
