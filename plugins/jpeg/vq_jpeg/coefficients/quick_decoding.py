"""Decodes a block of the quick method, exactly as `coding` would, but with less latency.

Each level depends on the one before, through both the model and the range decoder, and the length
of those two chains sets the speed. So the decoder's state stays in registers, a level is guessed
first and confirmed afterwards, and the division for the guess does not wait for the model.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import Record, kernel, rangecoder
from vqcore.toolkit.rangecoder import ONE, Coder, Held
from vqcore.toolkit.simd import wide

from . import layout as L
from . import quick
from .block import add_level
from .conversions import table_index, wrap
from .distribution import TOTAL_BITS, estimate_student_level, student_count
from .learning import is_learning, learn_quick
from .levels import read_level
from .records import QUANTILE_BITS, QUANTILES, TAIL_BITS


@kernel(inline=True)
def _tail_of(held: Held) -> int:
    """Return roughly the fraction of the decoder's range that lies above its value, in Q14."""
    # A division of 32 bits is much faster than one of 64 bits on some processors.
    above, span = np.uint32(held.span - 1 - held.value), wide(np.uint32(held.span))
    return wide(above // np.uint32((span >> TAIL_BITS) + 1))


@kernel(inline=True)
def _guess_level(tables: Record, network: Record, tail: int) -> int:
    """Return the level that is nearly always the next one. Any `tail` stays inside the tables."""
    quantile = ~(tail >> (TAIL_BITS - QUANTILE_BITS)) & (QUANTILES - 1)
    return estimate_student_level(tables, network, quantile)


@kernel(inner=True)
def _read_unexpected_level(coder: Coder, tables: Record, network: Record) -> int:
    """Call `read_level` out of line, which leaves the registers to the caller's loop."""
    return read_level(coder, tables, network)


@kernel(inline=True)
def _confirm_level(
    coder: Coder, held: Held, tables: Record, network: Record, guess: int
) -> tuple[Held, int]:
    """Decode a level, which is quick if it equals `guess`. Return the new state and the level."""
    start, stop = student_count(tables, network, guess), student_count(tables, network, guess + 1)
    unit = held.span >> TOTAL_BITS
    if unit * start <= held.value < unit * stop and guess == wrap(guess):
        # `pass_symbol` divides the range by `ONE`, but these counts add up to `TOTAL`.
        rescaled = Held(held.value, unit * ONE, held.at)
        return rangecoder.pass_symbol(coder, rescaled, start, stop - start), guess
    rangecoder.release(coder, held)
    level = _read_unexpected_level(coder, tables, network)
    return rangecoder.hold(coder), level


@kernel(inline=True)
def _read_ac(
    coder: Coder, held: Held, tables: Record, network: Record, tail: int
) -> tuple[Held, int]:
    """Decode an AC level, and return the decoder's new state and the level."""
    guess = _guess_level(tables, network, tail)
    # With a constant, the processor can go on without the guess whenever it predicts this branch.
    if guess == 0:
        return _confirm_level(coder, held, tables, network, 0)
    return _confirm_level(coder, held, tables, network, guess)


@kernel(inline=True)
def _add_ac(tables: Record, context: Record, block: Array, position: int, level: int) -> None:
    """Add an AC level to the block and the context. A constant zero removes most of the work."""
    if level:
        block[position], context.end = level, position
        quick.update_context(tables, context, position, level)
        add_level(tables, context, position, level)
    else:
        quick.update_context(tables, context, position, 0)
        add_level(tables, context, position, 0)


@kernel(inline=True)
def _read_acs(
    coder: Coder, held: Held, tables: Record, context: Record, network: Record, block: Array
) -> Held:
    """Decode a block's AC levels and end-of-block flags, and return the decoder's new state."""
    has_flag, learning = True, is_learning(tables, context)
    for position in range(1, L.POSITIONS):
        response = quick.predict_level(tables, context, network, position)
        tail, one = _tail_of(held), 0
        if has_flag:
            logit = quick.eob_logit(tables, context, network, position, response)
            entry = table_index(logit, -L.LOGIT_RANGE, L.LOGITS)
            one = wide(tables.sigmoid[entry])
            tail = (tail * wide(tables.tail_factors[entry])) >> TAIL_BITS
            if rangecoder.is_below(held, one):
                if learning:
                    learn_quick(tables, context, network, position, ONE - one, 0)
                return rangecoder.pass_first(coder, held, one)
            held = rangecoder.pass_rest(coder, held, one)
        held, level = _read_ac(coder, held, tables, network, tail)
        _add_ac(tables, context, block, position, level)
        if learning:
            learn_quick(tables, context, network, position, -one, level)
        has_flag = level != 0
    return held


@kernel(inner=True)
def read_block(
    coder: Coder, tables: Record, context: Record, network: Record, block: Array
) -> None:
    """Decode the levels of a zeroed block, after `start_block` has prepared the context."""
    held = _read_acs(coder, rangecoder.hold(coder), tables, context, network, block)
    quick.predict_level(tables, context, network, 0)
    guess = _guess_level(tables, network, _tail_of(held))
    held, level = _confirm_level(coder, held, tables, network, guess)
    rangecoder.release(coder, held)
    block[0] = wrap(level + wide(context.dc_base))
    add_level(tables, context, 0, level)
    if is_learning(tables, context):
        learn_quick(tables, context, network, 0, 0, level)
