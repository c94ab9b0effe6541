"""Kernels for training: they record groups as a network would meet them, and teach them again."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec, wide

from . import inputs, mixture, network
from .band import Band, given_values, teach
from .diagonals import LEFT, locate_places
from .inputs import ABOVE, Group, Reach
from .lanes import LANES, row, set_row
from .mixture import Mixture
from .network import Network

# A lesson's rows are the network's inputs, and then these, counted back from the end.
_EXTRA_ROWS = 6
_VALUES, _GUESS, _UNIT, _LEFT, _ABOVE, _FACTS = range(-_EXTRA_ROWS, 0)
_SIZE, _HIGHEST = _FACTS * LANES, _FACTS * LANES + 1


def blank(count: int, input_count: int) -> Array:
    """Return room for so many lessons."""
    return np.zeros((count, (input_count + _EXTRA_ROWS) * LANES), np.float32)


@kernel
def record(band: Band, reach: Reach, places: Array, lessons: Array) -> None:
    """Go through a band as its encoder would. Each group goes to its place, unless that is -1."""
    diagonals, planes, number = band.diagonals, band.planes, 0
    inputs.start_band(planes, band.predictor.highest)
    for diagonal in range(len(diagonals.origins)):
        locate_places(diagonals, diagonal, planes.offsets)
        end = wide(diagonals.ends[diagonal])
        for top in range(wide(diagonals.tops[diagonal]), end, LANES):
            group = Group(diagonal, top, min(end - top, LANES))
            guess = inputs.linear_guess(planes, band.predictor, top)
            values = simd.cast(given_values(band.samples, group), np.float32)
            if places[number] >= 0:
                _write(band, reach, group, guess, values, lessons[places[number]])
            inputs.record(planes, top, values, guess)
            number += 1
        inputs.finish_diagonal(planes, diagonals, diagonal)


@kernel(inline=True)
def _write(band: Band, reach: Reach, group: Group, guess: Vec, values: Vec, lesson: Array) -> None:
    planes, rows, own = band.planes, len(lesson) // LANES, band.planes.starts[0] + group.top
    unit = inputs.set_inputs(planes, band.predictor, reach, group, guess, lesson)
    set_row(lesson, rows + _VALUES, values)
    set_row(lesson, rows + _GUESS, guess)
    set_row(lesson, rows + _UNIT, unit)
    set_row(lesson, rows + _LEFT, inputs.value_at(planes, own, LEFT))
    set_row(lesson, rows + _ABOVE, inputs.value_at(planes, own, ABOVE))
    lesson[_SIZE], lesson[_HIGHEST] = group.size, band.predictor.highest


@kernel
def study(net: Network, blank: Mixture, lessons: Array, order: Array, rate: float) -> None:
    """Teach a network some lessons, one step for each."""
    rows = lessons.shape[1] // LANES
    for number in order:
        lesson = lessons[number]
        for at in range(rows - _EXTRA_ROWS):
            set_row(net.units, at, row(lesson, at))
        network.run(net)
        unit, size = row(lesson, rows + _UNIT), wide(lesson[_SIZE])
        mix = Mixture(blank.rows, blank.outputs, wide(lesson[_HIGHEST]))
        mixture.set_curves(mix, net.outputs, row(lesson, rows + _GUESS), unit)
        mixture.set_spikes(mix, row(lesson, rows + _LEFT), row(lesson, rows + _ABOVE))
        teach(net, mix, row(lesson, rows + _VALUES), unit, size, rate)
