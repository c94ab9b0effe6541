"""Chooses how many bits each vector gets, and quantizes it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import em, layout, lloyd
from .layout import Settings
from .lloyd import Codebook
from .mixture import Mixture
from .recipes import Recipe, is_direct

# A vector that would fill more cells than this is cut in two, which loses little at such rates.
_MAX_CELLS = 160
_DIRECT_ITERATIONS = 25


class Choice(NamedTuple):
    """A way to code a vector of one class."""

    cost: float
    """Squared error, plus the price of all its bits."""
    recipe: Recipe
    book: Codebook | None = None
    indices: Array | None = None


def formula_bits(variances: Array, level: float) -> float:
    """The paper's equation 8, summed: `level` is its θ."""
    return float(np.log2(np.maximum(variances / level, 1)).sum() / 2)


class Allocator:
    """Makes the choices for one class."""

    def __init__(
        self, coefficients: Array, members: Array, settings: Settings, gaussians: int, trial: bool
    ) -> None:
        self._coefficients, self._members, self._settings = coefficients, members, settings
        self._gaussians, self._trial = gaussians, trial
        self._most = layout.most_bits(len(members))
        self._mixtures: dict[int, Mixture] = {}

    def choose(self, places: range) -> list[Choice]:
        """The choice for a vector or, where it needs too large a codebook, for its parts."""
        index = layout.vector_index(self._members, places, self._settings.separation)
        vectors = self._coefficients[index]
        estimate = self._by_cells if self._settings.constrained else self._by_variance
        bits, too_many = estimate(vectors)
        if too_many and len(places) > 1:
            half = len(places) // 2
            return self.choose(places[:half]) + self.choose(places[half:])
        attempt = functools.cache(functools.partial(self.attempt, places, vectors))
        bits = min(bits, self._most)
        if self._trial and not self._settings.constrained:
            for direction in (1, -1):
                while (
                    0 <= bits + direction <= self._most
                    and attempt(bits + direction).cost < attempt(bits).cost
                ):
                    bits += direction
        return [attempt(0 if self._trial and attempt(0).cost <= attempt(bits).cost else bits)]

    def _by_variance(self, vectors: Array) -> tuple[int, bool]:
        # A Gaussian's squared error θ falls by 2 ln 2 θ for a bit.
        level = self._settings.price / (2 * math.log(2))
        bits = round(formula_bits(np.square(vectors, dtype=np.float64).mean(axis=0), level))
        return bits, bits > self._most

    def _by_cells(self, vectors: Array) -> tuple[int, bool]:
        """Room for the cells of a uniform quantizer that the training set is likely to reach."""
        step = self._settings.step
        if np.abs(vectors).max() < step * 0.6:
            return 0, False
        counts = (em.histogram(column, step)[1] for column in vectors.T)
        cells = math.prod(np.sqrt(each / len(vectors)).sum() ** 2 for each in counts)
        return max(math.ceil(math.log2(cells * 2.5)), 4), cells > min(_MAX_CELLS, len(vectors))

    def attempt(self, places: range, vectors: Array, bits: int) -> Choice:
        """Code the vectors with a codebook of so many bits."""
        if not bits:
            return Choice(float(np.square(vectors, dtype=np.float64).sum()), Recipe(places))
        if is_direct(bits, self._settings):
            recipe = Recipe(places, bits, grains=self._grains(vectors, bits))
            spent = 5.0 * (len(places) << bits)
        else:
            recipe = Recipe(places, bits, tuple(map(self._mixture, places)))
            spent = sum(8 + em.BITS_FOR_A_GAUSSIAN * len(each.shares) for each in recipe.mixtures)
        book = recipe.codebook(self._settings, len(vectors))
        indices = lloyd.nearest(vectors, book)
        error = np.square(vectors - book.words[indices], dtype=np.float64).sum()
        if self._settings.constrained:
            error += book.penalties[indices].sum(dtype=np.float64)
        else:
            spent += bits * len(vectors)
        return Choice(float(error + spent * self._settings.price), recipe, book, indices)

    def _mixture(self, place: int) -> Mixture:
        if place not in self._mixtures:
            values = self._coefficients[self._members, place]
            detail = self._settings.step / 6
            self._mixtures[place] = em.choose_mixture(values, self._gaussians, detail)
        return self._mixtures[place]

    def _grains(self, vectors: Array, bits: int) -> Array:
        book, grain = trained_on(vectors, bits), self._settings.grain
        most = layout.MAX_VALUE // grain
        return np.rint(book.words / grain).clip(-most, most).astype(np.int64)


def trained_on(vectors: Array, bits: int) -> Codebook:
    """A codebook from the vectors themselves, by splitting every codeword for each bit."""
    book = Codebook.of(vectors.mean(axis=0, keepdims=True))
    weights = np.ones(len(vectors), np.int64)
    nudge = np.ceil(vectors.std(axis=0) / 8)
    for _ in range(bits):
        nudge[0] *= -1
        book = Codebook.of(np.concatenate([book.words - nudge, book.words + nudge]))
        lloyd.train(vectors, weights, book, 0, _DIRECT_ITERATIONS)
    return book
