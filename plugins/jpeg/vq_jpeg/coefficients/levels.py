"""Range-codes one level with the distribution that a method has set in the network's record."""

from vqcore.toolkit import Record, kernel, rangecoder
from vqcore.toolkit.rangecoder import Coder

from . import layout as L
from .conversions import wrap
from .distribution import ESCAPE, TOTAL, cumulative_count, estimate_level


@kernel(inline=True)
def write_level(coder: Coder, tables: Record, network: Record, level: int) -> None:
    """Encode a level."""
    start, stop = (
        cumulative_count(tables, network, level),
        cumulative_count(tables, network, level + 1),
    )
    if start < stop:
        rangecoder.encode(coder, start, stop - start, TOTAL)
    else:
        rangecoder.encode(coder, ESCAPE, 1, TOTAL)
        rangecoder.encode_raw(coder, level & L.LEVEL_MASK, L.LEVEL_BITS)


@kernel(inner=True)
def _search(tables: Record, network: Record, target: int, near: int) -> int:
    """Return the largest level with a cumulative count of at most `target`, else the smallest."""
    low, high, probe, stride = L.MIN_LEVEL, -L.MIN_LEVEL, near, 1
    while high - low > 1:
        # Search exponentially outward from `near`, and bisect once the level is bracketed.
        if not low < probe < high:
            probe, stride = (low + high) >> 1, TOTAL
        if cumulative_count(tables, network, probe) <= target:
            low, probe = probe, probe + stride
        else:
            high, probe = probe, probe - stride
        stride *= 2
    return low


@kernel(inline=True)
def read_level(coder: Coder, tables: Record, network: Record) -> int:
    """Decode a level."""
    target = rangecoder.peek(coder, TOTAL)
    if target == ESCAPE:
        rangecoder.consume(coder, ESCAPE, 1)
        return wrap(rangecoder.decode_raw(coder, L.LEVEL_BITS))
    level = wrap(estimate_level(tables, network, target))
    start, stop = (
        cumulative_count(tables, network, level),
        cumulative_count(tables, network, level + 1),
    )
    if not start <= target < stop:
        level = _search(tables, network, target, level if target < start else level + 1)
        start, stop = (
            cumulative_count(tables, network, level),
            cumulative_count(tables, network, level + 1),
        )
        # Only damaged data has a count that belongs to no level. Decode it as the nearest level.
        start, stop = min(start, target), max(stop, target + 1)
    rangecoder.consume(coder, start, stop - start)
    return level
