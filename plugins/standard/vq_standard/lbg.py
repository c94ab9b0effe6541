"""The trainer `lbg`."""

import numpy as np

import vqcore
from vqcore import Array, Progress, option

# The initial codebook need only be approximate, so it is built from a subsample.
_SAMPLE_PER_CODEWORD = 48


class LBGOptions(vqcore.TrainOptions):
    start: str = option("split", "How the first codebook is made.", choices=("split", "kmeans++"))
    tolerance: float = option(
        0.002, "Stop when distortion falls by less than this fraction.", low=0, high=1
    )
    max_iterations: int = option(100, "Stop after this many iterations.", low=1, high=100_000)


class LBG(vqcore.Trainer):
    """The generalized Lloyd algorithm.

    Linde, Buzo and Gray, "An Algorithm for Vector Quantizer Design".
    """

    name = "lbg"
    Options = LBGOptions

    def design(
        self, vectors: Array, weights: Array, size: int, options: LBGOptions, progress: Progress
    ) -> Array:
        from . import lloyd

        rng = np.random.default_rng(options.seed)
        count = min(len(vectors), max(size, 64) * _SAMPLE_PER_CODEWORD)
        chosen = rng.choice(len(vectors), count, replace=False)
        start = lloyd.split_start if options.start == "split" else lloyd.plus_plus_start
        codebook = start(vectors[chosen], weights[chosen], size, rng)
        return lloyd.refine(
            vectors, weights, codebook, options.tolerance, options.max_iterations, progress
        )
