"""Writes and reads a tile's header and its codebook specifications, enforcing their limits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import layout, synthesis
from .layout import TVQHeader
from .lloyd import IntegerCodebook
from .mixture import MAGNITUDES, MAX_AMPLITUDE, MAX_MEAN, GaussianMixture
from .payload import SyntaxElement, TVQStreamReader, TVQStreamWriter, damaged

_MIN_STEP = 4


class CodebookSpec(NamedTuple):
    """Specifies the codebook of one vector, or of part of a vector, in one class.

    It holds either the mixtures to synthesize a training set from, or the codewords themselves.
    """

    positions: range
    bits: int = 0
    """The bits of an index, or 0 if the coefficients are not coded."""
    mixtures: tuple[GaussianMixture, ...] = ()
    codewords: Array | None = None
    """The codewords if they are sent directly, in units of `TVQHeader.codeword_step`."""

    def codebook(self, header: TVQHeader, block_count: int) -> IntegerCodebook:
        """Build the codebook for a class of `block_count` blocks."""
        if self.codewords is not None:
            return IntegerCodebook.of(self.codewords * header.codeword_step)
        return synthesis.codebook(self.mixtures, self.bits, header, block_count)


def is_direct(bits: int, header: TVQHeader) -> bool:
    """Return whether a codebook is small enough for its codewords to be sent directly."""
    return bits <= layout.MAX_DIRECT_BITS and not header.constrained


def write_header(writer: TVQStreamWriter, header: TVQHeader) -> None:
    """Write the tile's header."""
    constrained, step, separation, iterations = header
    writer.numbers(
        SyntaxElement.SETTING, [constrained, step - _MIN_STEP, separation, iterations - 1]
    )


def read_header(reader: TVQStreamReader) -> TVQHeader:
    """Read the tile's header."""
    return TVQHeader(
        bool(reader.number(SyntaxElement.SETTING, 1)),
        reader.number(SyntaxElement.SETTING, layout.MAX_STEP - _MIN_STEP) + _MIN_STEP,
        reader.number(SyntaxElement.SETTING, layout.MAX_SEPARATION),
        reader.number(SyntaxElement.SETTING, layout.MAX_ITERATIONS - 1) + 1,
    )


def write_specs(writer: TVQStreamWriter, specs: list[CodebookSpec]) -> None:
    """Write a class's specifications, which must cover all AC positions in order."""
    previous = 0
    for positions, bits, mixtures, codewords in specs:
        end = next(vector.stop for vector in layout.VECTORS if positions.start in vector)
        writer.numbers(SyntaxElement.BITS, bits, previous > 0)
        writer.numbers(SyntaxElement.REMAINING, end - positions.stop, bits > 0)
        if codewords is not None:
            writer.signed(SyntaxElement.CODEWORD, codewords)
        for mixture in mixtures:
            _write_mixture(writer, mixture)
        previous = bits


def read_specs(reader: TVQStreamReader, header: TVQHeader, count: int) -> Iterator[CodebookSpec]:
    """Read the specifications of a class of `count` blocks, and yield those that have bits."""
    bits = 0
    for vector in layout.VECTORS:
        remaining = vector
        while remaining:
            bits = reader.number(SyntaxElement.BITS, layout.max_bits(count), bits > 0)
            left_over = reader.number(SyntaxElement.REMAINING, len(remaining) - 1, bits > 0)
            dims = len(remaining) - left_over
            positions, remaining = remaining[:dims], remaining[dims:]
            if bits and is_direct(bits, header):
                codewords = reader.signed(
                    SyntaxElement.CODEWORD, dims << bits, layout.MAX_VALUE // header.codeword_step
                )
                yield CodebookSpec(positions, bits, codewords=codewords.reshape(-1, dims))
            elif bits:
                yield CodebookSpec(positions, bits, tuple(_read_mixture(reader) for _ in positions))


def _write_mixture(writer: TVQStreamWriter, mixture: GaussianMixture) -> None:
    writer.numbers(SyntaxElement.GAUSSIANS, len(mixture.amplitudes) - 1)
    writer.numbers(SyntaxElement.BOUND, len(MAGNITUDES) - 1 - mixture.bound)
    order = np.arange(len(mixture.amplitudes))
    writer.numbers(SyntaxElement.AMPLITUDE, MAX_AMPLITUDE - mixture.amplitudes, order)
    decrements = -np.diff(mixture.deviations, prepend=mixture.bound)
    writer.signed(SyntaxElement.DEVIATION, decrements, order)
    writer.signed(SyntaxElement.MEAN, mixture.means)


def _read_mixture(reader: TVQStreamReader) -> GaussianMixture:
    count = reader.number(SyntaxElement.GAUSSIANS, layout.MAX_GAUSSIANS - 1) + 1
    bound = len(MAGNITUDES) - 1 - reader.number(SyntaxElement.BOUND, len(MAGNITUDES) - 1)
    order = np.arange(count)
    shortfalls = reader.numbers(SyntaxElement.AMPLITUDE, count, MAX_AMPLITUDE - 1, order)
    decrements = reader.signed(SyntaxElement.DEVIATION, count, len(MAGNITUDES), order)
    amplitudes, deviations = MAX_AMPLITUDE - shortfalls, bound - decrements.cumsum()
    if deviations.min() < 0 or deviations.max() >= len(MAGNITUDES):
        raise damaged("a Gaussian's standard deviation is out of range")
    means = reader.signed(SyntaxElement.MEAN, count, MAX_MEAN)
    return GaussianMixture(bound, amplitudes, deviations, means)


def next_contexts(contexts: Array, indices: Array) -> Array:
    """Update each vector's 3-bit context: which of its last three indices were not 0.

    Index 0 is the likeliest codeword.
    """
    return (contexts << 1 | (indices != 0)) & 7
