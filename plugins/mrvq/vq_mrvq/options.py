"""The options of `mrvq`, and the defaults that `quality` selects."""

import numpy as np

import vqcore
from vqcore import option, toolkit

MAX_MEAN_STEP = 64
PAPER_TOLERANCE = 0.001
# The threshold and the means' quantizer step at some qualities. The threshold is interpolated
# geometrically, so that the search for a target rate sees a smooth scale.
_QUALITIES = (0, 17, 50, 75, 100)
_THRESHOLDS = (30000, 4000, 400, 150, 1)
_MEAN_STEPS = (12, 10, 4, 4, 1)


class MRVQOptions(vqcore.PlaneOptions):
    scheme: str = option(
        "improved",
        "conventional sends a mean and an index for every block, without prediction.",
        choices=("improved", "conventional"),
    )
    codebook_size: int | None = option(
        None, "The number of codewords; by quality if not set.", low=1, high=1 << 14
    )
    threshold: float | None = option(
        None,
        "Send only a block's mean unless a codeword saves more squared error than this.",
        low=0,
    )
    block_size: int | None = option(
        None, "The side of a block; by quality if not set.", low=1, high=16
    )
    mean_step: int | None = option(
        None,
        "The quantizer step of the means; 1 if any of the paper's options is set.",
        low=1,
        high=MAX_MEAN_STEP,
    )


class MRVQTrainOptions(toolkit.CodebookTrainOptions):
    tolerance: float | None = option(
        None,
        "Stop when the distortion falls by less than this fraction; for lbg, 0.001 if not set.",
        low=0,
        high=1,
    )


def threshold_of(options: MRVQOptions) -> float:
    """Return the squared error that a codeword must save for its block to be given one."""
    if options.threshold is None:
        return float(np.exp(np.interp(options.quality, _QUALITIES, np.log(_THRESHOLDS)))) - 1
    if options.scheme != "improved":
        raise vqcore.OptionError("threshold belongs to scheme='improved', not 'conventional'")
    return options.threshold


def mean_step_of(options: MRVQOptions) -> int:
    """Return the means' quantizer step. It defaults to 1 if any of the paper's options is set."""
    if options.mean_step:
        return options.mean_step
    if options.scheme != "improved" or options.threshold is not None or options.codebook_size:
        return 1
    return round(float(np.interp(options.quality, _QUALITIES, _MEAN_STEPS)))
