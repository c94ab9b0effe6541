"""The options of `mrvq`, and what `quality` stands for."""

import numpy as np

import vqcore
from vqcore import option, toolkit

MAX_MEAN_STEP = 64
PAPER_TOLERANCE = 0.001
# The threshold and the step of the means at some qualities. Between them, the threshold falls
# geometrically, which gives rate targets a smooth scale to search.
_QUALITIES = (0, 17, 50, 75, 100)
_THRESHOLDS = (30000, 4000, 400, 150, 1)
_MEAN_STEPS = (12, 10, 4, 4, 1)


class MRVQOptions(vqcore.PlaneOptions):
    scheme: str = option(
        "improved",
        "conventional sends every block's mean and index as they are.",
        choices=("improved", "conventional"),
    )
    codebook_size: int | None = option(
        None, "The number of codewords; by quality if not set.", low=1, high=1 << 14
    )
    threshold: float | None = option(
        None,
        "A block is its mean alone unless a codeword saves more squared error than this.",
        low=0,
    )
    block_size: int | None = option(
        None, "The side of a block; by quality if not set.", low=1, high=16
    )
    mean_step: int | None = option(
        None,
        "The step of the means; 1 where the paper's settings are given.",
        low=1,
        high=MAX_MEAN_STEP,
    )


class MRVQTrainOptions(toolkit.CodebookTrainOptions):
    tolerance: float | None = option(
        None,
        "Stop when an iteration gains less than this share; for lbg, 0.001 if not set.",
        low=0,
        high=1,
    )


def threshold_of(options: MRVQOptions) -> float:
    """The squared error that a codeword must save."""
    if options.threshold is None:
        return float(np.exp(np.interp(options.quality, _QUALITIES, np.log(_THRESHOLDS)))) - 1
    if options.scheme != "improved":
        raise vqcore.OptionError("threshold belongs to scheme='improved', not 'conventional'")
    return options.threshold


def mean_step_of(options: MRVQOptions) -> int:
    """The step of the means: the paper's, where any of its settings is given."""
    if options.mean_step:
        return options.mean_step
    if options.scheme != "improved" or options.threshold is not None or options.codebook_size:
        return 1
    return round(float(np.interp(options.quality, _QUALITIES, _MEAN_STEPS)))
