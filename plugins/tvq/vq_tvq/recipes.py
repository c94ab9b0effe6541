"""What a file says about its settings and codebooks, written and read with their limits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import layout, synthesis
from .layout import Settings
from .lloyd import Codebook
from .mixture import MAX_MEAN, MAX_SHARE, SIZES, Mixture
from .payload import Kind, Reader, Writer, damaged

_MIN_STEP = 4


class Recipe(NamedTuple):
    """How to get the codebook for a vector, or part of one, in one class."""

    places: range
    bits: int = 0
    """Zero where the coefficients are not coded."""
    mixtures: tuple[Mixture, ...] = ()
    grains: Array | None = None
    """The codewords, where they are sent directly, in units of `Settings.grain`."""

    def codebook(self, settings: Settings, served: int) -> Codebook:
        """Follow the recipe, for a class of so many blocks."""
        if self.grains is not None:
            return Codebook.of(self.grains * settings.grain)
        return synthesis.codebook(self.mixtures, self.bits, settings, served)


def is_direct(bits: int, settings: Settings) -> bool:
    """Whether a codebook is small enough to send as it is."""
    return bits <= layout.MAX_DIRECT_BITS and not settings.constrained


def write_settings(writer: Writer, settings: Settings) -> None:
    """Add the settings."""
    constrained, step, separation, iterations = settings
    writer.numbers(Kind.SETTING, [constrained, step - _MIN_STEP, separation, iterations - 1])


def read_settings(reader: Reader) -> Settings:
    """The settings."""
    return Settings(
        bool(reader.number(Kind.SETTING, 1)),
        reader.number(Kind.SETTING, layout.MAX_STEP - _MIN_STEP) + _MIN_STEP,
        reader.number(Kind.SETTING, layout.MAX_SEPARATION),
        reader.number(Kind.SETTING, layout.MAX_ITERATIONS - 1) + 1,
    )


def write_recipes(writer: Writer, recipes: list[Recipe]) -> None:
    """Add a class's recipes, which cover all AC places in order."""
    previous = 0
    for places, bits, mixtures, grains in recipes:
        end = next(vector.stop for vector in layout.VECTORS if places.start in vector)
        writer.numbers(Kind.BITS, bits, previous > 0)
        writer.numbers(Kind.LEFT_OVER, end - places.stop, bits > 0)
        if grains is not None:
            writer.signed(Kind.CODEWORD, grains)
        for mixture in mixtures:
            _write_mixture(writer, mixture)
        previous = bits


def read_recipes(reader: Reader, settings: Settings, count: int) -> Iterator[Recipe]:
    """The recipes of a class of `count` blocks that do code something."""
    bits = 0
    for vector in layout.VECTORS:
        left = vector
        while left:
            bits = reader.number(Kind.BITS, layout.most_bits(count), bits > 0)
            dims = len(left) - reader.number(Kind.LEFT_OVER, len(left) - 1, bits > 0)
            places, left = left[:dims], left[dims:]
            if bits and is_direct(bits, settings):
                grains = reader.signed(
                    Kind.CODEWORD, dims << bits, layout.MAX_VALUE // settings.grain
                )
                yield Recipe(places, bits, grains=grains.reshape(-1, dims))
            elif bits:
                yield Recipe(places, bits, tuple(_read_mixture(reader) for _ in places))


def _write_mixture(writer: Writer, mixture: Mixture) -> None:
    writer.numbers(Kind.GAUSSIANS, len(mixture.shares) - 1)
    writer.numbers(Kind.REACH, len(SIZES) - 1 - mixture.reach)
    order = np.arange(len(mixture.shares))
    writer.numbers(Kind.SHARE, MAX_SHARE - mixture.shares, order)
    writer.signed(Kind.SPREAD, -np.diff(mixture.spreads, prepend=mixture.reach), order)
    writer.signed(Kind.MEAN, mixture.means)


def _read_mixture(reader: Reader) -> Mixture:
    count = reader.number(Kind.GAUSSIANS, layout.MAX_GAUSSIANS - 1) + 1
    reach = len(SIZES) - 1 - reader.number(Kind.REACH, len(SIZES) - 1)
    order = np.arange(count)
    shares = MAX_SHARE - reader.numbers(Kind.SHARE, count, MAX_SHARE - 1, order)
    spreads = reach - reader.signed(Kind.SPREAD, count, len(SIZES), order).cumsum()
    if spreads.min() < 0 or spreads.max() >= len(SIZES):
        raise damaged("a Gaussian's spread is out of range")
    return Mixture(reach, shares, spreads, reader.signed(Kind.MEAN, count, MAX_MEAN))


def next_contexts(contexts: Array, indices: Array) -> Array:
    """Three bits for each vector: which of its last three indices were not the likeliest."""
    return (contexts << 1 | (indices != 0)) & 7
