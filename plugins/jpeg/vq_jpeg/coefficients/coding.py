"""Codes the blocks of a band.

Encoder and decoder share these kernels, except that `quick_decoding` has a faster loop for decoding
a block of the quick method.
"""

from vqcore import Array
from vqcore.toolkit import Record, kernel, rangecoder
from vqcore.toolkit.rangecoder import ONE, Coder
from vqcore.toolkit.simd import bit_length, wide

from . import features, full, quick
from . import layout as L
from .block import add_level
from .conversions import wrap
from .distribution import probability
from .learning import is_learning, learn_full, learn_quick
from .levels import read_level, write_level
from .neighbours import BandState, finish_block, start_block
from .quick_decoding import read_block
from .references import last_position

_TRUNCATION_PROBABILITY = ONE // 16


@kernel(inline=True)
def _code_flag(coder: Coder, one: int, flag: int, reading: bool) -> int:
    """Encode or decode a flag, and return it. `one` is the probability that the flag is 1."""
    if reading:
        return rangecoder.decode_bit(coder, one)
    rangecoder.encode_bit(coder, flag, one)
    return flag


@kernel(inline=True)
def _code_level(
    coder: Coder, band: BandState, network: Record, position: int, block: Array, reading: bool
) -> int:
    """Encode or decode one level, and return it. A DC level is relative to `context.dc_base`."""
    base = 0 if position else wide(band.context[0].dc_base)
    if reading:
        level = read_level(coder, band.tables[0], network)
        block[position] = wrap(level + base)
    else:
        level = wrap(wide(block[position]) - base)
        write_level(coder, band.tables[0], network, level)
    return level


@kernel(inline=True)
def update_context(tables: Record, context: Record, position: int, level: int) -> None:
    """Add a coded level to the context."""
    if tables.full:
        features.update_context(tables, context, position, level)
    else:
        quick.update_context(tables, context, position, level)
    add_level(tables, context, position, level)
    if position and level:
        context.end = position


@kernel(inline=True)
def _code_block(
    coder: Coder, band: BandState, network: Record, block: Array, reading: bool
) -> None:
    """Code a block's AC levels in zigzag order up to the last nonzero one, and then its DC."""
    tables, context = band.tables[0], band.context[0]
    end, learning = 0 if reading else last_position(block), is_learning(tables, context)
    position = 1
    while True:
        # Position 63 wraps round to the DC. The mask also tells LLVM that no index is negative.
        position &= L.POSITIONS - 1
        if tables.full:
            logit = full.predict(tables, context, network, position)
        else:
            logit = quick.predict(tables, context, network, position)
        ends = flag_error = level = 0
        # An end-of-block flag is coded only at the first AC, and after each nonzero one.
        if context.end == position - 1:
            one = probability(tables, logit)
            ends = _code_flag(coder, one, wide(position > end), reading)
            flag_error = ends * ONE - one
        if not ends:
            level = _code_level(coder, band, network, position, block, reading)
            update_context(tables, context, position, level)
        if learning and tables.full:
            learn_full(tables, context, network, position, flag_error, level)
        elif learning:
            learn_quick(tables, context, network, position, flag_error, level)
        if position == 0:
            return
        position = 0 if ends else position + 1


@kernel(inner=True)
def _count_coded_blocks(blocks: Array) -> int:
    """Return the number of blocks up to and including the last that is not all zeros."""
    rows, columns, _ = blocks.shape
    for index in range(rows * columns - 1, -1, -1):
        block = blocks[index // columns, index % columns]
        if block[0] or last_position(block):
            return index + 1
    return 0


@kernel(inner=True)
def _code_count(coder: Coder, blocks: Array, reading: bool) -> int:
    """Code the number of coded blocks, so that the zeros after a truncated scan cost nothing."""
    total = blocks.shape[0] * blocks.shape[1]
    count, found = 0 if reading else _count_coded_blocks(blocks), 0
    if not _code_flag(coder, _TRUNCATION_PROBABILITY, wide(count < total), reading):
        return total
    for place in range(bit_length(total) - 1, -1, -1):
        found = 2 * found + _code_flag(coder, ONE // 2, (count >> place) & 1, reading)
    return min(found, total)


@kernel
def code_band(coder: Coder, band: BandState, networks: Array, reading: bool) -> None:
    """Encode one component's blocks, or decode them into zeroed blocks.

    Decoding stops early if the data runs out.
    """
    count, columns = _code_count(coder, band.blocks, reading), band.blocks.shape[1]
    tables, context = band.tables[0], band.context[0]
    for y in range(len(band.blocks)):
        for x in range(min(columns, count - y * columns)):
            start_block(band, y, x)
            if reading and not tables.full:
                read_block(coder, tables, context, networks[0], band.blocks[y, x])
            else:
                _code_block(coder, band, networks[0], band.blocks[y, x], reading)
            finish_block(tables, context, band.line_buffer[x])
        if reading and rangecoder.exhausted(coder):
            return
