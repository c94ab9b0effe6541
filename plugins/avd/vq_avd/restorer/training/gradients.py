"""The passes in plain numpy, each with the way back that gives its gradients.

A batch of planes is (8, 8, rows, columns, crops): the place in the block comes first, so that a
shift is four slices and every product is one large matrix product.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit.dct import BLOCK_BASIS

from .. import network
from ..network import ON_GRID, Pass

Back = Callable[[Array], list[Array]]
"""Turns the gradient of a pass's output into that of its input, in place. Returns its weights'."""


class Batch(NamedTuple):
    """Crops as JPEG left them."""

    indices: Array
    """(64, rows, columns, crops)"""
    steps: Array
    """(64, crops)"""
    guide: Array | None = None
    """Luma at the planes' size, where they are chroma."""


def plain_decode(batch: Batch) -> Array:
    """The planes that the inverse DCT gives, centred on zero."""
    values = (batch.indices * batch.steps[:, None, None]).reshape(64, -1)
    return (BLOCK_BASIS.T @ values).reshape(8, 8, *batch.indices.shape[1:])


def run(passes: list[Pass], batch: Batch) -> tuple[Array, list[Back]]:
    """The restored planes, and each pass's way back."""
    planes, cells = plain_decode(batch), _Cells.of(batch)
    backs = [
        _on_grid(each, planes, cells) if each.shift == ON_GRID else _shifted(each, planes, batch)
        for each in passes
    ]
    return planes, backs


def _quarters(shift: tuple[int, int]) -> Iterator[tuple[Any, Any]]:
    """The index of each quarter of the shifted blocks: in the blocks, and in the planes."""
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


def _weigh(
    weights: Pass, terms: Array, scales: Any, traits: Array
) -> tuple[Array, Callable[[Array], tuple[Array, list[Array]]]]:
    """Terms (sets, 64, blocks) times the gains of their classes, summed over the sets."""
    count = terms.shape[-1]
    sizes = np.abs(terms)
    inverse = 1 / (sizes + scales)
    sizes *= inverse
    features = np.concatenate([sizes.reshape(-1, count), traits])
    classes = np.ones((len(weights.classifier) + 1, count), terms.dtype)
    np.maximum(weights.classifier @ features, 0, out=classes[:-1])
    gains = (weights.gains @ classes).reshape(terms.shape)

    def back(d_out: Array) -> tuple[Array, list[Array]]:
        d_gains = (d_out * terms).reshape(-1, count)
        d_classes = weights.gains[:, :-1].T @ d_gains
        d_classes *= classes[:-1] > 0
        d_terms = (weights.classifier[:, : -network.TRAITS].T @ d_classes).reshape(terms.shape)
        d_terms *= np.sign(terms) * inverse * (1 - sizes)
        d_terms += d_out * gains
        return d_terms, [d_classes @ features.T, d_gains @ classes.T]

    return np.einsum("sij,sij->ij", gains, terms), back


def _shifted(weights: Pass, planes: Array, batch: Batch) -> Back:
    shift, blocks = weights.shift, _cut(planes, weights.shift)
    inputs = blocks[None]
    if batch.guide is not None:
        guide = _cut(batch.guide, shift)
        guide -= guide.mean(axis=0)
        unit = guide / (np.square(guide).sum(axis=0) + network.GUIDE_FLOOR)
        inputs = np.stack([blocks, guide * (unit * blocks).sum(axis=0) - blocks])
    analysis = network.blind_to_brightness(weights.analysis)
    repeats = blocks.shape[1] // batch.steps.shape[1]
    scales = np.tile(network.term_scales(batch.steps, shift), repeats)
    traits = np.tile(network.traits(batch.steps), repeats)
    amounts, weigh_back = _weigh(weights, analysis @ inputs, scales, traits)
    _add(planes, shift, weights.code_vectors @ amounts)

    def back(d_planes: Array) -> list[Array]:
        d_out = _cut(d_planes, shift)
        d_terms, found = weigh_back(weights.code_vectors.T @ d_out)
        d_blocks, *d_guided = analysis.T @ d_terms
        for d_miss in d_guided:
            d_blocks += unit * (guide * d_miss).sum(axis=0) - d_miss
        _add(d_planes, shift, d_blocks)
        d_analysis = (d_terms @ inputs.swapaxes(1, 2)).sum(axis=0)
        return [*found, network.blind_to_brightness(d_analysis), d_out @ amounts.T]

    return back


class _Cells(NamedTuple):
    """What all passes on the grid share, with one column for each block."""

    indices: Array
    steps: Array
    outward: Array
    traits: Array

    @classmethod
    def of(cls, batch: Batch) -> "_Cells":
        indices = batch.indices.reshape(64, -1)
        steps = np.tile(batch.steps, indices.shape[1] // batch.steps.shape[1])
        outward = indices / (np.abs(indices) + 1)
        outward[0] = 0
        return cls(indices, steps, outward, network.traits(steps))


def _on_grid(weights: Pass, planes: Array, cells: _Cells) -> Back:
    flat = planes.reshape(64, -1)
    clipped = flat.clip(-128, 127)
    in_range = clipped == flat
    offsets = BLOCK_BASIS @ clipped / cells.steps - cells.indices
    terms = np.stack([offsets, cells.outward])
    moves, weigh_back = _weigh(weights, terms, network.CELL_SCALE, cells.traits)
    offsets += moves
    flat[:] = BLOCK_BASIS.T @ ((cells.indices + offsets.clip(-0.5, 0.5)) * cells.steps)

    def back(d_planes: Array) -> list[Array]:
        d_flat = d_planes.reshape(64, -1)
        d_offsets = BLOCK_BASIS @ d_flat * cells.steps * (np.abs(offsets) < 0.5)
        d_terms, found = weigh_back(d_offsets)
        d_flat[:] = BLOCK_BASIS.T @ ((d_offsets + d_terms[0]) / cells.steps) * in_range
        return found

    return back
