"""Codes a pixel as its difference from a prediction.

The prediction is linear in the neighbours, with weights that adapt by normalised LMS. Three
measures of the nearby errors form a vector, whose nearest codeword selects the coding context.

Each kernel both encodes and decodes. When decoding, a kernel ignores the value that is passed in
and returns the decoded one.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.fixed_point import clamp, round_shift
from vqcore.toolkit.simd import Vec, bit_length, wide

from ..common.memory import copy, fill
from ..common.tile_view import TileShape
from ..common.two_way import TwoWayCoder
from .tables import LANES, LEVELS, MAX_CELLS, PROBABILITY_ONE, TAPS, TOKENS, RasterTables

MARGIN = 3
BAND_BITS = 8
"""The shift from one band to the next in a packed pixel."""
ROWS_KEPT = 3
_COLOUR_BANDS = 3
_FOUR_PIXELS = 4 * LANES

# A residual is coded as a token, which selects a range, and raw bits for the offset in that range.
_EXTRA_BITS = np.repeat([0, 1, 2, 3, 4, 5, 7, 0], [16, 4, 4, 3, 2, 1, 1, 1])
_FIRST_VALUE = np.cumsum(1 << _EXTRA_BITS) - (1 << _EXTRA_BITS)
_TOKEN_OF = np.repeat(np.arange(TOKENS), 1 << _EXTRA_BITS)
_ESCAPE = TOKENS - 1
# The range coder gets coarser probabilities, with 1 added so that no token is impossible.
_COUNT_SHIFT = 9
_TOTAL = (PROBABILITY_ONE >> _COUNT_SHIFT) + TOKENS
_ORDER = np.arange(TOKENS, dtype=np.int32)
_SIGN_SHIFT = 31
# A context adapts by 2**-_FASTEST_RATE at first, and more slowly as its count of tokens grows.
_FASTEST_RATE = 6
_SEEN_SHIFT = 8
_MAX_SEEN = 1024

_OWN_LANE = np.eye(LANES, dtype=np.int32)
_OWN_TAP = np.eye(TAPS, dtype=np.int32)[-LANES:].copy()
# The error measures are quantized logarithmically, with two levels for each octave.
_LEVEL_OF = np.array([max(((n + 2) ** 2).bit_length() - 3, 0) for n in range(512)]).clip(
    0, LEVELS - 1
)
_MAX_MEASURE_BITS = 10

# Predictions are in sixteenths of a sample, and taps in halves.
_FRACTION_BITS = 4
_ONE = 1 << _FRACTION_BITS
_HALF = _ONE // 2
_MAX_TAP_BITS = 10
_MAX_TAP = (1 << _MAX_TAP_BITS) - 1
# Weights have extra fractional bits, so that small updates accumulate.
_WEIGHT_SHIFT = 8
_PRODUCT_SHIFT = 9
_LEARNING_RATE = 1 << 20
_MAX_LEARNED_ERROR = 4096
_DAMPING = 256
_MAX_GAIN = _MAX_LEARNED_ERROR * _LEARNING_RATE // _DAMPING

FIELDS = {
    "weights": (np.int32, LANES, TAPS),
    "cumulative": (np.int32, LANES, MAX_CELLS, TOKENS),
    "seen": (np.int32, LANES, MAX_CELLS),
}
"""The fields of a record that `start` takes."""


class PredictorState(NamedTuple):
    """The adaptive state of a tile's predictor."""

    bands: int
    depth: int
    values: Array
    """The last three rows, (3, width + 2 MARGIN, LANES). Red and blue have green subtracted."""
    errors: Array
    """The magnitude of each prediction error, in quarters of a sample, shaped like `values`."""
    weights: Array
    cells: Array
    cumulative: Array
    seen: Array
    """How many tokens each context has coded."""
    histogram: Array
    """In training, the counts of tokens, (LANES, neighbourhoods, TOKENS). Otherwise it is empty."""


class RowOffsets(NamedTuple):
    """The offsets into `values` and `errors` of a pixel and of the two above it."""

    here: int
    above: int
    higher: int


@kernel(inline=True)
def start(
    own: Record, rows: Array, tables: RasterTables, shape: TileShape, histogram: Array
) -> PredictorState:
    """Return the initial state for a tile, in a record and in two long enough `rows`."""
    size = ROWS_KEPT * (shape.width + 2 * MARGIN) * LANES
    values, errors = rows[0, :size], rows[1, :size]
    weights, cumulative, seen = own.weights[:], own.cumulative[:], own.seen[:]
    fill(values, 0)
    fill(errors, 0)
    fill(seen, 0)
    copy(tables.colour_weights if shape.bands >= _COLOUR_BANDS else tables.grey_weights, weights)
    for band in range(shape.bands):
        copy(tables.cumulative[band], cumulative[band])
    return PredictorState(
        shape.bands, shape.depth, values, errors, weights, tables.cells, cumulative, seen, histogram
    )


@kernel(inline=True)
def locate(state: PredictorState, y: int, x: int) -> RowOffsets:
    """Return the offsets of pixel (y, x) in the ring buffer of the last three rows."""
    row, column = len(state.values) // ROWS_KEPT, (x + MARGIN) * LANES
    here, above, higher = (y + 2) % ROWS_KEPT, (y + 1) % ROWS_KEPT, y % ROWS_KEPT
    return RowOffsets(here * row + column, above * row + column, higher * row + column)


@kernel(inner=True)
def fill_margins(rows: Array, first: RowOffsets, width: int) -> None:
    """Fill the side margins for a new row, by repeating the end pixels of the previous row."""
    left = simd.load(rows, first.above, LANES)
    right = simd.load(rows, first.above + (width - 1) * LANES, LANES)
    for step in range(2):
        simd.store(rows, first.here - (step + 1) * LANES, left)
        simd.store(rows, first.above - (step + 1) * LANES, left)
        simd.store(rows, first.above + (width + step) * LANES, right)


@kernel(inner=True)
def fill_above(rows: Array, at: RowOffsets) -> None:
    """Fill the neighbours above a pixel of the top row with copies of the pixel to its left."""
    left = simd.load(rows, at.here - LANES, LANES)
    simd.store(rows, at.higher, left)
    for step in range(-1, 3):
        simd.store(rows, at.above + step * LANES, left)


@kernel(inline=True)
def _follows_green(state: PredictorState, band: int) -> bool:
    """Tell whether a band is red or blue, and so is predicted as its difference from green."""
    return state.bands >= _COLOUR_BANDS and 0 < band < _COLOUR_BANDS


@kernel(inline=True)
def skip_pixel(state: PredictorState, at: RowOffsets, pixel: int) -> None:
    """Record a pixel that was coded as a repeat or from the palette."""
    mask = (1 << state.depth) - 1
    for band in range(state.bands):
        offset = pixel & mask if _follows_green(state, band) else 0
        state.values[np.uint64(at.here + band)] = ((pixel >> (BAND_BITS * band)) & mask) - offset
        state.errors[np.uint64(at.here + band)] = 0


@kernel(inline=True)
def code_pixel(
    coder: TwoWayCoder, decoding: bool, state: PredictorState, at: RowOffsets, pixel: int
) -> int:
    """Code a pixel whose bands are packed into one integer, with the first in the lowest bits."""
    taps, scale, texture = _taps(state.values, at, state.depth)
    energy = simd.total(taps * taps) + _DAMPING
    top, coded, earlier_error = (1 << state.depth) - 1, 0, 0
    values = simd.splat(np.int32(0), LANES)
    for band in range(state.bands):
        offset = coded & top if _follows_green(state, band) else 0
        centre = _read(state.values, at.here - LANES + band) + _read(state.values, at.above + band)
        weights = simd.load(state.weights, band * TAPS, TAPS)
        correction = (simd.total((weights >> _WEIGHT_SHIFT) * taps) << scale) >> _PRODUCT_SHIFT
        prediction = clamp(_HALF * centre + _ONE * offset + correction, 0, _ONE * top)
        around, shift = _neighbourhood(state.errors, at, band, earlier_error if band else texture)
        folded = _fold((pixel >> (BAND_BITS * band)) & top, prediction, top)
        value = _unfold(
            _code_folded(coder, decoding, state, band, around, shift, folded), prediction
        )
        value &= top
        error = _ONE * value - prediction
        step = clamp(error >> scale, -_MAX_LEARNED_ERROR, _MAX_LEARNED_ERROR)
        update = taps * _gain(step, energy)
        simd.store(state.weights, band * TAPS, weights + round_shift(update, _WEIGHT_SHIFT))
        values = values + simd.load(_OWN_LANE, band * LANES, LANES) * (value - offset)
        state.errors[np.uint64(at.here + band)] = abs(error) >> 2
        earlier_error = (earlier_error >> 1) + (abs(error) >> 1)
        # Later bands are also predicted from this one.
        own = clamp((2 * (value - offset) - centre) >> scale, -_MAX_TAP, _MAX_TAP)
        taps = taps + simd.load(_OWN_TAP, band * TAPS, TAPS) * own
        energy += own * own
        coded |= value << (BAND_BITS * band)
    # The next pixel loads these as one vector, which would stall after a store for each band.
    simd.store(state.values, at.here, values)
    return coded


@kernel(inline=True)
def _read(array: Array, at: int) -> int:
    """Index with an unsigned integer, so that numba omits its check for negative indices."""
    return wide(array[np.uint64(at)])


@kernel(inline=True)
def _gain(step: int, energy: int) -> int:
    """Return `step * _LEARNING_RATE // energy`, without a branch on the sign of `step`."""
    return (
        wide(np.uint64(step * _LEARNING_RATE + energy * _MAX_GAIN) // np.uint64(energy)) - _MAX_GAIN
    )


@kernel(inline=True)
def _taps(values: Array, at: RowOffsets, depth: int) -> tuple[Vec, int, int]:
    """Return the predictor's inputs: seven neighbours minus the mean of left and above.

    The inputs are shifted right to fit `_MAX_TAP`. The function also returns that shift, and the
    largest magnitude before shifting.
    """
    nearest = simd.load(values, at.here - LANES, LANES)
    centre = nearest + simd.load(values, at.above, LANES)
    two = simd.join(centre, centre)
    above = simd.load(values, at.above - LANES, _FOUR_PIXELS) * 2 - simd.join(two, two)
    left = simd.join(simd.load(values, at.here - 2 * LANES, LANES), nearest) * 2 - two
    higher = simd.load(values, at.higher, LANES) * 2 - centre
    taps = simd.join(above, simd.join(left, simd.join(higher, centre * 0)))
    largest = _largest_tap(values, at, nearest, centre)
    # The taps of 8-bit samples always fit.
    scale = 0 if depth == 8 else max(bit_length(largest) - _MAX_TAP_BITS, 0)
    return taps >> scale, scale, largest


@kernel(inline=True)
def _largest_tap(values: Array, at: RowOffsets, nearest: Vec, centre: Vec) -> int:
    """Return the largest magnitude of a tap. Only the last steps wait for the `nearest` pixel."""
    low = high = simd.load(values, at.higher, LANES)
    for start in range(at.above - LANES, at.above + 3 * LANES, LANES):
        pixel = simd.load(values, start, LANES)
        low, high = simd.minimum(low, pixel), simd.maximum(high, pixel)
    for pixel in (simd.load(values, at.here - 2 * LANES, LANES), nearest):
        low, high = simd.minimum(low, pixel), simd.maximum(high, pixel)
    largest: int = simd.greatest(simd.maximum(high * 2 - centre, centre - low * 2))
    return largest


@kernel(inline=True)
def _neighbourhood(errors: Array, at: RowOffsets, band: int, third: int) -> tuple[int, int]:
    """Quantize the near errors, the far errors and `third` to the index of a neighbourhood.

    Also return the number of low bits of the residual that are treated as noise and sent raw.
    """
    here, above, higher = at.here + band, at.above + band, at.higher + band
    near = _read(errors, here - LANES) + _read(errors, above)
    far = _read(errors, above - LANES) + _read(errors, above + LANES) + _read(errors, higher)
    far += _read(errors, here - 2 * LANES) + _read(errors, above + 2 * LANES)
    far += _read(errors, above - 2 * LANES)
    shift = max(bit_length(2 * near + far) - _MAX_MEASURE_BITS, 0)
    number = _level(near >> shift) * LEVELS + _level(far >> (shift + 1))
    return number * LEVELS + _level(third >> shift), shift


@kernel(inline=True)
def _level(size: int) -> int:
    return _read(_LEVEL_OF, min(size, len(_LEVEL_OF) - 1))


@kernel(inline=True)
def _likelier_side(prediction: int) -> int:
    """Return 1 if `prediction` was rounded down, and -1 if it was rounded up."""
    return 1 - ((prediction >> (_FRACTION_BITS - 2)) & 2)


@kernel(inline=True)
def _fold(value: int, prediction: int, top: int) -> int:
    """Return the rank of `value` among all values, by their distance from `prediction`."""
    difference = (value - round_shift(prediction, _FRACTION_BITS)) * _likelier_side(prediction)
    difference = ((difference + (top >> 1)) & top) - (top >> 1)
    return 2 * difference - 1 if difference > 0 else -2 * difference


@kernel(inline=True)
def _unfold(folded: int, prediction: int) -> int:
    difference = ((folded + 1) >> 1) * (2 * (folded & 1) - 1)
    return round_shift(prediction, _FRACTION_BITS) + difference * _likelier_side(prediction)


@kernel(inline=True)
def _code_folded(
    coder: TwoWayCoder,
    decoding: bool,
    state: PredictorState,
    band: int,
    around: int,
    shift: int,
    folded: int,
) -> int:
    """Code a rank as a token and raw bits."""
    token = wide(_TOKEN_OF[min(folded >> shift, len(_TOKEN_OF) - 1)])
    token = _code_token(coder, decoding, state, band, _read(state.cells[band], around), token)
    if len(state.histogram):
        state.histogram[band, around, token] += 1
    first, bits = _read(_FIRST_VALUE, token) << shift, _read(_EXTRA_BITS, token) + shift
    if token == _ESCAPE:
        first, bits = 0, state.depth
    if not bits:
        return first
    if decoding:
        return first + rc.decode_raw(coder.decoder, bits)
    rc.encode_raw(coder.encoder, folded - first, bits)
    return folded


@kernel(inline=True)
def _code_token(
    coder: TwoWayCoder, decoding: bool, state: PredictorState, band: int, cell: int, token: int
) -> int:
    """Code a token with its cell's probabilities, and adapt them to it."""
    row = (band * MAX_CELLS + cell) * TOKENS
    cumulative, order = simd.load(state.cumulative, row, TOKENS), simd.load(_ORDER, 0, TOKENS)
    if decoding:
        starts = (cumulative >> _COUNT_SHIFT) + order
        token = bit_length(simd.less_bits(starts, rc.peek(coder.decoder, _TOTAL) + 1)) - 1
    totals = state.cumulative[band, np.uint64(cell)]
    first = (_read(totals, token) >> _COUNT_SHIFT) + token
    after = PROBABILITY_ONE if token == _ESCAPE else _read(totals, token + 1)
    count = (after >> _COUNT_SHIFT) + token + 1 - first
    if decoding:
        rc.consume(coder.decoder, first, count)
    else:
        rc.encode(coder.encoder, first, count, _TOTAL)
    seen = _read(state.seen[band], cell)
    state.seen[band, np.uint64(cell)] = min(seen + 1, _MAX_SEEN)
    # The sign bit, spread over each lane, picks the tokens after this one without a branch.
    target = ((order * -1 + token) >> _SIGN_SHIFT) & PROBABILITY_ONE
    rate = _FASTEST_RATE + bit_length(seen >> _SEEN_SHIFT)
    simd.store(state.cumulative, row, cumulative + ((target - cumulative) >> rate))
    return token
