"""The model that training a whole one starts with.

Each class starts as a square one of version 1, or as its transpose. That of a rectangle is the
upper part of the square's: a Gaussian's marginal is a Gaussian.
"""

import numpy as np

from vqcore import Array

from .. import layout as L
from .. import shapes
from ..parts import Codebook, Logits, Parts
from ..shapes import Shape
from . import filters, fit

# For each shape: its classes, the head that they predict and rotate, the coefficients kept, and how
# far the border overhangs.
_SIZES = {
    Shape(L.LUMA, 4, 4): (64, 16, 16, 4),
    Shape(L.LUMA, 4, 8): (64, 32, 32, 8),
    Shape(L.LUMA, 8, 8): (64, 64, 64, 8),
    Shape(L.LUMA, 4, 16): (24, 64, 64, 8),
    Shape(L.LUMA, 8, 16): (48, 96, 128, 8),
    Shape(L.LUMA, 16, 16): (48, 128, 256, 8),
    Shape(L.LUMA, 16, 32): (16, 128, 512, 8),
    Shape(L.LUMA, 32, 32): (24, 128, 768, 8),
    Shape(L.CHROMA, 4, 4): (8, 16, 16, 4),
    Shape(L.CHROMA, 4, 8): (8, 16, 32, 4),
    Shape(L.CHROMA, 8, 8): (24, 32, 64, 4),
    Shape(L.CHROMA, 8, 16): (24, 32, 128, 8),
    Shape(L.CHROMA, 16, 16): (24, 48, 256, 8),
    Shape(L.CHROMA, 16, 32): (16, 48, 320, 8),
    Shape(L.CHROMA, 32, 32): (16, 64, 512, 8),
}
# At a softness of 16, a step grows by this many times itself at half the highest frequency, and by
# this power of the frequency: for luma, and for chroma.
_EMPHASIS = ((1.5, 1.2), (3.0, 1.0))
# For the eye, YCbCr's chroma can take coarser steps than its luma, and blue's most of all.
_VISUAL_SCALES = (1.0, 1.3, 1.1)
_LEAST_VARIANCE = 0.02


def from_version_1(old: Parts) -> Parts:
    """Return a model of version 2 that has seen no picture itself."""
    codebooks = {shape: _codebook(shape, old) for shape in _SIZES}
    classes = {
        shape: codebooks[shape.lying].classes for shape in shapes.ALL if shape.lying in codebooks
    }
    _, ids = shapes.first_ids(classes, 2)
    logits = {shape: _blank_logits(shape, count, ids) for shape, count in classes.items()}
    colours = old.shared.colours.copy()
    colours[L.VISUAL] = np.rint(colours[L.VISUAL] * _VISUAL_SCALES)
    # The post-filter plays no part in coding, and is fitted last.
    blank = np.zeros((*old.shared.filters.shape[:-1], len(filters.TAPS)), np.int16)
    shared = old.shared._replace(colours=colours, taps=filters.TAPS, filters=blank)
    return Parts(2, codebooks, logits, old.points, shared)


def _blank_logits(shape: Shape, classes: int, ids: list[int]) -> Logits:
    rows, columns = sum(shapes.feature_sizes(shape.role, ids)), L.CLASS + classes
    sizes = ((rows, columns), (classes,), (sum(L.HINT_SIZES), columns))
    return Logits._make(np.zeros(size, np.int16) for size in sizes)


def _frequencies(shape: Shape) -> tuple[Array, Array]:
    """Return the frequency of each coefficient down and across, from 0 to 1."""
    rows, columns = np.divmod(np.arange(shape.area), shape.width)
    return rows / shape.height, columns / shape.width


def _scan(shape: Shape) -> Array:
    down, across = _frequencies(shape)
    radii = (down + 0.5 / shape.width) ** 1.3 + (across + 0.5 / shape.width) ** 1.3
    return np.argsort(radii.round(6), kind="stable").astype(np.int16)


def _head_vectors(shape: Shape, scan: Array, dcts: list[Array]) -> Array:
    """Return the pixels of the DCT's vectors in `scan`, as (coefficients, height, width)."""
    down, across = (dcts[tier] / (1 << L.DCT_BITS) for tier in shape.tiers)
    return np.kron(down, across)[scan].reshape(-1, shape.height, shape.width)


def _border_points(shape: Shape, overhang: Array) -> Array:
    """Return the rows and columns of a border's pixels, in the order of `decode.border`."""
    right, below = overhang.tolist()
    rows = [(y, x) for y in (-2, -1) for x in range(shape.width + right)]
    columns = [(y, x) for x in (-2, -1) for y in range(shape.height + below)]
    return np.array(rows + columns + [(y, x) for y in (-2, -1) for x in (-2, -1)])


def _cropped(shape: Shape, wanted: Array, points: Array, old: Parts, turn: bool) -> list[Array]:
    """Return the predictors and covariances of a square's classes, for the vectors `wanted`."""
    square = Shape(shape.role, shape.width, shape.width)
    source = old.codebooks[square]
    known = _head_vectors(square, source.scans[: source.bases.shape[1]], old.shared.dcts)
    known_points = _border_points(square, source.overhang)
    if turn:
        known, known_points = known.swapaxes(1, 2), known_points[:, ::-1]
    view = np.einsum("iyx,jyx->ij", wanted, known[:, : shape.height], optimize=True)
    nearest = np.abs(known_points[:, None] - points).sum(axis=2).argmin(axis=1)
    pick = np.eye(len(points))[nearest]
    # The two borders have different means.
    mean = pick.mean(axis=0)
    predictors = view @ (source.predictors / (1 << L.PREDICTOR_BITS)) @ (pick - mean)
    predictors += wanted.sum(axis=(1, 2))[:, None] * mean
    covariances = view @ fit.covariances_of(source) @ view.T
    return [predictors, covariances + _LEAST_VARIANCE * np.eye(len(wanted))]


def _codebook(shape: Shape, old: Parts) -> Codebook:
    classes, head, kept, reach = _SIZES[shape]
    scan, overhang = _scan(shape), np.array([reach, reach], np.int8)
    wanted, points = (
        _head_vectors(shape, scan[:head], old.shared.dcts),
        _border_points(shape, overhang),
    )
    plain, turned = (_cropped(shape, wanted, points, old, turn) for turn in (False, True))
    # The likeliest classes come first, and transposes only when there are no others left.
    logits = old.logits[Shape(shape.role, shape.width, shape.width)].logits
    order = np.argsort(-logits[:, L.CLASS :].sum(axis=0), kind="stable")
    order = np.resize(np.concatenate([order, len(order) + order]), classes)
    predictors, covariances = (
        np.concatenate(both)[order] for both in zip(plain, turned, strict=True)
    )
    bases, spreads = fit.principal_axes(covariances)
    expected = np.pad(2.0 ** (spreads / 16), ((0, 0), (0, kept - head)), "edge") * 0.7 + 0.2
    hazards = np.full((2, classes, kept), 0.5 / shape.area**0.5)
    growth, power = _EMPHASIS[shape.role]
    likeness = 0.95 ** np.hypot(*(points[:, None] - points).T)
    return Codebook(
        *fit.compact_predictors(predictors, likeness[None]),
        bases,
        spreads,
        fit.to_positions(np.stack([expected] * 2), hazards),
        fit.fixed(growth * (2 * np.hypot(*_frequencies(shape))[scan]) ** power, 8),
        scan,
        overhang,
    )
