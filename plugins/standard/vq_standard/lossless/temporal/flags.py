"""Codes flags whose probability comes from logistic regression on several small contexts.

A frame starts with no statistics. Small contexts that each add a weight to the log-odds learn much
sooner than one context that combines them all.
"""

from typing import Any

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from ..common.two_way import TwoWayCoder

CONTEXTS = 2048
"""Each of a flag's contexts is a number below this."""
_MAX_EXPONENT = 16
_POWERS_OF_TWO = np.array([2.0**n for n in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)])
_WEIGHT, _INFORMATION = range(2)
# A weight's steps shrink as its context gathers information, but it never stops adapting.
_RATE, _PRIOR_INFORMATION, _MAX_INFORMATION = 0.75, 0.625, 16.0


def field(contexts: int) -> tuple[Any, ...]:
    """Return a record's field for the state of flags that each have this many contexts.

    The initial state is all zeros.
    """
    return np.float64, contexts, CONTEXTS, 2


@kernel(inline=True)
def approx_exp2(exponent: float) -> float:
    """Return a power of two, exact for whole exponents and linear between them."""
    raised = min(max(exponent + _MAX_EXPONENT, 0.0), 2.0 * _MAX_EXPONENT)
    whole = int(raised)
    power: float = _POWERS_OF_TWO[np.uint64(whole)] * (raised - whole + 1.0)
    return power


@kernel(inline=True)
def code_bit(coder: TwoWayCoder, decoding: bool, probability: float, bit: bool) -> bool:
    """Code a bit that is set with the given probability."""
    one = min(max(int(probability * rc.ONE), 1), rc.ONE - 1)
    if decoding:
        return rc.decode_bit(coder.decoder, one) == 1
    rc.encode_bit(coder.encoder, wide(bit), one)
    return bit


@kernel(inner=True)
def code_uniform(coder: TwoWayCoder, decoding: bool, value: int, count: int) -> int:
    """Code one of `count` equally likely values."""
    if decoding:
        value = rc.peek(coder.decoder, count)
        rc.consume(coder.decoder, value, 1)
    else:
        rc.encode(coder.encoder, value, 1, count)
    return value


@kernel(inline=True)
def code_flag(
    coder: TwoWayCoder, decoding: bool, state: Array, contexts: tuple[int, ...], flag: bool
) -> bool:
    """Code a flag, and take a diagonal Newton step on the weight of each of its contexts."""
    log_odds = 0.0
    for number in range(len(contexts)):
        log_odds += state[number, np.uint64(contexts[number]), _WEIGHT]
    probability = 1.0 / (1.0 + approx_exp2(-log_odds))
    flag = code_bit(coder, decoding, probability, flag)
    error, variance = wide(flag) - probability, probability * (1.0 - probability)
    for number in range(len(contexts)):
        at = np.uint64(contexts[number])
        information = min(state[number, at, _INFORMATION] + variance, _MAX_INFORMATION)
        state[number, at, _INFORMATION] = information
        state[number, at, _WEIGHT] += error * _RATE / (information + _PRIOR_INFORMATION)
    return flag
