"""Decides whether to turn the post-filter off for an image.

The filter was trained on photographs, and can harm patterns that they lack, such as dithering.
"""

from collections.abc import Sequence

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Record, kernel, simd

from .. import layout as L
from ..decode import loading, postfilter
from ..decode.filter_tables import FilterTables
from ..decode.planes import DecodedPlanes
from ..decode.state import STRIDE
from ..decode.window import pass_through
from ..header import PayloadHeader
from ..rounding import ceil_div

_REGIONS_TO_SAMPLE = 48
# Smoothing the edges of blocks is worth a small increase in squared error.
_TOLERATED_ERROR_RATIO = 1.01


def errors(
    model: Model, header: PayloadHeader, planes: DecodedPlanes, source: Array, work: Array
) -> Array:
    """Estimate a tile's squared error without the filter, and with it."""
    if header.unfiltered or model.prepared(loading.version_of) == 1:
        return np.zeros(2)  # The filter is off already, or cannot be turned off.
    across, down = (ceil_div(side, L.REGION) for side in (planes.rect.width, planes.rect.height))
    # A stride that is coprime with the number of columns visits every column.
    stride = ceil_div(across * down, _REGIONS_TO_SAMPLE)
    while np.gcd(stride, across) > 1:
        stride += 1
    filter, sums = model.prepared(loading.load_filter, header.tune), np.zeros(2)
    _add_errors(work, filter, planes, source, header.step, (across, across * down, stride), sums)
    return stride * sums


def filter_is_harmful(tile_errors: Sequence[Array]) -> bool:
    """Tell from the `errors` of its tiles whether an image is better without the filter."""
    unfiltered, filtered = np.sum(tile_errors, axis=0)
    return bool(filtered > _TOLERATED_ERROR_RATIO * unfiltered)


@kernel(inner=True, fastmath=True)
def _error(
    work: Record, planes: DecodedPlanes, source: Array, plane: int, top: int, left: int
) -> float:
    """Return the squared error of a region in `work.filtered`."""
    sums = simd.splat(np.float32(0), 4)
    for y in range(min(L.REGION, planes.rect.height - top)):
        for x in range(0, min(L.REGION, planes.rect.width - left), 4):
            wanted = simd.load(source[plane], (top + y) * STRIDE + left + x, 4)
            found = simd.load(work.filtered[plane], y * L.REGION + x, 4)
            misses = simd.cast(wanted, np.float32) - simd.cast(found, np.float32)
            sums += misses * misses
    return simd.total(sums)


@kernel
def _add_errors(
    filter_state: Array,
    filter: FilterTables,
    planes: DecodedPlanes,
    source: Array,
    step: int,
    grid: tuple[int, int, int],
    sums: Array,
) -> None:
    work, (across, count, stride) = filter_state[0], grid
    work.step = 0
    for region in range(0, count, stride):
        top, left = region // across * L.REGION, region % across * L.REGION
        postfilter.set_step(work, filter.contents[0], postfilter.step_at(step, planes, top, left))
        for plane in range(len(source)):
            pass_through(work, planes, plane, top, left)
            sums[0] += _error(work, planes, source, plane, top, left)
            postfilter.filter_region(work, filter, planes, plane, top, left)
            sums[1] += _error(work, planes, source, plane, top, left)
