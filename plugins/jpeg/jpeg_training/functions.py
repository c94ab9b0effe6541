"""The model's tables of fixed functions. They are stored, so that no decoder needs floats."""

from typing import Any

import numpy as np
from scipy import fft, special

from vq_jpeg.coefficients import layout as L
from vqcore import Array
from vqcore.toolkit.rangecoder import ONE

_DEGREES_OF_FREEDOM = 6


def student_cdf(points: Any) -> Any:
    """Return the CDF of Student's t distribution with six degrees of freedom.

    `points` may be a numpy array or a PyTorch tensor.
    """
    sine = points * (_DEGREES_OF_FREEDOM + points * points) ** -0.5
    square = sine * sine
    return 0.5 + sine * (15 / 16 + square * (3 / 16 * square - 5 / 8))


def to_fixed_point(numbers: Any, bits: int, dtype: type) -> Array:
    """Round to integers in units of 2**-bits, clipped to the range of `dtype`."""
    limit = np.iinfo(dtype).max
    return np.rint(np.asarray(numbers, np.float64) * (1 << bits)).clip(-limit, limit).astype(dtype)


def tables() -> dict[str, Array]:
    """Return the model's arrays that are computed rather than trained."""
    points = np.linspace(-L.CURVE_RANGE, L.CURVE_RANGE, L.CURVE_POINTS)
    curves = np.stack([student_cdf(points), special.ndtr(points)])
    curves[:, 0], curves[:, -1] = 0, 1
    logits = np.linspace(-L.LOGIT_RANGE, L.LOGIT_RANGE, L.LOGITS)
    scales = np.linspace(L.MIN_SCALE, L.MAX_SCALE, L.SCALES)
    levels = np.arange(L.MAGNITUDES) / (1 << L.PREDICTION_BITS)
    return {
        "sizes": to_fixed_point(np.log2(1 + levels), L.FEATURE_BITS, np.int16),
        "shrink": to_fixed_point(_shrinking_matrices(), L.WEIGHT_BITS, np.int16),
        "curves": to_fixed_point(curves, L.CURVE_BITS, np.int32),
        "sigmoid": np.rint(special.expit(logits) * ONE).clip(1, ONE - 1).astype(np.int16),
        "inverse_scales": to_fixed_point(2**-scales, L.INVERSE_BITS, np.int32),
    }


def _shrinking_matrices() -> Array:
    """Return the matrices that map the DCTs of adjacent blocks to the DCT of their downsampled
    line.
    """
    basis = fft.dct(np.eye(L.SIDE), norm="ortho", axis=0)
    matrices = np.zeros((L.MAX_SAMPLING, L.MAX_SAMPLING, L.SIDE, L.SIDE))
    for ratio in range(1, L.MAX_SAMPLING + 1):
        averaging = np.repeat(np.eye(L.SIDE), ratio, axis=0) / ratio
        matrices[ratio - 1, :ratio] = basis @ averaging.reshape(ratio, L.SIDE, L.SIDE) @ basis.T
    return matrices
