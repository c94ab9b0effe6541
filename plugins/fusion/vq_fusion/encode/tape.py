"""The tape: what the search has chosen for a region's blocks, in the order of coding.

A block that is cut has one entry, its split. Any other has the fields below, and then its levels,
or else its palette and the index of each pixel.
"""

from vqcore.toolkit import Record, kernel
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import copies, levels
from ..decode.palettes import MARGIN

SPLIT, MODE, KIND, SLOPE, UP, BACK, COLOURS, LENGTH, FIELDS = range(9)


@kernel(inline=True)
def put_leaf(search: Record, mode: int, kind: int, slope: int, length: int) -> None:
    """Write a block's fields at the end of the tape. `length` entries follow them."""
    tape, at = search.tape, search.written
    tape[at + SPLIT], tape[at + MODE], tape[at + KIND] = L.WHOLE, mode, kind
    tape[at + SLOPE], tape[at + LENGTH] = slope, length
    tape[at + UP], tape[at + BACK] = copies.parts_of(wide(search.vector))


@kernel(inline=True)
def end_of(search: Record, at: int) -> int:
    """Return where the entries of a block that is not cut end."""
    return at + FIELDS + wide(search.tape[at + LENGTH])


@kernel(inner=True)
def put_painting(tile: Record, search: Record) -> None:
    """Write the tile's palette and painting as the block at the end of the tape."""
    area, at = wide(tile.block_height * tile.block_width), search.written + FIELDS
    put_leaf(search, L.PALETTE, 0, L.NO_SLOPE, L.MAX_COLOURS + area)
    search.tape[search.written + COLOURS] = tile.colour_count
    for index in range(L.MAX_COLOURS):
        search.tape[at + index] = tile.palette[index]
    for y in range(tile.block_height):
        row = at + L.MAX_COLOURS + y * tile.block_width
        for x in range(tile.block_width):
            search.tape[row + x] = tile.painting[MARGIN + y, MARGIN + x]


@kernel(inner=True)
def _recall_painting(tile: Record, search: Record, at: int) -> None:
    tile.colour_count = search.tape[at + COLOURS]
    for index in range(L.MAX_COLOURS):
        tile.palette[index] = search.tape[at + FIELDS + index]
    for y in range(tile.block_height):
        row = at + FIELDS + L.MAX_COLOURS + y * tile.block_width
        for x in range(tile.block_width):
            tile.painting[MARGIN + y, MARGIN + x] = search.tape[row + x]


@kernel(inner=True)
def recall(tile: Record, search: Record, at: int) -> None:
    """Leave in `tile` what reading the block that starts `at` would."""
    tape = search.tape
    tile.mode, tile.kind, tile.slope_symbol = tape[at + MODE], tape[at + KIND], tape[at + SLOPE]
    tile.vector = copies.vector_of(wide(tape[at + UP]), wide(tape[at + BACK]))
    tile.found = state = 0
    if tile.mode == L.PALETTE:
        _recall_painting(tile, search, at)
        return
    for index in range(tape[at + LENGTH]):
        level = wide(tape[at + FIELDS + index])
        multiple = levels.multiple_of(abs(level), state)
        levels.note(tile, index, -multiple if level < 0 else multiple)
        state = levels.next_state(state, level)
