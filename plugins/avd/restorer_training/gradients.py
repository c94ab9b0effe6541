"""The forward and backward passes of the restorer's network, in plain numpy.

A batch of planes has shape (8, 8, rows, columns, crops). The position within the block comes first,
so that shifting the grid takes four slices and each layer is one large matrix product.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from vq_avd.restorer import network
from vq_avd.restorer.network import ON_GRID, RestorerPass
from vqcore import Array
from vqcore.toolkit.dct import BLOCK_BASIS

Backward = Callable[[Array], list[Array]]
"""A backward pass, which returns the gradients of its weights.

It also turns the gradient of its output into the gradient of its input, in place.
"""


class QuantizedCrops(NamedTuple):
    """Crops after JPEG's quantization."""

    indices: Array
    """(64, rows, columns, crops)"""
    steps: Array
    """(64, crops)"""
    guide: Array | None = None
    """For chroma planes, the luma at the same size."""


def plain_decode(batch: QuantizedCrops) -> Array:
    """Return the planes that the inverse DCT gives, centred on zero."""
    values = (batch.indices * batch.steps[:, None, None]).reshape(64, -1)
    return (BLOCK_BASIS.T @ values).reshape(8, 8, *batch.indices.shape[1:])


def run(passes: list[RestorerPass], batch: QuantizedCrops) -> tuple[Array, list[Backward]]:
    """Run the forward passes. Return the restored planes, and each pass's backward function."""
    planes, cells = plain_decode(batch), _QuantizationCells.of(batch)
    backward_passes = [
        _on_grid_pass(each, planes, cells)
        if each.shift == ON_GRID
        else _shifted_pass(each, planes, batch)
        for each in passes
    ]
    return planes, backward_passes


def _quarters(shift: tuple[int, int]) -> Iterator[tuple[Any, Any]]:
    """Yield each quarter of the shifted blocks, as its index in the blocks and in the planes."""
    down, right = (
        [(np.s_[: 8 - by], np.s_[by:], np.s_[:-1]), (np.s_[8 - by :], np.s_[:by], np.s_[1:])]
        for by in shift
    )
    for (i, y, rows), (j, x, columns) in itertools.product(down, right):
        yield (i, j), (y, x, rows, columns)


def _cut(planes: Array, shift: tuple[int, int]) -> Array:
    _, _, rows, columns, crops = planes.shape
    blocks = np.empty((8, 8, rows - 1, columns - 1, crops), planes.dtype)
    for inside, outside in _quarters(shift):
        blocks[inside] = planes[outside]
    return blocks.reshape(64, -1)


def _add(planes: Array, shift: tuple[int, int], blocks: Array) -> None:
    _, _, rows, columns, crops = planes.shape
    blocks = blocks.reshape(8, 8, rows - 1, columns - 1, crops)
    for inside, outside in _quarters(shift):
        planes[outside] += blocks[inside]


def _apply_gains(
    weights: RestorerPass, features: Array, scales: Any, table_features: Array
) -> tuple[Array, Callable[[Array], tuple[Array, list[Array]]]]:
    """Multiply features (sets, 64, blocks) by their classes' gains, and sum over the sets.

    Return the result and its backward function.
    """
    count = features.shape[-1]
    magnitudes = np.abs(features)
    inverse = 1 / (magnitudes + scales)
    magnitudes *= inverse
    classifier_inputs = np.concatenate([magnitudes.reshape(-1, count), table_features])
    classes = np.ones((len(weights.classifier) + 1, count), features.dtype)
    np.maximum(weights.classifier @ classifier_inputs, 0, out=classes[:-1])
    gains = (weights.gains @ classes).reshape(features.shape)

    def backward(d_out: Array) -> tuple[Array, list[Array]]:
        d_gains = (d_out * features).reshape(-1, count)
        d_classes = weights.gains[:, :-1].T @ d_gains
        d_classes *= classes[:-1] > 0
        d_features = (weights.classifier[:, : -network.TABLE_FEATURES].T @ d_classes).reshape(
            features.shape
        )
        d_features *= np.sign(features) * inverse * (1 - magnitudes)
        d_features += d_out * gains
        return d_features, [d_classes @ classifier_inputs.T, d_gains @ classes.T]

    return np.einsum("sij,sij->ij", gains, features), backward


def _shifted_pass(weights: RestorerPass, planes: Array, batch: QuantizedCrops) -> Backward:
    shift, blocks = weights.shift, _cut(planes, weights.shift)
    inputs = blocks[None]
    if batch.guide is not None:
        guide = _cut(batch.guide, shift)
        guide -= guide.mean(axis=0)
        unit = guide / (np.square(guide).sum(axis=0) + network.GUIDE_FLOOR)
        inputs = np.stack([blocks, guide * (unit * blocks).sum(axis=0) - blocks])
    analysis = network.remove_dc(weights.analysis)
    repeats = blocks.shape[1] // batch.steps.shape[1]
    scales = np.tile(network.feature_scales(batch.steps, shift), repeats)
    table_features = np.tile(network.table_features(batch.steps), repeats)
    amounts, gains_backward = _apply_gains(weights, analysis @ inputs, scales, table_features)
    _add(planes, shift, weights.code_vectors @ amounts)

    def backward(d_planes: Array) -> list[Array]:
        d_out = _cut(d_planes, shift)
        d_features, found = gains_backward(weights.code_vectors.T @ d_out)
        d_blocks, *d_guided = analysis.T @ d_features
        for d_residual in d_guided:
            d_blocks += unit * (guide * d_residual).sum(axis=0) - d_residual
        _add(d_planes, shift, d_blocks)
        d_analysis = (d_features @ inputs.swapaxes(1, 2)).sum(axis=0)
        return [*found, network.remove_dc(d_analysis), d_out @ amounts.T]

    return backward


class _QuantizationCells(NamedTuple):
    """The inputs that all passes on JPEG's grid share, with one column for each block."""

    indices: Array
    steps: Array
    soft_signs: Array
    table_features: Array

    @classmethod
    def of(cls, batch: QuantizedCrops) -> "_QuantizationCells":
        indices = batch.indices.reshape(64, -1)
        steps = np.tile(batch.steps, indices.shape[1] // batch.steps.shape[1])
        soft_signs = indices / (np.abs(indices) + 1)
        soft_signs[0] = 0
        return cls(indices, steps, soft_signs, network.table_features(steps))


def _on_grid_pass(weights: RestorerPass, planes: Array, cells: _QuantizationCells) -> Backward:
    flat = planes.reshape(64, -1)
    clipped = flat.clip(-128, 127)
    in_range = clipped == flat
    offsets = BLOCK_BASIS @ clipped / cells.steps - cells.indices
    features = np.stack([offsets, cells.soft_signs])
    moves, gains_backward = _apply_gains(
        weights, features, network.FEATURE_SCALE, cells.table_features
    )
    offsets += moves
    flat[:] = BLOCK_BASIS.T @ ((cells.indices + offsets.clip(-0.5, 0.5)) * cells.steps)

    def backward(d_planes: Array) -> list[Array]:
        d_flat = d_planes.reshape(64, -1)
        d_offsets = BLOCK_BASIS @ d_flat * cells.steps * (np.abs(offsets) < 0.5)
        d_features, found = gains_backward(d_offsets)
        d_flat[:] = BLOCK_BASIS.T @ ((d_offsets + d_features[0]) / cells.steps) * in_range
        return found

    return backward
