"""The float planes that the regression method reads, and the taps that it takes from them.

All planes are in one array (planes, height, width), with the margins of `packing`. The array may be
larger than the tile, so the kernels that work up to its edges take a *cropped* view of it.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from ..common.memory import copy, fill
from .least_squares import MAX_SIZE
from .packing import MARGIN, repeat_edges

# The planes of the band being coded come first, and then those of the two bands before it.
VALUES, PREVIOUS, VALUES_1, PREVIOUS_1, VALUES_2, PREVIOUS_2 = range(6)
ERRORS, ERRORS_1, MEAN_ERRORS, ROUGHNESS, _ZEROS = range(6, 11)
PLANE_COUNT = _ZEROS + 1
NO_HOLE = -1

_V, _P, _V1, _P1, _V2, _P2 = VALUES, PREVIOUS, VALUES_1, PREVIOUS_1, VALUES_2, PREVIOUS_2
# Each tap is (plane, down, right, initial weight), for bands with 0, 1 and 2 earlier bands. The
# most useful come first, since a smaller fit drops the last. A tap is taken relative to the left
# neighbour in its plane, but that neighbour itself is taken relative to the one in `VALUES`.
_FIRST_BAND = (
    (_V, -1, 0, 0.5), (_P, 0, 0, 0.5), (_P, -1, 0, -0.25), (_V, -1, -1, -0.25), (_V, -1, 1, 0.25),
    (_P, -1, -1, 0.125), (_P, 0, -1, 0), (_P, -1, 1, -0.125), (_V, 0, -2, 0), (_V, -2, 0, 0),
    (_P, 0, 1, 0), (_P, 1, 0, 0), (_V, -2, 1, 0), (_V, -1, -2, 0), (_V, -2, -1, 0),
    (_V, -1, 2, 0), (_P, 0, -2, 0), (_P, -2, 0, 0), (_V, -2, -2, 0), (_V, -2, 2, 0),
    (_V, 0, -3, 0), (_V, -3, 0, 0), (_V, -3, 1, 0), (_V, -1, -3, 0), (_V, -3, -1, 0),
    (_V, -1, 3, 0), (_P, 1, 1, 0), (_P, 1, -1, 0), (_P, -2, 1, 0), (_V, -2, -3, 0),
    (_V, -3, -2, 0),
)  # fmt: skip
_SECOND_BAND = (
    (_V, -1, 0, 0.5), (_V1, 0, 0, 0.5), (_V1, -1, 0, -0.25), (_P, 0, 0, 0.5), (_P, -1, 0, -0.25),
    (_P1, 0, 0, -0.25), (_P1, -1, 0, 0.125), (_V, -1, -1, 0), (_V, -1, 1, 0), (_V1, -1, -1, 0),
    (_V1, -1, 1, 0), (_P, 0, -1, 0), (_P, -1, -1, 0), (_P, -1, 1, 0), (_V, 0, -2, 0),
    (_V, -2, 0, 0), (_V1, 0, 1, 0), (_V1, 1, 0, 0), (_P, 0, 1, 0), (_P, 1, 0, 0), (_V1, 0, -2, 0),
    (_V1, -2, 0, 0), (_P1, -1, -1, 0), (_P1, -1, 1, 0), (_V1, 0, -1, 0), (_P1, 0, -1, 0),
    (_V, -2, 1, 0), (_V, -1, -2, 0), (_V, -1, 2, 0), (_P, 0, -2, 0), (_P, -2, 0, 0),
)  # fmt: skip
_LATER_BAND = (
    *_SECOND_BAND[:7],
    *((_V2, 0, 0, 0), (_V2, -1, 0, 0), (_P2, 0, 0, 0), (_P2, -1, 0, 0)),
    *_SECOND_BAND[7:25],
    *((_V2, -1, -1, 0), (_V2, -1, 1, 0)),
)
_TAPS = np.array([_FIRST_BAND, _SECOND_BAND, _LATER_BAND])
_PLACES, _INITIAL_WEIGHTS = _TAPS[..., :3].astype(np.int64), _TAPS[..., 3].copy()
MAX_EARLIER_BANDS = len(_TAPS) - 1


@kernel(inline=True)
def set_initial_weights(earlier: int, size: int, weights: Array) -> None:
    """Set the weights of the first `size` - 1 taps, for a band after `earlier` others."""
    for tap in range(size - 1):
        weights[tap] = _INITIAL_WEIGHTS[earlier, tap]


@kernel(inner=True)
def locate_taps(planes: Array, earlier: int, offsets: Array) -> None:
    """Set each tap's flat offset from its sample, and that of the value which is subtracted."""
    _, height, width = planes.shape
    for tap in range(MAX_SIZE - 1):
        plane, down, right = (
            _PLACES[earlier, tap, 0],
            _PLACES[earlier, tap, 1],
            _PLACES[earlier, tap, 2],
        )
        is_left = down == 0 and right == -1
        offsets[tap, 0] = (plane * height + down) * width + right
        offsets[tap, 1] = (VALUES if is_left else plane) * height * width - 1


@kernel(inner=True)
def start_band(planes: Array, cropped: Array, earlier: int, previous: Array, hole: int) -> None:
    """Keep the planes of the last two bands, and load the next band of the previous frame."""
    for plane in range(2 * earlier - 1, -1, -1):
        copy(planes[plane], planes[plane + 2])
    if earlier:
        copy(planes[ERRORS], planes[ERRORS_1])
    else:
        for plane in (VALUES, ERRORS, ERRORS_1, MEAN_ERRORS, _ZEROS):
            fill(planes[plane], 0)
    _load_without_holes(previous, hole, cropped[PREVIOUS])
    values, roughness = cropped[PREVIOUS], cropped[ROUGHNESS]
    for y in range(MARGIN, len(values) - MARGIN):
        for x in range(MARGIN, values.shape[1] - MARGIN):
            around = values[y, x - 1] + values[y - 1, x] + values[y, x + 1] + values[y + 1, x]
            roughness[y, x] = abs(values[y, x] - around * 0.25)
        repeat_edges(roughness, y)


@kernel(inline=True)
def _first_value(packed: Array, hole: int) -> float:
    for y in range(MARGIN, len(packed) - MARGIN):
        for x in range(MARGIN, packed.shape[1] - MARGIN):
            if packed[y, x] != hole:
                return float(packed[y, x])
    return 0.0


@kernel(inline=True)
def _load_without_holes(packed: Array, hole: int, out: Array) -> None:
    """Convert a plane to floats, and inpaint its holes so that they do not spoil predictions."""
    last = _first_value(packed, hole)
    for y in range(MARGIN, len(out) - MARGIN):
        for x in range(MARGIN, out.shape[1] - MARGIN):
            if packed[y, x] != hole:
                last = float(packed[y, x])
            else:
                total = count = 0
                for near in range(9):
                    sample = wide(packed[y - 1 + near // 3, x - 1 + near % 3])
                    total, count = total + sample * (sample != hole), count + (sample != hole)
                last = total / count if count else out[y - 1, x] if y > MARGIN else last
            out[y, x] = last
        repeat_edges(out, y)


@kernel(inner=True)
def extend(planes: Array, y: int, x: int) -> None:
    """Fill the neighbours outside the tile, for a sample of the first row or the first column.

    A value there is that of the previous frame, plus the change at the nearest coded sample.
    """
    near_y, near_x = (y, x - 1) if y == MARGIN else (y - 1, x)
    for plane, base in ((VALUES, PREVIOUS), (ERRORS, _ZEROS), (MEAN_ERRORS, _ZEROS)):
        change = planes[plane, near_y, near_x] - planes[base, near_y, near_x]
        if y == MARGIN and x == MARGIN:
            change = 0.0 if plane == VALUES else planes[ROUGHNESS, y, x] + 1.0
        for column in range(MARGIN if x == MARGIN else 0):
            planes[plane, y, column] = planes[base, y, column] + change
        for row in range(MARGIN if y == MARGIN else 0):
            for column in range(x - MARGIN, x + MARGIN + 1):
                planes[plane, row, column] = planes[base, row, column] + change


@kernel(inline=True)
def finish_row(cropped: Array, y: int) -> None:
    """Fill the margins beside a row that is complete."""
    for plane in (VALUES, ERRORS, MEAN_ERRORS):
        repeat_edges(cropped[plane], y)


@kernel(inline=True)
def read(planes: Array, plane: int, y: int, x: int) -> float:
    """Index with unsigned integers, so that numba omits its checks for negative indices."""
    value: float = planes[plane, np.uint64(y), np.uint64(x)]
    return value
