"""Codes which blocks of a tile are copied from the previous frame, and copies them.

Tiles here are (height, width, bands) of uint16, whatever the image's depth.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from . import flags

SIDE_BITS = 3
SIDE = 1 << SIDE_BITS
CODED, STILL, MOVED = range(3)
"""The modes of a block."""
_MODES = 3
_CONTEXTS = 3


class References(NamedTuple):
    """A tile's area of the previous frame, as it is and after the tile's shift."""

    still: Array
    moved: Array


def all_coded(height: int, width: int) -> Array:
    """Return the modes of a tile that copies nothing."""
    return np.zeros((-(-height // SIDE), -(-width // SIDE)), np.uint8)


def start() -> Array:
    """Return the initial state for `code_modes`."""
    return flags.start(_CONTEXTS)


@kernel
def copy_window(frame: Array, top: int, left: int, out: Array) -> None:
    """Fill `out` from a frame, starting at (top, left). Beyond the frame, its edges repeat."""
    height, width, bands = frame.shape
    for y in range(out.shape[0]):
        row = min(max(top + y, 0), height - 1)
        for x in range(out.shape[1]):
            column = min(max(left + x, 0), width - 1)
            for band in range(bands):
                out[y, x, band] = frame[np.uint64(row), np.uint64(column), band]


@kernel
def copy_blocks(modes: Array, references: References, tile: Array) -> None:
    """Fill each block of `tile` that is not coded from the reference that its mode names."""
    for y in range(tile.shape[0]):
        for x in range(tile.shape[1]):
            mode = modes[y >> SIDE_BITS, x >> SIDE_BITS]
            if mode != CODED:
                source = references.still if mode == STILL else references.moved
                for band in range(tile.shape[2]):
                    tile[y, x, band] = source[y, x, band]


@kernel(inner=True)
def _blocks_match(one: Array, other: Array, row: int, column: int) -> bool:
    for y in range(row * SIDE, min((row + 1) * SIDE, one.shape[0])):
        for x in range(column * SIDE, min((column + 1) * SIDE, one.shape[1])):
            for band in range(one.shape[2]):
                at = np.uint64(y), np.uint64(x), band
                if one[at] != other[at]:
                    return False
    return True


@kernel(inner=True)
def _is_constant(tile: Array, row: int, column: int) -> bool:
    top, left = np.uint64(row * SIDE), np.uint64(column * SIDE)
    for y in range(row * SIDE, min((row + 1) * SIDE, tile.shape[0])):
        for x in range(column * SIDE, min((column + 1) * SIDE, tile.shape[1])):
            for band in range(tile.shape[2]):
                if tile[np.uint64(y), np.uint64(x), band] != tile[top, left, band]:
                    return False
    return True


@kernel
def choose_modes(tile: Array, references: References, modes: Array) -> None:
    """Mark the blocks that equal a reference, and prefer the one that is not shifted."""
    for row in range(modes.shape[0]):
        for column in range(modes.shape[1]):
            if _blocks_match(tile, references.still, row, column):
                modes[row, column] = STILL
            elif _blocks_match(tile, references.moved, row, column):
                modes[row, column] = MOVED


@kernel(inline=True)
def _mode_at(modes: Array, row: int, column: int) -> int:
    return wide(modes[row, column]) if row >= 0 and 0 <= column < modes.shape[1] else STILL


@kernel
def code_modes(
    coder: rc.Coder,
    decoding: bool,
    state: Array,
    references: References,
    is_shifted: bool,
    modes: Array,
) -> None:
    """Code each block's mode, given those around it and what the references hold there."""
    still, moved = references
    for row in range(modes.shape[0]):
        for column in range(modes.shape[1]):
            can_move = is_shifted and not _blocks_match(still, moved, row, column)
            content = 2 * can_move + _is_constant(moved, row, column)
            near = _MODES * _mode_at(modes, row, column - 1) + _mode_at(modes, row - 1, column)
            far = _MODES * _mode_at(modes, row - 1, column - 1) + _mode_at(
                modes, row - 1, column + 1
            )
            mode = STILL
            for turn in range(1 + can_move):
                asked, kind = MOVED if turn else CODED, 2 * content + turn
                contexts = kind, 8 * near + kind, 2 * (_MODES * _MODES * near + far) + turn
                if flags.code_flag(coder, decoding, state, contexts, modes[row, column] == asked):
                    mode = asked
                    break
            modes[row, column] = mode
