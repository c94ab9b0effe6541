"""The options of `multibest`, and the encoder parameters that they select."""

from typing import NamedTuple

import numpy as np

import vqcore
from vqcore import option

from .model import MAX_SIZE

MAX_PIVOTS = 32
MEANS = ("fine", "dpcm", "uniform")
_PAPER_THRESHOLD = 212.0
_QUALITIES = (0, 25, 50, 75, 90, 100)
_RD_LAMBDAS = (5000, 600, 150, 45, 14, 2)
_CANDIDATES = (1, 2, 3, 4, 8, 16, 32, 64, 128)


class MultiBestOptions(vqcore.PlaneOptions):
    scheme: str = option(
        "optimized",
        "paper splits by variance and takes the nearest pivots, however many bits they cost.",
        choices=("optimized", "paper"),
    )
    search: str | None = option(
        None,
        "b_w starts from the nearest codeword and w_w tries every pair; by effort if not set.",
        choices=("b_w", "w_w"),
    )
    pivots: int | None = option(
        None,
        "The most codewords that make up an 8×8 block; 2 in the paper.",
        low=1,
        high=MAX_PIVOTS,
    )
    threshold: float | None = option(
        None, "Split the 16×16 blocks whose variance is at least this.", low=0
    )
    tolerance: float = option(0.0, "A block within this RMS error takes no further pivot.", low=0)
    means: str | None = option(
        None,
        "fine has a step that suits the quality; dpcm and uniform have the paper's 4 bits.",
        choices=MEANS,
    )


class MultiBestTrainOptions(vqcore.TrainOptions):
    scheme: str = option(
        "optimized",
        "paper keeps the trainer's codebooks as they are, with 256 codewords each.",
        choices=("optimized", "paper"),
    )
    codebook_size: int | None = option(
        None, "The size of both codebooks; by scheme if not set.", low=1, high=MAX_SIZE
    )
    threshold: float = option(
        _PAPER_THRESHOLD, "The variance that splits a 16×16 block in the first clustering.", low=0
    )
    rounds: int = option(
        4, "With scheme=optimized, how many times to code the images and refit.", low=0, high=100
    )


class MultiBestParameters(NamedTuple):
    """The encoder's parameters, with every default resolved."""

    rd_lambda: float
    """The Lagrange multiplier: the squared error that one bit is worth."""
    threshold: float | None
    """The variance that splits a block, or None to split by rate-distortion cost."""
    pivots: int
    candidates: int
    """How many of the nearest codewords are tried as the first pivot."""
    error_tolerance: float
    """A block whose total squared error is within this takes no further pivot."""
    means: str
    mean_step: int
    """The quantizer step of a 16×16 block's mean, in halves of a grey level."""


def resolve_options(options: MultiBestOptions) -> MultiBestParameters:
    """Resolve the options' defaults from the scheme, the quality and the effort."""
    rd_lambda, paper = _rd_lambda_at(options.quality), options.scheme == "paper"
    threshold = options.threshold
    if paper and threshold is None:
        threshold = _PAPER_THRESHOLD * rd_lambda / _rd_lambda_at(75)
    by_effort = 1 if paper else _CANDIDATES[options.effort - 1]
    return MultiBestParameters(
        rd_lambda=0.0 if paper else rd_lambda,
        threshold=threshold,
        pivots=options.pivots or (2 if paper else 16),
        candidates={"b_w": 1, "w_w": MAX_SIZE, None: by_effort}[options.search],
        error_tolerance=64 * min(options.tolerance, 255) ** 2,
        means=options.means or ("dpcm" if paper else "fine"),
        mean_step=max(round(0.4 * rd_lambda**0.5), 1),
    )


def _rd_lambda_at(quality: float) -> float:
    return float(np.exp(np.interp(quality, _QUALITIES, np.log(_RD_LAMBDAS))))
