"""Encodes an example, and lists the post-filter's inputs and its target at each pixel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Record, kernel, simd

from .. import layout as L
from ..decode import loading, postfilter
from ..decode.filter_classes import classify_cells, is_flat_chroma, lane_places
from ..decode.filter_tables import EVERY_TAP
from ..decode.image import coded_rect
from ..decode.planes import DecodedPlanes
from ..decode.window import fill_strips, load_window, strip_at
from ..decode.workspace import WORKSPACES
from ..encode.search_state import SEARCH_STATES
from .statistics import TrainingExample

_DOWN, _ACROSS = lane_places()
_PLACE = _DOWN * L.FILTER_PLACES + _ACROSS
SETS = L.FILTER_CLASSES * L.FILTER_PLACES**2
"""The number of sets of weights in one role: one for each class and place."""


class _FilterSamples(NamedTuple):
    rows: Array  # for each pixel: its taps' differences and its error, in steps, and a constant 1
    sets: Array  # for each pixel: the set of weights that filters it


def by_set(model: Model, example: TrainingExample) -> Iterator[tuple[int, Array]]:
    """Yield each set's number and its rows of `_FilterSamples`. Chroma's sets follow luma's."""
    for plane, (rows, sets) in enumerate(_by_plane(model, example)):
        order = np.argsort(sets, kind="stable")
        found, starts = np.unique(sets[order], return_index=True)
        numbers = found + SETS * min(plane, L.CHROMA)
        yield from zip(numbers.tolist(), np.split(rows[order], starts[1:]), strict=False)


def _by_plane(model: Model, example: TrainingExample) -> Iterator[_FilterSamples]:
    encoder = example.encoder(model)
    header, rect = encoder.plan.header, coded_rect(example.bounds)
    index = model.prepared(loading.load_filter, header.tune).contents
    with WORKSPACES.borrowed() as space, SEARCH_STATES.borrowed() as search:
        encoder.encode(example.bounds, space.state, search)
        planes, size = space.planes(rect), rect.height * rect.width
        for plane in range(encoder.planes):
            rows = np.empty((size, index["taps"][0] + 2), np.float32)
            samples, source = (
                _FilterSamples(rows, np.empty(size, np.uint16)),
                search["source"][0, plane],
            )
            done = _sample_plane(space.work, index, planes, plane, header.step, source, samples)
            yield _FilterSamples(rows[:done], samples.sets[:done])


@kernel
def _sample_plane(
    filter_state: Array,
    contents: Array,
    planes: DecodedPlanes,
    plane: int,
    step: int,
    source: Array,
    out: _FilterSamples,
) -> int:
    """Make a sample of each pixel that is filtered, and return how many there are."""
    work, index, done = filter_state[0], contents[0], 0
    work.step = 0
    for top in range(0, planes.rect.height, L.REGION):
        for left in range(0, planes.rect.width, L.REGION):
            if is_flat_chroma(planes, plane, top, left):
                continue
            postfilter.set_step(work, index, postfilter.step_at(step, planes, top, left))
            load_window(work, planes, plane, top, left, L.MAX_REACH)
            fill_strips(work, L.MAX_REACH)
            wanted = classify_cells(work, planes, plane, top, left)
            for cell in range(L.CELLS_PER_REGION):
                if (wanted >> cell) & 1:
                    y, x = (
                        top + L.CELL * (cell // L.CELLS_ACROSS),
                        left + L.CELL * (cell % L.CELLS_ACROSS),
                    )
                    _sample_cell(
                        work, index, cell, source[y:, x:], out.rows[done:], out.sets[done:]
                    )
                    done += L.CELL_AREA
    return done


@kernel(inner=True)
def _sample_cell(
    work: Record, index: Record, cell: int, source: Array, rows: Array, sets: Array
) -> None:
    at, taps, offsets = strip_at(cell), index.taps, index.offsets[EVERY_TAP]
    centre, unit = simd.load(work.strips, at, 16), np.float32(8 / work.step)
    # The filter's output is not needed here, so `work.filtered` serves as temporary storage.
    for tap in range(0, taps, 2):
        limits = simd.load(work.limits, 16 * tap, 32)
        simd.store(work.filtered, 16 * tap, postfilter.differences(work, offsets, at, tap, limits))
    simd.store(work.filtered, 16 * taps, centre)
    for lane in range(L.CELL_AREA):
        for tap in range(taps + 1):
            rows[lane, tap] = simd.total(simd.load(work.filtered, 16 * tap + lane, 1))
        rows[lane, taps] = source[lane // L.CELL, lane % L.CELL] - rows[lane, taps]
        for tap in range(taps + 1):
            rows[lane, tap] *= unit
        rows[lane, taps + 1] = 1
        sets[lane] = work.classes[cell] * L.FILTER_PLACES**2 + _PLACE[work.edges[cell], lane]
