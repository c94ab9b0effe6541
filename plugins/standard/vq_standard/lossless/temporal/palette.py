"""Codes a colour as one of those seen so far, in this frame or in the previous one.

A colour is likelier the nearer it is to the prediction, and the more often it has been seen beside
the pixel's neighbours. The first suits dithering and antialiasing, and the second suits indices.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import Vec, wide

from ..common.memory import fill
from ..common.two_way import TwoWayCoder

MAX_COLOURS = 1024
CHANNELS = 4
ABSENT = 0
"""The number of a colour that is not in the palette. The others are numbered from 1."""
_LANES = 16
_SLOT_BITS = 12
_HASH_FACTOR, _HASH_BITS = 0x1E35A7BD, 32
_MAX_PAIR_COUNT = 255
_USE_WEIGHT, _PRIOR_PAIRS = 0.1, 0.5
_TOTAL = 1 << 15

FIELDS = {
    "colour_count": (np.int64, 1),
    "colours": (np.uint32, MAX_COLOURS),
    "channels": (np.float64, CHANNELS, MAX_COLOURS),
    "slots": (np.uint16, 1 << _SLOT_BITS),
    "scores": (np.float64, MAX_COLOURS),
    "lane_scores": (np.float64, _LANES),
    "pairs": (np.uint8, MAX_COLOURS, MAX_COLOURS),
}
"""The fields of a record that `start` takes."""


class Palette(NamedTuple):
    """The colours seen so far, and which of them were seen together."""

    size: Array
    """A one-element array: the number of colours, with `ABSENT` as one of them."""
    colours: Array
    channels: Array
    """The channels of each colour, (CHANNELS, MAX_COLOURS)."""
    slots: Array
    """A hash table of the colours' numbers, with linear probing."""
    pairs: Array
    """How often two colours were neighbours. Row `ABSENT` counts each colour's own uses."""
    scores: Array
    lane_scores: Array


@kernel(inline=True)
def start(own: Record, pixels: int) -> Palette:
    """Return an empty palette, with room for all the colours of a tile and of its reference."""
    capacity = min((2 * pixels + _LANES) & -_LANES, MAX_COLOURS)
    colours, channels, slots = own.colours[:capacity], own.channels[:], own.slots[:]
    fill(colours, 0)
    fill(channels, 0)
    fill(slots, ABSENT)
    for number in range(capacity):
        fill(own.pairs[number, :capacity], 0)
    own.colour_count[0] = 1
    scores, lane_scores = own.scores[:capacity], own.lane_scores[:]
    return Palette(own.colour_count[:], colours, channels, slots, own.pairs[:], scores, lane_scores)


@kernel(inline=True)
def _slot_of(palette: Palette, colour: int) -> int:
    slot = ((colour * _HASH_FACTOR) >> (_HASH_BITS - _SLOT_BITS)) & (len(palette.slots) - 1)
    while palette.slots[slot] != ABSENT and palette.colours[palette.slots[slot]] != colour:
        slot = (slot + 1) & (len(palette.slots) - 1)
    return slot


@kernel(inner=True)
def number_of(palette: Palette, colour: int) -> int:
    """Return a colour's number, or `ABSENT`."""
    return wide(palette.slots[_slot_of(palette, colour)])


@kernel(inner=True)
def add(palette: Palette, colour: int, channels: tuple[float, ...], limit: int) -> int:
    """Return a colour's number. A new colour is added if its number would be below `limit`."""
    slot, size = _slot_of(palette, colour), wide(palette.size[0])
    if palette.slots[slot] == ABSENT and size < min(limit, len(palette.colours)):
        palette.slots[slot], palette.colours[size], palette.size[0] = size, colour, size + 1
        for channel in range(CHANNELS):
            palette.channels[channel, size] = channels[channel]
    return wide(palette.slots[slot])


@kernel(inline=True)
def count_pair(palette: Palette, one: int, other: int) -> None:
    """Record that the colours with these numbers were neighbours, if they differ."""
    if one != other:
        count = min(wide(palette.pairs[one, other]) + 1, _MAX_PAIR_COUNT)
        palette.pairs[one, other] = palette.pairs[other, one] = count


@kernel(inline=True)
def _pair_counts(palette: Palette, number: int, at: int) -> Vec:
    counts = simd.load(palette.pairs, number * MAX_COLOURS + at, _LANES)
    return simd.cast(counts, np.int32)


@kernel(inner=True)
def set_scores(
    palette: Palette, neighbours: tuple[int, ...], mean: tuple[float, ...], spread: float
) -> None:
    """Set each colour's relative probability. `neighbours` are the numbers of nearby colours."""
    size = wide(palette.size[0])
    for at in range(0, size, _LANES):
        counts = simd.splat(np.int32(0), _LANES)
        for number in neighbours:
            counts = counts + _pair_counts(palette, number, at)
        uses = simd.cast(_pair_counts(palette, ABSENT, at), np.float64)
        distance = simd.splat(spread, _LANES)
        for channel in range(CHANNELS):
            step = simd.load(palette.channels, channel * MAX_COLOURS + at, _LANES) - mean[channel]
            distance = distance + simd.maximum(step, step * -1.0)
        weight = simd.cast(counts, np.float64) + uses * _USE_WEIGHT + _PRIOR_PAIRS
        simd.store(palette.scores, at, weight / (distance * distance * distance))
    for number in range(size, (size + _LANES - 1) & -_LANES):
        palette.scores[number] = 0.0
    palette.scores[ABSENT] = 0.0


@kernel(inner=True)
def code_number(coder: TwoWayCoder, decoding: bool, palette: Palette, number: int) -> int:
    """Code a colour's number by the scores: first its lane, and then its row in that lane."""
    rows, sums = (wide(palette.size[0]) + _LANES - 1) // _LANES, simd.splat(0.0, _LANES)
    for row in range(rows):
        sums = sums + simd.load(palette.scores, row * _LANES, _LANES)
    simd.store(palette.lane_scores, 0, sums)
    lane = _code_choice(coder, decoding, palette.lane_scores, (0, 1, _LANES), number % _LANES)
    row = _code_choice(coder, decoding, palette.scores, (lane, _LANES, rows), number // _LANES)
    return row * _LANES + lane


@kernel(inner=True)
def _code_choice(
    coder: TwoWayCoder, decoding: bool, scores: Array, places: tuple[int, int, int], choice: int
) -> int:
    """Code one of several choices. `places` is their first score, their stride and their count."""
    (first, stride, choices), total_score, total = places, 0.0, 0
    for each in range(choices):
        total_score += scores[np.uint64(first + each * stride)]
    factor = _TOTAL / total_score if total_score > 0.0 else 0.0
    for each in range(choices):
        total += int(scores[np.uint64(first + each * stride)] * factor) + 1
    target, start, count, each = rc.peek(coder.decoder, total) if decoding else 0, 0, 0, 0
    for each in range(choices):
        start += count
        count = int(scores[np.uint64(first + each * stride)] * factor) + 1
        if target < start + count if decoding else each == choice:
            break
    if decoding:
        rc.consume(coder.decoder, start, count)
    else:
        rc.encode(coder.encoder, start, count, total)
    return each
