"""The post-filter: a pixel moves by a weighted sum of clipped differences from its neighbours.

The weights depend on the texture of the pixel's cell and on the pixel's place in its block, so
one filter smooths seams, removes ringing along edges and leaves detail alone.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, simd, stored
from vqcore.toolkit.simd import wide

from .. import layout as L
from .. import parts
from ..layout import CELL_AREA, REGION
from ..records import Record, RecordType, packed, starts_of
from .arithmetic import clamp, log16
from .grains import SEAMS, lane_places, sort_cells
from .planes import Planes
from .state import region_step
from .window import CORNER, STRIP, WINDOW, cut_strips, load_window, strip_at

_MAX_LIMIT = 8191
_JOBS_AHEAD = 2

_INDEX = RecordType(
    taps=int,
    shares_clips=int,  # whether each four of taps has one clip, as in a trained model
    offsets=(np.int64, L.MAX_TAPS),  # each tap's distance from the pixel in `work.strips`
    clips=(np.int64, L.MAX_TAPS),  # in quarters of a step
    # For each role and class: how many taps it uses, and where its weights start.
    lengths=(np.uint8, 2 * L.FILTER_CLASSES),
    reaches=(np.uint8, L.MAX_TAPS + 1),  # how far so many taps go
    starts=(np.int32, 2 * L.FILTER_CLASSES),
    colours=(np.int16, 3, 3),
)


class Filter(NamedTuple):
    """The filter of one tune, in read-only arrays."""

    contents: Array  # one `_INDEX` record
    weights: Array  # int16 in 2**-16: (SEAMS, its taps, 16 lanes) for each role and class


def prepare(model: Model, tune: int) -> Filter:
    """Return a tune's filter. Call it through `Model.prepared`."""
    return Filter(*(model.prepared(each, tune) for each in (_index, _weights)))


def colours(model: Model, tune: int) -> list[list[int]]:
    """Return a tune's matrix from planes to RGB. Call it through `Model.prepared`."""
    return model.prepared(_index, tune)["colours"][0].tolist()


def tap_counts(filters: Array) -> Array:
    """Return how many taps each class of one tune uses, in whole fours."""
    used = filters.any(axis=(2, 3))
    return np.where(used, np.arange(used.shape[-1]) // 4 * 4 + 4, 0).max(axis=-1)


@stored(dtype=_INDEX.dtype)
def _index(model: Model, tune: int) -> Array:
    source, records = model.prepared(parts.read_shared), _INDEX.new()
    index, lengths = records[0], tap_counts(source.filters[tune]).reshape(-1)
    rows, columns, clips = source.taps.astype(np.int64).T
    index.taps, index.lengths[:], index.colours[:] = len(clips), lengths, source.colours[tune]
    index.offsets[: len(clips)], index.clips[: len(clips)] = columns * STRIP + L.CELL * rows, clips
    index.reaches[1 : len(clips) + 1] = np.maximum.accumulate(np.maximum(abs(rows), abs(columns)))
    index.shares_clips = (clips == clips[::4].repeat(4)).all()
    index.starts[:] = starts_of((lengths * SEAMS * CELL_AREA).tolist())[:-1]
    return records


@stored
def _weights(model: Model, tune: int) -> Array:
    filters, (down, across) = model.prepared(parts.read_shared).filters[tune], lane_places()
    classes = filters.reshape(-1, *filters.shape[2:]) << (16 - L.FILTER_BITS)
    pairs = zip(classes, tap_counts(filters).reshape(-1), strict=True)
    # One spare element, since a file cannot be mapped if it is empty.
    return packed([weights[down, across, :taps].swapaxes(1, 2) for weights, taps in pairs], 1)


@kernel(inner=True)
def set_step(work: Record, index: Record, step: int) -> None:
    """Set the clips, and the shift that brings the widest of them near the top of int16."""
    if step == work.step:
        return
    work.step, work.log_step, widest = step, log16(step), 1
    for tap in range(index.taps):
        limit = clamp((step * wide(index.clips[tap])) >> 5, 1, _MAX_LIMIT)
        simd.store(work.limits, CELL_AREA * tap, simd.splat(np.int16(limit), CELL_AREA))
        widest = max(widest, limit)
    work.shift = 14 - simd.bit_length(widest)


@kernel(inline=True)
def step_at(base_step: int, planes: Planes, top: int, left: int) -> int:
    return region_step(base_step, wide(planes.offsets[top // REGION, left // REGION]))


@kernel(inline=True)
def differences(work: Record, index: Record, at: int, tap: int, limits: simd.Vec) -> simd.Vec:
    """Return the clipped differences of a tap and the next, for the cell at `work.strips[at]`."""
    centre = simd.load(work.strips, at, 16)
    one = simd.load(work.strips, at + index.offsets[np.uint64(tap)], 16)
    two = simd.load(work.strips, at + index.offsets[np.uint64(tap + 1)], 16)
    plain = simd.join(one, two) - simd.join(centre, centre)
    return simd.maximum(simd.minimum(plain, limits), 0 - limits)


@kernel(inline=True)
def _filter_cell(work: Record, filter: Filter, job: int, shares_clips: bool) -> simd.Vec:
    at, taps = strip_at(wide(work.job_cells[job])), wide(work.job_taps[job])
    start, later = wide(work.job_weights[job]), wide(work.job_weights[job + _JOBS_AHEAD])
    sums, shift = simd.splat(np.int16(0), 32), wide(work.shift)
    for four in range(taps >> 2):
        first = simd.load(work.limits, CELL_AREA * 4 * four, 16)
        for pair in range(2):
            tap = 4 * four + 2 * pair
            # The weights do not fit in the nearer caches, so those of a later cell are sent for.
            simd.prefetch(filter.weights, later + CELL_AREA * tap)
            # Loads limit this loop, so the limits are loaded once for all four where they can be.
            own = simd.load(work.limits, CELL_AREA * tap, 32)
            limits = simd.join(first, first) if shares_clips else own
            scaled = differences(work, filter.contents[0], at, tap, limits) << shift
            weights = simd.load(filter.weights, start + CELL_AREA * tap, 32)
            products = simd.cast(scaled, np.int32) * simd.cast(weights, np.int32)
            sums += simd.cast(products >> 16, np.int16)
    # Each product is rounded down, by a half on average.
    change = (simd.add_halves(sums) + ((taps + (1 << shift)) >> 1)) >> shift
    return simd.load(work.strips, at, 16) + change


@kernel(inline=True)
def _list_jobs(work: Record, index: Record, role: int, wanted: int) -> tuple[int, int]:
    """List the cells whose bits are set in `wanted`. Return their count, and the most taps."""
    count = most = 0
    while wanted:
        cell = np.uint64(simd.bit_length(wanted & -wanted) - 1)
        kind = np.uint64(role * L.FILTER_CLASSES + work.kinds[cell])
        taps, job = wide(index.lengths[kind]), np.uint64(count)
        work.job_cells[job], work.job_taps[job] = cell, taps
        work.job_weights[job] = index.starts[kind] + work.seams[cell] * taps * CELL_AREA
        count, most, wanted = count + wide(taps > 0), max(most, taps), wanted & (wanted - 1)
    return count, most


@kernel(inner=True)
def filter_region(
    work: Record, filter: Filter, planes: Planes, plane: int, top: int, left: int
) -> None:
    """Filter the region at (top, left) of a plane into `work.filtered`."""
    load_window(work, planes, plane, top, left)
    wanted = sort_cells(work, planes, plane, top, left)
    count, taps = _list_jobs(work, filter.contents[0], min(plane, L.CHROMA), wanted)
    if count:
        cut_strips(work, wide(filter.contents[0].reaches[taps]))
    corner = plane * L.REGION_AREA
    for y in range(REGION):
        row = simd.load(work.window, CORNER + y * WINDOW, REGION)
        simd.store(work.filtered, corner + y * REGION, row)
    for job in range(count):
        if filter.contents[0].shares_clips:
            pixels = _filter_cell(work, filter, job, True)
        else:
            pixels = _filter_cell(work, filter, job, False)
        cell = wide(work.job_cells[job])
        at = corner + L.CELL * ((cell // L.CELLS_ACROSS) * REGION + cell % L.CELLS_ACROSS)
        simd.store(work.filtered, at, simd.pick(pixels, 0x3210, 4))
        simd.store(work.filtered, at + REGION, simd.pick(pixels, 0x7654, 4))
        simd.store(work.filtered, at + 2 * REGION, simd.pick(pixels, 0xBA98, 4))
        simd.store(work.filtered, at + 3 * REGION, simd.pick(pixels, 0xFEDC, 4))
