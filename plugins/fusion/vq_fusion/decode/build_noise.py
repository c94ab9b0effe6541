"""Builds the patches of noise that `texture` adds, when `loading` finds no stored copy."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from .. import texture_codebook
from .texture import NOISE_BITS, PATCH, scramble

_BINOMIAL = [math.comb(8, k) for k in range(9)]
_HIGH_PASSES = 2
_INT16_MAX = 32767


def patches() -> Array:
    """Return a flat int16 array of one patch for each codeword."""
    side = PATCH + 2 * texture_codebook.REACH + _HIGH_PASSES * (len(_BINOMIAL) - 1)
    noise = np.empty((side, side), np.int64)
    _fill_with_white_noise(noise)
    # Noise at low frequencies would look like blotches, and not like texture.
    for _ in range(_HIGH_PASSES):
        blurred = _correlated(noise, np.outer(_BINOMIAL, _BINOMIAL)) >> 16
        noise = noise[4:-4, 4:-4] - blurred
    shaped = np.stack([_correlated(noise, taps) for taps in texture_codebook.filters()])
    shaped >>= texture_codebook.TAP_BITS
    return shaped.clip(-_INT16_MAX, _INT16_MAX).astype(np.int16).reshape(-1)


@kernel
def _fill_with_white_noise(noise: Array) -> None:
    for y in range(len(noise)):
        for x in range(len(noise)):
            noise[y, x] = (2 * (scramble(y * len(noise) + x) & 1) - 1) << NOISE_BITS


def _correlated(values: Array, taps: Array) -> Array:
    """Apply a filter wherever all its taps fit."""
    windows = np.lib.stride_tricks.sliding_window_view(values, taps.shape)
    return np.einsum("yxij,ij->yx", windows, taps)
