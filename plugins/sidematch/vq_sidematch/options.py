"""The options of `smvq` and `sidematch`, and the encoder parameters that they select."""

import numpy as np

import vqcore
from vqcore import option

PAPER_THRESHOLDS = (30.0, 120.0, 200.0)
PAPER_STATE_SIZES = (16, 32)
_MAX_SIZE = 1 << 14
_QUALITIES = (0, 25, 50, 75, 90, 100)
_RD_LAMBDAS = (5000, 600, 150, 45, 14, 1)


def rd_lambda_at(quality: float) -> float:
    """Return the Lagrange multiplier for a quality: the squared error that one bit is worth."""
    return float(np.exp(np.interp(quality, _QUALITIES, np.log(_RD_LAMBDAS))))


def offset_step(rd_lambda: float) -> int:
    """Return the quantizer step of the mean offsets, in units of the orthonormal DCT's DC."""
    return round(3.5 * rd_lambda**0.5)


def pass_count(effort: int) -> int:
    """Return how many times a tile is coded. A second pass gains only at the lowest rates."""
    return 1 if effort < 7 else 2


class MatchOptions(vqcore.PlaneOptions):
    match: str = option(
        "smooth",
        "plain compares the pixels across a boundary, and smooth their slopes too.",
        choices=("smooth", "plain"),
    )
    state_size: int | None = option(
        None, "How many of the best matching codewords a block may use.", low=1, high=_MAX_SIZE
    )


class SMVQOptions(MatchOptions):
    codebook_size: int | None = option(
        None, "The number of codewords; by quality if not set.", low=1, high=_MAX_SIZE
    )
    block_size: int | None = option(
        None, "The side of a block; by quality if not set.", choices=(2, 4, 8, 16)
    )


class SideMatchOptions(MatchOptions):
    scheme: str = option(
        "optimized",
        "paper splits by variance and takes the nearest codeword, however many bits it costs.",
        choices=("optimized", "paper"),
    )
    edge_state_size: int | None = option(
        None, "state_size for high-detail blocks.", low=1, high=_MAX_SIZE
    )
    threshold_16: float | None = option(
        None, "With scheme=paper, the variance that splits a 16×16 block.", low=0
    )
    threshold_8: float | None = option(
        None, "With scheme=paper, the variance that splits an 8×8 block.", low=0
    )
    threshold_4: float | None = option(
        None, "With scheme=paper, the variance that makes a 4×4 block high-detail.", low=0
    )


class SideMatchTrainOptions(vqcore.TrainOptions):
    scheme: str = option(
        "optimized",
        "paper trains small codebooks of whole blocks, and nothing else.",
        choices=("optimized", "paper"),
    )
    codebook_size: int | None = option(
        None, "The size of every supercodebook; by scheme if not set.", low=1, high=_MAX_SIZE
    )
    classes: int = option(28, "The number of edge classes.", low=1, high=256)
    cluster_weight: float | None = option(
        None,
        "Let the trainer genetic choose the classes and all sizes, with this w.",
        low=0,
        high=1000,
    )
    sets: int | None = option(
        None,
        "With cluster_weight, the paper's m: the most clusters to choose; 64 if not set.",
        low=1,
        high=1024,
    )
    rounds: int = option(
        4, "With scheme=optimized, how many times to code the images and refit.", low=0, high=100
    )
