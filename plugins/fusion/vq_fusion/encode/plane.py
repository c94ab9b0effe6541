"""Encodes one plane of a tile: searches each region, and then writes the region's symbols."""

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.reconstruct import is_skipped, skip_region
from ..decode.tables import DecoderTables
from ..decode.tile import TileSetup, start_region, start_tile
from . import copy_search, palette_search
from .search import search_region
from .tables import EncoderTables
from .writer import write_offset, write_region


@kernel(inner=True)
def extend(pixels: Array, height: int, width: int) -> None:
    """Repeat a plane's edges to fill whole regions."""
    for y in range(height + -height % L.REGION):
        for x in range(width if y < height else 0, width + -width % L.REGION):
            pixels[y, x] = pixels[min(y, height - 1), min(x, width - 1)]


@kernel
def write_plane(
    tables: DecoderTables,
    costs: EncoderTables,
    state: Array,
    search_state: Array,
    setup: TileSetup,
    plane: int,
    coder: rc.Coder,
) -> None:
    """Encode a tile's next plane.

    `state` holds a `TILE_STATE` record, and `search_state` holds a `SEARCH_STATE` record.
    """
    tile, search = state[0], search_state[0]
    if plane == 0:
        start_tile(tables, tile, setup)
    tile.plane, search.costs_stale = plane, tile.screen
    if tile.screen:
        copy_search.index_plane(tile, search)
    for top in range(0, tile.height, L.REGION):
        for left in range(0, tile.width, L.REGION):
            if is_skipped(tile, top, left):
                skip_region(tables, tile, top, left)
                continue
            if tile.adaptive_step and plane == 0:
                write_offset(tile, coder, top, left)
            if search.costs_stale:
                copy_search.update_vector_costs(tile, search)
                palette_search.update_colour_costs(tile, search)
                search.costs_stale = 0
            start_region(tile, top, left)
            search_region(tables, costs, tile, search)
            write_region(tables, tile, search, coder)
    # The search for a chroma block that crosses the tile's edge reads luma beyond that edge.
    extend(tile.pixels[plane], wide(tile.height), wide(tile.width))
