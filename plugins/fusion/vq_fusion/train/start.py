"""The model that training from scratch starts with, made of oriented Markov fields."""

import numpy as np
from scipy import fft

from vqcore import Array

from .. import layout as L
from ..parts import Group, Parts
from . import fit

# For each group: classes, the head that they predict and rotate, and the coefficients kept.
_SHAPES = (
    *((32, 16, 16), (64, 64, 64), (64, 128, 256), (32, 128, 768)),
    *((8, 16, 16), (24, 32, 64), (24, 48, 256), (16, 64, 512)),
)
# At a softness of 16, a step grows by this many times itself at the highest frequency.
_EMPHASIS = (3.0, 6.0)
_ORTHOGONAL = np.array([[1, 1, 1], [1, 0, -2], [1, -1, 1]]) * np.sqrt([1, 1.5, 0.5])
_YCBCR = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])


def blank() -> Parts:
    """Return a model that has seen no picture."""
    scans = [_scan(4 << tier) for tier in range(L.TIERS)]
    dcts = [fft.dct(np.eye(4 << tier), axis=0, norm="ortho") for tier in range(L.TIERS)]
    taps = _taps()
    places = (L.FILTER_CLASSES, L.FILTER_PLACES, L.FILTER_PLACES)
    return Parts(
        [
            _group(number, scans[number % L.TIERS], dcts[number % L.TIERS])
            for number in range(L.GROUPS)
        ],
        scans,
        [fit.fixed(dct, L.DCT_BITS) for dct in dcts],
        fit.to_counts(_magnitudes()),
        np.full(L.ENDING_SHAPE, 6000, np.int16),
        fit.fixed(np.stack([_ORTHOGONAL, _YCBCR]), L.COLOUR_BITS),
        taps,
        np.zeros((2, 2, *places, len(taps)), np.int16),
    )


def _scan(side: int) -> Array:
    radii = (np.arange(side) + 0.5) ** 1.3
    return np.argsort((radii[:, None] + radii).round(6).reshape(-1), kind="stable").astype(np.int16)


def _taps() -> Array:
    """Return taps in fours that are rotations of each other. The most useful come first."""
    firsts = (
        (0, 1, 4),
        (0, 1, 14),
        (1, 1, 4),
        (0, 2, 4),
        (0, 5, 2),
        (1, 2, 4),
        (2, 1, 4),
        (0, 3, 4),
        (0, 8, 2),
        (1, 1, 14),
    )
    turns = [((y, x, c), (x, -y, c), (-y, -x, c), (-x, y, c)) for y, x, c in firsts]
    return np.array(turns, np.int8).reshape(-1, 3)


def _magnitudes() -> Array:
    mean = 2.0 ** ((np.arange(L.SCALES) * 6 - 80) / 16 - 0.3)
    falling = (mean / (1 + mean))[:, None] ** np.arange(L.SYMBOLS) + 1e-4
    return np.broadcast_to(falling, L.MAGNITUDE_SHAPE)


def _border_points(side: int) -> Array:
    """Return the rows and columns of a border's pixels, in the order of `decode.border`."""
    rows = [(y, x) for y in (-2, -1) for x in range(side + min(side, L.ABOVE_RIGHT))]
    columns = [(y, x) for x in (-2, -1) for y in range(side + L.BELOW_LEFT)]
    return np.array(rows + columns + [(y, x) for y in (-2, -1) for x in (-2, -1)])


def _correlation(offsets: Array, kind: int, classes: int) -> Array:
    """An eighth of the classes have no direction, and the rest share the half turn."""
    plain = max(classes // 8, 2)
    if kind < plain:
        reach = 40 / 3 ** (kind % 3)
        return (0.5 + kind) * np.exp(-np.hypot(offsets[..., 0], offsets[..., 1]) / reach)
    angle = np.pi * (kind - plain) / (classes - plain)
    along, across = (
        offsets @ [np.sin(angle), np.cos(angle)],
        offsets @ [np.cos(angle), -np.sin(angle)],
    )
    return (1 + kind % 2 * 2) * np.exp(-np.hypot(along / 7, across) / 5)


def _group(number: int, scan: Array, dct: Array) -> Group:
    (classes, head, kept), side, chroma = _SHAPES[number], len(dct), number // L.TIERS
    border = _border_points(side)
    points = np.vstack([np.indices((side, side)).reshape(2, -1).T, border]).astype(np.float32)
    offsets = points[:, None] - points
    # From pixels to the head and the border, each less the border's mean.
    view = np.zeros((head + len(border), len(points)))
    view[:head, : side * side] = np.kron(dct, dct)[scan[:head]]
    view[head:, side * side :] = np.eye(len(border))
    view[:, side * side :] -= view.sum(axis=1, keepdims=True) / len(border)
    predictors, residuals = [], []
    for kind in range(classes):
        field = _correlation(offsets, kind, classes) * 20 / side + 0.025 * np.eye(len(points))
        joint = view @ field @ view.T
        around = joint[head:, head:] + 1e-4 * np.eye(len(border))
        predictors.append(np.linalg.solve(around, joint[head:, :head]).T)
        residuals.append(joint[:head, :head] - predictors[-1] @ joint[head:, :head])
    bases, spreads = fit.principal_axes(np.array(residuals))
    expected = np.pad(2.0 ** (spreads / 16), ((0, 0), (0, kept - head)), "edge") * 0.7 + 0.2
    frequency = np.hypot(*np.divmod(scan, side)) / side
    return Group(
        fit.fixed(np.array(predictors), L.PREDICTOR_BITS),
        bases,
        spreads,
        fit.to_positions(np.stack([expected] * 2), np.full((2, classes, kept), 0.5 / side)),
        np.zeros((L.ROWS[chroma], L.CLASS + classes), np.int16),
        np.zeros(classes, np.int16),
        fit.fixed(frequency * _EMPHASIS[chroma], 8),
    )
