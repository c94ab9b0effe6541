"""The post-filter, which adds to each pixel a weighted sum of clipped differences from neighbours.

The weights depend on the class of the pixel's cell and on the pixel's place in its block. One
filter can therefore smooth block edges and remove ringing, while it leaves detail alone.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import CELL_AREA, REGION
from .arithmetic import log16, lowest_bit
from .filter_classes import classify_cells, is_flat_chroma
from .filter_tables import FilterTables
from .planes import DecodedPlanes
from .state import CORNER, WINDOW
from .tile import region_step
from .window import fill_strips, load_window, pass_through, strip_at

_MAX_LIMIT = 8191
_JOBS_AHEAD = 2


@kernel(inner=True)
def set_step(work: Record, index: Record, step: int) -> None:
    """Set the clips for a step, and the shift that scales the largest clip to nearly fill int16."""
    if step == work.step:
        return
    work.step, work.log_step, widest = step, log16(step), 1
    for tap in range(index.taps):
        limit = clamp((step * wide(index.clips[tap])) >> 5, 1, _MAX_LIMIT)
        simd.store(work.limits, CELL_AREA * tap, simd.splat(np.int16(limit), CELL_AREA))
        widest = max(widest, limit)
    work.shift = 14 - simd.bit_length(widest)


@kernel(inline=True)
def step_at(base_step: int, planes: DecodedPlanes, top: int, left: int) -> int:
    return region_step(base_step, wide(planes.offsets[top // REGION, left // REGION]))


@kernel(inline=True)
def differences(work: Record, offsets: Array, at: int, tap: int, limits: simd.Vec) -> simd.Vec:
    """Return the clipped differences of two consecutive taps, for the cell at `work.strips[at]`."""
    centre = simd.load(work.strips, at, 16)
    one = simd.load(work.strips, at + wide(offsets[np.uint64(tap)]), 16)
    two = simd.load(work.strips, at + wide(offsets[np.uint64(tap + 1)]), 16)
    unclipped = simd.join(one, two) - simd.join(centre, centre)
    return simd.maximum(simd.minimum(unclipped, limits), 0 - limits)


@kernel(inline=True)
def _filter_cell(work: Record, filter: FilterTables, job: int, shares_clips: bool) -> simd.Vec:
    index, class_index = filter.contents[0], np.uint64(work.job_classes[job])
    at, taps = strip_at(wide(work.job_cells[job])), wide(index.lengths[class_index])
    start, later = wide(work.job_weights[job]), wide(work.job_weights[job + _JOBS_AHEAD])
    sums, shift = simd.splat(np.int16(0), 32), wide(work.shift)
    for four in range(taps >> 2):
        limits_at = wide(index.limits_at[class_index, np.uint64(4 * four)])
        first = simd.load(work.limits, limits_at, 16)
        for pair in range(2):
            tap = 4 * four + 2 * pair
            # The weights do not fit in the L1 and L2 caches, so prefetch those of a later cell.
            simd.prefetch(filter.weights, later + CELL_AREA * tap)
            # This loop is bound by loads, so four taps that share a clip load it only once.
            own = simd.load(work.limits, limits_at + 2 * CELL_AREA * pair, 32)
            limits = simd.join(first, first) if shares_clips else own
            scaled = differences(work, index.offsets[class_index], at, tap, limits) << shift
            weights = simd.load(filter.weights, start + CELL_AREA * tap, 32)
            products = simd.cast(scaled, np.int32) * simd.cast(weights, np.int32)
            sums += simd.cast(products >> 16, np.int16)
    # Each product was rounded down, by a half on average, which `taps >> 1` compensates for.
    change = (simd.add_halves(sums) + ((taps + (1 << shift)) >> 1)) >> shift
    return simd.load(work.strips, at, 16) + change


@kernel(inline=True)
def _list_jobs(work: Record, index: Record, role: int, wanted: int) -> int:
    """List the cells whose bits are set in `wanted`. Return their count."""
    count = 0
    while wanted:
        cell = np.uint64(lowest_bit(wanted))
        class_index = np.uint64(role * L.FILTER_CLASSES + work.classes[cell])
        taps, job = wide(index.lengths[class_index]), np.uint64(count)
        work.job_cells[job], work.job_classes[job] = cell, class_index
        work.job_weights[job] = index.starts[class_index] + work.edges[cell] * taps * CELL_AREA
        count, wanted = count + wide(taps > 0), wanted & (wanted - 1)
    return count


@kernel(inner=True)
def filter_region(
    work: Record, filter: FilterTables, planes: DecodedPlanes, plane: int, top: int, left: int
) -> None:
    """Filter the region at (top, left) of a plane into `work.filtered`."""
    index = filter.contents[0]
    if index.skips_flat_chroma and is_flat_chroma(planes, plane, top, left):
        pass_through(work, planes, plane, top, left)
        return
    load_window(work, planes, plane, top, left, wide(index.reach))
    wanted = classify_cells(work, planes, plane, top, left)
    count = _list_jobs(work, index, min(plane, L.CHROMA), wanted)
    if count:
        fill_strips(work, wide(index.reach))
    corner = plane * L.REGION_AREA
    for y in range(REGION):
        row = simd.load(work.window, CORNER + y * WINDOW, REGION)
        simd.store(work.filtered, corner + y * REGION, row)
    for job in range(count):
        if index.shares_clips:
            pixels = _filter_cell(work, filter, job, True)
        else:
            pixels = _filter_cell(work, filter, job, False)
        cell = wide(work.job_cells[job])
        at = corner + L.CELL * ((cell // L.CELLS_ACROSS) * REGION + cell % L.CELLS_ACROSS)
        simd.store(work.filtered, at, simd.pick(pixels, 0x3210, 4))
        simd.store(work.filtered, at + REGION, simd.pick(pixels, 0x7654, 4))
        simd.store(work.filtered, at + 2 * REGION, simd.pick(pixels, 0xBA98, 4))
        simd.store(work.filtered, at + 3 * REGION, simd.pick(pixels, 0xFEDC, 4))
