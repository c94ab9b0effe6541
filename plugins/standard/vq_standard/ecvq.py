"""The trainer `ecvq`."""

import math
from typing import NamedTuple

import numpy as np

import vqcore
from vqcore import Array, CodewordPrices, Progress, option, toolkit

from .lbg import LBG, LBGOptions

MAX_PENALTY = 1e30
_LBG_TIME_FRACTION = 0.5


class ECVQOptions(LBGOptions):
    penalty: float | None = option(
        None,
        "The price of a bit, in squared error summed over a vector; if not set, a vector's mean "
        "error over the square root of its dimensions.",
        low=0,
        high=MAX_PENALTY,
    )


class _Quantizer(NamedTuple):
    codebook: Array
    prices: CodewordPrices


class ECVQ(vqcore.Trainer):
    """Entropy-constrained VQ: minimises squared error + penalty × bits, for an entropy coder.

    Chou, Lookabaugh and Gray, "Entropy-Constrained Vector Quantization".
    """

    name = "ecvq"
    Options = ECVQOptions

    def design(
        self, vectors: Array, weights: Array, size: int, options: ECVQOptions, progress: Progress
    ) -> Array:
        def lbg_progress(done: float) -> None:
            progress(done * _LBG_TIME_FRACTION)

        def iteration_progress(done: float) -> None:
            progress(_LBG_TIME_FRACTION + done * (1 - _LBG_TIME_FRACTION))

        start = LBG().design(vectors, weights, size, options, lbg_progress)
        codebook, prices = _iterate(
            vectors, weights, start, options, iteration_progress, update_codebook=True
        )
        # Replace each unused codeword with a duplicate, so that a plain search cannot select it.
        codebook[prices.probabilities == 0] = codebook[prices.probabilities.argmax()]
        return codebook

    def design_probabilities(
        self, vectors: Array, weights: Array, codebook: Array, options: ECVQOptions
    ) -> CodewordPrices:
        return _iterate(
            vectors, weights, codebook, options, lambda done: None, update_codebook=False
        ).prices


def _iterate(
    vectors: Array,
    weights: Array,
    codebook: Array,
    options: ECVQOptions,
    progress: Progress,
    *,
    update_codebook: bool,
) -> _Quantizer:
    """Alternately update the probabilities, the codebook (if `update_codebook`) and the cells.

    Each step lowers error + penalty × bits. Iteration stops when the decrease is at most
    `tolerance` times the error. The first cells come from a plain search, as if all codewords were
    equally likely.
    """
    cells, errors = toolkit.assign(vectors, codebook)
    penalty = options.penalty
    if penalty is None:
        # An empirical default. On blocks of 2×2 to 8×8 it saves many bits at little cost in
        # fidelity.
        penalty = _mean(errors, weights) / math.sqrt(vectors.shape[1])
    before = math.inf
    for iteration in range(1, options.max_iterations + 1):
        totals = np.bincount(cells, weights, len(codebook))
        prices = CodewordPrices(totals / totals.sum(), penalty)
        if update_codebook:
            codebook = toolkit.centroids(vectors, weights, cells, codebook)
        costs = prices.costs()
        cells, errors = toolkit.nearest_with_errors(vectors, codebook, penalties=costs)
        error = _mean(errors, weights)
        after = error + _mean(costs[cells], weights)
        if before - after <= options.tolerance * error:
            break
        before = after
        progress(iteration / options.max_iterations)
    return _Quantizer(codebook, prices)


def _mean(values: Array, weights: Array) -> float:
    return float(np.average(values, weights=weights))
