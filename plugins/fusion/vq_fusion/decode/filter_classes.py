"""Classifies a region's cells for the post-filter, one row of eight cells in each vector.

A cell's class gives the strength and direction of its gradients, and whether its block had many
levels. Its `edges` value says which edges of its block the cell touches.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from . import cells
from .arithmetic import LANES, clamp_lanes, log16_lanes
from .gradients import EIGHTHS
from .planes import DecodedPlanes
from .state import CORNER, WINDOW

# Along each axis, a cell touches neither end of its block, the start, the end, or both.
EDGE_CASES = 4 * 4
_DIRECTIONS = 8
# The filter has 8 directions where `gradients` has 32 angles, so it needs only two thresholds.
_FIRST_BOUND, _SECOND_BOUND = EIGHTHS[1], EIGHTHS[5]


def lane_places() -> Array:
    """Return each pixel's vertical and horizontal place in its block, by edge case and lane."""
    places = np.array([[3, 3, 3, 3], [0, 1, 2, 3], [3, 4, 5, 6], [0, 1, 5, 6]])
    down, across = np.divmod(np.arange(EDGE_CASES), 4)
    return np.stack([places[down].repeat(L.CELL, axis=1), np.tile(places[across], L.CELL)])


@kernel(inline=True)
def _gradients(work: Record, start: int) -> tuple[simd.Vec, simd.Vec, simd.Vec]:
    """Return the gradient energy of each cell in a row, and its double-angle vector (p, q)."""
    energy = p = q = simd.splat(np.int32(0), 16)
    for y in range(L.CELL):
        at = start + y * WINDOW
        dx = simd.load(work.window, at + 1, 32) - simd.load(work.window, at - 1, 32)
        dy = simd.load(work.window, at + WINDOW, 32) - simd.load(work.window, at - WINDOW, 32)
        xx, yy = simd.multiply_pairs(dx, dx), simd.multiply_pairs(dy, dy)
        energy += (xx + yy) >> 1
        p += (xx - yy) >> 1
        q += simd.multiply_pairs(dx, dy)
    return simd.add_pairs(energy), simd.add_pairs(p), simd.add_pairs(q)


@kernel(inline=True)
def _gradient_classes(energy: simd.Vec, p: simd.Vec, q: simd.Vec, log_step: int) -> simd.Vec:
    """Return each cell's gradient strength and direction, combined into one number."""
    # These products overflow int32. In float64 they are exact, and AVX2 can multiply them.
    power = simd.cast(energy, np.float64)
    across = simd.cast(simd.maximum(p, 0 - p), np.float64)
    up = simd.cast(simd.maximum(q, 0 - q), np.float64)
    log = log16_lanes(power + 1)
    strength = clamp_lanes(((log - 2 * log_step + 136) * 9) >> 8, 0, 5)
    sector = simd.splat(np.int32(0), 8)
    sector = simd.where_less(up * (64 - _FIRST_BOUND), (across + 1) * _FIRST_BOUND, sector, 1)
    sector = simd.where_less(up * (64 - _SECOND_BOUND), (across + 1) * _SECOND_BOUND, sector, 2)
    sector = simd.where_less(p, 0, _DIRECTIONS // 2 - sector, sector)
    sector = simd.where_less(q, 0, (0 - sector) & (_DIRECTIONS - 1), sector)
    directed = simd.where_less(strength, 2, strength, _DIRECTIONS * strength - 10 + sector)
    length = 8 * simd.maximum(across, up) + 3 * simd.minimum(across, up)
    return simd.where_less(70 * power, 16 * length, directed, strength)


@kernel(inline=True)
def _touched_edges(positions: simd.Vec, last: simd.Vec) -> simd.Vec:
    """Return 1 for a cell at the start of its block along an axis, plus 2 for one at the end."""
    inside, zeros = positions & last, last & 0
    return simd.where_less(0, inside, zeros, 1) | simd.where_less(inside, last, zeros, 2)


@kernel(inline=True)
def is_flat_chroma(planes: DecodedPlanes, plane: int, top: int, left: int) -> bool:
    """Tell whether a region of chroma is a single block with no levels.

    Such a block continues its border smoothly, so filtering it would gain almost nothing.
    """
    cell = cells.at(planes.cells, plane, top, left)
    is_whole = cells.height_tier_of(cell) & cells.width_tier_of(cell) == L.TIERS - 1
    return plane > 0 and is_whole and cells.activity_of(cell) == 0


@kernel(inner=True)
def classify_cells(work: Record, planes: DecodedPlanes, plane: int, top: int, left: int) -> int:
    """Set `work.classes` and `work.edges`. Return a bit mask of the cells to filter."""
    rect, (_, height, stride), wanted = planes.rect, planes.cells.shape, 0
    columns = simd.cast(simd.load(LANES, 0, 8), np.int32)
    inside = simd.less_bits(columns, (rect.width - left) // L.CELL)
    for row in range(min(L.REGION, rect.height - top) // L.CELL):
        start = (plane * height + top // L.CELL + row) * stride + left // L.CELL
        blocks = simd.load(planes.cells, start, 8)
        activity, ones = cells.activity_of(blocks), simd.splat(np.int32(1), 8)
        energy, p, q = _gradients(work, CORNER + row * L.CELL * WINDOW)
        classes = 2 * _gradient_classes(energy, p, q, wide(work.log_step))
        down = _touched_edges(ones * row, (ones << cells.height_tier_of(blocks)) - 1)
        edges = 4 * down + _touched_edges(columns, (ones << cells.width_tier_of(blocks)) - 1)
        simd.store(work.classes, 8 * row, simd.where_less(2, activity, classes + 1, classes))
        simd.store(work.edges, 8 * row, edges)
        # A cell inside a block has no blocking artefacts. It is worth filtering only in a luma
        # block that has levels, and therefore quantization noise.
        reasons = edges if plane else edges | activity
        filtered = simd.less_bits(blocks, cells.SKIP_FILTER)
        wanted |= (simd.less_bits(0, reasons) & filtered & inside) << (8 * row)
    return wanted
