"""Quantizes and writes a tile's texture, in the order that `decode.texture_symbols` reads."""

from vqcore import Array
from vqcore.toolkit import Record, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import texture_symbols as symbols
from ..decode.texture_symbols import MAX_LEVEL

# A codeword is repeated unless another is nearer by this much, since a change costs bits.
_CODEWORD_MARGIN = 0.04


@kernel(inner=True)
def _write_level(
    tile: Record, coder: rc.Coder, row: int, column: int, wanted: float, tolerance: float
) -> int:
    """Write the level nearest to `wanted`, or the predicted one if that is within `tolerance`."""
    states, (predicted, differs, higher) = (
        tile.texture_states,
        symbols.level_context(tile, row, column),
    )
    level = min(max(round(wanted), 0), MAX_LEVEL)
    # Too much noise is far more visible than too little.
    if -0.75 * tolerance <= wanted - predicted <= tolerance:
        level = predicted
    rc.encode_adaptive(coder, states, differs, wide(level != predicted))
    is_higher, length = wide(level > predicted), abs(level - predicted)
    if length and 0 < predicted < MAX_LEVEL:
        rc.encode_adaptive(coder, states, higher, is_higher)
    for distance in range(1, length + wide(level != is_higher * MAX_LEVEL)):
        bit = symbols.goes_on_bit(is_higher, distance)
        rc.encode_adaptive(coder, states, bit, wide(distance < length))
    return level


@kernel(inner=True)
def _write_codeword(tile: Record, coder: rc.Coder, distances: Array, last: int) -> int:
    best = last
    for codeword in range(len(distances)):
        if distances[codeword] < min(distances[best], distances[last] - _CODEWORD_MARGIN):
            best = codeword
    rc.encode_adaptive(coder, tile.texture_states, symbols.NEW_CODEWORD, wide(best != last))
    if best != last:
        tree, bits = symbols.CODEWORD_TREE, L.TEXTURE_CODEWORD_BITS
        rc.encode_tree(coder, tile.texture_states, tree, best, bits)
    return best


@kernel
def write_texture(
    state: Array, coder: rc.Coder, levels: Array, distances: Array, tolerance: float
) -> None:
    """Write the texture of a tile whose luma has just been written.

    `levels` are the fractional levels that its squares should have, or are empty for no texture.
    `distances` are from each region's spectrum to each codeword.
    """
    tile, codeword = state[0], 0
    rc.encode_bit(coder, wide(levels.size > 0), rc.ONE // 2)
    symbols.clear(tile)
    rows, columns = symbols.squares_of(tile) if levels.size else (0, 0)
    for row in range(rows):
        for column in range(columns):
            wanted = levels[row, column]
            tile.texture[row, column] = _write_level(tile, coder, row, column, wanted, tolerance)
    for row in range(0, rows, 2):
        for column in range(0, columns, 2):
            if symbols.has_texture(tile, row, column):
                codeword = _write_codeword(tile, coder, distances[row >> 1, column >> 1], codeword)
