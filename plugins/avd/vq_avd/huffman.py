"""A scan's Huffman codes to quantization indices."""

import numpy as np

import vqcore
from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.dct import ZIGZAG
from vqcore.toolkit.simd import wide

from .payload import Scan

_MAX_DC_BITS, _MAX_AC_BITS, _MAX_DC = 11, 10, 2047
_END_OF_BLOCK, _SIXTEEN_ZEROS = 0x00, 0xF0
_DAMAGED = -1
# Kernels look for the data's end after each block, and no block takes this many bytes.
_SLACK = 256


def read_indices(scan: Scan) -> list[Array]:
    """Each component's int16 indices (rows, columns, 64), with the 64 row by row."""
    counts = [each.blocks**2 for each in scan.components]
    owners = np.arange(len(counts)).repeat(counts)
    units = np.zeros((scan.rows * scan.columns, len(owners), 64), np.int16)
    data, end = np.frombuffer(scan.data + bytes(_SLACK), np.uint8), 8 * len(scan.data)
    codes = np.stack([each.codes for each in scan.components])
    used = _read_units(data, end, codes, owners, np.zeros(len(counts), np.int64), units)
    if used == _DAMAGED or used <= end - 8:
        raise vqcore.FormatError("the payload is damaged: its codes do not make up its blocks")
    found = []
    for each, count, stop in zip(scan.components, counts, np.cumsum(counts), strict=True):
        part = units[:, stop - count : stop]
        grid = part.reshape(scan.rows, scan.columns, each.blocks, each.blocks, 64).swapaxes(1, 2)
        grid = grid.reshape(scan.rows * each.blocks, scan.columns * each.blocks, 64)
        found.append(grid[: -(-each.height // 8), : -(-each.width // 8)])
    return found


@kernel(inline=True)
def _read_code(data: Array, at: int, table: Array) -> tuple[int, int, int]:
    """From bit `at`: the symbol or else `_DAMAGED`, the signed value after it, and their end."""
    window = 0
    for byte in range(5):
        window = window << 8 | wide(data[np.uint64((at >> 3) + byte)])
    held = 40 - (at & 7)
    length, symbol = divmod(wide(table[np.uint64(window >> held - 16 & 0xFFFF)]), 256)
    size = symbol & 15
    value = window >> held - length - size & (1 << size) - 1
    if 2 * value < 1 << size:
        value -= (1 << size) - 1
    return symbol if length else _DAMAGED, value, at + length + size


@kernel(inline=True)
def _read_ac(data: Array, at: int, table: Array, block: Array) -> int:
    """Fill all of a block but its DC. Returns where its codes end, or `_DAMAGED`."""
    place = 0
    while place < 63:
        symbol, value, at = _read_code(data, at, table)
        if symbol == _END_OF_BLOCK:
            break
        place += (symbol >> 4) + 1
        if place > 63 or not (0 < symbol & 15 <= _MAX_AC_BITS or symbol == _SIXTEEN_ZEROS):
            return _DAMAGED
        block[ZIGZAG[place]] = value
    return at


@kernel
def _read_units(data: Array, end: int, codes: Array, owners: Array, dc: Array, units: Array) -> int:
    """Fill `units`. Returns the bits used, or `_DAMAGED`. `owners` has each block's component."""
    at = 0
    for unit in range(len(units)):
        for block, owner in enumerate(owners):
            symbol, change, at = _read_code(data, at, codes[owner, 0])
            dc[owner] += change
            if not 0 <= symbol <= _MAX_DC_BITS or abs(dc[owner]) > _MAX_DC:
                return _DAMAGED
            units[unit, block, 0] = dc[owner]
            at = _read_ac(data, at, codes[owner, 1], units[unit, block])
            if at == _DAMAGED or at > end:
                return _DAMAGED
    return at
