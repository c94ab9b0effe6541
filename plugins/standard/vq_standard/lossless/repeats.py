"""Codes a pixel as a repeat of an earlier one, as most of text and flat art is.

Each kernel serves both ways. When decoding, it ignores the value given and returns the one read.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

NONE = -1
_PIXEL = (1 << 32) - 1
_HASH = (1 << 48) - 1
_MAX_TABLE_BITS = 18
_SURE = 3
_TRUSTS = _SURE + 2
# Rows up and columns right of the pixel. The first four are the near neighbourhood.
_UP = np.array([0, 1, 1, 1, 0, 2, 1, 1, 2, 2, 0, 3])
_RIGHT = np.array([-1, 0, -1, 1, -2, 0, -2, 2, -1, 1, -3, 0])
_NEAR = 4
_FACTORS = np.array([pow(0x9E3779B97F4B, power, _HASH + 1) for power in range(1, len(_UP) + 1)])


class Repeats(NamedTuple):
    """What has been learnt in a tile so far."""

    followers: Array
    """By a neighbourhood's hash: 2 bits of trust, 16 of the hash, and the 32 of the next pixel."""
    flags: Array
    palette: Array
    """Colours seen before, by their hash. Empty if the tile uses none."""
    palette_bits: int
    trees: Array


def start(pixels: int, one_byte: bool, with_palette: bool) -> Repeats:
    """The state at the top of a tile of so many pixels."""
    followers = np.zeros(1 << min(pixels.bit_length() + 1, _MAX_TABLE_BITS), np.int64)
    flags = rc.adaptive_bits(4 * _TRUSTS**2 * 128 if pixels else 0)
    bits = 8 if one_byte else 11
    palette = np.arange(with_palette << bits, dtype=np.int64)
    trees = rc.adaptive_bits(256 if one_byte else 1, len(palette))
    return Repeats(followers, flags, palette, bits, trees)


@kernel(inline=True)
def hashes(pixels: Array, y: int, x: int) -> tuple[int, int]:
    """Hashes of the wide and the near neighbourhood of `pixels[y, x]`."""
    total = near = 1 << 14
    for index in range(len(_UP)):
        neighbour = pixels[np.uint64(y - wide(_UP[index])), np.uint64(x + wide(_RIGHT[index]))]
        total += (wide(neighbour) + 1) * wide(_FACTORS[index])
        if index < _NEAR:
            near = total
    return total & _HASH, near & _HASH


@kernel(inline=True)
def _follower(state: Repeats, key: int) -> tuple[int, int]:
    """The pixel that last followed a neighbourhood, and the trust in it: 0 if there is none."""
    entry = wide(state.followers[(key >> 30) & (len(state.followers) - 1)])
    if ((entry >> 32) & 0xFFFF) != ((key >> 14) & 0xFFFF):
        return NONE, 0
    return entry & _PIXEL, (entry >> 48) + 1


@kernel(inline=True)
def learn(state: Repeats, key: int, pixel: int) -> None:
    """Note that `pixel` followed a neighbourhood. One surprise does not unseat a sure follower."""
    follower, trust = _follower(state, key)
    if follower == pixel:
        trust = min(trust, _SURE)
    elif trust > _SURE:
        pixel, trust = follower, 1
    else:
        trust = 0
    entry = (trust << 48) | (((key >> 14) & 0xFFFF) << 32) | pixel
    state.followers[(key >> 30) & (len(state.followers) - 1)] = entry


@kernel(inline=True)
def _code_flag(coder: rc.Coder, decoding: bool, states: Array, index: int, flag: bool) -> bool:
    if decoding:
        return rc.decode_adaptive(coder, states, index) == 1
    rc.encode_adaptive(coder, states, index, wide(flag))
    return flag


@kernel(inline=True)
def code_repeat(
    coder: rc.Coder,
    decoding: bool,
    state: Repeats,
    pixels: Array,
    at: tuple[int, int],
    keys: tuple[int, int],
) -> int:
    """Offer the two followers, then left, then above. Returns the one that is right, or `NONE`."""
    y, x = at
    pixel, left, above = wide(pixels[y, x]), wide(pixels[y, x - 1]), wide(pixels[y - 1, x])
    corner, ahead = wide(pixels[y - 1, x - 1]), wide(pixels[y - 1, x + 1])
    (far, far_trust), (near, near_trust) = _follower(state, keys[0]), _follower(state, keys[1])
    edges = 8 * (left == above) + 4 * (left == corner) + 2 * (above == corner) + (above == ahead)
    scene = (far_trust * _TRUSTS + near_trust) * 16 + wide(edges)
    for turn in range(4):
        offer = far if turn == 0 else near if turn == 1 else left if turn == 2 else above
        again = (turn > 0 and offer == far) or (turn > 1 and offer == near)
        if offer == NONE or again or (turn > 2 and offer == left):
            continue
        backers = 4 * (offer == near) + 2 * (offer == left) + (offer == above)
        index = (scene * 8 + wide(backers)) * 4 + turn
        if _code_flag(coder, decoding, state.flags, index, offer == pixel):
            return offer
    return NONE


@kernel(inline=True)
def palette_slot(state: Repeats, pixel: int) -> int:
    """Where a colour is kept. A pixel of one byte is its own slot."""
    if state.palette_bits == 8:
        return pixel & 255
    return ((pixel * 0x1E35A7BD) & _PIXEL) >> (32 - state.palette_bits)


@kernel(inline=True)
def code_from_palette(
    coder: rc.Coder, decoding: bool, state: Repeats, pixel: int, left: int
) -> int:
    """Code a colour by its slot, if it is there. Returns it, or `NONE`."""
    slot, base = palette_slot(state, pixel), 0
    if state.palette_bits == 8:
        base = (left & 255) << 8
    # A tree leaves its state 0 unused.
    elif not _code_flag(coder, decoding, state.trees, 0, wide(state.palette[slot]) == pixel):
        return NONE
    if decoding:
        slot = rc.decode_tree(coder, state.trees, base, state.palette_bits)
    else:
        rc.encode_tree(coder, state.trees, base, slot, state.palette_bits)
    return wide(state.palette[slot])
