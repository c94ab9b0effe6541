"""Finds the encoder's shift of the previous frame, for a tile that scrolls or pans.

Both searches look at *probes*: a few pixels that changed and are not in a flat area.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from .packing import INSIDE, MARGIN

_MAX_PROBES = 512
_MIN_PROBES = 24
_PROBE_SLOTS = 1 << 13
_MAX_MATCHES = 64
"""A probe that matches more places than this, as in a regular pattern, says little."""
_MIN_VOTE_SHARE = 0.1
_RADIUS = 8
_MAX_ERROR_SHARE = 0.7
_GOLDEN_RATIO = 0.6180339887498949


def find_shift(pixels: Array, previous: Array, low_bits: int) -> tuple[int, int]:
    """Return how far down and right in `previous` the content of `pixels` was.

    Both are packed planes. An exact match is looked for at any distance, and otherwise a near one
    is accepted that is merely alike, once the `low_bits` of each pixel are dropped.
    """
    probes = _probes(pixels, previous)
    if len(probes) < _MIN_PROBES:
        return 0, 0
    shifts = np.empty((len(probes) * _MAX_MATCHES, 2), np.int64)
    buffers = np.full(_PROBE_SLOTS, -1, np.int64), np.zeros(len(probes), np.int64)
    if found := _match_exactly(pixels, previous, probes, *buffers, shifts):
        keys = shifts[:found] @ [4 * pixels.shape[1], 1]
        _, firsts, votes = np.unique(keys, return_index=True, return_counts=True)
        if votes.max() >= max(_MIN_VOTE_SHARE * len(probes), _MIN_PROBES / 2):
            down, right = shifts[firsts[votes.argmax()]].tolist()
            return down, right
    errors = np.zeros((2 * _RADIUS + 1,) * 2, np.int64)
    _compare_nearby(pixels, previous, probes, low_bits, errors)
    if errors.min() >= _MAX_ERROR_SHARE * errors[_RADIUS, _RADIUS]:
        return 0, 0
    down, right = divmod(int(errors.argmin()), len(errors))
    return down - _RADIUS, right - _RADIUS


def _probes(pixels: Array, previous: Array) -> Array:
    """Return the (y, x) of probes that are spread over the changed area."""
    inside, left = pixels[INSIDE], pixels[MARGIN:-MARGIN, MARGIN - 1 : -MARGIN - 1]
    places = np.flatnonzero((inside != previous[INSIDE]) & (inside != left))
    if len(places) > _MAX_PROBES:
        places = places[(np.arange(_MAX_PROBES) * _GOLDEN_RATIO % 1 * len(places)).astype(np.intp)]
    return np.stack(np.divmod(places, inside.shape[1]), axis=1).astype(np.int64) + MARGIN


@kernel(inline=True)
def _slot_of(plane: Array, y: int, x: int) -> int:
    total = 0
    for down, right in ((0, 0), (0, -1), (0, 1), (0, 2), (-1, 0), (1, 0), (-2, -2), (2, 2)):
        total = (
            total + wide(plane[np.uint64(y + down), np.uint64(x + right)])
        ) * 0x1E35A7BD & 0xFFFFFFFF
        total ^= total >> 15
    return total & (_PROBE_SLOTS - 1)


@kernel(inline=True)
def _patches_match(one: Array, y: int, x: int, other: Array, other_y: int, other_x: int) -> bool:
    for down in range(-2, 3):
        for right in range(-2, 3):
            if one[y + down, x + right] != other[other_y + down, other_x + right]:
                return False
    return True


@kernel
def _match_exactly(
    pixels: Array, previous: Array, probes: Array, slots: Array, matches: Array, shifts: Array
) -> int:
    """Write the shift to each place that equals the patch around a probe, and return the count."""
    for number in range(len(probes)):
        slots[_slot_of(pixels, probes[number, 0], probes[number, 1])] = number
    found = 0
    for y in range(MARGIN, len(previous) - MARGIN):
        for x in range(MARGIN, previous.shape[1] - MARGIN):
            number = -1 if previous[y, x] == previous[y, x - 1] else slots[_slot_of(previous, y, x)]
            if number < 0 or matches[number] == _MAX_MATCHES:
                continue
            if _patches_match(previous, y, x, pixels, probes[number, 0], probes[number, 1]):
                shifts[found, 0], shifts[found, 1] = y - probes[number, 0], x - probes[number, 1]
                matches[number] += 1
                found += 1
    return found


@kernel
def _compare_nearby(
    pixels: Array, previous: Array, probes: Array, low_bits: int, errors: Array
) -> None:
    """Add up, for each small shift, how much the probes' steps from the left differ.

    Steps are compared so that a change of brightness is not taken for motion.
    """
    height, width = previous.shape
    for number in range(len(probes)):
        y, x = probes[number, 0], probes[number, 1]
        step = (wide(pixels[y, x]) >> low_bits) - (wide(pixels[y, x - 1]) >> low_bits)
        for down in range(len(errors)):
            row = previous[min(max(y + down - _RADIUS, 0), height - 1)]
            for right in range(len(errors)):
                at = min(max(x + right - _RADIUS, 1), width - 1)
                errors[down, right] += abs(
                    (wide(row[at]) >> low_bits) - (wide(row[at - 1]) >> low_bits) - step
                )
