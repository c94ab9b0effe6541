"""The trainers `pnn`, `pnn-lbg` and `genetic`. Their kernels are imported on first use."""

import math

import numpy as np

import vqcore
from vqcore import Array, Progress, option, toolkit

_SETS_PER_CODEWORD = 2
_SETS_WITHOUT_SIZE = 64
_WEIGHT_WITHOUT_SIZE = 0.6


class PNN(vqcore.Trainer):
    """Merges the pair of clusters that adds the least distortion, until few enough are left.

    Equitz, "A New Vector Quantization Clustering Algorithm".
    """

    name = "pnn"

    def design(
        self,
        vectors: Array,
        weights: Array,
        size: int,
        options: vqcore.TrainOptions,
        progress: Progress,
    ) -> Array:
        return _pnn_codebook(vectors, weights, size, options.seed, progress)


class PNNLBGOptions(vqcore.TrainOptions):
    tolerance: float = option(
        0.001, "Stop when an iteration gains less than this share.", low=0, high=1
    )
    max_iterations: int = option(100, "Stop after this many iterations.", low=1, high=100_000)


class PNNLBG(vqcore.Trainer):
    """Lloyd's iteration from the codebook that PNN finds."""

    name = "pnn-lbg"
    Options = PNNLBGOptions

    def design(
        self, vectors: Array, weights: Array, size: int, options: PNNLBGOptions, progress: Progress
    ) -> Array:
        codebook = _pnn_codebook(vectors, weights, size, options.seed, lambda d: progress(0.8 * d))
        before = math.inf
        for iteration in range(options.max_iterations):
            cells, errors = toolkit.assign(vectors, codebook)
            codebook = toolkit.centroids(vectors, weights, cells, codebook)
            distortion = float((errors * weights).sum())
            if not before - distortion > options.tolerance * distortion:
                break
            before = distortion
            progress(0.8 + 0.2 * iteration / options.max_iterations)
        return codebook


class GeneticOptions(vqcore.TrainOptions):
    cluster_weight: float | None = option(
        None,
        "The paper's w: more gives fewer clusters; 0.6, or 0 for a given size.",
        low=0,
        high=1000,
    )
    sets: int | None = option(
        None, "The paper's m: how many sets PNN leaves; 2 a codeword, or else 64.", low=1
    )
    population: int = option(50, "The number of strings.", low=2, high=10_000)
    generations: int | None = option(
        None, "200 if not set, or fewer for a very large codebook.", low=1, high=1_000_000
    )
    crossover: float = option(0.8, "The chance that a pair swaps bits.", low=0, high=1)
    mutation: float = option(0.05, "The chance that a bit flips.", low=0, high=1)


class Genetic(vqcore.Trainer):
    """PNN, then a genetic search for which of its clusters to merge. It can choose the size.

    The algorithm CLUSTERING of Yang and Tseng, "Image Coding by Using Smooth Side-Match
    Classified Vector Quantizer with Variable Block Size".
    """

    name = "genetic"
    chooses_size = True
    Options = GeneticOptions

    def design(
        self,
        vectors: Array,
        weights: Array,
        size: int | None,
        options: GeneticOptions,
        progress: Progress,
    ) -> Array:
        from . import columns, genetic, pnn

        sets = options.sets or (_SETS_PER_CODEWORD * size if size else _SETS_WITHOUT_SIZE)
        if size and sets < size:
            raise vqcore.OptionError(
                f"sets must be at least the codebook's size {size}, not {sets}"
            )
        if options.cluster_weight is None:
            # It is there to steer the number of clusters. With that given, it only adds distortion.
            options = options.replace(cluster_weight=0.0 if size else _WEIGHT_WITHOUT_SIZE)
        rng = np.random.default_rng(options.seed)
        points, weights, scale, centre = columns.normalised(vectors, weights)
        points, weights = pnn.merge(points, weights, sets, rng, lambda d: progress(0.2 * d))
        if len(points) > (size or 1):
            # PNN leaves them sorted, and clusters that grow in that order would drift.
            order = rng.permutation(len(points))
            points = genetic.evolve(
                points[order], weights[order], size, options, rng, lambda d: progress(0.2 + 0.8 * d)
            )
        return _repeated(points * scale + centre, size or len(points))


def _pnn_codebook(
    vectors: Array, weights: Array, size: int, seed: int, progress: Progress
) -> Array:
    from . import columns, pnn

    points, weights, scale, centre = columns.normalised(vectors, weights)
    points, _ = pnn.merge(points, weights, size, np.random.default_rng(seed), progress)
    return _repeated(points * scale + centre, size)


def _repeated(codebook: Array, size: int) -> Array:
    return np.resize(codebook, (size, codebook.shape[1])).astype(np.float32)
