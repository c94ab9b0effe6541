"""Kernels that read a payload's numbers, parts and tiles, as `PayloadReader` and `tiles` do.

A position below zero means that the payload is damaged. Each function passes such a position on,
so a caller may read several values, and check only the last position.
"""

from ..arrays import Array
from ..format.wire import LONGEST_NUMBER, MORE
from ..geometry import Rect
from ._compile.kernel import kernel
from .simd import wide

_DAMAGED = -1


@kernel(inner=True)
def read_number(data: Array, at: int, low: int, high: int) -> tuple[int, int]:
    """Return the number at `at`, and the position after it. If it is invalid, return `low`."""
    value = 0
    for place in range(min(LONGEST_NUMBER, len(data) - at) if at >= 0 else 0):
        byte = wide(data[at + place])
        value |= (byte & (MORE - 1)) << (7 * place)
        if byte < MORE:
            return (value, at + place + 1) if low <= value <= high else (low, _DAMAGED)
    return low, _DAMAGED


@kernel(inner=True)
def read_blob(data: Array, at: int) -> tuple[int, int]:
    """Return where the bytes of the blob at `at` start, and where they end."""
    size, start = read_number(data, at, 0, len(data))
    return (start, start + size) if 0 <= start <= len(data) - size else (_DAMAGED, _DAMAGED)


@kernel(inner=True)
def find_part(data: Array, at: int, count: int, index: int) -> tuple[int, int]:
    """Return the start and the end of one of the `count` parts that run from `at` to the end.

    The lengths of all the parts are checked.
    """
    start = end = _DAMAGED
    for part in range(count - 1):
        first, at = read_blob(data, at)
        if part == index:
            start, end = first, at
    if at < 0:
        return _DAMAGED, _DAMAGED
    return (at, len(data)) if index == count - 1 else (start, end)


@kernel(inline=True)
def tiles_along(length: int, side: int, multiple: int) -> int:
    """Return how many tiles lie along a side of an image."""
    return ((length + multiple - 1) // multiple + side // multiple - 1) // (side // multiple)


@kernel(inner=True)
def _span(length: int, side: int, multiple: int, index: int) -> tuple[int, int]:
    units, count = (length + multiple - 1) // multiple, tiles_along(length, side, multiple)
    start = units * index // count * multiple
    return start, min(units * (index + 1) // count * multiple, length) - start


@kernel(inner=True)
def tile_at(height: int, width: int, side: int, multiple: int, index: int) -> Rect:
    """Return `tiles(height, width, side, multiple)[index]`."""
    across = tiles_along(width, side, multiple)
    top, rows = _span(height, side, multiple, index // across)
    left, columns = _span(width, side, multiple, index % across)
    return Rect(top, left, rows, columns)
