"""Codes a pixel as a repeat of one in this frame or the previous, which suits text and flat art."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from ..common.memory import fill
from ..common.two_way import TwoWayCoder
from ..raster import repeats
from ..raster.repeats import NONE, RepeatState
from . import blocks, colours, flags
from .colours import ColourState
from .packing import MARGIN, BandGroup, PackedTile

_MOVED, _FAR, _NEAR, _STILL, _RECOLOURED, _LEFT, _ABOVE = range(7)
_CANDIDATES = 7
_CONTEXTS = 7
_PATTERNS = 256
"""Each context has this many values for each candidate."""
_CONFIDENCE_LEVELS = 5
_COLOUR_FACTOR, _COLOUR_MASK, _KEY_SHIFT = 0x2545F491, 0xFFFFFFFF, 16
_COLOUR_SHIFT = 24
# Offsets (down, right) of neighbours.
_EARLIER = np.array([(0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0)])
_AROUND = np.array([(0, -1), (-1, 0), (0, 1), (1, 0), (1, 1), (1, -1)])

FIELDS = {
    "candidates": (np.int64, _CANDIDATES),
    "candidate_flags": flags.field(_CONTEXTS),
    **colours.FIELDS,
    **repeats.FIELDS,
}
"""The fields of a record that `start` takes."""


class CandidateState(NamedTuple):
    """The adaptive state of a group of bands."""

    history: RepeatState
    flags: Array
    candidates: Array
    colours: ColourState


@kernel(inline=True)
def start(own: Record, group: BandGroup, pixels: int) -> CandidateState:
    """Return the initial state for a tile of this many pixels."""
    history, weights = repeats.start(own, 2 * pixels, False, False), own.candidate_flags[:]
    fill(weights, 0)
    return CandidateState(history, weights, own.candidates[:], colours.start(own, group, pixels))


@kernel(inner=True)
def code_group(
    coder: TwoWayCoder, decoding: bool, state: CandidateState, tile: PackedTile, primes_all: bool
) -> None:
    """Learn from the previous frame, and then code the pixels of coded blocks in raster order.

    Unless `primes_all` is set, only the previous frame's pixels in coded blocks are learnt from.
    """
    right = MARGIN + tile.width
    for is_priming in (True, False):
        for y in range(MARGIN, len(tile.pixels) - MARGIN):
            if decoding and rc.exhausted(coder.decoder):
                return
            for column, mode in enumerate(tile.modes[(y - MARGIN) >> blocks.SIDE_BITS]):
                if mode != blocks.CODED and not (is_priming and primes_all):
                    continue
                left = MARGIN + column * blocks.SIDE
                for x in range(left, min(left + blocks.SIDE, right)):
                    if is_priming:
                        _prime(state, tile.moved, y, x)
                    else:
                        tile.pixels[y, x] = _code_pixel(coder, decoding, state, tile, (y, x))


@kernel(inline=True)
def _prime(state: CandidateState, plane: Array, y: int, x: int) -> None:
    """Learn from a pixel of the previous frame, unless it lies in a flat area."""
    pixel = wide(plane[y, x])
    if _equal_among(plane, y, x, pixel, _EARLIER) != (1 << len(_EARLIER)) - 1:
        hashes = repeats.hash_neighbours(plane, y, x)
        repeats.learn(state.history, hashes.far, pixel)
        repeats.learn(state.history, hashes.near, pixel)
        colours.prime(state.colours, plane, y, x)


@kernel(inline=True)
def _equal_among(plane: Array, y: int, x: int, colour: int, offsets: Array) -> int:
    """Return a bit for each offset, the first highest, that is set if `colour` is there."""
    bits = 0
    for at in range(len(offsets)):
        there = plane[np.uint64(y + offsets[at, 0]), np.uint64(x + offsets[at, 1])]
        bits = 2 * bits + (there == colour)
    return bits


@kernel(inline=True)
def _changes_around(tile: PackedTile, y: int, x: int) -> int:
    """Return a bit for each of `_EARLIER`, which is set if the pixel there has changed."""
    bits = 0
    for at in range(len(_EARLIER)):
        row, column = np.uint64(y + _EARLIER[at, 0]), np.uint64(x + _EARLIER[at, 1])
        bits = 2 * bits + (tile.pixels[row, column] != tile.moved[row, column])
    return bits


@kernel(inline=True)
def _code_pixel(
    coder: TwoWayCoder,
    decoding: bool,
    state: CandidateState,
    tile: PackedTile,
    position: tuple[int, int],
) -> int:
    (y, x), history, candidates = position, state.history, state.candidates
    hashes, before = repeats.hash_neighbours(tile.pixels, y, x), wide(tile.moved[y, x])
    # This key remembers what a colour last changed to, as it does in a fade or a new palette.
    colour_key = ((before + 1) * _COLOUR_FACTOR & _COLOUR_MASK) << _KEY_SHIFT
    candidates[_FAR], far_confidence = repeats.successor_of(history, hashes.far)
    candidates[_NEAR], near_confidence = repeats.successor_of(history, hashes.near)
    candidates[_RECOLOURED], colour_confidence = repeats.successor_of(history, colour_key)
    candidates[_MOVED], candidates[_STILL] = before, tile.still[y, x]
    candidates[_LEFT], candidates[_ABOVE] = tile.pixels[y, x - 1], tile.pixels[y - 1, x]
    confidences = far_confidence * _CONFIDENCE_LEVELS + near_confidence, colour_confidence
    pixel = _code_candidate(coder, decoding, state, tile, position, confidences)
    if pixel == NONE:
        pixel = colours.code_colour(coder, decoding, state.colours, tile, position, candidates)
    repeats.learn(history, hashes.far, pixel)
    repeats.learn(history, hashes.near, pixel)
    if pixel != before:
        repeats.learn(history, colour_key, pixel)
    return pixel


@kernel(inline=True)
def _code_candidate(
    coder: TwoWayCoder,
    decoding: bool,
    state: CandidateState,
    tile: PackedTile,
    position: tuple[int, int],
    confidences: tuple[int, int],
) -> int:
    """Code a flag for each distinct candidate until one is the pixel. Return it, or `NONE`."""
    (y, x), candidates = position, state.candidates
    changes, given = _changes_around(tile, y, x), wide(tile.pixels[y, x])
    for turn in range(_CANDIDATES):
        colour, agreement = wide(candidates[turn]), 0
        for other in range(_CANDIDATES):
            agreement |= wide(candidates[other] == colour) << other
        if colour == NONE or agreement & ((1 << turn) - 1):
            continue
        first, now = turn * _PATTERNS, _equal_among(tile.pixels, y, x, colour, _EARLIER)
        contexts = (
            first + (changes >> 4),
            first + agreement,
            first + changes,
            first + 4 * confidences[0] + ((agreement >> _FAR) & 3),
            first + 2 * now + (agreement >> _STILL & 1),
            first + 4 * _equal_among(tile.moved, y, x, colour, _AROUND) + (now >> 4),
            first
            + (
                confidences[1]
                if turn == _RECOLOURED
                else (colour * _COLOUR_FACTOR >> _COLOUR_SHIFT) & 255
            ),
        )
        if flags.code_flag(coder, decoding, state.flags, contexts, colour == given):
            return colour
    return NONE
