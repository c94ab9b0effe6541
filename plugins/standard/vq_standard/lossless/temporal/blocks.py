"""Codes which blocks of a tile are copied from the previous frame, and copies them.

Tiles here are (height, width, bands) of uint16, whatever the image's depth.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import Rect, kernel
from vqcore.toolkit.simd import wide

from ..common.memory import copy_run, fill
from ..common.tile_view import read_sample
from ..common.two_way import TwoWayCoder
from . import flags

SIDE_BITS = 3
SIDE = 1 << SIDE_BITS
CODED, STILL, MOVED = range(3)
"""The modes of a block."""
_MODES = 3
_CONTEXTS = 3

FIELDS = {"mode_flags": flags.field(_CONTEXTS)}
"""The fields of a record whose `mode_flags` are the state of `code_modes`."""


class References(NamedTuple):
    """A tile's area of the previous frame, as it is and after the tile's shift."""

    still: Array
    moved: Array


def all_coded(height: int, width: int) -> Array:
    """Return the modes of a tile that copies nothing."""
    return np.zeros((-(-height // SIDE), -(-width // SIDE)), np.uint8)


@kernel
def copy_window(frame: Array, area: Rect, out: Array) -> None:
    """Fill the corner of `out` from an area of a frame, beyond which the frame's edges repeat.

    The frame is as `TileView.data`, and `out` is C-contiguous.
    """
    (height, width, pixel_bytes), (_, pitch, bands), flat = frame.shape, out.shape, out.flat
    size = pixel_bytes // bands
    for y in range(area.height):
        row, x = min(max(area.top + y, 0), height - 1), 0
        while x < area.width:
            column = min(max(area.left + x, 0), width - 1)
            run = min(width - column, area.width - x) if column == area.left + x else 1
            start, at = (row * width + column) * pixel_bytes, (y * pitch + x) * bands
            # With constant sizes, both loops are vectorised.
            if size == 1:
                copy_run(frame, start, out, at, run * bands)
            else:
                for step in range(run * bands):
                    flat[at + step] = read_sample(frame, start + 2 * step, 2)
            x += run


@kernel(inner=True)
def copy_blocks(modes: Array, references: References, tile: Array, size: tuple[int, int]) -> None:
    """Fill each block of `tile` that is not coded from the reference that its mode names.

    The three arrays are C-contiguous and of one shape, and `size` is the part of them in use.
    """
    (height, width), (_, pitch, bands) = size, tile.shape
    for y in range(height):
        row, first = modes[y >> SIDE_BITS], 0
        for end in range(1, len(row) + 1):
            if end < len(row) and row[end] == row[first]:
                continue
            if row[first] != CODED:
                source = references.still if row[first] == STILL else references.moved
                at, count = (
                    (y * pitch + first * SIDE) * bands,
                    min(end * SIDE, width) - first * SIDE,
                )
                copy_run(source, at, tile, at, count * bands)
            first = end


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


@kernel(inner=True)
def code_modes(
    coder: TwoWayCoder,
    decoding: bool,
    state: Array,
    references: References,
    is_shifted: bool,
    modes: Array,
) -> None:
    """Code each block's mode, given those around it and what the references hold there."""
    still, moved = references
    fill(state, 0)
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
