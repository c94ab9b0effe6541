"""Builds the patches of noise that `texture` adds."""

import math

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType, kernel
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import texture_codebook
from ..texture_codebook import REACH, TAP_BITS
from .texture import NOISE_BITS, PATCH, scramble

_BINOMIAL = [math.comb(8, k) for k in range(9)]
_BLUR, _BLUR_BITS, _BLUR_REACH = np.outer(_BINOMIAL, _BINOMIAL), 16, 4
_FILTERS = texture_codebook.filters()
_HIGH_PASSES = 2
_SIDE = PATCH + 2 * (REACH + _HIGH_PASSES * _BLUR_REACH)
_INT16_MAX = 32767

NOISE_STATE = RecordType(
    is_built=int,
    noise=(np.int32, _SIDE, _SIDE),
    patches=(np.int16, len(_FILTERS) * PATCH * PATCH),  # one for each codeword
)


@kernel(inline=True)
def _correlated(values: Array, top: int, left: int, taps: Array) -> int:
    total = 0
    for y in range(len(taps)):
        for x in range(len(taps)):
            total += wide(values[np.uint64(top + y), np.uint64(left + x)]) * taps[y, x]
    return total


@kernel(inner=True)
def _high_pass(noise: Array, side: int) -> None:
    """Filter the corner of this size in place. A result replaces the first value that it read."""
    for y in range(side):
        for x in range(side):
            blurred = _correlated(noise, y, x, _BLUR) >> _BLUR_BITS
            noise[y, x] = noise[y + _BLUR_REACH, x + _BLUR_REACH] - blurred


@kernel
def build_patches(state: Array) -> None:
    """Fill the patches of a `NOISE_STATE` record."""
    noise, patches = state[0].noise, state[0].patches
    for at in range(_SIDE * _SIDE):
        noise[at // _SIDE, at % _SIDE] = (2 * (scramble(at) & 1) - 1) << NOISE_BITS
    # Noise at low frequencies would look like blotches, and not like texture.
    for done in range(1, _HIGH_PASSES + 1):
        _high_pass(noise, _SIDE - 2 * _BLUR_REACH * done)
    for at in range(len(patches)):
        shaped = _correlated(noise, at // PATCH % PATCH, at % PATCH, _FILTERS[at // PATCH**2])
        patches[at] = clamp(shaped >> TAP_BITS, -_INT16_MAX, _INT16_MAX)
    state[0].is_built = 1
