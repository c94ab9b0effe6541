"""Codes a pixel that equals no candidate: from the palette, or else channel by channel.

The *channels* of a pixel are its bands. With three or four bands, green comes first, and it is
subtracted from red and blue.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit.simd import bit_length, wide

from ..common.memory import fill
from ..common.two_way import TwoWayCoder
from . import distribution, flags, palette
from .distribution import Estimate
from .packing import BandGroup, PackedTile, sample_of
from .palette import ABSENT, CHANNELS, MAX_COLOURS, Palette

Channels = tuple[float, float, float, float]

_COLOUR_BANDS = 3
_MAX_PRIMED_COLOURS = 768
"""The previous frame leaves some of the palette for the colours that are new."""
_PREDICTORS = 3
_CHANGE_CONTEXTS = 3
_FLAG_CONTEXTS = 3
_INITIAL_ERROR, _INITIAL_GAIN = 16.0, 0.5
_ERROR_RATE, _GAIN_RATE = 0.02, 0.125
_PALETTE_SPREAD = 1.5

FIELDS = {
    "known_flags": flags.field(_FLAG_CONTEXTS),
    "errors": (np.float64, _CHANGE_CONTEXTS, _PREDICTORS),
    "gains": (np.float64, CHANNELS),
    "channel_shapes": distribution.field(CHANNELS),
    **palette.FIELDS,
}
"""The fields of a record that `start` takes."""


class ColourState(NamedTuple):
    """The adaptive state for the pixels that equal no candidate."""

    group: BandGroup
    palette: Palette
    flags: Array
    errors: Array
    """The mean error of each predictor, by how many of left and above have changed."""
    gains: Array
    """The mean ratio of each channel's error to what was expected."""
    shapes: Array


@kernel(inline=True)
def start(own: Record, group: BandGroup, pixels: int) -> ColourState:
    """Return the initial state for a tile of this many pixels."""
    known, shapes = palette.start(own, pixels), own.channel_shapes[:]
    state = ColourState(group, known, own.known_flags[:], own.errors[:], own.gains[:], shapes)
    fill(state.flags, 0)
    fill(state.errors, _INITIAL_ERROR)
    fill(state.gains, _INITIAL_GAIN)
    distribution.reset(shapes)
    return state


@kernel(inline=True)
def _channels(pixel: int, group: BandGroup) -> Channels:
    first = sample_of(pixel, group, 0)
    second = sample_of(pixel, group, 1) if group.bands > 1 else 0
    if group.bands < _COLOUR_BANDS:
        return float(first), float(second), 0.0, 0.0
    fourth = sample_of(pixel, group, 3) if group.bands > _COLOUR_BANDS else 0
    return (
        float(second),
        float(first - second),
        float(sample_of(pixel, group, 2) - second),
        float(fourth),
    )


@kernel(inline=True)
def _distance(a: Channels, b: Channels) -> float:
    return abs(a[0] - b[0]) + abs(a[1] - b[1]) + abs(a[2] - b[2]) + abs(a[3] - b[3])


@kernel(inline=True)
def _add_scaled(a: Channels, b: Channels, factor: float) -> Channels:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor, a[3] + b[3] * factor


@kernel(inline=True)
def _midpoint(a: Channels, b: Channels) -> Channels:
    return (a[0] + b[0]) * 0.5, (a[1] + b[1]) * 0.5, (a[2] + b[2]) * 0.5, (a[3] + b[3]) * 0.5


@kernel(inner=True)
def _spatial_prediction(plane: Array, y: int, x: int, group: BandGroup) -> Channels:
    """Return the mean of left and above, plus a quarter of the slope along the row above."""
    left, above = _channels(wide(plane[y, x - 1]), group), _channels(wide(plane[y - 1, x]), group)
    mean = _add_scaled(_midpoint(left, above), _channels(wide(plane[y - 1, x + 1]), group), 0.25)
    return _add_scaled(mean, _channels(wide(plane[y - 1, x - 1]), group), -0.25)


@kernel(inner=True)
def prime(state: ColourState, plane: Array, y: int, x: int) -> None:
    """Add a pixel of the previous frame to the palette, with its pairs to the left and above."""
    pixel = wide(plane[y, x])
    number = palette.add(
        state.palette, pixel, _channels(pixel, state.group), wide(_MAX_PRIMED_COLOURS)
    )
    for neighbour in (wide(plane[y, x - 1]), wide(plane[y - 1, x])):
        if neighbour != pixel and number != ABSENT:
            other = palette.number_of(state.palette, neighbour)
            if other != ABSENT:
                palette.count_pair(state.palette, number, other)


@kernel(inner=True)
def code_colour(
    coder: TwoWayCoder,
    decoding: bool,
    state: ColourState,
    tile: PackedTile,
    position: tuple[int, int],
    refused: Array,
) -> int:
    """Code a pixel that is none of the colours `refused`, and learn from it."""
    (y, x), group, pixels = position, state.group, tile.pixels
    left, above, before = wide(pixels[y, x - 1]), wide(pixels[y - 1, x]), wide(tile.moved[y, x])
    spatial = _spatial_prediction(pixels, y, x, group)
    temporal = _add_scaled(
        _channels(before, group), _spatial_prediction(tile.moved, y, x, group), -1.0
    )
    temporal = _add_scaled(temporal, spatial, 1.0)
    predictions = spatial, _midpoint(spatial, temporal), temporal
    errors = state.errors[wide(left != tile.moved[y, x - 1]) + wide(above != tile.moved[y - 1, x])]
    best = 0
    for each in range(1, _PREDICTORS):
        best = each if errors[each] < errors[best] else best
    activity = _distance(_channels(left, group), _channels(above, group)) + _distance(
        spatial, temporal
    )
    mean, spread = predictions[best], errors[best] * 0.8 + activity * 0.08 + 1.0
    neighbours = (
        palette.number_of(state.palette, left),
        palette.number_of(state.palette, above),
        palette.number_of(state.palette, before),
        palette.number_of(state.palette, wide(pixels[y - 1, x + 1])),
    )
    pixel = wide(pixels[y, x])
    if _code_is_known(coder, decoding, state, neighbours, spread, pixel):
        palette.set_scores(state.palette, neighbours, mean, spread * _PALETTE_SPREAD)
        pixel = _code_known(coder, decoding, state.palette, refused, pixel)
    else:
        pixel = _code_channels(coder, decoding, state, mean, spread, pixel)
    _learn(state, neighbours, predictions, errors, pixel)
    return pixel


@kernel(inline=True)
def _learn(
    state: ColourState,
    neighbours: tuple[int, ...],
    predictions: tuple[Channels, ...],
    errors: Array,
    pixel: int,
) -> None:
    channels = _channels(pixel, state.group)
    for each in range(_PREDICTORS):
        errors[each] += (_distance(predictions[each], channels) + 0.25 - errors[each]) * _ERROR_RATE
    number = palette.add(state.palette, pixel, channels, wide(MAX_COLOURS))
    if number != ABSENT:
        palette.count_pair(state.palette, number, wide(ABSENT))
        for other in neighbours:
            if other != ABSENT:
                palette.count_pair(state.palette, number, other)


@kernel(inline=True)
def _code_is_known(
    coder: TwoWayCoder,
    decoding: bool,
    state: ColourState,
    neighbours: tuple[int, ...],
    spread: float,
    pixel: int,
) -> bool:
    """Code whether the pixel is in the palette."""
    absent, newest = 0, 0
    for number in neighbours:
        absent, newest = 2 * absent + (number == ABSENT), max(newest, number)
    contexts = absent, bit_length(int(spread)), bit_length(wide(state.palette.size[0]) - newest)
    is_known = not decoding and palette.number_of(state.palette, pixel) != ABSENT
    return flags.code_flag(coder, decoding, state.flags, contexts, is_known)


@kernel(inline=True)
def _code_known(
    coder: TwoWayCoder, decoding: bool, known: Palette, refused: Array, pixel: int
) -> int:
    for colour in refused:
        if colour >= 0:
            known.scores[palette.number_of(known, colour)] = 0.0
    number = palette.code_number(coder, decoding, known, palette.number_of(known, pixel))
    return wide(known.colours[number])


@kernel(inner=True)
def _code_channels(
    coder: TwoWayCoder,
    decoding: bool,
    state: ColourState,
    mean: Channels,
    spread: float,
    pixel: int,
) -> int:
    """Code each band of a pixel from the prediction of its channel."""
    group, coded, green, expected = state.group, 0, 0, spread
    top, is_colour = (1 << group.depth) - 1, group.bands >= _COLOUR_BANDS
    for channel in range(group.bands):
        band = 1 - channel if is_colour and channel < 2 else channel
        offset = green if is_colour and channel < _COLOUR_BANDS else 0
        centre = min(max(mean[channel] + offset, 0.0), float(top))
        estimate = Estimate(centre, expected * state.gains[channel], 0, top)
        given = sample_of(pixel, group, band)
        sample = distribution.code_value(coder, decoding, state.shapes, channel, estimate, given)[0]
        error = abs(sample - centre)
        state.gains[channel] += (
            min(error / expected, 4.0) + 2.0**-8 - state.gains[channel]
        ) * _GAIN_RATE
        expected, green = spread * 0.5 + error, green if channel else sample
        coded |= sample << (group.depth * (group.bands - 1 - band))
    return coded
