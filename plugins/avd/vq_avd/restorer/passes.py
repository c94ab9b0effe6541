"""Runs the restorer's passes over a component, sixteen blocks at a time.

`network` says what a pass is, and `training.gradients` is the same in plain numpy.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, map_threads, simd, thread_count
from vqcore.toolkit.dct import BLOCK_BASIS

from . import linear, network, planes
from .linear import Linear, Packed, line, set_line
from .network import CELL_SCALE, GUIDE_FLOOR, ON_GRID, TRAITS, Pass
from .planes import LANES, Grid

_LEAST_SHARE = 2048
# Blocks with less range than this have no terms to correct. Skies and screenshots have many.
_FLAT = 1 / 32
# What the inputs of the matrices are clipped to.
_MAX_PIXEL, _MAX_CLASS, _MAX_AMOUNT, _MAX_COEFFICIENT = 512, 16, 1024, 2048
_INVERSE_DCT = linear.prepare(BLOCK_BASIS.T, _MAX_COEFFICIENT)
_NO_GUIDE = np.zeros((0, 0), np.float32)


class _Weights(NamedTuple):
    """A pass, made ready for one quantization table."""

    shift: tuple[int, int]
    analysis: Linear
    classifier: Linear
    gains: Linear
    code_vectors: Linear
    scales: Array  # (64): the middling size of each term


class _Work(NamedTuple):
    """Scratch space. Each of the first six is (count, LANES)."""

    pixels: Array
    guide: Array
    terms: Array
    sizes: Array
    gains: Array
    classes: Array
    packed: Packed


def run(
    model: Model,
    grid: Grid,
    indices: Array,
    steps: Array,
    guide: Array | None,
    max_threads: int | None,
) -> Array:
    """The restored raster of indices (rows, columns, 8, 8). `guide` is a raster of its size."""
    cells, plane, luma = grid.zeros(np.int16), grid.zeros(np.float32), _NO_GUIDE
    planes.spread_indices(indices, cells)
    del indices
    if guide is not None:
        luma = grid.zeros(np.float32)
        planes.from_raster(np.pad(guide, 8, "symmetric"), luma)
    chain = _chain(model, "luma" if guide is None else "chroma", tuple(steps.tolist()))
    steps, whole = steps.astype(np.float32), grid.whole_blocks()
    shares = _shares(grid.size, max(len(each.classifier.bias) for each in chain), max_threads)

    def run_pass(job: Callable[..., None], *arguments: object) -> None:
        map_threads(lambda share: job(plane, *arguments, *share), shares, len(shares))

    run_pass(_decode, cells, steps, _INVERSE_DCT)
    for weights in chain:
        if weights.shift == ON_GRID:
            run_pass(_on_grid, cells, steps, weights)
        else:
            run_pass(_shifted, luma, grid.offsets(weights.shift, plane), whole, weights)
    raster = np.empty((grid.rows * 8, grid.columns * 8), np.int16)
    planes.to_raster(plane, raster)
    return raster


def _shares(blocks: int, classes: int, max_threads: int | None) -> list[tuple[_Work, int, int]]:
    """Each thread's space and blocks. No two blocks of a pass overlap, so any cut will do."""
    size = max(-(-blocks // (thread_count(max_threads) * LANES)) * LANES, _LEAST_SHARE)
    shares = []
    for start in range(0, blocks, size):
        space = simd.aligned(np.zeros((6, max(classes, 128), LANES), np.float32))
        work = _Work._make([*space, Packed.empty(space.shape[1])])
        shares.append((work, start, min(start + size, blocks)))
    return shares


@functools.lru_cache(maxsize=8)
def _chain(model: Model, name: str, steps: tuple[int, ...]) -> list[_Weights]:
    """Kept, since the files of one camera or program share their tables."""
    column = np.array(steps, np.float32)[:, None]
    return [_weights(each, column) for each in model.prepared(network.read_passes, name)]


def _weights(each: Pass, steps: Array) -> _Weights:
    scales = np.full(64, CELL_SCALE, np.float32)
    if each.shift != ON_GRID:
        scales[:] = network.term_scales(steps, each.shift)[:, 0]
    table_bias = each.classifier[:, -TRAITS:] @ network.traits(steps)[:, 0]
    return _Weights(
        each.shift,
        linear.prepare(each.analysis, _MAX_PIXEL),
        linear.prepare(each.classifier[:, :-TRAITS], 1, table_bias, 0.0),
        linear.prepare(each.gains[:, :-1], _MAX_CLASS, each.gains[:, -1]),
        _INVERSE_DCT if each.shift == ON_GRID else linear.prepare(each.code_vectors, _MAX_AMOUNT),
        scales,
    )


@kernel(inner=True, fastmath=True)
def _weigh(weights: _Weights, work: _Work) -> None:
    """Put the terms times their classes' gains, summed over the sets, in the first 64 gains."""
    count = len(weights.gains.bias)
    for term in range(count):
        size = _absolute(line(work.terms, term))
        set_line(work.sizes, term, size / (size + weights.scales[term & 63]))
    linear.apply(weights.classifier, work.sizes, work.classes, work.packed)
    linear.apply(weights.gains, work.classes, work.gains, work.packed)
    for term in range(64):
        amount = line(work.gains, term) * line(work.terms, term)
        if count > 64:
            amount += line(work.gains, term + 64) * line(work.terms, term + 64)
        set_line(work.gains, term, amount)


@kernel(inline=True)
def _absolute(vector: simd.Vec) -> simd.Vec:
    return simd.maximum(vector, 0 - vector)


@kernel(fastmath=True)
def _shifted(
    plane: Array,
    luma: Array,
    offsets: Array,
    whole: Array,
    weights: _Weights,
    work: _Work,
    start: int,
    stop: int,
) -> None:
    """Correct the shifted blocks from `start` to `stop`."""
    for block in range(start, stop, LANES):
        if _gather(plane, offsets, block, work.pixels) < _FLAT:
            continue
        linear.apply(weights.analysis, work.pixels, work.terms, work.packed)
        if len(luma):
            _gather(luma, offsets, block, work.guide)
            _miss_of_guide(work)
            linear.apply(weights.analysis, work.guide, work.terms[64:], work.packed)
        _weigh(weights, work)
        linear.apply(weights.code_vectors, work.gains, work.terms, work.packed)
        counts = simd.load(whole, block, LANES)
        for place in range(64):
            corrected = line(work.pixels, place) + line(work.terms, place) * counts
            simd.store(plane, offsets[place] + block, corrected)


@kernel(inner=True)
def _gather(plane: Array, offsets: Array, block: int, target: Array) -> float:
    """Copy sixteen shifted blocks. Returns the greatest range of samples within one of them."""
    low = high = simd.load(plane, offsets[0] + block, LANES)
    for place in range(64):
        samples = simd.load(plane, offsets[place] + block, LANES)
        set_line(target, place, samples)
        low, high = simd.minimum(low, samples), simd.maximum(high, samples)
    return simd.greatest(high - low)


@kernel(inner=True, fastmath=True)
def _miss_of_guide(work: _Work) -> None:
    """Replace the guide by its least-squares fit to the pixels, less the pixels."""
    mean = energy = overlap = simd.splat(np.float32(0), LANES)
    for place in range(64):
        mean += line(work.guide, place) * (1 / 64)
    for place in range(64):
        centred = line(work.guide, place) - mean
        energy += centred * centred
        overlap += centred * line(work.pixels, place)
    slope = overlap / (energy + GUIDE_FLOOR)
    for place in range(64):
        fitted = (line(work.guide, place) - mean) * slope
        set_line(work.guide, place, fitted - line(work.pixels, place))


@kernel(inline=True)
def _indices(cells: Array, place: int, block: int) -> simd.Vec:
    return simd.cast(simd.load(cells, place * cells.shape[1] + block, LANES), np.float32)


@kernel(inner=True)
def _put_blocks(inverse: Linear, work: _Work, plane: Array, block: int) -> None:
    """Write the blocks whose coefficients are in the terms."""
    linear.apply(inverse, work.terms, work.pixels, work.packed)
    for place in range(64):
        simd.store(plane, place * plane.shape[1] + block, line(work.pixels, place))


@kernel
def _decode(
    plane: Array, cells: Array, steps: Array, inverse: Linear, work: _Work, start: int, stop: int
) -> None:
    """The plain inverse DCT of the blocks from `start` to `stop`."""
    for block in range(start, stop, LANES):
        for place in range(64):
            set_line(work.terms, place, _indices(cells, place, block) * steps[place])
        _put_blocks(inverse, work, plane, block)


@kernel(fastmath=True)
def _on_grid(
    plane: Array, cells: Array, steps: Array, weights: _Weights, work: _Work, start: int, stop: int
) -> None:
    """Move each coefficient of the blocks from `start` to `stop` to its best place in its cell."""
    for block in range(start, stop, LANES):
        for place in range(64):
            samples = simd.load(plane, place * plane.shape[1] + block, LANES)
            set_line(work.pixels, place, simd.minimum(simd.maximum(samples, -128), 127))
        linear.apply(weights.analysis, work.pixels, work.terms, work.packed)
        _cell_terms(cells, steps, block, work)
        _weigh(weights, work)
        for place in range(64):
            offset = line(work.terms, place) + line(work.gains, place)
            inside = simd.minimum(simd.maximum(offset, -0.5), 0.5)
            set_line(work.terms, place, (_indices(cells, place, block) + inside) * steps[place])
        _put_blocks(weights.code_vectors, work, plane, block)


@kernel(inner=True, fastmath=True)
def _cell_terms(cells: Array, steps: Array, block: int, work: _Work) -> None:
    """Turn coefficients into their offsets from the indices, and the way away from zero."""
    for place in range(64):
        index = _indices(cells, place, block)
        set_line(work.terms, place, line(work.terms, place) * (1 / steps[place]) - index)
        set_line(work.terms, place + 64, index * min(place, 1) / (_absolute(index) + 1))
