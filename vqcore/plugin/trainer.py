"""The interface of a trainer, which designs a codebook for a set of vectors."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..discovery.plugin import Plugin
from ..errors import OptionError, PluginError
from ..fields import Field
from . import options as declared
from .progress import Progress, no_progress

_SUM_TOLERANCE = 1e-4


class CodewordPrices(NamedTuple):
    """The rate term of entropy-constrained search: each codeword's probability, and lambda."""

    probabilities: Array
    """One for each codeword, with a sum of 1. A codeword of probability 0 is never to be used."""
    penalty: float
    """Lambda: the cost of one bit, in squared error summed over a vector."""

    def costs(self) -> Array:
        """Return lambda times each codeword's bits, for the `penalties` of `toolkit.nearest`."""
        used, costs = self.probabilities > 0, np.full(len(self.probabilities), np.inf)
        costs[used] = -self.penalty * np.log2(self.probabilities[used], dtype=np.float64)
        return costs


class Trainer(Plugin):
    """Designs a codebook for vectors. Subclasses write `design`; users call `fit`."""

    _kind = "trainer"
    chooses_size: ClassVar[bool] = False
    """Whether `design` takes `size=None`."""
    Options: ClassVar[type[declared.TrainOptions]] = declared.TrainOptions

    def _check_declaration(self) -> None:
        super()._check_declaration()
        declared.check_class(self.Options, declared.TrainOptions)

    def fit(
        self,
        vectors: Any,
        size: int | None = None,
        *,
        weights: Any = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> Array:
        """Return a float32 codebook (size, dims) for vectors (count, dims).

        `options` are `seed` and the trainer's own. Where fewer than `size` vectors differ,
        some codewords repeat.
        """
        settings = self.Options.parse(options, f"trainer {self.name!r}")
        vectors, weights = _checked_vectors(vectors, weights)
        size = Field("size", int, None, low=1).check(size)
        if size is None and not self.chooses_size:
            raise OptionError(f"trainer {self.name!r} cannot choose the codebook's size: give one")
        if len(vectors) < (size or 1):
            raise OptionError(
                f"the codebook needs at least {size or 1} training vectors, "
                f"but there are {len(vectors)}"
            )
        progress = progress or no_progress
        codebook = self.design(vectors, weights, size, settings, progress)
        progress(1.0)
        return np.ascontiguousarray(codebook, np.float32)

    @abstractmethod
    def design(
        self, vectors: Array, weights: Array, size: Any, options: Any, progress: Progress
    ) -> Array:
        """Design the codebook. `fit` has checked that there are at least `size` vectors.

        The vectors are finite float32, and their weights are positive.
        """

    def fit_probabilities(
        self, vectors: Any, codebook: Any, *, weights: Any = None, **options: Any
    ) -> CodewordPrices | None:
        """Return the probabilities to search a codebook with, or None if this trainer has none.

        Give the arguments that `fit` had, and its codebook, which may be rounded and reordered.
        """
        if type(self).design_probabilities is Trainer.design_probabilities:
            return None
        settings = self.Options.parse(options, f"trainer {self.name!r}")
        vectors, weights = _checked_vectors(vectors, weights)
        codebook, _ = _checked_vectors(codebook, None)
        if not len(vectors) or not len(codebook) or codebook.shape[1] != vectors.shape[1]:
            raise OptionError(
                f"vectors {vectors.shape} and codebook {codebook.shape} must have the same dims, "
                "and neither may be empty"
            )
        prices = self.design_probabilities(vectors, weights, codebook, settings)
        return None if prices is None else _checked_prices(prices, len(codebook), self.name)

    def design_probabilities(
        self, vectors: Array, weights: Array, codebook: Array, options: Any
    ) -> CodewordPrices | None:
        """Optional: estimate the codewords' probabilities.

        The arrays are checked as for `design`.
        """
        return None


def _checked_prices(prices: Any, size: int, trainer: str) -> CodewordPrices:
    problem = (
        f"trainer {trainer!r} must give CodewordPrices: {size} probabilities with a sum of 1, "
        "and a finite penalty of at least 0"
    )
    try:
        probabilities, penalty = np.array(prices.probabilities, np.float64), float(prices.penalty)
    except (AttributeError, TypeError, ValueError) as error:
        raise PluginError(f"{problem}: {error}") from error
    fits = probabilities.shape == (size,) and (probabilities >= 0).all()
    if not (fits and abs(probabilities.sum() - 1) < _SUM_TOLERANCE and 0 <= penalty < np.inf):
        raise PluginError(problem)
    return CodewordPrices(probabilities, penalty)


def _checked_vectors(vectors: Any, weights: Any) -> tuple[Array, Array]:
    try:
        vectors = np.ascontiguousarray(vectors, np.float32)
        weights = np.ones(len(vectors)) if weights is None else np.array(weights, np.float64)
    except (TypeError, ValueError) as error:
        raise OptionError(f"vectors and weights must be arrays of numbers: {error}") from error
    if vectors.ndim != 2 or not vectors.shape[1] or not np.isfinite(vectors).all():
        raise OptionError("vectors must be finite numbers of shape (count, dims)")
    if weights.shape != (len(vectors),) or not np.isfinite(weights).all() or (weights < 0).any():
        raise OptionError("weights must be one finite, non-negative number for each vector")
    return (vectors, weights) if weights.all() else (vectors[weights > 0], weights[weights > 0])
