"""The post-filter: a pixel moves by a weighted sum of clipped differences from its neighbours.

The weights depend on the texture of the pixel's cell and on the pixel's place in its block, so
one filter smooths seams, removes ringing along edges and leaves detail alone. A cell's 16 pixels
are the lanes of one vector. To make each tap a single load, a region is first copied into
strips four pixels wide, one starting at every column.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from .. import parts
from ..records import Record, RecordType
from .planes import MARGIN
from .state import cell_activity, cell_tier, clamp, log16, region_step
from .textures import direction, load_cell, logs16

WEIGHT_BITS = 10
_LINES_AHEAD = 12
_STRIP = 4 * (L.REGION + 2 * MARGIN)
_CORNER = MARGIN * _STRIP + 4 * MARGIN

WORK = RecordType(
    step=int,
    log_step=int,
    shift=int,
    limits=(np.int16, L.MAX_TAPS, 16),
    strips=(np.int16, L.REGION + 2 * MARGIN, _STRIP),
    grains=(np.int64, 64),
    jobs=(np.int32, 64, 3),
    # A region's planes, and then its bands, as columns of cells: (3, 8, 32, 4).
    filtered=(np.int16, 3 * 1024),
    converted=(np.uint8, 3 * 1024),
)


class Filter(NamedTuple):
    """The filter of one tune."""

    weights: Array  # int16 (roles, FILTER_CLASSES, edges, taps, 16), in 2**-16
    lengths: Array  # (roles * FILTER_CLASSES): past this many taps, a class's weights are zero
    offsets: Array  # each tap's distance from the pixel in `WORK.strips`
    clips: Array  # each tap's clip, in quarters of a step


def lane_places() -> Array:
    """For each value of `edges` and each lane, the pixel's place down and across its block."""
    # By whether the cell touches the block's start, its end, or both.
    places = np.array([[3, 3, 3, 3], [0, 1, 2, 3], [3, 4, 5, 6], [0, 1, 5, 6]])
    edges, lanes = np.ogrid[:16, :16]
    return np.stack([places[edges >> 2, lanes >> 2], places[edges & 3, lanes & 3]])


def tap_counts(filters: Array) -> Array:
    """How many taps each class of one tune uses, in whole fours."""
    used = filters.any(axis=(2, 3))
    return (used * (np.arange(used.shape[-1]) // 4 * 4 + 4)).max(axis=-1)


def prepare(model: Model, tune: int) -> Filter:
    """Call it through `Model.prepared`."""
    source = model.prepared(parts.read)
    down, across = lane_places()
    weights = (source.filters[tune] << (16 - WEIGHT_BITS))[:, :, down, across].swapaxes(3, 4)
    rows, columns, clips = source.taps.astype(np.int64).T.copy()
    lengths = tap_counts(source.filters[tune]).reshape(-1)
    return Filter(simd.aligned(weights), lengths, columns * _STRIP + 4 * rows, clips)


@kernel(inner=True)
def set_step(work: Record, filter: Filter, step: int) -> None:
    """Set the clips, and the shift that brings the widest of them near the top of int16."""
    if step == work.step:
        return
    work.step, work.log_step, widest = step, log16(step), 1
    for tap in range(len(filter.clips)):
        limit = clamp((step * wide(filter.clips[tap])) >> 5, 1, 8191)
        simd.store(work.limits, 16 * tap, simd.splat(np.int16(limit), 16))
        widest = max(widest, limit)
    work.shift = 14 - simd.bit_length(widest)


@kernel(inline=True)
def _load_cell(plane: Array, at: int, stride: int) -> simd.Vec:
    return simd.reinterpret(load_cell(plane, at, stride), np.uint64)


@kernel(inner=True)
def load_strips(work: Record, plane: Array, top: int, left: int) -> tuple[int, int]:
    """Copy a region and its surroundings from a plane that has a margin. Returns its size."""
    stride = plane.shape[1]
    height = min(L.REGION, plane.shape[0] - 2 * MARGIN - top)
    width = min(L.REGION, stride - 2 * MARGIN - left)
    last = width + 2 * MARGIN - 4
    for y in range(0, height + 2 * MARGIN, 4):
        source = (top + y) * stride + left
        before = _load_cell(plane, source, stride)
        for x in range(0, last, 4):
            # A row of a cell is one 64-bit lane, so the strips between two cells are shifts.
            after, target = _load_cell(plane, source + x + 4, stride), x * _STRIP + 4 * y
            simd.store(work.strips, target, simd.reinterpret(before, np.int16))
            for shift in range(1, 4):
                between = (before >> (16 * shift)) | (after << (64 - 16 * shift))
                simd.store(
                    work.strips, target + shift * _STRIP, simd.reinterpret(between, np.int16)
                )
            before = after
        simd.store(work.strips, last * _STRIP + 4 * y, simd.reinterpret(before, np.int16))
    return height, width


@kernel(inline=True)
def cell_at(y: int, x: int) -> int:
    """Where the cell at (y, x) of the region lies in the strips."""
    return _CORNER + x * _STRIP + 4 * y


@kernel(inline=True)
def edges_of(cell: int, y: int, x: int) -> int:
    """Which edges of its block a cell touches: left, right, top and bottom from bit 0 up."""
    last = (4 << cell_tier(cell)) - 4
    across = wide((x & last) == 0) | (wide((x & last) == last) << 1)
    return across | (wide((y & last) == 0) << 2) | (wide((y & last) == last) << 3)


@kernel(inline=True)
def is_filtered(plane: int, cell: int, edges: int) -> bool:
    """A block's inside has no seams, and noise worth the time only in luma that has levels."""
    return (edges | (cell_activity(cell) * (plane == 0))) != 0


@kernel(inline=True)
def _per_cell(pairs: simd.Vec) -> simd.Vec:
    return simd.cast(simd.add_pairs(simd.add_pairs(simd.add_pairs(pairs))), np.int64)


@kernel(inner=True)
def find_grains(work: Record, width: int) -> None:
    """Set `work.grains`, the strength and direction of each cell, a column of cells at a time."""
    for x in range(0, width, 4):
        at = cell_at(0, x)
        across = simd.load(work.strips, at + _STRIP, 128) - simd.load(work.strips, at - _STRIP, 128)
        down = simd.load(work.strips, at + 4, 128) - simd.load(work.strips, at - 4, 128)
        xx, yy = simd.multiply_pairs(across, across), simd.multiply_pairs(down, down)
        energy, xy = _per_cell((xx + yy) >> 1), _per_cell(simd.multiply_pairs(across, down))
        angle = direction(_per_cell((xx - yy) >> 1), xy, energy)
        strength = ((logs16(energy + 1) - 2 * wide(work.log_step) + 136) * 9) >> 8
        strength = simd.minimum(simd.maximum(strength, 0), 5)
        directed = 8 * strength - 10 + (((angle + 2) >> 2) & 7)
        simd.store(
            work.grains, 2 * x, simd.where_less((strength - 2) | angle, 0, strength, directed)
        )


@kernel(inline=True)
def class_of(work: Record, y: int, x: int, cell: int) -> int:
    """The class of the cell at (y, x) of the region, after `find_grains`."""
    return 2 * wide(work.grains[np.uint64(2 * x + (y >> 2))]) + wide(cell_activity(cell) > 2)


@kernel(inline=True)
def differences(work: Record, filter: Filter, at: int, tap: int, centre: simd.Vec) -> simd.Vec:
    """The clipped differences of a tap and the next, for the cell at `work.strips[at]`."""
    one = simd.load(work.strips, at + filter.offsets[np.uint64(tap)], 16)
    two = simd.load(work.strips, at + filter.offsets[np.uint64(tap + 1)], 16)
    plain = simd.join(one, two) - simd.join(centre, centre)
    limits = simd.load(work.limits, 16 * tap, 32)
    return simd.maximum(simd.minimum(plain, limits), 0 - limits)


@kernel(inline=True)
def _filter_cell(work: Record, filter: Filter, at: int, row: int) -> simd.Vec:
    taps, shift = wide(filter.lengths[np.uint64(row >> 4)]), wide(work.shift)
    centre, start = simd.load(work.strips, at, 16), row * len(filter.offsets)
    sums = simd.splat(np.int16(0), 32)
    for four in range(taps >> 2):
        for pair in range(2):
            tap = 4 * four + 2 * pair
            scaled = simd.cast(differences(work, filter, at, tap, centre) << shift, np.int32)
            weights = simd.cast(simd.load(filter.weights, 16 * (start + tap), 32), np.int32)
            sums += simd.cast((scaled * weights) >> 16, np.int16)
    # Each product is rounded down, by a half on average.
    return centre + ((simd.add_halves(sums) + ((taps + (1 << shift)) >> 1)) >> shift)


@kernel(inner=True)
def filter_region(
    work: Record, filter: Filter, plane: Array, cells: Array, corner: tuple[int, int, int]
) -> None:
    """Filter the region of plane, row and column `corner` into `work.filtered`."""
    number, top, left = corner
    (height, width), count = load_strips(work, plane, top, left), 0
    find_grains(work, width)
    # Cells are listed first and filtered after, which gives their weights time to arrive.
    for x in range(0, width, 4):
        for y in range(0, height, 4):
            at, cell = (
                cell_at(y, x),
                wide(cells[np.uint64((top + y) >> 2), np.uint64((left + x) >> 2)]),
            )
            edges, target = edges_of(cell, y, x), number * 1024 + 32 * x + 4 * y
            simd.store(work.filtered, target, simd.load(work.strips, at, 16))
            if is_filtered(number, cell, edges):
                row = (min(number, 1) * L.FILTER_CLASSES + class_of(work, y, x, cell)) * 16 + edges
                work.jobs[count, 0], work.jobs[count, 1], work.jobs[count, 2] = at, row, target
                count += filter.lengths[np.uint64(row >> 4)] > 0
                for line in range(_LINES_AHEAD):
                    simd.prefetch(filter.weights, 16 * row * len(filter.offsets) + 32 * line)
    for job in range(count):
        pixels = _filter_cell(work, filter, wide(work.jobs[job, 0]), wide(work.jobs[job, 1]))
        simd.store(work.filtered, work.jobs[job, 2], pixels)


@kernel(inline=True)
def step_at(base_step: int, offsets: Array, top: int, left: int) -> int:
    return region_step(base_step, wide(offsets[top // L.REGION, left // L.REGION]))
