"""Codes a plane of a tile: for each region, searches its tree and then writes what was found."""

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode.state import TileSetup, start_region, start_tile
from ..decode.tables import Tables
from . import matching, painting
from .search import search_region
from .tables import Costs
from .writer import write_offset, write_region


@kernel(inner=True)
def extend(pixels: Array, height: int, width: int) -> None:
    """Repeat a plane's edges to fill whole regions."""
    for y in range(height + -height % L.REGION):
        for x in range(width if y < height else 0, width + -width % L.REGION):
            pixels[y, x] = pixels[min(y, height - 1), min(x, width - 1)]


@kernel
def write_plane(
    tables: Tables,
    costs: Costs,
    state: Array,
    scratch: Array,
    setup: TileSetup,
    plane: int,
    coder: rc.Coder,
) -> None:
    """Code a tile's next plane. `state` holds a `STATE` record, and `scratch` a `SEARCH` record."""
    tile, search = state[0], scratch[0]
    if plane == 0:
        start_tile(tables, tile, setup)
    tile.plane, search.stale_bits = plane, tile.screen
    if tile.screen:
        matching.index_plane(tile, search)
    for top in range(0, tile.height, L.REGION):
        for left in range(0, tile.width, L.REGION):
            if tile.varied and plane == 0:
                write_offset(tile, coder, top, left)
            if search.stale_bits:
                matching.price_vectors(tile, search)
                painting.price_colours(tile, search)
                search.stale_bits = 0
            start_region(tile, top, left)
            search_region(tables, costs, tile, search)
            write_region(tables, tile, search, coder)
    # Chroma blocks that cross the edge are chosen against this.
    extend(tile.pixels[plane], wide(tile.height), wide(tile.width))
