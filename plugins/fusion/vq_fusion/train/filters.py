"""Fits the post-filter by least squares, for each class of cell and each place in a block."""

from collections.abc import Sequence

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Tile, kernel, simd
from vqcore.toolkit.simd import wide

from .. import layout as L
from .. import parts
from ..decode import postfilter
from ..decode.picture import read_planes
from ..decode.state import STATE
from ..encode import tables
from ..encode.picture import encode_tile
from ..records import Record
from . import fit
from .statistics import Example

_PLACES = postfilter.lane_places()
_PLACE = _PLACES[0] * L.FILTER_PLACES + _PLACES[1]
_SETS = L.FILTER_CLASSES * L.FILTER_PLACES**2
_RIDGE = 300
# The squared steps of error that a tap must remove from each pixel, to be worth its time.
_TAP_PRICE = 2.5e-5
# A seam in a smooth area is little squared error but catches the eye, so there luma always has the
# taps that reach far, and chroma the nearest.
_SMOOTH_CLASSES, _SMOOTH_TAPS = 4, [[20], [4]]


def gather(model: Model, examples: Sequence[Example]) -> Array:
    """The moments of the taps, the error and 1: (roles, sets, taps + 2, taps + 2). For one tune."""
    size = len(model.prepared(parts.read).taps) + 2
    moments = np.zeros((2, _SETS, size, size), np.float32)
    for example in examples:
        for plane, (rows, sets) in enumerate(_samples(model, example)):
            order = np.argsort(sets, kind="stable")
            found, starts = np.unique(sets[order], return_index=True)
            for which, part in zip(found, np.split(rows[order], starts[1:]), strict=True):
                moments[min(plane, 1), which] += part.T @ part
    return moments


def _samples(model: Model, example: Example) -> list[tuple[Array, Array]]:
    height, width, count = example.pixels.shape
    plan = example.plan(model)
    with STATE.borrowed() as state, tables.SEARCH.borrowed() as search:
        stream = encode_tile(example.pixels, Tile(0, 0, height, width), plan, model, state, search)
        sources = search["source"][0, :count, : (height + 3) & ~3, : (width + 3) & ~3].copy()
    _, planes = read_planes(plan.settings.payload(count, [stream]), (height, width, count), model)
    filter, work = model.prepared(postfilter.prepare, plan.settings.tune), postfilter.WORK.new()
    samples = []
    for plane, source in enumerate(sources):
        rows = np.empty((source.size, len(filter.offsets) + 2), np.float32)
        sets = np.empty(source.size, np.uint16)
        given = (planes.pixels[plane], planes.cells[plane], planes.offsets, source)
        done = _sample_plane(work, filter, given, (plane, plan.settings.step), rows, sets)
        samples.append((rows[:done], sets[:done]))
    return samples


@kernel
def _sample_plane(
    scratch: Array,
    filter: postfilter.Filter,
    given: tuple[Array, ...],
    plane_and_step: tuple[int, int],
    rows: Array,
    sets: Array,
) -> int:
    """For each filtered pixel, its taps and its error in steps, a 1, and its set of weights.

    Returns how many there are.
    """
    work, (pixels, cells, offsets, source), done = scratch[0], given, 0
    plane, step = plane_and_step
    for top in range(0, source.shape[0], L.REGION):
        for left in range(0, source.shape[1], L.REGION):
            postfilter.set_step(work, filter, postfilter.step_at(step, offsets, top, left))
            height, width = postfilter.load_strips(work, pixels, top, left)
            postfilter.find_grains(work, width)
            for y in range(top, top + height, 4):
                for x in range(left, left + width, 4):
                    cell, at = wide(cells[y >> 2, x >> 2]), postfilter.cell_at(y - top, x - left)
                    edges = postfilter.edges_of(cell, y, x)
                    if postfilter.is_filtered(plane, cell, edges):
                        _sample_cell(work, filter, at, source[y : y + 4, x : x + 4], rows[done:])
                        first = (
                            postfilter.class_of(work, y - top, x - left, cell) * L.FILTER_PLACES**2
                        )
                        for lane in range(16):
                            sets[done + lane] = first + _PLACE[edges, lane]
                        done += 16
    return done


@kernel(inner=True)
def _sample_cell(
    work: Record, filter: postfilter.Filter, at: int, wanted: Array, rows: Array
) -> None:
    centre, unit = simd.load(work.strips, at, 16), np.float32(8 / work.step)
    for tap in range(0, len(filter.offsets), 2):
        simd.store(work.filtered, 16 * tap, postfilter.differences(work, filter, at, tap, centre))
    simd.store(work.filtered, 1024, centre)
    for lane in range(16):
        for tap in range(len(filter.offsets)):
            rows[lane, tap] = work.filtered[16 * tap + lane] * unit
        rows[lane, -1] = 1
        rows[lane, -2] = (wanted[lane >> 2, lane & 3] - work.filtered[1024 + lane]) * unit


def refit(prior: Array, moments: Array, trust: float) -> Array:
    """One tune's filters. What a class's places have in common is fitted first, as their prior."""
    taps = prior.shape[-1]
    weights = prior.reshape(2, L.FILTER_CLASSES, -1, taps, 1) / (1 << postfilter.WEIGHT_BITS)
    moments = moments.reshape(2, L.FILTER_CLASSES, -1, taps + 2, taps + 2).astype(np.float64)
    inputs, wanted = moments[..., :taps, :taps], moments[..., :taps, taps : taps + 1]
    counts = np.maximum(_worthwhile_taps(moments), postfilter.tap_counts(prior))
    counts[:, :_SMOOTH_CLASSES] = np.maximum(counts[:, :_SMOOTH_CLASSES], _SMOOTH_TAPS)
    used = (np.arange(taps) < counts[..., None])[:, :, None, :, None]
    inputs, wanted = inputs * used * used.swapaxes(3, 4), wanted * used
    pooled = inputs.sum(axis=2, keepdims=True)
    missed = (wanted - inputs @ weights).sum(axis=2, keepdims=True)
    weights = weights + np.linalg.solve(pooled + 200 * trust * np.eye(taps), missed)
    weights += np.linalg.solve(inputs + _RIDGE * trust * np.eye(taps), wanted - inputs @ weights)
    return fit.fixed(weights, postfilter.WEIGHT_BITS).clip(-511, 511).reshape(prior.shape)


def _worthwhile_taps(moments: Array) -> Array:
    """For each class, the number of taps at which the gain most exceeds their price."""
    taps = moments.shape[-1] - 2
    factor = np.linalg.cholesky(moments[..., :taps, :taps] + _RIDGE * np.eye(taps))
    gains = np.square(np.linalg.solve(factor, moments[..., :taps, taps : taps + 1]))[..., 0]
    error, pixels = moments[..., -2, -2, None], moments[..., -1, -1, None]
    # Even a useless tap seems to gain about one pixel's error.
    net = (gains - error / (pixels + _RIDGE) - _TAP_PRICE * pixels).sum(axis=2).cumsum(axis=-1)
    return 4 * np.pad(net[..., 3::4], ((0, 0), (0, 0), (1, 0))).argmax(axis=-1)
