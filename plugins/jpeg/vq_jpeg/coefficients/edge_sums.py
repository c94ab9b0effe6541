"""The quick method's edge predictions, as sums that are updated after each level.

A coefficient contributes to the predictions of its own column and row, of the same column in the
block below, and of the same row in the block to the right. Each column and each row therefore has
16 sums: 8 for this block, and then 8 for that neighbour. The sums wrap around in int32, so the
order of their terms does not change them.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from . import layout as L

DOWN, ACROSS = range(2)
_LINE = 2 * L.SIDE
_FIRST_ROW = L.SIDE * _LINE
"""The offset in `context.edge_sums` of the rows' sums, which follow those of the columns."""


def edge_slots() -> Array:
    """Return the offsets of each position's two sums in `context.edge_sums`, as (64, 2)."""
    rows, columns = divmod(L.BY_ROWS, L.SIDE)
    return np.stack([columns * _LINE + rows, _FIRST_ROW + rows * _LINE + columns], axis=1)


def edge_shares(edges: Array) -> Array:
    """Return each position's weights in the sums of its column and of its row, as (64, 2, 16)."""
    weights, shares = edges.reshape(L.POSITIONS, 2, 2, L.SIDE), []
    for row, column in zip(*divmod(L.BY_ROWS, L.SIDE), strict=True):
        down = weights[L.ZIGZAG[:, column], DOWN, :, row]
        across = weights[L.ZIGZAG[row], ACROSS, :, column]
        shares.append([down.T.ravel(), across.T.ravel()])
    return np.array(shares)


@kernel(inline=True)
def _shares_at(position: int, direction: int) -> int:
    return (2 * position + direction) * _LINE


@kernel(inline=True)
def _start_line(context: Record, at: int, sums: simd.Vec) -> None:
    simd.store(context.edge_sums, at, simd.join(sums, simd.splat(np.int32(0), 8)))


@kernel(inline=True)
def start_edge_sums(tables: Record, context: Record, over: Record, x: int) -> None:
    """Start a block's sums from the terms of the blocks above and to the left.

    Their DCs are added only now, because they are relative to this block's `dc_base`.
    """
    keep_left = -1 if x else 0
    for line in range(L.SIDE):
        down = simd.load(over.edge_sums, line * L.SIDE, 8)
        across = simd.load(context.edge_sums, _FIRST_ROW + line * _LINE + L.SIDE, 8) & keep_left
        if line == 0:
            shares, known = tables.edge_shares, context.known
            down += simd.load(shares, _shares_at(0, DOWN) + L.SIDE, 8) * wide(known[L.ABOVE])
            across += simd.load(shares, _shares_at(0, ACROSS) + L.SIDE, 8) * wide(known[L.LEFT])
        _start_line(context, line * _LINE, down)
        _start_line(context, _FIRST_ROW + line * _LINE, across)


@kernel(inline=True)
def add_to_edge_sums(tables: Record, context: Record, position: int, value: int) -> None:
    """Add an AC coefficient's terms to the sums of its column and its row."""
    for direction in range(2):
        at = wide(tables.edge_slots[position, direction]) & -_LINE
        terms = simd.load(tables.edge_shares, _shares_at(position, direction), 16) * value
        simd.store(context.edge_sums, at, simd.load(context.edge_sums, at, 16) + terms)


@kernel(inline=True)
def edge_sum(tables: Record, context: Record, position: int, direction: int) -> simd.Vec:
    """Return one of a position's two sums, as a vector of one lane so that additions wrap."""
    return simd.load(context.edge_sums, wide(tables.edge_slots[position, direction]), 1)


@kernel(inline=True)
def save_edge_sums(context: Record, here: Record) -> None:
    """Save the terms for the block below in the `NEIGHBOUR` record `here`."""
    for line in range(L.SIDE):
        below = simd.load(context.edge_sums, line * _LINE + L.SIDE, 8)
        simd.store(here.edge_sums, line * L.SIDE, below)
