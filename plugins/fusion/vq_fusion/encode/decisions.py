"""`search.decisions`: what the search has chosen for a region's blocks, in coding order.

A block that is split has one entry, which is its split. A leaf has the fields below, followed by
either its levels, or its palette and the index of each pixel.
"""

from vqcore.toolkit import Record, kernel
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import block_copy, levels
from ..decode.palettes import MARGIN

SPLIT, MODE, CLASS, SLOPE, UP, BACK, COLOURS, LENGTH, FIELDS = range(9)


@kernel(inline=True)
def put_leaf(search: Record, mode: int, class_index: int, slope: int, length: int) -> None:
    """Write a leaf's fields at the end of the decisions. `length` more entries follow them."""
    decisions, at = search.decisions, search.written
    decisions[at + SPLIT], decisions[at + MODE], decisions[at + CLASS] = L.WHOLE, mode, class_index
    decisions[at + SLOPE], decisions[at + LENGTH] = slope, length
    decisions[at + UP], decisions[at + BACK] = block_copy.parts_of(wide(search.vector))


@kernel(inline=True)
def end_of(search: Record, at: int) -> int:
    """Return the end of the entries of the leaf that starts at offset `at`."""
    return at + FIELDS + wide(search.decisions[at + LENGTH])


@kernel(inner=True)
def put_palette(tile: Record, search: Record) -> None:
    """Write the current palette and index map as a leaf at the end of the decisions."""
    area, at = wide(tile.block_height * tile.block_width), search.written + FIELDS
    put_leaf(search, L.PALETTE, 0, L.NO_SLOPE, L.MAX_COLOURS + area)
    search.decisions[search.written + COLOURS] = tile.colour_count
    for index in range(L.MAX_COLOURS):
        search.decisions[at + index] = tile.palette[index]
    for y in range(tile.block_height):
        row = at + L.MAX_COLOURS + y * tile.block_width
        for x in range(tile.block_width):
            search.decisions[row + x] = tile.index_map[MARGIN + y, MARGIN + x]


@kernel(inner=True)
def _load_palette(tile: Record, search: Record, at: int) -> None:
    tile.colour_count = search.decisions[at + COLOURS]
    for index in range(L.MAX_COLOURS):
        tile.palette[index] = search.decisions[at + FIELDS + index]
    for y in range(tile.block_height):
        row = at + FIELDS + L.MAX_COLOURS + y * tile.block_width
        for x in range(tile.block_width):
            tile.index_map[MARGIN + y, MARGIN + x] = search.decisions[row + x]


@kernel(inner=True)
def load_leaf(tile: Record, search: Record, at: int) -> None:
    """Load the leaf at offset `at` into `tile`, as if the decoder had just read it."""
    decisions = search.decisions
    tile.mode, tile.class_index, tile.slope_symbol = (
        decisions[at + MODE],
        decisions[at + CLASS],
        decisions[at + SLOPE],
    )
    tile.vector = block_copy.vector_of(wide(decisions[at + UP]), wide(decisions[at + BACK]))
    tile.nonzero_count = state = 0
    if tile.mode == L.PALETTE:
        _load_palette(tile, search, at)
        return
    for index in range(decisions[at + LENGTH]):
        level = wide(decisions[at + FIELDS + index])
        multiple = levels.multiple_of(abs(level), state)
        levels.append_level(tile, index, -multiple if level < 0 else multiple)
        state = levels.next_state(state, level)
