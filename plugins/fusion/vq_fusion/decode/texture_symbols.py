"""Reads the levels and codewords of a tile's texture, which follow its luma.

They are kept in `tile.texture`, one byte for each square. The byte holds the level, and in the
first square of a region also the codeword. `encode.texture_writer` uses the same contexts.
"""

from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import TEXTURE_SQUARE
from . import cells

_TRENDS, _DISAGREEMENTS, _RUN_CONTEXTS = 3, 4, 3
# Where each group of adaptive bits starts in `tile.texture_states`.
_DIFFERS = 0
_IS_HIGHER = _DIFFERS + _DISAGREEMENTS * _TRENDS
_GOES_ON = _IS_HIGHER + _TRENDS
NEW_CODEWORD = _GOES_ON + 2 * _RUN_CONTEXTS
CODEWORD_TREE = NEW_CODEWORD + 1
MAX_LEVEL = L.TEXTURE_LEVELS - 1


@kernel(inline=True)
def squares_of(tile: Record) -> tuple[int, int]:
    """Return the number of squares down and across a tile."""
    rounding = TEXTURE_SQUARE - 1
    return (tile.height + rounding) // TEXTURE_SQUARE, (tile.width + rounding) // TEXTURE_SQUARE


@kernel(inner=True)
def _busyness(tile: Record, row: int, column: int) -> int:
    """Return how much detail the decoded luma of a square has, by the block at its centre."""
    y = min(row * TEXTURE_SQUARE + TEXTURE_SQUARE // 2, tile.height - 1)
    x = min(column * TEXTURE_SQUARE + TEXTURE_SQUARE // 2, tile.width - 1)
    return cells.activity_of(cells.at(tile.cells, 0, y, x)) + wide(
        tile.offsets[row >> 1, column >> 1]
    )


@kernel(inner=True)
def level_context(tile: Record, row: int, column: int) -> tuple[int, int, int]:
    """Return a square's predicted level, and the bits for whether it differs and is higher."""
    if row == 0 and column == 0:
        return 0, _DIFFERS + 1, _IS_HIGHER + 1
    # Where one of the two neighbours is missing, the other stands for both.
    above = (row - 1, column) if row else (row, column - 1)
    left = (row, column - 1) if column else above
    first, second = wide(tile.texture[above]), wide(tile.texture[left])
    change = 2 * _busyness(tile, row, column) - _busyness(tile, *above) - _busyness(tile, *left)
    trend = wide(change > 1) + wide(change >= -1)
    disagreement = 1 + min(abs(first - second), 2) if first + second else 0
    return (first + second + 1) >> 1, _DIFFERS + disagreement * _TRENDS + trend, _IS_HIGHER + trend


@kernel(inline=True)
def goes_on_bit(is_higher: int, distance: int) -> int:
    """Return the bit for whether a level is further than `distance` from the predicted one."""
    return _GOES_ON + is_higher * _RUN_CONTEXTS + min(distance, _RUN_CONTEXTS) - 1


@kernel(inline=True)
def has_texture(tile: Record, row: int, column: int) -> bool:
    """Tell whether any square has a level in the region whose first square this is."""
    upper = tile.texture[row, column] | tile.texture[row, column + 1]
    return (upper | tile.texture[row + 1, column] | tile.texture[row + 1, column + 1]) != 0


@kernel(inner=True)
def clear(tile: Record) -> None:
    """Set every level to 0, in whole regions."""
    rows, columns = squares_of(tile)
    for row in range(rows + rows % 2):
        for column in range(columns + columns % 2):
            tile.texture[row, column] = 0


@kernel(inner=True)
def _read_level(tile: Record, coder: rc.Coder, row: int, column: int) -> int:
    states, (level, differs, higher) = tile.texture_states, level_context(tile, row, column)
    if not rc.decode_adaptive(coder, states, differs):
        return level
    is_higher = (
        rc.decode_adaptive(coder, states, higher) if 0 < level < MAX_LEVEL else wide(level == 0)
    )
    for distance in range(1, L.TEXTURE_LEVELS):
        level += 2 * is_higher - 1
        is_at_end = level == is_higher * MAX_LEVEL
        if is_at_end or not rc.decode_adaptive(coder, states, goes_on_bit(is_higher, distance)):
            break
    return level


@kernel(inner=True)
def read_texture(tile: Record, coder: rc.Coder) -> None:
    """Fill `tile.texture`."""
    clear(tile)
    if not rc.decode_bit(coder, rc.ONE // 2):
        return
    (rows, columns), states, codeword = squares_of(tile), tile.texture_states, 0
    for row in range(rows):
        for column in range(columns):
            tile.texture[row, column] = _read_level(tile, coder, row, column)
    for row in range(0, rows, 2):
        for column in range(0, columns, 2):
            if has_texture(tile, row, column):
                if rc.decode_adaptive(coder, states, NEW_CODEWORD):
                    codeword = rc.decode_tree(coder, states, CODEWORD_TREE, L.TEXTURE_CODEWORD_BITS)
                tile.texture[row, column] |= codeword << L.TEXTURE_LEVEL_BITS
