"""Motion compensation: copies blocks from the previous frame, at fractional positions.

It works on the frame's own 8-bit bands, so that a block that has not moved is copied exactly.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, RecordType, kernel, simd
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import MOTION_BLOCK as BLOCK
from .arithmetic import clamp_lanes
from .motion import SMOOTHED, MotionField, moves, parts_of

# For each quarter of a pixel, in 64ths: Lanczos filters of three lobes, and then binomial ones.
_FILTERS = np.array(
    [
        [0, 0, 64, 0, 0, 0],
        [2, -9, 57, 17, -4, 1],
        [2, -9, 39, 39, -9, 2],
        [1, -4, 17, 57, -9, 2],
        [4, 16, 24, 16, 4, 0],
        [3, 13, 22, 18, 7, 1],
        [2, 10, 20, 20, 10, 2],
        [1, 7, 18, 22, 13, 3],
    ],
    np.int32,
)
_PHASES = 1 << L.MOTION_BITS
_TAPS, _TAPS_BEFORE, _FILTER_BITS = 6, 2, 6
_WINDOW = BLOCK + _TAPS - 1
ROW = BLOCK * L.MAX_PLANES
"""The length of a row of a predicted block, whose bands are interleaved."""
# The share of a neighbour's vector in a pixel, in 32nds, by the distance from their common edge.
_OVERLAP = np.array([15, 11, 7, 4, 2, 1, 0, 0], np.int32)
_NEIGHBOURS = (-1, 0), (0, -1), (1, 0), (0, 1)
MID_GREY = 128

COMPENSATION_STATE = RecordType(
    window=(np.uint8, _WINDOW, _WINDOW * L.MAX_PLANES),
    rows=(np.int32, _WINDOW, ROW),  # the window, filtered across
    block=(np.int32, BLOCK, ROW),
    other=(np.int32, BLOCK, ROW),
)


@kernel(inline=True)
def _filter_across(
    source: Array, start: int, stride: int, bands: int, phase: int, out: Array
) -> None:
    for y in range(_WINDOW):
        for x in range(0, BLOCK * bands, BLOCK):
            sums = simd.splat(np.int32(0), BLOCK)
            for tap in range(_TAPS):
                samples = simd.load(source, start + y * stride + x + tap * bands, BLOCK)
                sums += simd.cast(samples, np.int32) * _FILTERS[phase, tap]
            simd.store(out, y * ROW + x, sums)


@kernel(inline=True)
def _filter_down(rows: Array, bands: int, phase: int, out: Array) -> None:
    for y in range(BLOCK):
        for x in range(y * ROW, y * ROW + BLOCK * bands, BLOCK):
            sums = simd.splat(np.int32(0), BLOCK)
            for tap in range(_TAPS):
                sums += simd.load(rows, x + tap * ROW, BLOCK) * _FILTERS[phase, tap]
            simd.store(out, x, clamp_lanes(round_shift(sums, 2 * _FILTER_BITS), 0, 255))


@kernel(inner=True)
def _load_window(previous: Array, top: int, left: int, window: Array) -> None:
    """Copy a window that crosses the frame's edges, which repeat."""
    height, width, bands = previous.shape
    for y in range(_WINDOW):
        for x in range(_WINDOW):
            row, column = clamp(top + y, 0, height - 1), clamp(left + x, 0, width - 1)
            for band in range(bands):
                window[y, x * bands + band] = previous[row, column, band]


@kernel(inner=True)
def predict_block(
    work: Record, previous: Array, row: int, column: int, vector: int, out: Array
) -> None:
    """Set `out` to the pixels that a vector gives the block at this row and column of blocks."""
    (height, width, bands), (down, right) = previous.shape, parts_of(vector)
    top = BLOCK * row + (down >> L.MOTION_BITS) - _TAPS_BEFORE
    left = BLOCK * column + (right >> L.MOTION_BITS) - _TAPS_BEFORE
    first = _PHASES * (vector & SMOOTHED)
    down, right = first + down % _PHASES, first + right % _PHASES
    if min(top, left) < 0 or top + _WINDOW > height or left + _WINDOW > width:
        _load_window(previous, top, left, work.window)
        _filter_across(work.window, 0, work.window.shape[1], bands, right, work.rows)
    elif down or right:
        _filter_across(
            previous, (top * width + left) * bands, width * bands, bands, right, work.rows
        )
    else:
        for y in range(BLOCK):
            start = ((top + _TAPS_BEFORE + y) * width + left + _TAPS_BEFORE) * bands
            for x in range(0, BLOCK * bands, BLOCK):
                samples = simd.load(previous, start + x, BLOCK)
                simd.store(out, y * ROW + x, simd.cast(samples, np.int32))
        return
    _filter_down(work.rows, bands, down, out)


@kernel(inner=True)
def _blend(work: Record, bands: int, down: int, right: int) -> None:
    """Mix `work.other` into `work.block`, along the edge that lies in this direction."""
    for y in range(BLOCK):
        for x in range(BLOCK):
            distance = y if down else x
            weight = _OVERLAP[distance if down + right < 0 else BLOCK - 1 - distance]
            for at in range(x * bands, (x + 1) * bands):
                work.block[y, at] += ((work.other[y, at] - work.block[y, at]) * weight + 16) >> 5


@kernel(inner=True)
def _overlap(work: Record, previous: Array, field: MotionField, row: int, column: int) -> None:
    """Blend in what the neighbours' vectors give, which hides the edges of the block."""
    for down, right in _NEIGHBOURS:
        y = clamp(row + down, 0, len(field.kinds) - 1)
        x = clamp(column + right, 0, field.kinds.shape[1] - 1)
        vector = wide(field.vectors[y, x]) if moves(field.kinds[y, x]) else 0
        if vector != field.vectors[row, column] and field.kinds[y, x] != L.INTRA:
            predict_block(work, previous, row, column, vector, work.other)
            _blend(work, previous.shape[2], down, right)


@kernel(inner=True)
def _store_block(block: Array, row: int, column: int, out: Array) -> None:
    height, width, bands = out.shape
    count = min(BLOCK, width - BLOCK * column) * bands
    for y in range(min(BLOCK, height - BLOCK * row)):
        start = ((BLOCK * row + y) * width + BLOCK * column) * bands
        for x in range(count):
            simd.store(out, start + x, simd.splat(np.uint8(block[y, x]), 1))


@kernel
def compensate(
    state: Array, previous: Array, field: MotionField, overlapped: bool, out: Array
) -> None:
    """Write the prediction of a frame to `out`."""
    for at in range(out.size):
        simd.store(out, at, simd.load(previous, at, 1))
    work, (height, width, _) = state[0], out.shape
    for row in range((height + BLOCK - 1) // BLOCK):
        for column in range((width + BLOCK - 1) // BLOCK):
            kind, vector = field.kinds[row, column], wide(field.vectors[row, column])
            if kind == L.STILL:
                continue
            if kind == L.INTRA:
                for at in range(0, BLOCK * ROW, BLOCK):
                    simd.store(work.block, at, simd.splat(np.int32(MID_GREY), BLOCK))
            else:
                predict_block(work, previous, row, column, vector, work.block)
            if kind != L.INTRA and overlapped:
                _overlap(work, previous, field, row, column)
            _store_block(work.block, row, column, out)


def as_frame(pixels: Array) -> Array:
    """Return grey or RGB pixels in the one type of array that the kernels take."""
    frame = np.ascontiguousarray(pixels).reshape(*pixels.shape[:2], -1)
    frame.flags.writeable = False
    return frame


def predict(previous: Array, field: MotionField, overlapped: bool) -> Array:
    """Return the prediction of a frame, as (height, width, bands)."""
    previous = as_frame(previous)
    compensate(
        COMPENSATION_STATE.new(), previous, field, overlapped, out := np.empty_like(previous)
    )
    return out
