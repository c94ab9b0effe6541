"""Fits the logits of splits, slopes, classes and the coded flag, by AdaGrad on the coded nodes."""

import math
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from .. import layout as L
from ..parts import Group
from . import replay

_RATE = 0.12
# Old gradients fade, so that the logits can follow classes that are still moving.
_FADE = 0.8
_GRID = 8


class Logits(NamedTuple):
    """One group's logits in bits, and their summed squared gradients. The last rows are `coded`."""

    values: Array
    squares: Array

    @classmethod
    def of(cls, group: Group, trust: float) -> "Logits":
        coded = np.zeros((len(group.coded), group.logits.shape[1]))
        coded[:, L.CODED] = group.coded
        values = (np.vstack([group.logits, coded]) / 256).astype(np.float32)
        return cls(values, np.full(values.shape, 2 * trust, np.float32))

    def learn(self, nodes: Array, number: int, rng: np.random.Generator) -> None:
        """Make one pass over the nodes of group `number`, in a random order."""
        own = nodes[rng.permutation(np.flatnonzero(nodes[:, replay.GROUP] == number))]
        np.maximum(self.squares * _FADE, np.minimum(self.squares, 20), out=self.squares)
        scratch = np.zeros(self.values.shape[1], np.float32)
        _learn(own, L.FEATURES[number // L.TIERS], self.values, self.squares, scratch)

    def into(self, group: Group) -> Group:
        """Return the group with these logits, on a grid of 1/32 bit that compresses well."""
        values = (np.rint(self.values.clip(-10, 10) * 256 / _GRID) * _GRID).astype(np.int16)
        rows = len(group.logits)
        return group._replace(logits=values[:rows], coded=values[rows:, L.CODED].copy())


@kernel(inner=True, fastmath=True)
def _choice_gradient(sums: Array, chosen: int) -> None:
    top, total = np.float32(-1e30), np.float32(0)
    for column in range(len(sums)):
        top = max(top, sums[column])
    for column in range(len(sums)):
        sums[column] = math.exp(np.float32(math.log(2)) * (sums[column] - top))
        total += sums[column]
    for column in range(len(sums)):
        sums[column] /= -total
    sums[chosen] += 1


@kernel(inner=True, fastmath=True)
def _step(values: Array, squares: Array, gradient: Array) -> None:
    for column in range(len(gradient)):
        squares[column] += gradient[column] * gradient[column]
        values[column] += np.float32(_RATE) * gradient[column] / np.sqrt(squares[column])


@kernel(fastmath=True)
def _learn(nodes: Array, features: int, values: Array, squares: Array, sums: Array) -> None:
    first_coded = len(values) - (len(sums) - L.CLASS)
    for node in nodes:
        rows = node[replay.FEATURES : replay.FEATURES + features]
        for column in range(len(sums)):
            sums[column] = 0
        for row in rows:
            for column in range(len(sums)):
                sums[column] += values[row, column]
        sums[L.SPLIT] = node[replay.SPLIT] - 1 / (1 + 2 ** -sums[L.SPLIT])
        used = 1
        if not node[replay.SPLIT]:
            own, used = first_coded + node[replay.CLASS], len(sums)
            logit = sums[L.CODED] + values[own, L.CODED]
            sums[L.CODED] = node[replay.CODED] - 1 / (1 + 2**-logit)
            _step(values[own], squares[own], sums[: L.CODED + 1])
            if features > L.FEATURES[L.LUMA]:
                _choice_gradient(sums[L.SLOPE : L.CLASS], node[replay.SLOPE])
            _choice_gradient(sums[L.CLASS :], node[replay.CLASS])
        for row in rows:
            _step(values[row], squares[row], sums[:used])
