"""Codes a pixel as its difference from a prediction.

The prediction is linear in the neighbours, with weights that learn as they go (normalised LMS).
The errors around the pixel form a vector, and its nearest codeword picks the statistics.

Each kernel serves both ways. When decoding, it ignores the value given and returns the one read.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import Vec, bit_length, wide

from .tables import CERTAIN, LANES, LEVELS, TAPS, TOKENS, Tables

MARGIN = 3
_EXTRA_BITS = np.repeat([0, 1, 2, 3, 4, 5, 7, 0], [16, 4, 4, 3, 2, 1, 1, 1])
_FIRST_VALUE = np.cumsum(1 << _EXTRA_BITS) - (1 << _EXTRA_BITS)
_TOKEN_OF = np.repeat(np.arange(TOKENS), 1 << _EXTRA_BITS)
_ESCAPE = TOKENS - 1
# Every token keeps a count of at least one.
_COUNT_SHIFT = 9
_TOTAL = (CERTAIN >> _COUNT_SHIFT) + TOKENS
_ORDER = np.arange(TOKENS, dtype=np.int32)
_OWN_TAP = np.eye(TAPS, dtype=np.int32)[-LANES:].copy()
# Two levels to an octave.
_LEVEL_OF = np.array([max(((n + 2) ** 2).bit_length() - 3, 0) for n in range(512)]).clip(
    0, LEVELS - 1
)
_STEP = 1 << 20
_DAMPING = 256


class Smooth(NamedTuple):
    """What has been learnt in a tile so far."""

    bands: int
    depth: int
    values: Array
    """The last three rows, (3, width + 2 MARGIN, LANES). Colours are less their first band."""
    errors: Array
    """How far off each prediction was, in quarters; shaped like `values`."""
    weights: Array
    cells: Array
    below: Array
    seen: Array
    tally: Array
    """For training, (LANES, neighbourhoods, TOKENS); otherwise empty."""


class Place(NamedTuple):
    """The offsets into `values` and `errors` of a pixel and of the two above it."""

    here: int
    above: int
    higher: int


def start(tables: Tables, width: int, bands: int, depth: int, counting: bool = False) -> Smooth:
    """The state at the top of a tile."""
    values, errors = np.zeros((2, 3 * (width + 2 * MARGIN) * LANES), np.int32)
    weights = tables.colour_weights if bands >= 3 else tables.grey_weights
    below = tables.below[:bands].copy()
    seen = np.zeros(below.shape[:2], np.int32)
    tally = np.zeros((LANES * counting, LEVELS**3, TOKENS), np.int32)
    return Smooth(bands, depth, values, errors, weights.copy(), tables.cells, below, seen, tally)


@kernel(inline=True)
def place(state: Smooth, y: int, x: int) -> Place:
    """Where the pixel in row `y` and column `x` lies."""
    row, column = len(state.values) // 3, (x + MARGIN) * LANES
    return Place((y + 2) % 3 * row + column, (y + 1) % 3 * row + column, y % 3 * row + column)


@kernel(inner=True)
def fill_margins(rows: Array, first: Place, width: int) -> None:
    """Before a row: give the pixels at its ends neighbours, by repeating the row above."""
    left = simd.load(rows, first.above, LANES)
    right = simd.load(rows, first.above + (width - 1) * LANES, LANES)
    for step in range(2):
        simd.store(rows, first.here - (step + 1) * LANES, left)
        simd.store(rows, first.above - (step + 1) * LANES, left)
        simd.store(rows, first.above + (width + step) * LANES, right)


@kernel(inner=True)
def fill_above(rows: Array, at: Place) -> None:
    """In the top row: let the pixel to the left stand for all those above."""
    left = simd.load(rows, at.here - LANES, LANES)
    simd.store(rows, at.higher, left)
    for step in range(-1, 3):
        simd.store(rows, at.above + step * LANES, left)


@kernel(inline=True)
def skip_pixel(state: Smooth, at: Place, pixel: int) -> None:
    """Take note of a pixel that was coded by other means."""
    mask = (1 << state.depth) - 1
    for band in range(state.bands):
        offset = pixel & mask if state.bands >= 3 and 0 < band < 3 else 0
        state.values[at.here + band] = ((pixel >> (8 * band)) & mask) - offset
        state.errors[at.here + band] = 0


@kernel(inline=True)
def code_pixel(coder: rc.Coder, decoding: bool, state: Smooth, at: Place, pixel: int) -> int:
    """Code a pixel whose bands are packed in one number, the first lowest."""
    taps, scale, texture = _taps(state.values, at)
    energy = simd.total(taps * taps) + _DAMPING
    top, coded, missed = (1 << state.depth) - 1, 0, 0
    for band in range(state.bands):
        offset = coded & top if state.bands >= 3 and 0 < band < 3 else 0
        centre = wide(state.values[at.here - LANES + band]) + wide(state.values[at.above + band])
        weights = simd.load(state.weights, band * TAPS, TAPS)
        guess = 8 * centre + 16 * offset + ((simd.total((weights >> 8) * taps) << scale) >> 9)
        guess = min(max(guess, 0), 16 * top)
        around, shift = _neighbourhood(state.errors, at, band, missed if band else texture)
        folded = _fold((pixel >> (8 * band)) & top, guess, top)
        value = _unfold(_code_folded(coder, decoding, state, band, around, shift, folded), guess)
        value &= top
        error = 16 * value - guess
        step = min(max(error >> scale, -4096), 4096) * _STEP // energy
        simd.store(state.weights, band * TAPS, weights + ((taps * step + 128) >> 8))
        state.values[at.here + band] = value - offset
        state.errors[at.here + band] = abs(error) >> 2
        missed = (missed >> 1) + (abs(error) >> 1)
        # Later bands are also predicted from this one.
        own = min(max((2 * (value - offset) - centre) >> scale, -1023), 1023)
        taps = taps + simd.load(_OWN_TAP, band * TAPS, TAPS) * own
        energy += own * own
        coded |= value << (8 * band)
    return coded


@kernel(inline=True)
def _taps(values: Array, at: Place) -> tuple[Vec, int, int]:
    """Seven neighbours less the mean of left and above, in halves, shifted to fit 11 bits.

    Also returns that shift, and the largest of them before it.
    """
    centre = simd.load(values, at.here - LANES, LANES) + simd.load(values, at.above, LANES)
    two = simd.join(centre, centre)
    above = simd.load(values, at.above - LANES, 16) * 2 - simd.join(two, two)
    left = simd.load(values, at.here - 2 * LANES, 8) * 2 - two
    higher = simd.load(values, at.higher, LANES) * 2 - centre
    taps = simd.join(above, simd.join(left, simd.join(higher, centre * 0)))
    largest = simd.greatest(simd.maximum(taps, taps * -1))
    scale = max(bit_length(largest) - 10, 0)
    return taps >> scale, scale, largest


@kernel(inline=True)
def _neighbourhood(errors: Array, at: Place, band: int, third: int) -> tuple[int, int]:
    """The number of the vector of near errors, far errors and `third`, and the bits to send raw."""
    here, above, higher = at.here + band, at.above + band, at.higher + band
    near = wide(errors[here - LANES]) + wide(errors[above])
    far = wide(errors[above - LANES]) + wide(errors[above + LANES]) + wide(errors[higher])
    far += wide(errors[here - 2 * LANES]) + wide(errors[above + 2 * LANES])
    far += wide(errors[above - 2 * LANES])
    shift = max(bit_length(2 * near + far) - 10, 0)
    number = _level(near >> shift) * LEVELS + _level(far >> (shift + 1))
    return number * LEVELS + _level(third >> shift), shift


@kernel(inline=True)
def _level(size: int) -> int:
    return wide(_LEVEL_OF[min(size, len(_LEVEL_OF) - 1)])


@kernel(inline=True)
def _fold(value: int, guess: int, top: int) -> int:
    """The rank of `value` by its distance from `guess`, which is in sixteenths."""
    difference = (value - ((guess + 8) >> 4)) * (1 - ((guess >> 2) & 2))
    difference = ((difference + (top >> 1)) & top) - (top >> 1)
    return 2 * difference - 1 if difference > 0 else -2 * difference


@kernel(inline=True)
def _unfold(folded: int, guess: int) -> int:
    difference = ((folded + 1) >> 1) * (2 * (folded & 1) - 1)
    return ((guess + 8) >> 4) + difference * (1 - ((guess >> 2) & 2))


@kernel(inline=True)
def _code_folded(
    coder: rc.Coder, decoding: bool, state: Smooth, band: int, around: int, shift: int, folded: int
) -> int:
    """Code a rank as a token and raw bits."""
    token = wide(_TOKEN_OF[min(folded >> shift, len(_TOKEN_OF) - 1)])
    token = _code_token(coder, decoding, state, band, wide(state.cells[band, around]), token)
    if len(state.tally):
        state.tally[band, around, token] += 1
    first, bits = wide(_FIRST_VALUE[token]) << shift, wide(_EXTRA_BITS[token]) + shift
    if token == _ESCAPE:
        first, bits = 0, state.depth
    if not bits:
        return first
    if decoding:
        return first + rc.decode_raw(coder, bits)
    rc.encode_raw(coder, folded - first, bits)
    return folded


@kernel(inline=True)
def _code_token(
    coder: rc.Coder, decoding: bool, state: Smooth, band: int, cell: int, token: int
) -> int:
    """Code a token with its cell's statistics, and move them toward it."""
    row = (band * state.below.shape[1] + cell) * TOKENS
    below, order = simd.load(state.below, row, TOKENS), simd.load(_ORDER, 0, TOKENS)
    if decoding:
        starts = (below >> _COUNT_SHIFT) + order
        token = bit_length(simd.less_bits(starts, rc.peek(coder, _TOTAL) + 1)) - 1
    first = (wide(state.below[band, cell, token]) >> _COUNT_SHIFT) + token
    after = CERTAIN if token == _ESCAPE else wide(state.below[band, cell, token + 1])
    count = (after >> _COUNT_SHIFT) + token + 1 - first
    if decoding:
        rc.consume(coder, first, count)
    else:
        rc.encode(coder, first, count, _TOTAL)
    seen = wide(state.seen[band, cell])
    state.seen[band, cell] = min(seen + 1, 1024)
    target = ((order * -1 + token) >> 31) & CERTAIN
    simd.store(state.below, row, below + ((target - below) >> (6 + bit_length(seen >> 8))))
    return token
