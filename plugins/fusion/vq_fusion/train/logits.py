"""Fits a shape's `logits`, `coded` and `hints` to the blocks that were coded, with AdaGrad."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from .. import layout as L
from ..model_arrays import ShapeLogits
from . import replay

LIMIT = 127 * L.COMPACT_LOGIT_UNIT
_RATE = 0.12
_FROZEN = np.float32(1e30)


class LogitWeights(NamedTuple):
    """Rows of logits in bits, and AdaGrad's sums of their squared gradients."""

    values: Array
    squares: Array

    @classmethod
    def of(cls, logits: Array, prior_weight: float) -> "LogitWeights":
        return cls(
            (logits / 256).astype(np.float32), np.full(logits.shape, 2 * prior_weight, np.float32)
        )

    def apply_decay(self, decay: float) -> None:
        """Decay the sums of squares, so that the logits can follow classes that still change."""
        np.maximum(self.squares * decay, np.minimum(self.squares, 20), out=self.squares)

    def freeze(self, where: Array | np.bool_) -> None:
        """Stop updating the selected values."""
        self.squares[where] = _FROZEN

    def evidence(self, prior_weight: float) -> Array:
        """Return the squared gradients that training has added, or 0 for frozen values."""
        return np.where(self.squares < _FROZEN, self.squares - np.float32(2 * prior_weight), 0)

    def rounded(self, units: int = 1) -> Array:
        """Return the values in 1/256 bit, rounded to a multiple of `units` of a model's unit."""
        grid = units * L.COMPACT_LOGIT_UNIT
        most = 127 // units
        return (np.rint(self.values * (256 / grid)).clip(-most, most) * grid).astype(np.int16)


class LogitFit(NamedTuple):
    """The fields of `model_arrays.ShapeLogits`, while they are being fitted."""

    logits: LogitWeights
    coded: LogitWeights  # one column
    hints: LogitWeights

    @classmethod
    def of(cls, start: ShapeLogits, prior_weight: float) -> "LogitFit":
        arrays = (start.logits, start.coded[:, None], start.hints)
        return cls._make(LogitWeights.of(array, prior_weight) for array in arrays)

    def learn(self, nodes: Array, role: int, decay: float) -> None:
        """Make one pass over a shape's rows of `replay.ReplayLog.nodes`."""
        for weights in self:
            weights.apply_decay(decay)
        buffers = np.zeros((2, self.logits.values.shape[1]), np.float32)
        _learn(nodes, L.FEATURES[role], self, buffers)

    def result(self) -> ShapeLogits:
        return ShapeLogits(self.logits.rounded(), self.coded.rounded()[:, 0], self.hints.rounded(4))


@kernel(inner=True, fastmath=True)
def _choice_gradient(sums: Array, chosen: int, out: Array) -> None:
    top, total = np.float32(-1e30), np.float32(0)
    for column in range(len(sums)):
        top = max(top, sums[column])
    for column in range(len(sums)):
        out[column] = math.exp(np.float32(math.log(2)) * (sums[column] - top))
        total += out[column]
    for column in range(len(sums)):
        out[column] /= -total
    out[chosen] += 1


@kernel(inner=True, fastmath=True)
def _gradient(node: Array, sums: Array, out: Array) -> None:
    """Set `out` to the gradient of the log probability of a node's symbols."""
    for column in range(len(out)):
        out[column] = 0
    for flag in range(L.FLAGS):
        if node[flag] != L.NOT_CODED:
            out[flag] = node[flag] - 1 / (1 + math.exp(-math.log(2) * sums[flag]))
    if node[replay.SLOPE] != L.NOT_CODED:
        _choice_gradient(sums[L.SLOPE : L.CLASS], node[replay.SLOPE], out[L.SLOPE : L.CLASS])
    if node[replay.CLASS] != L.NOT_CODED:
        _choice_gradient(sums[L.CLASS :], node[replay.CLASS], out[L.CLASS :])


@kernel(inner=True, fastmath=True)
def _add_rows(weights: LogitWeights, rows: Array, sums: Array) -> None:
    for row in rows:
        values = weights.values[row]
        for column in range(len(sums)):
            sums[column] += values[column]


@kernel(inner=True, fastmath=True)
def _step(weights: LogitWeights, row: int, gradient: Array) -> None:
    values, squares = weights.values[row], weights.squares[row]
    for column in range(len(gradient)):
        squares[column] += gradient[column] * gradient[column]
        values[column] += np.float32(_RATE) * gradient[column] / np.sqrt(squares[column])


@kernel(fastmath=True)
def _learn(nodes: Array, features: int, fit: LogitFit, buffers: Array) -> None:
    for node in nodes:
        used = L.FLAGS if node[replay.CLASS] == L.NOT_CODED else buffers.shape[1]
        sums, gradient = buffers[0, :used], buffers[1, :used]
        rows, hints = node[replay.FEATURES : replay.FEATURES + features], node[replay.HINTS :]
        for column in range(used):
            sums[column] = 0
        _add_rows(fit.logits, rows, sums)
        if node[L.CODED] != L.NOT_CODED:
            sums[L.CODED] += fit.coded.values[node[replay.CLASS], 0]
        _gradient(node, sums, gradient)
        for row in rows:
            _step(fit.logits, row, gradient)
        if node[L.CODED] != L.NOT_CODED:
            _step(fit.coded, node[replay.CLASS], gradient[L.CODED : L.CODED + 1])
        _add_rows(fit.hints, hints, sums)
        _gradient(node, sums, gradient)
        # The `hints` predict only splits and classes.
        gradient[L.CODED] = gradient[L.IS_COPY] = gradient[L.IS_PALETTE] = gradient[
            L.COPY_CODED
        ] = 0
        for column in range(L.SLOPE, min(L.CLASS, used)):
            gradient[column] = 0
        for row in hints:
            _step(fit.hints, row, gradient)
