"""Codes a tile: for each region, searches the quadtree and then writes what it found."""

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..decode import levels, odds
from ..decode.border import gather
from ..decode.reconstruct import reconstruct
from ..decode.state import largest_level, move_to, start_region, start_tile
from ..records import Record
from .choose import choose, flag_bits
from .writer import write_flag, write_leaf, write_offset


@kernel(inner=True)
def _recall(t: Record, s: Record, cell: int) -> None:
    """Make the recorded choices those of the current block."""
    level = t.level
    t.kind, t.slope_symbol = s.choices[level, cell, 0], s.choices[level, cell, 1]
    t.count = s.choices[level, cell, 2]
    for at in range(0, t.count, 16):
        simd.store(t.levels, at, simd.load(s.levels, level * 1024 + 16 * cell + at, 16))


@kernel(inner=True)
def _settle(m: Record, t: Record, s: Record, cell: int) -> None:
    """Take the current block whole, so that those after it see its pixels."""
    s.leaf_levels[cell] = t.level
    _recall(t, s, cell)
    t.found = state = 0
    for index in range(t.count):
        level = wide(t.levels[index])
        multiple = levels.multiple_of(abs(level), state)
        levels.note(t, index, -multiple if level < 0 else multiple)
        state = levels.next_state(state, level)
    reconstruct(m, t)


@kernel(inner=True)
def _weigh(m: Record, e: Record, t: Record, s: Record, cell: int) -> bool:
    """Find the cost of the current block whole. Returns whether its quarters are worth a try."""
    level = t.level
    odds.survey(m, t)
    s.whole[level] = choose(m, e, t, s, cell)
    if level == 0:
        return False
    one = odds.split_odds(t)
    s.whole[level] += s.price * flag_bits(one, False)
    s.parts[level] = s.price * flag_bits(one, True)
    return s.bits >= s.split_bits + s.patience * flag_bits(one, True)


@kernel(inner=True)
def _search_region(m: Record, e: Record, t: Record, s: Record, top: int, left: int) -> None:
    """Depth first, giving up on a split as soon as its quarters cost more than the whole."""
    cell, level = 0, L.LEVELS - 1
    while cell < 64:
        cost = 0.0
        if move_to(t, top, left, cell, level):
            if _weigh(m, e, t, s, cell):
                level -= 1
                continue
            _settle(m, t, s, cell)
            cost = s.whole[level]
        while level < L.LEVELS - 1:
            s.parts[level + 1] += cost
            lost = s.parts[level + 1] >= s.whole[level + 1]
            if not lost and cell >> 2 * level & 3 < 3:
                break
            level += 1
            cell &= -1 << 2 * level
            cost = min(s.parts[level], s.whole[level])
            if lost:
                move_to(t, top, left, cell, level)
                gather(t)
                _settle(m, t, s, cell)
        cell += 1 << 2 * level


@kernel(inner=True)
def _write_region(m: Record, t: Record, s: Record, coder: rc.Coder, top: int, left: int) -> None:
    """The search has left the region's pixels and cells as the decoder will have them."""
    cell, level = 0, L.LEVELS - 1
    while cell < 64:
        if move_to(t, top, left, cell, level):
            odds.survey(m, t)
            split = wide(s.leaf_levels[cell] < level)
            if level:
                write_flag(t, coder, L.SPLIT, odds.split_odds(t), split)
            if split:
                level -= 1
                continue
            _recall(t, s, cell)
            write_leaf(m, t, coder)
        cell += 1 << 2 * level
        level = largest_level(cell)


@kernel(inner=True)
def extend(pixels: Array, height: int, width: int) -> None:
    """Repeat a plane's edges to fill whole regions."""
    for y in range(height + 31 & ~31):
        for x in range(width if y < height else 0, width + 31 & ~31):
            pixels[y, x] = pixels[min(y, height - 1), min(x, width - 1)]


@kernel
def write_plane(
    records: tuple[Array, ...], given: tuple[int, ...], plane: int, coder: rc.Coder
) -> None:
    """Code a tile's next plane. `records` are the tables, the costs, the state and the search."""
    m, e, t, s = records[0][0], records[1][0], records[2][0], records[3][0]
    if plane == 0:
        start_tile(m, t, given)
    t.plane = plane
    for top in range(0, t.height, L.REGION):
        for left in range(0, t.width, L.REGION):
            if t.varied and plane == 0:
                write_offset(t, coder, top, left)
            start_region(t, top, left)
            _search_region(m, e, t, s, top, left)
            _write_region(m, t, s, coder, top, left)
    # Chroma blocks that cross the edge are chosen against this.
    extend(t.pixels[plane], wide(t.height), wide(t.width))
