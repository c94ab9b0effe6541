"""A range coder that kernels call. The caller supplies the probabilities, as integer counts.

In Python, make a `Coder` with `encoder` or `decoder`, pass it to a kernel, and end with
`finish_encoding` or `finish_decoding`. Even on damaged input, a decoder stays inside its buffer
and returns values in the requested range.

The range has 32 bits and is refilled a byte at a time when it falls below 2**24. Totals are at
most 2**20, and probabilities of bits are in units of 2**-15.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import FormatError, OptionError, VQError
from ._compile.kernel import kernel
from .simd import bit_length, wide

PROBABILITY_BITS = 15
ONE = 1 << PROBABILITY_BITS
# The fields of `Coder.state`. In an encoder, `_VALUE` is the low end of the interval.
_VALUE, _RANGE, _POSITION, _UNIT = range(4)
_FULL_RANGE = 1 << 32
_MIN_RANGE = 1 << 24
_LOOKAHEAD = 4
_COUNT_BITS = 6
_ADAPTIVE_BITS = 22  # The precision of the probability in an adaptive state.
_NEW_STATE = 1 << (_ADAPTIVE_BITS - 1 + _COUNT_BITS)
_MAX_GOLOMB_BITS = 19
# In `counted_trees`, the probability pooled over all contexts is a prior worth this many counts.
_POOLED_WEIGHT = 4


class Coder(NamedTuple):
    """The state of an encoder or a decoder."""

    state: Array
    data: Array


def encoder(capacity: int) -> Coder:
    """Return an encoder with room for `capacity` bytes."""
    return Coder(
        np.array([0, _FULL_RANGE, 0, 0], np.int64), np.empty(capacity + _LOOKAHEAD, np.uint8)
    )


def finish_encoding(coder: Coder) -> bytes:
    """Return the coded bytes. A decoder reads zeros past the end, so final zeros are omitted."""
    low, span, at = map(int, coder.state[:3])
    if at + 1 > len(coder.data):
        raise VQError(f"the range coder needed {at + 1} bytes, but had room for {len(coder.data)}")
    extra = 0 if -low % _FULL_RANGE < span else 1
    value = -(-low >> (32 - 8 * extra))
    return ((int.from_bytes(coder.data[:at].tobytes()) << (8 * extra)) + value).to_bytes(at + extra)


def decoder(data: bytes) -> Coder:
    """Return a decoder of what `finish_encoding` returned."""
    value = int.from_bytes(data[:_LOOKAHEAD].ljust(_LOOKAHEAD, b"\0"))
    state = np.array([value, _FULL_RANGE, _LOOKAHEAD, 1], np.int64)
    return Coder(state, np.frombuffer(bytearray(data), np.uint8))


def finish_decoding(coder: Coder) -> None:
    """Check that the symbols ended where the bytes did."""
    if not 0 <= len(coder.data) - (coder.state[_POSITION] - _LOOKAHEAD) <= 1:
        raise FormatError("the payload is truncated or damaged: its symbols and bytes end apart")


@kernel(inner=True)
def start_decoding(coder: Coder) -> None:
    """Do as `decoder`, within a kernel. `coder.state` is any four int64 values to overwrite."""
    state, value = coder.state, 0
    for at in range(_LOOKAHEAD):
        value = (value << 8) | (wide(coder.data[at]) if at < len(coder.data) else 0)
    state[_VALUE], state[_RANGE], state[_POSITION], state[_UNIT] = value, _FULL_RANGE, _LOOKAHEAD, 1


@kernel(inline=True)
def has_ended(coder: Coder) -> bool:
    """Return whether `finish_decoding` would accept a decoder, within a kernel."""
    return 0 <= len(coder.data) - (wide(coder.state[_POSITION]) - _LOOKAHEAD) <= 1


@kernel(inline=True)
def exhausted(coder: Coder) -> bool:
    """Return whether a decoder has run out of bytes, so that a long loop can give up early."""
    return wide(coder.state[_POSITION]) > len(coder.data) + _LOOKAHEAD


@kernel(inline=True)
def _unsigned_divide(dividend: int, divisor: int) -> int:
    """Divide as unsigned integers, which avoids the sign corrections of floor division."""
    return wide(np.uint64(dividend) // np.uint64(divisor))


@kernel(inline=True)
def _narrow_encoder(coder: Coder, offset: int, span: int) -> None:
    state, data = coder
    low, at = wide(state[_VALUE]) + offset, wide(state[_POSITION])
    if low >= _FULL_RANGE:
        low -= _FULL_RANGE
        for back in range(min(at, len(data)) - 1, -1, -1):
            data[back] = (wide(data[back]) + 1) & 0xFF
            if data[back]:
                break
    while span < _MIN_RANGE:
        if at < len(data):
            data[at] = low >> 24
        at += 1
        low = (low << 8) & (_FULL_RANGE - 1)
        span = max(span, 1) << 8
    state[_VALUE], state[_RANGE], state[_POSITION] = low, span, at


@kernel(inline=True)
def _refill(coder: Coder, value: int, span: int) -> tuple[int, int]:
    state, data = coder
    while span < _MIN_RANGE:
        at = wide(state[_POSITION])
        value = (value << 8) | (wide(data[at]) if at < len(data) else 0)
        state[_POSITION] = at + 1
        span = max(span, 1) << 8
    return value, span


@kernel(inline=True)
def _narrow_decoder(coder: Coder, offset: int, span: int) -> None:
    value = min(wide(coder.state[_VALUE]) - offset, span - 1)
    coder.state[_VALUE], coder.state[_RANGE] = _refill(coder, value, span)


@kernel(inline=True)
def encode(coder: Coder, start: int, count: int, total: int) -> None:
    """Encode the symbol whose cumulative counts run from `start` to `start + count`."""
    unit = _unsigned_divide(wide(coder.state[_RANGE]), wide(total))
    _narrow_encoder(coder, unit * wide(start), unit * wide(count))


@kernel(inline=True)
def peek(coder: Coder, total: int) -> int:
    """Return a cumulative count inside the next symbol. Find that symbol, then call `consume`."""
    unit = _unsigned_divide(wide(coder.state[_RANGE]), wide(total))
    coder.state[_UNIT] = unit
    return min(_unsigned_divide(wide(coder.state[_VALUE]), unit), wide(total) - 1)


@kernel(inline=True)
def consume(coder: Coder, start: int, count: int) -> None:
    """Advance past the symbol that `peek` indicated, given its cumulative start and its count."""
    unit = wide(coder.state[_UNIT])
    _narrow_decoder(coder, unit * wide(start), unit * wide(count))


@kernel(inline=True)
def encode_bit(coder: Coder, bit: int, one: int) -> None:
    """Encode a bit that is 1 with probability `one` / `ONE`. `one` is from 1 to `ONE` - 1."""
    span = wide(coder.state[_RANGE])
    split = (span >> PROBABILITY_BITS) * wide(one)
    _narrow_encoder(coder, 0 if bit else split, split if bit else span - split)


@kernel(inline=True)
def _decode_split(value: int, span: int, one: int) -> tuple[int, int, int]:
    """Decode a bit without refilling. Return the new value, the new range and the bit."""
    split = (span >> PROBABILITY_BITS) * one
    # This uses a mask, because a branch on the bit would often be mispredicted.
    all_ones_if_set = (value - split) >> 63
    value -= split & ~all_ones_if_set
    return value, split + ((span - 2 * split) & ~all_ones_if_set), -all_ones_if_set


@kernel(inline=True)
def decode_bit(coder: Coder, one: int) -> int:
    """Return the bit that `encode_bit` coded."""
    value, span, bit = _decode_split(
        wide(coder.state[_VALUE]), wide(coder.state[_RANGE]), wide(one)
    )
    coder.state[_VALUE], coder.state[_RANGE] = _refill(coder, value, span)
    return bit


class Held(NamedTuple):
    """A decoder's state as plain numbers, which a hot loop can keep in registers.

    Get it with `hold`, and `release` it before any other call on the coder. The functions that take
    a `Held` assume that counts total `ONE`.
    """

    value: int
    span: int
    at: int


@kernel(inline=True)
def hold(coder: Coder) -> Held:
    """Return a copy of a decoder's state."""
    return Held(wide(coder.state[_VALUE]), wide(coder.state[_RANGE]), wide(coder.state[_POSITION]))


@kernel(inline=True)
def release(coder: Coder, held: Held) -> None:
    """Write a held state back to its decoder."""
    coder.state[_VALUE], coder.state[_RANGE], coder.state[_POSITION] = held


@kernel(inline=True)
def _byte_or_zero(data: Array, at: int) -> int:
    return wide(data[np.uint64(at)]) if at < len(data) else 0


@kernel(inline=True)
def _refill_held(coder: Coder, value: int, span: int, at: int) -> Held:
    """Shift in the 0 to 2 bytes that a range of at least 2**9 needs, without branching."""
    shift = (32 - bit_length(span)) & 24
    next_bytes = (_byte_or_zero(coder.data, at) << 8) | _byte_or_zero(coder.data, at + 1)
    return Held((((value << 16) | next_bytes) << shift) >> 16, span << shift, at + (shift >> 3))


@kernel(inline=True)
def is_below(held: Held, start: int) -> bool:
    """Return whether `peek` would give less than `start`, without the division of `peek`."""
    return held.value < (held.span >> PROBABILITY_BITS) * start


@kernel(inline=True)
def _refill_held_if_needed(coder: Coder, value: int, span: int, at: int) -> Held:
    """Refill behind a branch, which is cheaper after a likely symbol, when refills are rare."""
    return _refill_held(coder, value, span, at) if span < _MIN_RANGE else Held(value, span, at)


@kernel(inline=True)
def pass_first(coder: Coder, held: Held, count: int) -> Held:
    """Advance past the first symbol, whose count is `count`, or a 1 bit of that probability."""
    return _refill_held_if_needed(
        coder, held.value, (held.span >> PROBABILITY_BITS) * count, held.at
    )


@kernel(inline=True)
def pass_rest(coder: Coder, held: Held, one: int) -> Held:
    """Advance past a bit that `is_below` showed to be 0. `one` is the probability of a 1."""
    split = (held.span >> PROBABILITY_BITS) * one
    return _refill_held_if_needed(coder, held.value - split, held.span - split, held.at)


@kernel(inline=True)
def pass_symbol(coder: Coder, held: Held, start: int, count: int) -> Held:
    """Advance past a symbol that `is_below` identified, given its cumulative start and count."""
    unit = held.span >> PROBABILITY_BITS
    return _refill_held(coder, held.value - unit * start, unit * count, held.at)


@kernel(inline=True)
def pass_bit(coder: Coder, held: Held, one: int) -> tuple[Held, int]:
    """Return the state after the bit that `encode_bit` coded, and that bit."""
    value, span, bit = _decode_split(held.value, held.span, one)
    return _refill_held(coder, value, span, held.at), bit


@kernel(inline=True)
def encode_raw(coder: Coder, value: int, bits: int) -> None:
    """Encode a value of up to 20 bits, all values being equally likely."""
    encode(coder, value, 1, 1 << bits)


@kernel(inline=True)
def decode_raw(coder: Coder, bits: int) -> int:
    """Return the value that `encode_raw` coded."""
    value = peek(coder, 1 << bits)
    consume(coder, value, 1)
    return value


@kernel(inner=True)
def encode_golomb(coder: Coder, value: int) -> None:
    """Encode a value below 2**20 - 1 as an exponential Golomb code, which suits rare escapes."""
    bits = bit_length(value + 1) - 1
    for place in range(bits + 1):
        encode_bit(coder, wide(place < bits), ONE // 2)
    encode_raw(coder, value + 1 - (1 << bits), bits)


@kernel(inner=True)
def decode_golomb(coder: Coder) -> int:
    """Return the value that `encode_golomb` coded."""
    bits = 0
    while decode_bit(coder, ONE // 2) and bits < _MAX_GOLOMB_BITS:
        bits += 1
    return (1 << bits) + decode_raw(coder, bits) - 1


def adaptive_bits(*shape: int) -> Array:
    """Return a flat array of new states for `encode_adaptive`: a probability and a use count."""
    return np.full(shape, _NEW_STATE, np.int32).reshape(-1)


@kernel(inner=True)
def reset_adaptive(states: Array) -> None:
    """Make a flat array of states new again, as `adaptive_bits` gives them, within a kernel."""
    for index in range(len(states)):
        states[index] = _NEW_STATE


def counted_trees(counts: Array, trust: int) -> Array:
    """Return states for `encode_tree` that start from counts of shape (contexts, alphabet).

    The result is (contexts + 1, 2**bits). The last tree pools the counts of all contexts, and is
    the prior of the other trees, which matters where their own counts are small. The sum of the
    counts must be below 2**32. A state adapts as if it had seen at most `trust` bits (0 to 63).
    """
    if not 0 <= trust < len(_ADAPTATION_RATES):
        raise OptionError(f"trust must be from 0 to {len(_ADAPTATION_RATES) - 1}, not {trust}")
    leaves = np.zeros((len(counts) + 1, 1 << (counts.shape[1] - 1).bit_length()), np.int64)
    leaves[:-1, : counts.shape[1]], leaves[-1, : counts.shape[1]] = counts, counts.sum(axis=0)
    states = adaptive_bits(*leaves.shape).reshape(leaves.shape)
    while width := leaves.shape[1] // 2:
        ones, uses = leaves[:, 1::2], leaves[:, ::2] + leaves[:, 1::2]
        pooled = ((2 * ones[-1] + 1) << _ADAPTIVE_BITS) // (2 * uses[-1] + 2)
        one = ((ones << _ADAPTIVE_BITS) + _POOLED_WEIGHT * pooled) // (uses + _POOLED_WEIGHT)
        one[-1] = pooled
        states[:, width : 2 * width] = (one << _COUNT_BITS) | np.minimum(uses, trust)
        leaves = uses
    return states


@kernel(inline=True)
def adaptive_probability(states: Array, index: Any) -> int:
    """Return the probability of a 1 that `states[index]` holds, to estimate a bit's cost."""
    probability = wide(states[index]) >> (_ADAPTIVE_BITS - PROBABILITY_BITS + _COUNT_BITS)
    return min(max(probability, 8), ONE - 8)


# A new state adapts like the Krichevsky-Trofimov estimator. An old one has a slow, fixed rate.
_ADAPTATION_RATES = np.array(
    [65536 // (2 + seen + seen * seen // 40) for seen in range(1 << _COUNT_BITS)]
)


@kernel(inline=True)
def _adapt(states: Array, index: Any, bit: int) -> None:
    one, seen = (
        wide(states[index]) >> _COUNT_BITS,
        wide(states[index]) & (len(_ADAPTATION_RATES) - 1),
    )
    one += (((bit << _ADAPTIVE_BITS) - bit - one) * wide(_ADAPTATION_RATES[seen])) >> 16
    states[index] = (one << _COUNT_BITS) | min(seen + 1, len(_ADAPTATION_RATES) - 1)


@kernel(inline=True)
def encode_adaptive(coder: Coder, states: Array, index: int, bit: int) -> None:
    """Encode a bit with the probability at `states[index]`, and update that state."""
    encode_bit(coder, bit, adaptive_probability(states, index))
    _adapt(states, index, wide(bit))


@kernel(inline=True)
def decode_adaptive(coder: Coder, states: Array, index: int) -> int:
    """Return the bit that `encode_adaptive` coded."""
    bit = decode_bit(coder, adaptive_probability(states, index))
    _adapt(states, index, bit)
    return bit


@kernel(inline=True)
def encode_tree(coder: Coder, states: Array, base: int, value: int, bits: int) -> None:
    """Encode a value from its highest bit down, with the 2**bits adaptive states at `base`."""
    node = 1
    for place in range(bits - 1, -1, -1):
        bit = (wide(value) >> place) & 1
        encode_adaptive(coder, states, base + node, bit)
        node = node * 2 + bit


@kernel(inline=True)
def decode_tree(coder: Coder, states: Array, base: int, bits: int) -> int:
    """Return the value that `encode_tree` coded."""
    # This is `decode_adaptive` in a loop, with the state in registers and no branch on the bits.
    value, span, node = wide(coder.state[_VALUE]), wide(coder.state[_RANGE]), 1
    for _ in range(bits):
        index = np.uint64(base + node)
        value, span, bit = _decode_split(value, span, adaptive_probability(states, index))
        _adapt(states, index, bit)
        node = node * 2 + bit
        if span < _MIN_RANGE:
            value, span = _refill(coder, value, span)
    coder.state[_VALUE], coder.state[_RANGE] = value, span
    return node - (1 << bits)
