"""The motion field of a predicted frame, and how it is read. `encode.motion_writer` writes it.

The field has an entry for each block of 8x8 pixels, in whole regions. Positions here count such
blocks. A vector is packed into one integer. It points at a block's source in the previous frame.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.fixed_point import clamp
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..layout import BLOCKS_ACROSS, CODED_MOTION, COPIED_MOTION, INTRA, STILL
from ..rounding import ceil_div

_SPAN_BITS = 15
MAX_COMPONENT = (1 << (_SPAN_BITS - 1)) - 1
SMOOTHED = 1
"""The bit of a vector that asks for a blurred copy."""
UNARY_STEPS = 4
_NEIGHBOUR_COUNTS = 3
# Where each group of adaptive bits starts in `MOTION_STATE.states`.
_IS_KIND = 0
HAS_STILL_BLOCKS = _IS_KIND + INTRA * _NEIGHBOUR_COUNTS
_IS_STILL = HAS_STILL_BLOCKS + 1
SPLITS_REGION = _IS_STILL + _NEIGHBOUR_COUNTS
SPLITS_QUARTER = SPLITS_REGION + 1
IS_FIRST = SPLITS_QUARTER + 1  # two states, by whether the candidates differ
IS_SECOND = IS_FIRST + 2
IS_SMOOTHED = IS_SECOND + 1
EXCEEDS = IS_SMOOTHED + 1  # for each of the two components, `UNARY_STEPS` states
_STATES = EXCEEDS + 2 * UNARY_STEPS

MOTION_STATE = RecordType(
    last=int,  # the vector that was coded last
    coder=(np.int64, 4),
    states=(np.int32, _STATES),
)


class MotionField(NamedTuple):
    """How each block is predicted, and the working state of coding that."""

    regions: Array  # uint8 (rows, columns): the kind of each region
    kinds: Array  # uint8: the kind of each block, which is its region's or else `STILL`
    vectors: Array  # int32: the vector of each block that moves
    work: Array  # one `MOTION_STATE` record

    @classmethod
    def empty(cls, height: int, width: int) -> "MotionField":
        regions = np.zeros((ceil_div(height, L.REGION), ceil_div(width, L.REGION)), np.uint8)
        shape = BLOCKS_ACROSS * len(regions), BLOCKS_ACROSS * regions.shape[1]
        kinds, vectors = np.zeros(shape, np.uint8), np.zeros(shape, np.int32)
        return cls(regions, kinds, vectors, MOTION_STATE.new())

    def without_residual(self) -> Array:
        """Tell for each region whether the tiles leave it out."""
        return self.regions < CODED_MOTION


@kernel(inline=True)
def vector_of(down: int, right: int, smoothed: int) -> int:
    """Pack a vector. Its components are in quarters of a pixel."""
    down = clamp(down, -MAX_COMPONENT, MAX_COMPONENT)
    return 2 * ((down << _SPAN_BITS) + clamp(right, -MAX_COMPONENT, MAX_COMPONENT)) + smoothed


@kernel(inline=True)
def parts_of(vector: int) -> tuple[int, int]:
    down = ((vector >> 1) + (1 << (_SPAN_BITS - 1))) >> _SPAN_BITS
    return down, (vector >> 1) - (down << _SPAN_BITS)


@kernel(inline=True)
def moves(kind: int) -> bool:
    return COPIED_MOTION <= kind <= CODED_MOTION


@kernel(inner=True)
def _neighbours_of_kind(kinds: Array, row: int, column: int, kind: int) -> int:
    left = column > 0 and kinds[row, column - 1] == kind
    return wide(left) + wide(row > 0 and kinds[row - 1, column] == kind)


@kernel(inline=True)
def kind_state(field: MotionField, row: int, column: int, kind: int) -> int:
    """Return the state for whether the region at this block is of a kind."""
    count = _neighbours_of_kind(field.regions, row // BLOCKS_ACROSS, column // BLOCKS_ACROSS, kind)
    return _IS_KIND + kind * _NEIGHBOUR_COUNTS + count


@kernel(inline=True)
def still_state(field: MotionField, row: int, column: int) -> int:
    return _IS_STILL + _neighbours_of_kind(field.kinds, row, column, STILL)


@kernel(inner=True)
def has_moving_block(kinds: Array, row: int, column: int, side: int) -> bool:
    found = False
    for block in range(side * side):
        found |= moves(kinds[row + block // side, column + block % side])
    return found


@kernel(inner=True)
def candidates(field: MotionField, row: int, column: int) -> tuple[int, int]:
    """Return the vectors to the left and above. The last vector stands in for a missing one."""
    left = above = wide(field.work[0].last)
    if column > 0 and moves(field.kinds[row, column - 1]):
        left = wide(field.vectors[row, column - 1])
    if row > 0 and moves(field.kinds[row - 1, column]):
        above = wide(field.vectors[row - 1, column])
    return left, above


@kernel(inner=True)
def fill(blocks: Array, row: int, column: int, side: int, value: int) -> None:
    for block in range(side * side):
        blocks[row + block // side, column + block % side] = value


@kernel(inline=True)
def set_vector(field: MotionField, row: int, column: int, side: int, vector: int) -> None:
    fill(field.vectors, row, column, side, vector)
    field.work[0].last = vector


@kernel(inner=True)
def _flag(field: MotionField, coder: rc.Coder, state: int) -> int:
    return rc.decode_adaptive(coder, field.work[0].states, state)


@kernel(inner=True)
def _read_difference(field: MotionField, coder: rc.Coder, component: int) -> int:
    size = 0
    while size < UNARY_STEPS:
        if not _flag(field, coder, EXCEEDS + component * UNARY_STEPS + size):
            break
        size += 1
    if size == UNARY_STEPS:
        size += rc.decode_golomb(coder)
    return -size if size and rc.decode_raw(coder, 1) else size


@kernel(inner=True)
def _read_vector(field: MotionField, coder: rc.Coder, row: int, column: int, side: int) -> None:
    if not has_moving_block(field.kinds, row, column, side):
        return
    vector, second = candidates(field, row, column)
    if not _flag(field, coder, IS_FIRST + wide(vector != second)):
        if vector != second and _flag(field, coder, IS_SECOND):
            vector = second
        else:
            down, right = parts_of(vector)
            down += _read_difference(field, coder, 0)
            right += _read_difference(field, coder, 1)
            vector = vector_of(down, right, _flag(field, coder, IS_SMOOTHED))
    set_vector(field, row, column, side, vector)


@kernel(inner=True)
def _read_vectors(field: MotionField, coder: rc.Coder, top: int, left: int) -> None:
    """Read the quadtree of a region's vectors."""
    if not _flag(field, coder, SPLITS_REGION):
        _read_vector(field, coder, top, left, BLOCKS_ACROSS)
        return
    for quarter in range(4):
        row, column = top + 2 * (quarter >> 1), left + 2 * (quarter & 1)
        if not has_moving_block(field.kinds, row, column, 2):
            continue
        if not _flag(field, coder, SPLITS_QUARTER):
            _read_vector(field, coder, row, column, 2)
            continue
        for block in range(4):
            _read_vector(field, coder, row + (block >> 1), column + (block & 1), 1)


@kernel(inner=True)
def _read_region(field: MotionField, coder: rc.Coder, top: int, left: int) -> None:
    kind = STILL
    while kind < INTRA:
        if _flag(field, coder, kind_state(field, top, left, kind)):
            break
        kind += 1
    field.regions[top // BLOCKS_ACROSS, left // BLOCKS_ACROSS] = kind
    fill(field.kinds, top, left, BLOCKS_ACROSS, kind)
    if kind != STILL and _flag(field, coder, HAS_STILL_BLOCKS):
        for block in range(BLOCKS_ACROSS**2):
            row, column = top + block // BLOCKS_ACROSS, left + block % BLOCKS_ACROSS
            if _flag(field, coder, still_state(field, row, column)):
                field.kinds[row, column] = STILL
    if moves(kind):
        _read_vectors(field, coder, top, left)


@kernel(inner=True)
def start_coding(field: MotionField) -> None:
    field.work[0].last = 0
    rc.reset_adaptive(field.work[0].states)


@kernel
def read_field(field: MotionField, stream: Array) -> bool:
    """Decode a field, and tell whether it ends where its stream does."""
    coder = rc.Coder(field.work[0].coder[:], stream)
    rc.start_decoding(coder)
    start_coding(field)
    for top in range(0, len(field.kinds), BLOCKS_ACROSS):
        for left in range(0, field.kinds.shape[1], BLOCKS_ACROSS):
            if rc.exhausted(coder):
                return False
            _read_region(field, coder, top, left)
    return rc.has_ended(coder)
