"""The trainers `som` and `neural-gas`, both in their batch form.

In each epoch every codeword moves to a weighted mean of the vectors in its neighbourhood, and the
neighbourhood's radius shrinks. Each of those epochs uses a fresh sample of the vectors. A few final
epochs are plain Lloyd iterations over all the vectors.
"""

import math
from abc import abstractmethod

import numpy as np

import vqcore
from vqcore import Array, Progress, option, toolkit

_SAMPLE_PER_CODEWORD = 48
_FINAL_EPOCHS = 6
_MATRIX_ELEMENTS = 1 << 20


class NeuralOptions(vqcore.TrainOptions):
    epochs: int = option(30, "The epochs over which the neighbourhood shrinks.", low=1, high=10_000)


class _NeighbourhoodTrainer(vqcore.Trainer):
    Options = NeuralOptions

    def design(
        self, vectors: Array, weights: Array, size: int, options: NeuralOptions, progress: Progress
    ) -> Array:
        rng = np.random.default_rng(options.seed)
        count = min(len(vectors), max(size, 64) * _SAMPLE_PER_CODEWORD)
        codebook = self.initial_codebook(
            vectors[rng.choice(len(vectors), count, replace=False)], size, rng
        )
        epochs = options.epochs + _FINAL_EPOCHS
        for epoch, radius in enumerate(np.geomspace(*self.radius_range(size), options.epochs)):
            chosen = rng.choice(len(vectors), count, replace=False)
            sums, totals = self.neighbourhood_sums(
                vectors[chosen], weights[chosen], codebook, radius
            )
            attracted = totals > 0
            codebook[attracted] = sums[attracted] / totals[attracted, None]
            progress((epoch + 1) / epochs)
        for epoch in range(options.epochs, epochs):
            cells, errors = toolkit.assign(vectors, codebook)
            codebook = toolkit.centroids(vectors, weights, cells, codebook)
            _reseed_unused(codebook, vectors, cells, errors * weights)
            progress((epoch + 1) / epochs)
        return codebook

    @abstractmethod
    def initial_codebook(self, vectors: Array, size: int, rng: np.random.Generator) -> Array:
        """Return the initial codebook, given a sample of the vectors in random order."""

    @abstractmethod
    def radius_range(self, size: int) -> tuple[float, float]:
        """Return the neighbourhood's radius in the first epoch and in the last."""

    @abstractmethod
    def neighbourhood_sums(
        self, vectors: Array, weights: Array, codebook: Array, radius: float
    ) -> tuple[Array, Array]:
        """Return each codeword's weighted sum of the vectors that attract it, and total weight."""


def _reseed_unused(codebook: Array, vectors: Array, cells: Array, losses: Array) -> None:
    """Move unused codewords to the vectors with the largest errors, at most one from each cell."""
    unused = np.flatnonzero(np.bincount(cells, minlength=len(codebook)) == 0)
    if len(unused):
        order = np.argsort(-losses, kind="stable")[: np.count_nonzero(losses)]
        worst = order[np.sort(np.unique(cells[order], return_index=True)[1])][: len(unused)]
        codebook[unused[: len(worst)]] = vectors[worst]


class SOM(_NeighbourhoodTrainer):
    """Kohonen's self-organizing map on a square grid, which the codewords fill row by row."""

    name = "som"

    def initial_codebook(self, vectors: Array, size: int, rng: np.random.Generator) -> Array:
        # A map that starts spread over the two principal axes has no folds to undo.
        centre, width = vectors.mean(axis=0, dtype=np.float64), _grid_width(size)
        centred = vectors - centre
        variances, axes = np.linalg.eigh(centred.T @ centred / len(vectors))
        spans = (axes * np.sqrt(variances.clip(0))).T[::-1][:2]
        positions = np.column_stack(np.divmod(np.arange(size), width)) / max(width - 1, 1) * 2 - 1
        return (centre + positions[:, : len(spans)] @ spans).astype(np.float32)

    def radius_range(self, size: int) -> tuple[float, float]:
        return max(_grid_width(size) / 4, 0.5), 0.2

    def neighbourhood_sums(
        self, vectors: Array, weights: Array, codebook: Array, radius: float
    ) -> tuple[Array, Array]:
        from scipy import ndimage

        size, width = len(codebook), _grid_width(len(codebook))
        cells = toolkit.assign(vectors, codebook)[0]
        grid = np.column_stack(toolkit.cell_sums(vectors, weights, cells, width * width))
        spread = ndimage.gaussian_filter(
            grid.reshape(width, width, -1), radius, mode="constant", axes=(0, 1)
        ).reshape(grid.shape)
        return spread[:size, :-1], spread[:size, -1]


def _grid_width(size: int) -> int:
    return math.isqrt(size - 1) + 1


class NeuralGas(_NeighbourhoodTrainer):
    """Martinetz's neural gas: a vector attracts its k-th nearest codeword by exp(-k / radius)."""

    name = "neural-gas"

    def initial_codebook(self, vectors: Array, size: int, rng: np.random.Generator) -> Array:
        # Distant vectors are drawn more often, because neural gas is slow to spread into sparse
        # regions.
        distances = np.linalg.norm(vectors - vectors.mean(axis=0, dtype=np.float64), axis=1)
        return vectors[np.argsort(-distances / rng.exponential(size=len(vectors)))[:size]]

    def radius_range(self, size: int) -> tuple[float, float]:
        return min(max(size / 8, 0.5), 4), 0.1

    def neighbourhood_sums(
        self, vectors: Array, weights: Array, codebook: Array, radius: float
    ) -> tuple[Array, Array]:
        size = len(codebook)
        # Later ranks are left out because their weight would be below a thousandth.
        strengths = np.exp(-np.arange(min(size, int(7 * radius) + 1)) / radius)
        if len(strengths) == 1:
            return toolkit.cell_sums(vectors, weights, toolkit.assign(vectors, codebook)[0], size)
        parts = np.array_split(vectors, len(vectors) * size // _MATRIX_ELEMENTS + 1)
        ranked = np.concatenate([_ranked(part, codebook, len(strengths)) for part in parts])
        return toolkit.cell_sums(vectors, np.outer(weights, strengths), ranked, size)


def _ranked(vectors: Array, codebook: Array, count: int) -> Array:
    """Return the indices of each vector's `count` nearest codewords, nearest first."""
    centre = codebook.mean(axis=0)
    centred = codebook - centre
    distances = (vectors - centre) @ (-2 * centred.T) + np.square(centred).sum(axis=1)
    near = np.argpartition(distances, count - 1, axis=1)[:, :count]
    order = np.argsort(np.take_along_axis(distances, near, axis=1), axis=1)
    return np.take_along_axis(near, order, axis=1)
