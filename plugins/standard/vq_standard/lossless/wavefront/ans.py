"""Interleaved rANS: each lane has its own state, and all lanes share one stream of 32-bit words.

The decoder can therefore read the slots of a whole group before it decodes any of its samples.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import PayloadWriter, Record, kernel, simd
from vqcore.toolkit.simd import Vec, bit_length, wide

from ..common import errors
from ..common.two_way import NO_INPUT
from .lanes import LANE_NUMBERS, LANES, row, set_row

_TOTAL_BITS = 24
TOTAL = 1 << _TOTAL_BITS
_WORD_BITS = 32
_WORD_MASK = (1 << _WORD_BITS) - 1
_MAX_STATE = (TOTAL << _WORD_BITS) - 1
_WORD = np.dtype("<u4")
_WORD_BYTES = 4

FIELDS = {"states": (np.int64, LANES), "words_read": (np.int64, 1), "no_words": (np.uint32, 1)}
"""The fields of a record that `decoder` takes."""


class RansCoder(NamedTuple):
    """The state of an encoder or a decoder."""

    states: Array
    words: Array
    """For an encoder, two numbers for each symbol."""
    stream: Array
    """For a decoder, the bytes of the words."""
    at: Array
    """A one-element array: the number of words that have been read or written."""


def encoder(symbols: int) -> RansCoder:
    """Return an encoder with room for `symbols` symbols.

    rANS codes in reverse order, so symbols are buffered until `finish_encoding`.
    """
    states, words = np.full(LANES, TOTAL, np.int64), np.empty(2 * (symbols + LANES), np.uint32)
    return RansCoder(states, words, NO_INPUT, np.zeros(1, np.int64))


def finish_encoding(coder: RansCoder, lanes: int, writer: PayloadWriter) -> None:
    """Write the states of the lanes in use, and then the words."""
    first = _encode_backwards(coder)
    for state in coder.states[:lanes]:
        writer.number(state)
    writer.raw(coder.words[first : coder.at[0]].astype(_WORD, copy=False).tobytes())


@kernel(inline=True)
def decoder(own: Record, data: Array, at: int, lanes: int) -> tuple[int, RansCoder]:
    """Return an error's code, and a decoder for `data` from position `at` on."""
    states = own.states[:]
    for lane in range(LANES):
        states[lane] = TOTAL
        if lane < lanes:
            states[lane], at = errors.read_field(data, at, TOTAL, _MAX_STATE, errors.BAD_STATE)
    own.words_read[0] = 0
    coder = RansCoder(states, own.no_words[:], data[max(at, 0) :], own.words_read[:])
    if at < 0:
        return -at, coder
    return errors.PARTIAL_WORD if len(coder.stream) % _WORD_BYTES else errors.VALID, coder


@kernel(inline=True)
def has_ended(coder: RansCoder) -> bool:
    """Return whether all words were used, and every lane is back in its initial state."""
    for state in coder.states:
        if state != TOTAL:
            return False
    return wide(coder.at[0]) * _WORD_BYTES == len(coder.stream)


@kernel(inline=True)
def exhausted(coder: RansCoder) -> bool:
    """Return whether a decoder has run out of words, so that a long loop can give up early."""
    return wide(coder.at[0]) * _WORD_BYTES > len(coder.stream)


@kernel(inline=True)
def slots(coder: RansCoder) -> Vec:
    """Return each lane's slot, which lies within the counts of the lane's next symbol."""
    return simd.cast(row(coder.states, 0), np.int32) & (TOTAL - 1)


@kernel(inline=True)
def _word_at(stream: Array, start: int) -> int:
    """Return the word at an offset in bytes, or 0 past the end."""
    if start >= len(stream):
        return 0
    word = 0
    for place in range(_WORD_BYTES):
        word |= wide(stream[np.uint64(start + place)]) << (8 * place)
    return word


@kernel(inline=True)
def consume(coder: RansCoder, starts: Vec, counts: Vec) -> None:
    """Advance each lane past its symbol.

    An unused lane has the count `TOTAL`, which has no effect.
    """
    states, at = row(coder.states, 0), wide(coder.at[0])
    within = simd.cast(slots(coder) - starts, np.int64)
    # The masks tell LLVM that a multiplication of 32 bits will do.
    states = (simd.cast(counts, np.int64) & _WORD_MASK) * ((states >> _TOTAL_BITS) & _WORD_MASK)
    states = states + within
    set_row(coder.states, 0, states)
    waiting = simd.less_bits(states, TOTAL)
    while waiting:
        lane = np.uint64(bit_length(waiting & -waiting) - 1)
        word = _word_at(coder.stream, at * _WORD_BYTES)
        coder.states[lane] = (wide(coder.states[lane]) << _WORD_BITS) | word
        at, waiting = at + 1, waiting & (waiting - 1)
    coder.at[0] = at


@kernel(inline=True)
def put(coder: RansCoder, starts: Vec, counts: Vec, lanes: int) -> None:
    """Add the symbols of the first `lanes` lanes."""
    firsts = simd.cast(starts * LANES + row(LANE_NUMBERS, 0), np.int64)
    symbols = (simd.cast(counts, np.int64) << _WORD_BITS) | firsts
    simd.store(coder.words, coder.at[0], simd.reinterpret(symbols, np.uint32))
    coder.at[0] += 2 * lanes


@kernel
def _encode_backwards(coder: RansCoder) -> int:
    """Encode the buffered symbols in reverse, in place.

    Return the index of the first output word.
    """
    states, words, first = coder.states, coder.words, wide(coder.at[0])
    for at in range(first - 2, -1, -2):
        start, lane = divmod(wide(words[at]), LANES)
        state, count = wide(states[lane]), wide(words[at + 1])
        if state >= count << _WORD_BITS:
            first -= 1
            words[first] = state & _WORD_MASK
            state >>= _WORD_BITS
        quotient = wide(np.uint64(state) // np.uint64(count))
        states[lane] = (quotient << _TOTAL_BITS) + (state - quotient * count) + start
    return first
