"""The quantized Gaussian mixture of one coefficient, and its density in integer arithmetic."""

from typing import NamedTuple

import numpy as np

from vqcore import Array

from .layout import MAX_VALUE

CELLS = 512
MAX_AMPLITUDE = 16
MAGNITUDES = np.array([(4 + code % 4) << code // 4 for code in range(45)])
"""The values of the bound and deviation codes: four to an octave, up to MAX_VALUE."""
MAX_MEAN = MAX_VALUE


def _gaussian_table() -> Array:
    """Tabulate about 2**30 exp(-z**2 / 2) at z = 0, 1/32, 2/32 …, without using libm."""
    heights = [1 << 30]
    while heights[-1]:
        heights.append(heights[-1] * (2049 - 2 * len(heights)) // 2048)
    return np.array(heights)


_GAUSSIAN_TABLE = _gaussian_table()


class GaussianMixture(NamedTuple):
    """A mixture as the file codes it. The last three fields have one entry for each Gaussian."""

    bound: int
    """No value is further from zero than MAGNITUDES[bound]."""
    amplitudes: Array
    """From 1 to MAX_AMPLITUDE. A Gaussian's probability is proportional to the square."""
    deviations: Array
    """A Gaussian's standard deviation is MAGNITUDES[deviation]."""
    means: Array
    """A Gaussian's mean, in halves of its standard deviation."""


def density(mixture: GaussianMixture) -> Array:
    """Return the mixture's positive int64 density in CELLS equal cells between its two bounds."""
    deviations, bound = MAGNITUDES[mixture.deviations][:, None], MAGNITUDES[mixture.bound]
    # Positions are in units of 1/CELLS, so that the cells' centres are integers.
    centres = (2 * np.arange(CELLS) + 1 - CELLS) * bound
    distances = np.abs(centres - mixture.means[:, None] * deviations * (CELLS // 2))
    heights = _GAUSSIAN_TABLE[
        np.minimum(distances // (deviations * (CELLS // 32)), len(_GAUSSIAN_TABLE) - 1)
    ]
    return (heights * np.square(mixture.amplitudes)[:, None] // deviations).sum(axis=0) + 1
