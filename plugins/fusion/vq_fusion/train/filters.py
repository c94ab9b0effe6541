"""Fits the post-filter by least squares, for each class of cell and each place in a block."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, simd

from .. import layout as L
from .. import parts
from ..decode import postfilter
from ..decode.grains import lane_places, sort_cells
from ..decode.picture import box_of
from ..decode.planes import Planes
from ..decode.window import cut_strips, load_window, strip_at
from ..decode.workspace import WORKSPACES
from ..encode.scratch import SEARCHES
from ..records import Record
from . import fit
from .statistics import Example

_DOWN, _ACROSS = lane_places()
_PLACE = _DOWN * L.FILTER_PLACES + _ACROSS
_SETS = L.FILTER_CLASSES * L.FILTER_PLACES**2
_RIDGE = 300
# The squared steps of error that a tap must remove from each pixel, to be worth its time.
_TAP_PRICE = 6e-5
# A seam in a smooth area is little squared error but catches the eye, so there luma always has the
# taps that reach far, and chroma the nearest.
_SMOOTH_CLASSES, _SMOOTH_TAPS = 4, [[20], [4]]


class _Samples(NamedTuple):
    rows: Array  # for each pixel: its taps and its error, in steps, and a 1
    sets: Array  # the set of weights that it is filtered with


def gather(model: Model, examples: Sequence[Example]) -> Array:
    """Return the moments of one tune's samples, as (roles, sets, taps + 2, taps + 2)."""
    size = len(model.prepared(parts.read_shared).taps) + 2
    moments = np.zeros((2, _SETS, size, size), np.float32)
    for example in examples:
        for plane, (rows, sets) in enumerate(_samples(model, example)):
            order = np.argsort(sets, kind="stable")
            found, starts = np.unique(sets[order], return_index=True)
            for which, part in zip(found, np.split(rows[order], starts[1:]), strict=True):
                moments[min(plane, 1), which] += part.T @ part
    return moments


def _samples(model: Model, example: Example) -> Iterator[_Samples]:
    """Code an example, and yield the samples of each plane."""
    encoder = example.encoder(model)
    settings, box = encoder.plan.settings, box_of(example.bounds)
    index = model.prepared(postfilter.prepare, settings.tune).contents
    with WORKSPACES.borrowed() as space, SEARCHES.borrowed() as search:
        encoder.encode(example.bounds, space.state, search)
        planes, size = space.planes(box), box.bottom * box.right
        for plane in range(encoder.planes):
            rows = np.empty((size, index["taps"][0] + 2), np.float32)
            samples, source = _Samples(rows, np.empty(size, np.uint16)), search["source"][0, plane]
            done = _sample_plane(space.work, index, planes, plane, settings.step, source, samples)
            yield _Samples(rows[:done], samples.sets[:done])


@kernel
def _sample_plane(
    scratch: Array,
    contents: Array,
    planes: Planes,
    plane: int,
    step: int,
    source: Array,
    out: _Samples,
) -> int:
    """Make a sample of each pixel that is filtered, and return how many there are."""
    work, index, done = scratch[0], contents[0], 0
    work.step = 0
    for top in range(0, planes.box.bottom, L.REGION):
        for left in range(0, planes.box.right, L.REGION):
            postfilter.set_step(work, index, postfilter.step_at(step, planes, top, left))
            load_window(work, planes, plane, top, left)
            cut_strips(work, L.MAX_REACH)
            wanted = sort_cells(work, planes, plane, top, left)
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
    at, taps = strip_at(cell), index.taps
    centre, unit = simd.load(work.strips, at, 16), np.float32(8 / work.step)
    # The filter's output is not needed here, so its room holds the vectors.
    for tap in range(0, taps, 2):
        limits = simd.load(work.limits, 16 * tap, 32)
        simd.store(work.filtered, 16 * tap, postfilter.differences(work, index, at, tap, limits))
    simd.store(work.filtered, 16 * taps, centre)
    for lane in range(L.CELL_AREA):
        for tap in range(taps + 1):
            rows[lane, tap] = simd.total(simd.load(work.filtered, 16 * tap + lane, 1))
        rows[lane, taps] = source[lane // L.CELL, lane % L.CELL] - rows[lane, taps]
        for tap in range(taps + 1):
            rows[lane, tap] *= unit
        rows[lane, taps + 1] = 1
        sets[lane] = work.kinds[cell] * L.FILTER_PLACES**2 + _PLACE[work.seams[cell], lane]


def refit(prior: Array, moments: Array) -> Array:
    """Fit one tune's filters, a class at a time, since all at once would take much memory."""
    moments = moments.reshape(2, L.FILTER_CLASSES, L.FILTER_PLACES**2, *moments.shape[2:])
    least = np.zeros((2, L.FILTER_CLASSES), int)
    least[:, :_SMOOTH_CLASSES] = _SMOOTH_TAPS
    fitted = np.empty_like(prior)
    for which in np.ndindex(least.shape):
        own = moments[which].astype(np.float64)
        count = max(_worthwhile_taps(own), int(least[which]))
        fitted[which] = _refit_class(prior[which], own, count)
    return fitted


def _refit_class(prior: Array, moments: Array, count: int) -> Array:
    """Fit the first `count` taps. What the places share is fitted first, as their prior."""
    taps = prior.shape[-1]
    used = (np.arange(taps) < count)[:, None]
    weights = prior.reshape(-1, taps, 1) * used / (1 << L.FILTER_BITS)
    inputs = np.where(used & used.T, moments[:, :taps, :taps], 0)
    wanted = np.where(used, moments[:, :taps, taps : taps + 1], 0)
    missed = (wanted - inputs @ weights).sum(axis=0)
    weights = weights + np.linalg.solve(inputs.sum(axis=0) + 200 * np.eye(taps), missed)
    weights += np.linalg.solve(inputs + _RIDGE * np.eye(taps), wanted - inputs @ weights)
    return fit.fixed(weights, L.FILTER_BITS).clip(-511, 511).reshape(prior.shape)


def shared_changes(prior: Array, moments: Array, grid: int) -> tuple[Array, Array]:
    """Fit one tune's filters by a change that all places of a class share, which packs well.

    Return them, and the squared steps of error that each class's change removes.
    """
    taps = prior.shape[-1]
    moments = moments.reshape(2, L.FILTER_CLASSES, L.FILTER_PLACES**2, *moments.shape[2:])
    fitted, gains = prior.copy(), np.zeros(prior.shape[:2])
    for which, count in np.ndenumerate(postfilter.tap_counts(prior)):
        own = moments[which].astype(np.float64)
        weights = prior[which].reshape(-1, taps, 1) / (1 << L.FILTER_BITS)
        missed = (own[:, :count, taps] - (own[:, :count, :taps] @ weights)[..., 0]).sum(axis=0)
        inputs = own[:, :count, :count].sum(axis=0)
        change = np.linalg.solve(inputs + _RIDGE * np.eye(count), missed)
        change = np.rint(change * ((1 << L.FILTER_BITS) / grid)) * grid
        fitted[which][..., :count] = (prior[which][..., :count] + change).clip(-511, 511)
        change /= 1 << L.FILTER_BITS
        gains[which] = 2 * change @ missed - change @ inputs @ change
    return fitted, gains


def _worthwhile_taps(moments: Array) -> int:
    """Return the number of a class's taps at which their gain most exceeds their price."""
    taps = moments.shape[-1] - 2
    factor = np.linalg.cholesky(moments[:, :taps, :taps] + _RIDGE * np.eye(taps))
    gains = np.square(np.linalg.solve(factor, moments[:, :taps, taps : taps + 1]))[..., 0]
    error, pixels = moments[:, -2, -2, None], moments[:, -1, -1, None]
    # Even a useless tap seems to gain about one pixel's error.
    net = (gains - error / (pixels + _RIDGE) - _TAP_PRICE * pixels).sum(axis=0).cumsum()
    return 4 * int(np.pad(net[3::4], (1, 0)).argmax())
