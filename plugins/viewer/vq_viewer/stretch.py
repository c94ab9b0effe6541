"""Maps samples of any numeric type to the 8 bits that a screen shows."""

import math

import numpy as np

from vqcore import Array

# Leaving out the extremes keeps a few hot pixels from darkening the rest.
_PERCENTILES = (0.1, 99.9)
_SAMPLES_TO_MEASURE = 1 << 18
_SAMPLES_PER_STRIP = 1 << 20


def is_valid(samples: Array, no_data: float | None) -> Array:
    """Tell for each sample whether it is a measured, finite number."""
    finite = np.isfinite(samples)
    return finite if no_data is None else finite & (samples != no_data)


def stretched(samples: Array, no_data: float | None = None) -> Array:
    """Return uint8 samples, with nearly the lowest as 0 and nearly the highest as 255.

    A sample that is not valid counts as the lowest, and a constant image becomes mid-grey.
    """
    low, high = _range_of(samples, no_data)
    result = np.empty(samples.shape, np.uint8)
    rows = max(_SAMPLES_PER_STRIP // samples[0].size, 1)
    for top in range(0, len(samples), rows):
        strip = samples[top : top + rows]
        values = np.where(is_valid(strip, no_data), strip, low).astype(np.float64).clip(low, high)
        # Halving first keeps the difference of the largest floats finite.
        scaled = (values / 2 - low / 2) / (high / 2 - low / 2) if high / 2 > low / 2 else 0.5
        result[top : top + rows] = np.rint(255 * scaled)
    return result


def _range_of(samples: Array, no_data: float | None) -> tuple[float, float]:
    step = math.isqrt(samples.size // _SAMPLES_TO_MEASURE) + 1
    some = samples[::step, ::step]
    if (valid := some[is_valid(some, no_data)]).size:
        low, high = np.percentile(valid.astype(np.float64), _PERCENTILES, method="nearest")
        if low < high:
            return float(low), float(high)
    # In a sparse image, the extremes are all that there is to see.
    valid = samples[is_valid(samples, no_data)]
    return (float(valid.min()), float(valid.max())) if valid.size else (0, 0)
