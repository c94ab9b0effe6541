"""The two ways to number the values of a type: in even steps, or by the bits of a float."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array

_LARGEST_INDEX = 2.0**53
_FLOAT64_PRECISION = 53


def bits_of(samples: Array) -> Array:
    """View samples as unsigned integers, in which NaNs and zeros of each sign compare exactly."""
    return samples.view(f"u{samples.itemsize}")


def sort_keys(samples: Array) -> Array:
    """Return unsigned integers that sort as the samples do, with NaNs beyond the infinities."""
    bits, sign = bits_of(samples), _sign_bit(samples.dtype)
    if samples.dtype.kind == "f":
        return np.where(bits >= sign, ~bits, bits | sign)
    return bits ^ sign if samples.dtype.kind == "i" else bits


def from_sort_keys(keys: Array, dtype: Any) -> Array:
    """Undo `sort_keys`."""
    kind, sign = np.dtype(dtype).kind, _sign_bit(dtype)
    if kind == "f":
        return np.where(keys >= sign, keys ^ sign, ~keys).view(dtype)
    return (keys ^ sign).view(dtype) if kind == "i" else keys.astype(dtype)


def _sign_bit(dtype: Any) -> int:
    return 1 << (8 * np.dtype(dtype).itemsize - 1)


@functools.cache
def limits_of(dtype: str) -> tuple[float, float]:
    """Return the least and the greatest finite value of a type."""
    if dtype == "bool":
        return 0, 1
    info = np.finfo(dtype) if dtype.startswith("float") else np.iinfo(dtype)
    return float(info.min), float(info.max)


@functools.cache
def precision_of(dtype: str) -> int:
    """Return the significant bits of a float type. Integers are computed in float64."""
    return np.finfo(dtype).nmant + 1 if dtype.startswith("float") else _FLOAT64_PRECISION


def significant_bits(value: float) -> int:
    """Return how many bits lie from a number's highest set bit to its lowest."""
    return math.frexp(value)[0].as_integer_ratio()[0].bit_length()


def _clipped(values: Array, low: float, high: float) -> Array:
    """Do as `np.clip`, whose checks take longer than the work on a small chunk."""
    return np.minimum(np.maximum(values, low), high)


class Grid(NamedTuple):
    """The multiples of a step, clipped to the type's range.

    Far from zero, a float type cannot hold those multiples. From there on the step is the next
    lower power of two, so that no point of the grid needs rounding.
    """

    dtype: str
    step: float

    @property
    def is_valid(self) -> bool:
        """Whether the step suits the type. Processors may treat a denormal one as zero."""
        if not self.dtype.startswith("float"):
            return 1 <= self.step <= 2**34 and self.step == int(self.step)
        info = np.finfo(self.dtype)
        is_normal = float(info.smallest_normal) <= self.step <= float(info.max)
        return is_normal and significant_bits(self.step) <= precision_of(self.dtype)

    def _knee(self) -> tuple[float, float]:
        """Return the last index with the full step, and the step after it."""
        spare_bits = precision_of(self.dtype) - significant_bits(self.step)
        return math.ldexp(1, spare_bits), math.ldexp(0.5, math.frexp(self.step)[1])

    @np.errstate(all="ignore")
    def indices(self, samples: Array) -> Array:
        """Return the index of the nearest point, as int64. That of a NaN has no meaning."""
        sizes, (knee, outer_step) = np.abs(samples, dtype=np.float64), self._knee()
        steps = sizes / self.step
        if (is_far := steps > knee).any():
            steps[is_far] = knee + np.rint((sizes[is_far] - knee * self.step) / outer_step)
        steps = np.fmin(np.rint(steps), _LARGEST_INDEX).astype(np.int64)
        return np.where(samples < 0, -steps, steps)

    @np.errstate(all="ignore")
    def values(self, indices: Array) -> Array:
        """Return the points with these indices."""
        steps, (knee, outer_step) = indices.astype(np.float64), self._knee()
        inner = _clipped(steps, -knee, knee)
        values = inner * self.step + (steps - inner) * outer_step
        return _clipped(values, *limits_of(self.dtype)).astype(self.dtype)


class FloatBits(NamedTuple):
    """Floats in the order of their bits, without the magnitudes that do not occur.

    Zero has index 0, the magnitude `least` has 1, and each further index adds 1 << `shift` to the
    bits. A negative number has the one's complement of its magnitude's index.
    """

    dtype: str
    least: int = 1
    shift: int = 0

    def indices(self, samples: Array) -> Array:
        """Return the indices, as int64. That of a value between two others has no meaning."""
        bits, sign = bits_of(samples).astype(np.uint64), _sign_bit(self.dtype)
        sizes = bits & (sign - 1)
        ranks = np.where(sizes == 0, 0, ((sizes - self.least) >> self.shift) + 1).view(np.int64)
        return np.where(bits >= sign, ~ranks, ranks)

    def values(self, indices: Array) -> Array:
        """Return the floats with these indices."""
        is_negative, sign = indices < 0, _sign_bit(self.dtype)
        ranks = np.where(is_negative, ~indices, indices).view(np.uint64)
        sizes = np.where(ranks == 0, 0, ((ranks - 1) << self.shift) + self.least) & (sign - 1)
        bits = np.where(is_negative, sizes | sign, sizes)
        return bits.astype(f"u{np.dtype(self.dtype).itemsize}").view(self.dtype)


Scale = Grid | FloatBits
