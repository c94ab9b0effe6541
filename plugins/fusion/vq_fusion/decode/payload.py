"""Reads the header of a payload, and lists what can be wrong with a payload."""

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.parsing import read_number
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..header import FIRST_SWITCH, ROTATION_BITS, PayloadHeader

VALID, BAD_STEP, BAD_FLAGS, BAD_LENGTHS, BAD_END, BAD_COPY, NO_PREVIOUS = range(7)
ERRORS = (
    "the step is missing or out of range",
    "the flags are missing or out of range",
    "it is truncated, or the lengths of its parts are wrong",
    "it is truncated, or its symbols and its bytes end apart",
    "it copies pixels that are not yet decoded",
    "it is predicted, but from no frame",
)
"""The messages of the codes after `VALID`."""
_MAX_FLAGS = (127, 511, 4095)  # by version


@kernel(inline=True)
def _signed(byte: int) -> int:
    return (wide(byte) ^ 128) - 128


@kernel(inner=True)
def read_header(payload: Array, planes: int, version: int) -> tuple[int, PayloadHeader, int]:
    """Return an error's code, the header, and the position after the header."""
    step, after_step = read_number(payload, 0, L.MIN_STEP, L.MAX_STEP)
    flags, at = read_number(payload, after_step, 0, _MAX_FLAGS[version - 1])
    error = BAD_STEP if after_step < 0 else BAD_FLAGS if at < 0 else VALID
    cosine, sine = 1 << ROTATION_BITS, 0
    if planes > 1 and not error:
        if at + 2 <= len(payload):
            cosine, sine, at = _signed(payload[at]), _signed(payload[at + 1]), at + 2
        else:
            error = BAD_LENGTHS
    switches = flags >> FIRST_SWITCH
    header = PayloadHeader(
        step=step,
        tune=flags & 1,
        adaptive_step=flags & 2 != 0,
        emphasis_strength=(flags >> 2) & 31,
        cosine=cosine,
        sine=sine,
        screen=switches & 1 != 0,
        unfiltered=switches & 2 != 0,
        textured=switches & 4 != 0,
        predicted=switches & 8 != 0,
        overlapped=switches & 16 != 0,
    )
    return error, header, at


@kernel(inline=True)
def _rotated(row: Array, header: PayloadHeader) -> tuple[int, int, int]:
    first, second, half = wide(row[1]), wide(row[2]), 1 << (ROTATION_BITS - 1)
    return (
        wide(row[0]),
        (first * header.cosine + second * header.sine + half) >> ROTATION_BITS,
        (second * header.cosine - first * header.sine + half) >> ROTATION_BITS,
    )


@kernel
def to_rgb(header: PayloadHeader, filter_index: Array) -> tuple[int, ...]:
    """Return the 3x3 matrix from planes to RGB, row by row: the model's, with chroma rotated."""
    rows = filter_index[0].colours
    return _rotated(rows[0], header) + _rotated(rows[1], header) + _rotated(rows[2], header)
