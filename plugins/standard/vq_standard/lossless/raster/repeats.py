"""Codes a pixel as a repeat of an earlier one, which suits text and flat art.

Each kernel both encodes and decodes. When decoding, a kernel ignores the pixel that is passed in
and returns the decoded one.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import bit_length, wide

from ..common.memory import fill
from ..common.two_way import TwoWayCoder

NONE = -1
_PIXEL_BITS = 32
_PIXEL_MASK = (1 << _PIXEL_BITS) - 1

# From its lowest bit, a hash has bits that are unused, a check, and an index into the table.
_CHECK_SHIFT = 14
_CHECK_BITS = 16
_CHECK_MASK = (1 << _CHECK_BITS) - 1
_INDEX_SHIFT = _CHECK_SHIFT + _CHECK_BITS
_MAX_INDEX_BITS = 18
_HASH_MASK = (1 << (_INDEX_SHIFT + _MAX_INDEX_BITS)) - 1
# From its lowest bit, an entry of the table has a pixel, a check, and a count of hits.
_COUNT_SHIFT = _PIXEL_BITS + _CHECK_BITS
_MAX_COUNT = 3

# A candidate's flag has a context made of two confidence levels and these three parts.
_CONFIDENCE_LEVELS = _MAX_COUNT + 2
_EDGE_PATTERNS = 16
_AGREEMENT_PATTERNS = 8
_CANDIDATES = 4
_FLAGS = _CONFIDENCE_LEVELS**2 * _EDGE_PATTERNS * _AGREEMENT_PATTERNS * _CANDIDATES

_BYTE_PALETTE_BITS = 8
_BYTE_MASK = 255
_HASHED_PALETTE_BITS = 11
_PALETTE_FACTOR = 0x1E35A7BD

# Each neighbour's offset, in rows up and columns right. The first four are the near neighbours.
_UP = np.array([0, 1, 1, 1, 0, 2, 1, 1, 2, 2, 0, 3])
_RIGHT = np.array([-1, 0, -1, 1, -2, 0, -2, 2, -1, 1, -3, 0])
_NEAR_NEIGHBOURS = 4
_FACTORS = np.array([pow(0x9E3779B97F4B, n, _HASH_MASK + 1) for n in range(1, len(_UP) + 1)])

FIELDS = {
    "repeat_flags": (np.int32, _FLAGS),
    "palette": (np.int64, 1 << _HASHED_PALETTE_BITS),
    "trees": (np.int32, 1 << 2 * _BYTE_PALETTE_BITS),
    "successors": (np.int64, 1 << _MAX_INDEX_BITS),
}
"""The fields of a record that `start` takes."""


class RepeatState(NamedTuple):
    """The adaptive state of a tile's repeats and palette."""

    successors: Array
    """A hash table from a neighbourhood to its *successor*, the pixel that last followed it."""
    flags: Array
    """The probabilities that a candidate is the pixel. Empty if the tile codes no repeats."""
    palette: Array
    """The colours seen before, by their hash. Empty if the tile uses no palette."""
    palette_bits: int
    trees: Array
    """The probabilities of the palette's slots."""


class Hashes(NamedTuple):
    """The hashes of a pixel's twelve neighbours, and of the nearest four."""

    far: int
    near: int


@kernel(inline=True)
def start(own: Record, pixels: int, one_byte: bool, with_palette: bool) -> RepeatState:
    """Return the initial state for a tile of `pixels` pixels. Pass 0 to disable repeats."""
    successors = own.successors[: 1 << min(bit_length(pixels) + 1, _MAX_INDEX_BITS)]
    flags = own.repeat_flags[: _FLAGS if pixels else 0]
    bits = _BYTE_PALETTE_BITS if one_byte else _HASHED_PALETTE_BITS
    palette = own.palette[: 1 << bits if with_palette else 0]
    # Pixels of one byte have a tree for each value of the pixel to the left.
    trees = own.trees[: len(palette) << bits if one_byte else len(palette)]
    fill(successors, 0)
    rc.reset_adaptive(flags)
    rc.reset_adaptive(trees)
    for slot in range(len(palette)):
        palette[slot] = slot
    return RepeatState(successors, flags, palette, bits, trees)


@kernel(inline=True)
def _pixel_at(pixels: Array, y: int, x: int) -> int:
    """Index with unsigned integers, so that numba omits its checks for negative indices."""
    return wide(pixels[np.uint64(y), np.uint64(x)])


@kernel(inline=True)
def hash_neighbours(pixels: Array, y: int, x: int) -> Hashes:
    """Hash the far and the near neighbourhood of `pixels[y, x]`."""
    total = near = 1 << _CHECK_SHIFT
    for index in range(len(_UP)):
        neighbour = _pixel_at(pixels, y - wide(_UP[index]), x + wide(_RIGHT[index]))
        total += (neighbour + 1) * wide(_FACTORS[index])
        if index < _NEAR_NEIGHBOURS:
            near = total
    return Hashes(total & _HASH_MASK, near & _HASH_MASK)


@kernel(inline=True)
def _index_of(state: RepeatState, key: int) -> int:
    return (key >> _INDEX_SHIFT) & (len(state.successors) - 1)


@kernel(inline=True)
def _check_of(key: int) -> int:
    return (key >> _CHECK_SHIFT) & _CHECK_MASK


@kernel(inline=True)
def successor_of(state: RepeatState, key: int) -> tuple[int, int]:
    """Return a neighbourhood's successor and the confidence in it, or `NONE` and 0."""
    entry = wide(state.successors[np.uint64(_index_of(state, key))])
    if ((entry >> _PIXEL_BITS) & _CHECK_MASK) != _check_of(key):
        return NONE, 0
    return entry & _PIXEL_MASK, (entry >> _COUNT_SHIFT) + 1


@kernel(inline=True)
def learn(state: RepeatState, key: int, pixel: int) -> None:
    """Record that `pixel` followed a neighbourhood.

    At full confidence, an entry survives one miss.
    """
    successor, confidence = successor_of(state, key)
    if successor == pixel:
        count = min(confidence, _MAX_COUNT)
    elif confidence > _MAX_COUNT:
        pixel, count = successor, 1
    else:
        count = 0
    entry = (count << _COUNT_SHIFT) | (_check_of(key) << _PIXEL_BITS) | pixel
    state.successors[np.uint64(_index_of(state, key))] = entry


@kernel(inline=True)
def _code_flag(coder: TwoWayCoder, decoding: bool, states: Array, index: int, flag: bool) -> bool:
    if decoding:
        return rc.decode_adaptive(coder.decoder, states, index) == 1
    rc.encode_adaptive(coder.encoder, states, index, wide(flag))
    return flag


@kernel(inline=True)
def code_repeat(
    coder: TwoWayCoder,
    decoding: bool,
    state: RepeatState,
    pixels: Array,
    position: tuple[int, int],
    hashes: Hashes,
) -> int:
    """Code which candidate equals the pixel: the far or near successor, left, or above.

    Return that candidate, or `NONE`. A candidate that equals an earlier one is skipped.
    """
    y, x = position
    pixel, left, above = (
        _pixel_at(pixels, y, x),
        _pixel_at(pixels, y, x - 1),
        _pixel_at(pixels, y - 1, x),
    )
    corner, above_right = _pixel_at(pixels, y - 1, x - 1), _pixel_at(pixels, y - 1, x + 1)
    far, far_confidence = successor_of(state, hashes.far)
    near, near_confidence = successor_of(state, hashes.near)
    edges = (
        8 * (left == above) + 4 * (left == corner) + 2 * (above == corner) + (above == above_right)
    )
    context = (far_confidence * _CONFIDENCE_LEVELS + near_confidence) * _EDGE_PATTERNS + wide(edges)
    for turn in range(_CANDIDATES):
        candidate = far if turn == 0 else near if turn == 1 else left if turn == 2 else above
        tried = (turn > 0 and candidate == far) or (turn > 1 and candidate == near)
        if candidate == NONE or tried or (turn > 2 and candidate == left):
            continue
        agreement = 4 * (candidate == near) + 2 * (candidate == left) + (candidate == above)
        index = (context * _AGREEMENT_PATTERNS + wide(agreement)) * _CANDIDATES + turn
        if _code_flag(coder, decoding, state.flags, index, candidate == pixel):
            return candidate
    return NONE


@kernel(inline=True)
def palette_slot(state: RepeatState, pixel: int) -> int:
    """Return the slot of the palette for a colour. A pixel of one byte is its own slot."""
    if state.palette_bits == _BYTE_PALETTE_BITS:
        return pixel & _BYTE_MASK
    return ((pixel * _PALETTE_FACTOR) & _PIXEL_MASK) >> (_PIXEL_BITS - state.palette_bits)


@kernel(inline=True)
def code_from_palette(
    coder: TwoWayCoder, decoding: bool, state: RepeatState, pixel: int, left: int
) -> int:
    """Code a colour by its slot, if the palette has it. Return the colour, or `NONE`."""
    slot, tree = palette_slot(state, pixel), 0
    if state.palette_bits == _BYTE_PALETTE_BITS:
        tree = (left & _BYTE_MASK) << _BYTE_PALETTE_BITS
    # A tree does not use its state 0, so that state codes the flag.
    elif not _code_flag(coder, decoding, state.trees, 0, wide(state.palette[slot]) == pixel):
        return NONE
    if decoding:
        slot = rc.decode_tree(coder.decoder, state.trees, tree, state.palette_bits)
    else:
        rc.encode_tree(coder.encoder, state.trees, tree, slot, state.palette_bits)
    return wide(state.palette[slot])
