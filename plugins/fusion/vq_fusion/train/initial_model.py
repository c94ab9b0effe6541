"""The initial model for training from scratch.

Each class starts as a square class of version 1, or as its transpose. A rectangular class is the
upper part of a square one, which works because a marginal of a Gaussian is also a Gaussian.
"""

import numpy as np

from vqcore import Array

from .. import layout as L
from .. import shapes
from ..model_arrays import ModelArrays, ShapeCodebook, ShapeLogits
from ..shapes import BlockShape
from . import filters, fit

# For each shape: the number of classes, the size of the head, the number of coefficients that can
# be coded, and the overhang of the border.
_SIZES = {
    BlockShape(L.LUMA, 4, 4): (64, 16, 16, 4),
    BlockShape(L.LUMA, 4, 8): (64, 32, 32, 8),
    BlockShape(L.LUMA, 8, 8): (64, 64, 64, 8),
    BlockShape(L.LUMA, 4, 16): (24, 64, 64, 8),
    BlockShape(L.LUMA, 8, 16): (48, 96, 128, 8),
    BlockShape(L.LUMA, 16, 16): (48, 128, 256, 8),
    BlockShape(L.LUMA, 16, 32): (16, 128, 512, 8),
    BlockShape(L.LUMA, 32, 32): (24, 128, 768, 8),
    BlockShape(L.CHROMA, 4, 4): (8, 16, 16, 4),
    BlockShape(L.CHROMA, 4, 8): (8, 16, 32, 4),
    BlockShape(L.CHROMA, 8, 8): (24, 32, 64, 4),
    BlockShape(L.CHROMA, 8, 16): (24, 32, 128, 8),
    BlockShape(L.CHROMA, 16, 16): (24, 48, 256, 8),
    BlockShape(L.CHROMA, 16, 32): (16, 48, 320, 8),
    BlockShape(L.CHROMA, 32, 32): (16, 64, 512, 8),
}
# The light model has about a quarter of the classes, shorter heads and fewer shapes.
_LIGHT_SIZES = {
    BlockShape(L.LUMA, 4, 4): (16, 16, 16, 4),
    BlockShape(L.LUMA, 4, 8): (16, 32, 32, 4),
    BlockShape(L.LUMA, 8, 8): (24, 32, 64, 8),
    BlockShape(L.LUMA, 8, 16): (16, 48, 128, 8),
    BlockShape(L.LUMA, 16, 16): (16, 48, 256, 8),
    BlockShape(L.LUMA, 32, 32): (8, 48, 768, 8),
    BlockShape(L.CHROMA, 4, 4): (8, 16, 16, 4),
    BlockShape(L.CHROMA, 8, 8): (8, 16, 64, 4),
    BlockShape(L.CHROMA, 16, 16): (8, 16, 256, 4),
    BlockShape(L.CHROMA, 32, 32): (8, 16, 512, 4),
}
_FEWEST_TAPS = 4
# The (growth, power) of the array `emphasis`, for luma and for chroma. At an `emphasis_strength` of
# 16, a step is multiplied by 1 + growth * f ** power, where f is 1 at half the highest frequency.
_EMPHASIS = ((1.5, 1.2), (3.0, 1.0))
# In the visual tune, chroma gets coarser steps than luma, and Cb gets the coarsest.
_VISUAL_SCALES = (1.0, 1.3, 1.1)
_MIN_VARIANCE = 0.02


def from_version_1(old: ModelArrays, light: bool = False) -> ModelArrays:
    """Return an untrained model of version 2, derived from a model of version 1."""
    all_sizes = _LIGHT_SIZES if light else _SIZES
    codebooks = {shape: _codebook(shape, sizes, old) for shape, sizes in all_sizes.items()}
    classes = {
        shape: codebooks[shape.landscape].classes
        for shape in shapes.ALL
        if shape.landscape in codebooks
    }
    _, ids = shapes.first_ids(classes, 2)
    logits = {shape: _blank_logits(shape, count, ids) for shape, count in classes.items()}
    colours = old.shared.colours.copy()
    colours[L.VISUAL] = np.rint(colours[L.VISUAL] * _VISUAL_SCALES)
    # The post-filter does not affect coding, so it starts at zero and is fitted last. In the light
    # model it stays zero, because it would take a sixth of the decoding time.
    taps = filters.TAPS[:_FEWEST_TAPS] if light else filters.TAPS
    blank = np.zeros((*old.shared.filters.shape[:-1], len(taps)), np.int16)
    shared = old.shared._replace(colours=colours, taps=taps, filters=blank)
    return ModelArrays(2, codebooks, logits, old.points, shared)


def _blank_logits(shape: BlockShape, classes: int, ids: list[int]) -> ShapeLogits:
    rows, columns = sum(shapes.feature_sizes(shape.role, ids)), L.CLASS + classes
    sizes = ((rows, columns), (classes,), (sum(L.SOURCE_FEATURE_SIZES), columns))
    return ShapeLogits._make(np.zeros(size, np.int16) for size in sizes)


def _frequencies(shape: BlockShape) -> tuple[Array, Array]:
    """Return the frequency of each coefficient down and across, from 0 to 1."""
    rows, columns = np.divmod(np.arange(shape.area), shape.width)
    return rows / shape.height, columns / shape.width


def _scan(shape: BlockShape) -> Array:
    down, across = _frequencies(shape)
    radii = (down + 0.5 / shape.width) ** 1.3 + (across + 0.5 / shape.width) ** 1.3
    return np.argsort(radii.round(6), kind="stable").astype(np.int16)


def _head_vectors(shape: BlockShape, scan: Array, dcts: list[Array]) -> Array:
    """Return the DCT basis images of the coefficients in `scan`, as (count, height, width)."""
    down, across = (dcts[tier] / (1 << L.DCT_BITS) for tier in shape.tiers)
    return np.kron(down, across)[scan].reshape(-1, shape.height, shape.width)


def _border_points(shape: BlockShape, overhang: Array) -> Array:
    """Return the rows and columns of a border's pixels, in the order of `decode.border`."""
    right, below = overhang.tolist()
    rows = [(y, x) for y in (-2, -1) for x in range(shape.width + right)]
    columns = [(y, x) for x in (-2, -1) for y in range(shape.height + below)]
    return np.array(rows + columns + [(y, x) for y in (-2, -1) for x in (-2, -1)])


def _cropped(
    shape: BlockShape, wanted: Array, points: Array, old: ModelArrays, transpose: bool
) -> list[Array]:
    """Return the predictors and covariances of a square's classes, projected onto `wanted`."""
    square = BlockShape(shape.role, shape.width, shape.width)
    source = old.codebooks[square]
    known = _head_vectors(square, source.scans[: source.bases.shape[1]], old.shared.dcts)
    known_points = _border_points(square, source.overhang)
    if transpose:
        known, known_points = known.swapaxes(1, 2), known_points[:, ::-1]
    view = np.einsum("iyx,jyx->ij", wanted, known[:, : shape.height], optimize=True)
    nearest = np.abs(known_points[:, None] - points).sum(axis=2).argmin(axis=1)
    pick = np.eye(len(points))[nearest]
    # The two borders have different means.
    mean = pick.mean(axis=0)
    predictors = view @ (source.predictors / (1 << L.PREDICTOR_BITS)) @ (pick - mean)
    predictors += wanted.sum(axis=(1, 2))[:, None] * mean
    covariances = view @ fit.covariances_of(source) @ view.T
    return [predictors, covariances + _MIN_VARIANCE * np.eye(len(wanted))]


def _codebook(shape: BlockShape, sizes: tuple[int, ...], old: ModelArrays) -> ShapeCodebook:
    classes, head, kept, reach = sizes
    scan, overhang = _scan(shape), np.array([reach, reach], np.int8)
    wanted, points = (
        _head_vectors(shape, scan[:head], old.shared.dcts),
        _border_points(shape, overhang),
    )
    plain, transposed = (
        _cropped(shape, wanted, points, old, transpose) for transpose in (False, True)
    )
    # Take the likeliest classes first, and use transposes only when the other classes run out.
    logits = old.logits[BlockShape(shape.role, shape.width, shape.width)].logits
    order = np.argsort(-logits[:, L.CLASS :].sum(axis=0), kind="stable")
    order = np.resize(np.concatenate([order, len(order) + order]), classes)
    predictors, covariances = (
        np.concatenate(both)[order] for both in zip(plain, transposed, strict=True)
    )
    bases, spreads = fit.principal_axes(covariances)
    expected = np.pad(2.0 ** (spreads / 16), ((0, 0), (0, kept - head)), "edge") * 0.7 + 0.2
    eob_probabilities = np.full((2, classes, kept), 0.5 / shape.area**0.5)
    growth, power = _EMPHASIS[shape.role]
    likeness = 0.95 ** np.hypot(*(points[:, None] - points).T)
    return ShapeCodebook(
        *fit.compact_predictors(predictors, likeness[None]),
        bases,
        spreads,
        fit.to_positions(np.stack([expected] * 2), eob_probabilities),
        fit.fixed(growth * (2 * np.hypot(*_frequencies(shape))[scan]) ** power, 8),
        scan,
        overhang,
    )
