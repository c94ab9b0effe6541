"""Runs the restorer's passes over a component, sixteen blocks at a time.

`network` defines a pass. `plugins/avd/restorer_training/gradients.py` computes the same in plain
numpy.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, map_threads, simd, thread_count
from vqcore.toolkit.dct import BLOCK_BASIS

from . import linear, network, planes
from .linear import PairedInputs, RestorerLayer, load_row, store_row
from .network import FEATURE_SCALE, GUIDE_FLOOR, ON_GRID, TABLE_FEATURES, RestorerPass
from .planes import LANES, ComponentGrid

_MIN_BLOCKS_PER_THREAD = 2048
# Blocks whose samples span less than this have nothing to correct, and are skipped. Skies and
# screenshots have many such blocks.
_FLAT = 1 / 32
# The limits to which the inputs of each matrix are clipped.
_MAX_PIXEL, _MAX_CLASS, _MAX_AMOUNT, _MAX_COEFFICIENT = 512, 16, 1024, 2048
_INVERSE_DCT = linear.prepare(BLOCK_BASIS.T, _MAX_COEFFICIENT)
_NO_GUIDE = np.zeros((0, 0), np.float32)


class _PassLayers(NamedTuple):
    """The layers of one pass, prepared for one quantization table."""

    shift: tuple[int, int]
    analysis: RestorerLayer
    classifier: RestorerLayer
    gains: RestorerLayer
    code_vectors: RestorerLayer
    scales: Array
    """(64): the magnitude at which each feature's normalised magnitude is one half."""


class _PassScratch(NamedTuple):
    """One thread's scratch space. Each of the first six arrays is (count, LANES)."""

    pixels: Array
    guide: Array
    features: Array
    magnitudes: Array
    gains: Array
    classes: Array
    packed: PairedInputs


def run(
    model: Model,
    grid: ComponentGrid,
    indices: Array,
    steps: Array,
    guide: Array | None,
    max_threads: int | None,
) -> Array:
    """Return the restored raster for indices (rows, columns, 8, 8).

    For a chroma component, `guide` is the restored luma as a raster of the same size.
    """
    index_plane, plane, luma = grid.zeros(np.int16), grid.zeros(np.float32), _NO_GUIDE
    planes.indices_to_plane(indices, index_plane)
    del indices
    if guide is not None:
        luma = grid.zeros(np.float32)
        planes.from_raster(np.pad(guide, 8, "symmetric"), luma)
    chain = _chain(model, "luma" if guide is None else "chroma", tuple(steps.tolist()))
    steps, inside_mask = steps.astype(np.float32), grid.whole_blocks()
    ranges = _thread_ranges(
        grid.size, max(len(each.classifier.bias) for each in chain), max_threads
    )

    def run_pass(job: Callable[..., None], *arguments: object) -> None:
        map_threads(lambda thread_range: job(plane, *arguments, *thread_range), ranges, len(ranges))

    run_pass(_inverse_dct, index_plane, steps, _INVERSE_DCT)
    for weights in chain:
        if weights.shift == ON_GRID:
            run_pass(_on_grid_pass, index_plane, steps, weights)
        else:
            run_pass(_shifted_pass, luma, grid.offsets(weights.shift, plane), inside_mask, weights)
    raster = np.empty((grid.rows * 8, grid.columns * 8), np.int16)
    planes.to_raster(plane, raster)
    return raster


def _thread_ranges(
    blocks: int, classes: int, max_threads: int | None
) -> list[tuple[_PassScratch, int, int]]:
    """Divide the blocks among threads, and return each thread's scratch space and range.

    The blocks of one pass do not overlap, so the division does not affect the result.
    """
    size = max(-(-blocks // (thread_count(max_threads) * LANES)) * LANES, _MIN_BLOCKS_PER_THREAD)
    ranges = []
    for start in range(0, blocks, size):
        space = simd.aligned(np.zeros((6, max(classes, 128), LANES), np.float32))
        scratch = _PassScratch._make([*space, PairedInputs.empty(space.shape[1])])
        ranges.append((scratch, start, min(start + size, blocks)))
    return ranges


@functools.lru_cache(maxsize=8)
def _chain(model: Model, name: str, steps: tuple[int, ...]) -> list[_PassLayers]:
    """Prepare a chain for a table. It is cached, since files from one source share their tables."""
    column = np.array(steps, np.float32)[:, None]
    return [_prepare_pass(each, column) for each in model.prepared(network.read_passes, name)]


def _prepare_pass(each: RestorerPass, steps: Array) -> _PassLayers:
    scales = np.full(64, FEATURE_SCALE, np.float32)
    if each.shift != ON_GRID:
        scales[:] = network.feature_scales(steps, each.shift)[:, 0]
    table_bias = each.classifier[:, -TABLE_FEATURES:] @ network.table_features(steps)[:, 0]
    return _PassLayers(
        each.shift,
        linear.prepare(each.analysis, _MAX_PIXEL),
        linear.prepare(each.classifier[:, :-TABLE_FEATURES], 1, table_bias, 0.0),
        linear.prepare(each.gains[:, :-1], _MAX_CLASS, each.gains[:, -1]),
        _INVERSE_DCT if each.shift == ON_GRID else linear.prepare(each.code_vectors, _MAX_AMOUNT),
        scales,
    )


@kernel(inner=True, fastmath=True)
def _apply_gains(weights: _PassLayers, scratch: _PassScratch) -> None:
    """Classify the blocks, and multiply their features by the resulting gains.

    The products, summed over the sets of features, replace the first 64 rows of `scratch.gains`.
    """
    count = len(weights.gains.bias)
    for feature in range(count):
        size = _absolute(load_row(scratch.features, feature))
        store_row(scratch.magnitudes, feature, size / (size + weights.scales[feature & 63]))
    linear.apply(weights.classifier, scratch.magnitudes, scratch.classes, scratch.packed)
    linear.apply(weights.gains, scratch.classes, scratch.gains, scratch.packed)
    for feature in range(64):
        amount = load_row(scratch.gains, feature) * load_row(scratch.features, feature)
        if count > 64:
            amount += load_row(scratch.gains, feature + 64) * load_row(
                scratch.features, feature + 64
            )
        store_row(scratch.gains, feature, amount)


@kernel(inline=True)
def _absolute(vector: simd.Vec) -> simd.Vec:
    return simd.maximum(vector, 0 - vector)


@kernel(fastmath=True)
def _shifted_pass(
    plane: Array,
    luma: Array,
    offsets: Array,
    inside_mask: Array,
    weights: _PassLayers,
    scratch: _PassScratch,
    start: int,
    stop: int,
) -> None:
    """Correct the shifted blocks from `start` to `stop`."""
    for block in range(start, stop, LANES):
        if _gather(plane, offsets, block, scratch.pixels) < _FLAT:
            continue
        linear.apply(weights.analysis, scratch.pixels, scratch.features, scratch.packed)
        if len(luma):
            _gather(luma, offsets, block, scratch.guide)
            _guide_residual(scratch)
            linear.apply(weights.analysis, scratch.guide, scratch.features[64:], scratch.packed)
        _apply_gains(weights, scratch)
        linear.apply(weights.code_vectors, scratch.gains, scratch.features, scratch.packed)
        mask = simd.load(inside_mask, block, LANES)
        for position in range(64):
            corrected = (
                load_row(scratch.pixels, position) + load_row(scratch.features, position) * mask
            )
            simd.store(plane, offsets[position] + block, corrected)


@kernel(inner=True)
def _gather(plane: Array, offsets: Array, block: int, target: Array) -> float:
    """Copy sixteen shifted blocks, and return the largest range of samples within any one."""
    low = high = simd.load(plane, offsets[0] + block, LANES)
    for position in range(64):
        samples = simd.load(plane, offsets[position] + block, LANES)
        store_row(target, position, samples)
        low, high = simd.minimum(low, samples), simd.maximum(high, samples)
    return simd.greatest(high - low)


@kernel(inner=True, fastmath=True)
def _guide_residual(scratch: _PassScratch) -> None:
    """Replace the guide with its least-squares fit to the pixels, minus the pixels."""
    mean = energy = covariance = simd.splat(np.float32(0), LANES)
    for position in range(64):
        mean += load_row(scratch.guide, position) * (1 / 64)
    for position in range(64):
        centred = load_row(scratch.guide, position) - mean
        energy += centred * centred
        covariance += centred * load_row(scratch.pixels, position)
    slope = covariance / (energy + GUIDE_FLOOR)
    for position in range(64):
        fitted = (load_row(scratch.guide, position) - mean) * slope
        store_row(scratch.guide, position, fitted - load_row(scratch.pixels, position))


@kernel(inline=True)
def _indices(index_plane: Array, position: int, block: int) -> simd.Vec:
    return simd.cast(
        simd.load(index_plane, position * index_plane.shape[1] + block, LANES), np.float32
    )


@kernel(inner=True)
def _put_blocks(inverse: RestorerLayer, scratch: _PassScratch, plane: Array, block: int) -> None:
    """Inverse-transform the coefficients in `scratch.features`, and write the blocks."""
    linear.apply(inverse, scratch.features, scratch.pixels, scratch.packed)
    for position in range(64):
        simd.store(plane, position * plane.shape[1] + block, load_row(scratch.pixels, position))


@kernel
def _inverse_dct(
    plane: Array,
    index_plane: Array,
    steps: Array,
    inverse: RestorerLayer,
    scratch: _PassScratch,
    start: int,
    stop: int,
) -> None:
    """Apply the plain inverse DCT to the blocks from `start` to `stop`."""
    for block in range(start, stop, LANES):
        for position in range(64):
            store_row(
                scratch.features, position, _indices(index_plane, position, block) * steps[position]
            )
        _put_blocks(inverse, scratch, plane, block)


@kernel(fastmath=True)
def _on_grid_pass(
    plane: Array,
    index_plane: Array,
    steps: Array,
    weights: _PassLayers,
    scratch: _PassScratch,
    start: int,
    stop: int,
) -> None:
    """Correct the blocks from `start` to `stop`, within their quantization cells."""
    for block in range(start, stop, LANES):
        for position in range(64):
            samples = simd.load(plane, position * plane.shape[1] + block, LANES)
            store_row(scratch.pixels, position, simd.minimum(simd.maximum(samples, -128), 127))
        linear.apply(weights.analysis, scratch.pixels, scratch.features, scratch.packed)
        _cell_features(index_plane, steps, block, scratch)
        _apply_gains(weights, scratch)
        for position in range(64):
            offset = load_row(scratch.features, position) + load_row(scratch.gains, position)
            inside = simd.minimum(simd.maximum(offset, -0.5), 0.5)
            store_row(
                scratch.features,
                position,
                (_indices(index_plane, position, block) + inside) * steps[position],
            )
        _put_blocks(weights.code_vectors, scratch, plane, block)


@kernel(inner=True, fastmath=True)
def _cell_features(index_plane: Array, steps: Array, block: int, scratch: _PassScratch) -> None:
    """Turn DCT coefficients into the two sets of features of a pass on JPEG's grid.

    The first set is each coefficient's offset from its index, in steps. The second is index /
    (|index| + 1), or 0 for the DC.
    """
    for position in range(64):
        index = _indices(index_plane, position, block)
        store_row(
            scratch.features,
            position,
            load_row(scratch.features, position) * (1 / steps[position]) - index,
        )
        store_row(
            scratch.features, position + 64, index * min(position, 1) / (_absolute(index) + 1)
        )
