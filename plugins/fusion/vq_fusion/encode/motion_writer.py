"""Writes a motion field, in the order that `decode.motion` reads."""

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.simd import wide

from ..decode import motion
from ..decode.motion import UNARY_STEPS, MotionField
from ..layout import BLOCKS_ACROSS, INTRA, STILL

# An upper bound: it exceeds a block's flags and two of the longest differences together.
_MAX_BYTES_PER_BLOCK = 48


def write(field: MotionField) -> bytes:
    """Return the stream of a field."""
    coder = rc.encoder(field.kinds.size * _MAX_BYTES_PER_BLOCK)
    _write_field(field, coder)
    return rc.finish_encoding(coder)


@kernel(inline=True)
def _flag(field: MotionField, coder: rc.Coder, state: int, flag: bool) -> bool:
    rc.encode_adaptive(coder, field.work[0].states, state, wide(flag))
    return flag


@kernel(inner=True)
def _write_difference(coder: rc.Coder, states: Array, component: int, value: int) -> None:
    for size in range(min(abs(value) + 1, UNARY_STEPS)):
        state = motion.EXCEEDS + component * UNARY_STEPS + size
        rc.encode_adaptive(coder, states, state, wide(abs(value) > size))
    if abs(value) >= UNARY_STEPS:
        rc.encode_golomb(coder, abs(value) - UNARY_STEPS)
    if value:
        rc.encode_raw(coder, wide(value < 0), 1)


@kernel(inner=True)
def _write_vector(field: MotionField, coder: rc.Coder, row: int, column: int, side: int) -> None:
    if not motion.has_moving_block(field.kinds, row, column, side):
        return
    vector, (first, second) = (
        wide(field.vectors[row, column]),
        motion.candidates(field, row, column),
    )
    field.work[0].last = vector
    if _flag(field, coder, motion.IS_FIRST + wide(first != second), vector == first):
        return
    if first == second or not _flag(field, coder, motion.IS_SECOND, vector == second):
        own, expected = motion.parts_of(vector), motion.parts_of(first)
        for component in range(2):
            _write_difference(
                coder, field.work[0].states, component, own[component] - expected[component]
            )
        _flag(field, coder, motion.IS_SMOOTHED, vector & motion.SMOOTHED != 0)


@kernel(inner=True)
def _is_uniform(blocks: Array, row: int, column: int, side: int, value: int) -> bool:
    found = True
    for block in range(side * side):
        found &= blocks[row + block // side, column + block % side] == value
    return found


@kernel(inner=True)
def _write_split(field: MotionField, coder: rc.Coder, row: int, column: int, side: int) -> bool:
    """Write whether a square has several vectors, and else write its one."""
    state = motion.SPLITS_REGION if side == BLOCKS_ACROSS else motion.SPLITS_QUARTER
    is_split = not _is_uniform(field.vectors, row, column, side, wide(field.vectors[row, column]))
    if not _flag(field, coder, state, is_split):
        _write_vector(field, coder, row, column, side)
    return is_split


@kernel(inner=True)
def _write_vectors(field: MotionField, coder: rc.Coder, top: int, left: int) -> None:
    for quarter in range(4 if _write_split(field, coder, top, left, BLOCKS_ACROSS) else 0):
        row, column = top + 2 * (quarter >> 1), left + 2 * (quarter & 1)
        if not motion.has_moving_block(field.kinds, row, column, 2):
            continue
        for block in range(4 if _write_split(field, coder, row, column, 2) else 0):
            _write_vector(field, coder, row + (block >> 1), column + (block & 1), 1)


@kernel(inner=True)
def _write_region(field: MotionField, coder: rc.Coder, top: int, left: int) -> None:
    kind = wide(field.regions[top // BLOCKS_ACROSS, left // BLOCKS_ACROSS])
    for each in range(min(kind + 1, INTRA)):
        _flag(field, coder, motion.kind_state(field, top, left, each), each == kind)
    is_mixed = not _is_uniform(field.kinds, top, left, BLOCKS_ACROSS, kind)
    if kind != STILL and _flag(field, coder, motion.HAS_STILL_BLOCKS, is_mixed):
        for block in range(BLOCKS_ACROSS**2):
            row, column = top + block // BLOCKS_ACROSS, left + block % BLOCKS_ACROSS
            state = motion.still_state(field, row, column)
            _flag(field, coder, state, field.kinds[row, column] == STILL)
    if motion.moves(kind):
        _write_vectors(field, coder, top, left)


@kernel
def _write_field(field: MotionField, coder: rc.Coder) -> None:
    motion.start_coding(field)
    for top in range(0, len(field.kinds), BLOCKS_ACROSS):
        for left in range(0, field.kinds.shape[1], BLOCKS_ACROSS):
            _write_region(field, coder, top, left)
