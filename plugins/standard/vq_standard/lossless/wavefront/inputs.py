"""Computes a group's linear prediction and the network's inputs.

Most inputs are divided by the *error scale*, a weighted mean of the nearby absolute errors. One
network therefore serves any bit depth and contrast.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec, wide

from .diagonals import HERE, LEFT, Diagonals, fill_margins
from .lanes import LANE_NUMBERS, LANES, absolute, approx_log2, clip_symmetric, filled, row, set_row

MAX_REFERENCES = 2
"""A band is predicted from up to this many earlier ones, its references."""
POOLED = 12
"""The number of neighbours whose errors make up the error scale."""
MIN_ERROR_SCALE = 0.125
ABOVE, ABOVE_LEFT, ABOVE_RIGHT, SECOND_LEFT, SECOND_ABOVE = range(LEFT + 1, LEFT + 6)

_COMMON_INPUTS = 9
_INPUTS_OF_A_REFERENCE = 3 + HERE
_MAX_INPUT = 8.0


class InputCounts(NamedTuple):
    """The numbers of nearest neighbours whose values and errors are inputs of a network."""

    values: int
    errors: int
    reference_errors: int

    def total_inputs(self, references: int) -> int:
        """Return the number of inputs for a band with the given number of references."""
        each = _INPUTS_OF_A_REFERENCE + self.reference_errors
        return _COMMON_INPUTS + self.values + self.errors + references * each


class Predictor(NamedTuple):
    """The linear predictor of a band whose samples lie from 0 to `max_value`."""

    weights: Array
    """By `POSITIONS`: a row for the band itself, and one for each reference."""
    first: int
    """The first position that is used in a reference."""
    end: int
    """The position after the last that is used."""
    max_value: int


class DiagonalPlanes(NamedTuple):
    """The band being coded and its references, as `diagonals` lays them out."""

    values: Array
    errors: Array
    """Each value minus its linear prediction."""
    starts: Array
    """Where the band starts in both arrays, and then where each reference does."""
    offsets: Array
    """Where each of `POSITIONS` is from a band's start, for row 0 of the current diagonal."""


class SampleGroup(NamedTuple):
    """Samples that are coded together: `size` rows of a diagonal, from row `top` down."""

    diagonal: int
    top: int
    size: int


@kernel(inline=True)
def value_at(planes: DiagonalPlanes, start: int, position: int) -> Vec:
    """Load the values at one of `POSITIONS`. `start` is a band's start plus the group's top row."""
    return simd.load(planes.values, start + planes.offsets[np.uint64(position)], LANES)


@kernel(inline=True)
def _error_at(planes: DiagonalPlanes, start: int, position: int) -> Vec:
    return simd.load(planes.errors, start + planes.offsets[np.uint64(position)], LANES)


@kernel(inline=True)
def start_band(planes: DiagonalPlanes, max_value: int) -> None:
    """Set default values and errors for the neighbours of the band's first sample."""
    for at in range(planes.starts[0], planes.starts[0] + 2 * LANES):
        planes.values[at], planes.errors[at] = max_value >> 1, max_value >> 4


@kernel(inline=True)
def record(planes: DiagonalPlanes, top: int, values: Vec, prediction: Vec) -> None:
    """Store a group's samples and prediction errors, which later samples use as neighbours."""
    at = planes.starts[0] + planes.offsets[HERE] + top
    simd.store(planes.values, at, values)
    simd.store(planes.errors, at, values - prediction)


@kernel(inline=True)
def finish_diagonal(planes: DiagonalPlanes, diagonals: Diagonals, number: int) -> None:
    """Fill the margins of a diagonal whose groups have all been recorded."""
    fill_margins(planes.values, wide(planes.starts[0]), diagonals, number)
    fill_margins(planes.errors, wide(planes.starts[0]), diagonals, number)


@kernel(inline=True)
def linear_prediction(planes: DiagonalPlanes, predictor: Predictor, top: int) -> Vec:
    """Return the weighted sum of the band's earlier neighbours and of its references' samples."""
    prediction = filled(0.0)
    for band in range(len(planes.starts)):
        start, total = wide(planes.starts[band]) + top, filled(0.0)
        for position in range(predictor.first if band else LEFT, predictor.end):
            weight = predictor.weights[band, np.uint64(position)]
            total = total + value_at(planes, start, position) * weight
        prediction = prediction + total
    return simd.minimum(simd.maximum(prediction, 0.0), filled(predictor.max_value))


@kernel(inline=True)
def _pool(planes: DiagonalPlanes, start: int, first: int, end: int) -> Vec:
    """Return the sum of the absolute errors at the positions from `first` up to `end`."""
    total = absolute(_error_at(planes, start, first))
    for position in range(first + 1, end):
        total = total + absolute(_error_at(planes, start, position))
    return total


@kernel(inline=True)
def error_scale_of(planes: DiagonalPlanes, start: int) -> Vec:
    """Return a weighted mean of the absolute errors around a group, which favours the nearest."""
    near = _pool(planes, start, LEFT, ABOVE_LEFT) * (10 / 64)
    middle = _pool(planes, start, ABOVE_LEFT, SECOND_ABOVE + 1) * (6 / 64)
    far = _pool(planes, start, SECOND_ABOVE + 1, LEFT + POOLED) * (3 / 64)
    return near + middle + far + MIN_ERROR_SCALE


@kernel(inline=True)
def _log_ratio(size: Vec, inverse_scale: Vec) -> Vec:
    return approx_log2(size * inverse_scale + 0.25)


@kernel(inline=True)
def _differ(planes: DiagonalPlanes, start: int, one: int, other: int) -> Vec:
    """Return 1 in the lanes where two positions have different values, and 0 in the others."""
    return simd.minimum(absolute(value_at(planes, start, one) - value_at(planes, start, other)), 1)


@kernel(inner=True)
def set_inputs(
    planes: DiagonalPlanes,
    predictor: Predictor,
    input_counts: InputCounts,
    group: SampleGroup,
    prediction: Vec,
    out: Array,
) -> Vec:
    """Write the network's inputs to the first rows of `out`, and return the error scale."""
    own = wide(planes.starts[0]) + group.top
    error_scale = error_scale_of(planes, own)
    inverse = 1.0 / error_scale
    set_row(out, 0, filled(1.0))
    set_row(out, 1, prediction * 4.0 / filled(predictor.max_value) - 2.0)
    # Row and column parity lets the network model Bayer mosaics and upsampled chroma.
    set_row(out, 2, filled((group.diagonal & 1) - 0.5))
    set_row(out, 3, simd.cast((row(LANE_NUMBERS, 0) + group.top) & 1, np.float32) - 0.5)
    set_row(out, 4, simd.minimum(approx_log2(error_scale), 5.0) * 0.5)
    set_row(out, 5, _log_ratio(_pool(planes, own, LEFT, ABOVE_LEFT), inverse) - 1.0)
    set_row(out, 6, _log_ratio(_pool(planes, own, ABOVE_LEFT, SECOND_ABOVE + 1), inverse) - 2.0)
    across = _differ(planes, own, ABOVE, ABOVE_LEFT) + _differ(planes, own, LEFT, SECOND_LEFT)
    down = _differ(planes, own, LEFT, ABOVE_LEFT) + _differ(planes, own, ABOVE, SECOND_ABOVE)
    set_row(out, 7, 2.0 - across)
    set_row(out, 8, 2.0 - down)
    at, scale = _COMMON_INPUTS, inverse * 0.5
    for position in range(LEFT, LEFT + input_counts.values):
        value = _compensated_value(planes, predictor, group.top, position) - prediction
        set_row(out, at, clip_symmetric(value * scale, _MAX_INPUT))
        at += 1
    for position in range(LEFT, LEFT + input_counts.errors):
        set_row(out, at, clip_symmetric(_error_at(planes, own, position) * scale, _MAX_INPUT))
        at += 1
    for start in planes.starts[1:]:
        at = _set_reference_inputs(planes, start + group.top, input_counts, error_scale, out, at)
    return error_scale


@kernel(inline=True)
def _compensated_value(
    planes: DiagonalPlanes, predictor: Predictor, top: int, position: int
) -> Vec:
    """Return a neighbour's value minus the difference that the references predict for it."""
    value = value_at(planes, wide(planes.starts[0]) + top, position)
    for band in range(1, len(planes.starts)):
        start = wide(planes.starts[band]) + top
        step = value_at(planes, start, position) - value_at(planes, start, HERE)
        value = value - step * predictor.weights[band, HERE]
    return value


@kernel(inline=True)
def _set_reference_inputs(
    planes: DiagonalPlanes,
    start: int,
    input_counts: InputCounts,
    own_scale: Vec,
    out: Array,
    at: int,
) -> int:
    """Write one reference's inputs from row `at` on, and return the row after them."""
    error_scale = error_scale_of(planes, start)
    inverse, scale = 1.0 / error_scale, 0.75 / (error_scale + own_scale)
    set_row(out, at, _log_ratio(absolute(_error_at(planes, start, HERE)), inverse))
    set_row(out, at + 1, _log_ratio(_pool(planes, start, 0, HERE), inverse) - 2.0)
    set_row(out, at + 2, approx_log2(own_scale * inverse) * 0.25)
    for position in range(HERE):
        step = value_at(planes, start, position) - value_at(planes, start, HERE)
        set_row(out, at + 3 + position, clip_symmetric(step * scale * 0.5, _MAX_INPUT))
    at += _INPUTS_OF_A_REFERENCE
    for position in range(input_counts.reference_errors):
        set_row(
            out,
            at + position,
            clip_symmetric(_error_at(planes, start, position) * scale, _MAX_INPUT),
        )
    return at + input_counts.reference_errors
