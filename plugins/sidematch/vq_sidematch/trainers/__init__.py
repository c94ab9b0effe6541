"""The trainers `pnn`, `pnn-lbg` and `genetic`, whose kernels are imported on first use.

They serve any codec, so they import nothing from the rest of `vq_sidematch`.
"""

import math

import numpy as np

import vqcore
from vqcore import Array, Progress, toolkit

from .options import GeneticOptions, PNNLBGOptions

_SETS_PER_CODEWORD = 2
_SETS_WITHOUT_SIZE = 64
_WEIGHT_WITHOUT_SIZE = 0.6


class PNN(vqcore.Trainer):
    """Repeatedly merges the pair of clusters whose merger adds the least distortion.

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
            # The weight only steers the number of clusters, so with a given size it would only add
            # distortion.
            options = options.replace(cluster_weight=0.0 if size else _WEIGHT_WITHOUT_SIZE)
        rng = np.random.default_rng(options.seed)
        points, weights, scale, centre = columns.normalised(vectors, weights)
        points, weights = pnn.merge(points, weights, sets, rng, lambda d: progress(0.2 * d))
        if len(points) > (size or 1):
            # PNN returns the sets in sorted order, and clusters that grew in that order would
            # drift.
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
