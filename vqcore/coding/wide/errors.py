"""Measures how far a copy is from its original, for types that may hold NaN or fill values."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from .pieces import pieces_of
from .scales import bits_of
from .survey import Extent


def largest_error(original: Array, copy: Array) -> float:
    """Return the greatest difference. It is infinite if a NaN or an infinity has changed."""
    return max(float(errors.max(initial=0)) for errors in _errors(original, copy))


def psnr_in_range(original: Array, copy: Array) -> float:
    """Return the PSNR in dB, with the range of the original's ordinary values as the peak.

    It is infinite only if every bit is the same.
    """
    if not any(errors.size for errors in _errors(original, copy)):
        return math.inf
    if (largest := largest_error(original, copy) or sys.float_info.min) == math.inf:
        return -math.inf
    low, high, _ = Extent.of([original])
    peak = min(high - low, sys.float_info.max) or abs(high) or 1
    # Relative to the largest error, the squares neither overflow nor vanish.
    total = sum(float(np.square(errors / largest).sum()) for errors in _errors(original, copy))
    mean = max(total, 1) / original.size
    return 20 * (math.log10(peak) - math.log10(largest)) - 10 * math.log10(mean)


def _errors(original: Array, copy: Array) -> Iterator[Array]:
    """Yield the absolute differences of the samples that are not the same."""
    common = np.promote_types(original.dtype, copy.dtype)
    for pair in zip(pieces_of([original]), pieces_of([copy]), strict=True):
        with np.errstate(all="ignore"):
            before, after = (np.asarray(piece, common) for piece in pair)
            differs = bits_of(before) != bits_of(after)
            errors = np.abs(before[differs].astype(np.float64) - after[differs])
        yield np.where(np.isnan(errors), np.inf, errors)
