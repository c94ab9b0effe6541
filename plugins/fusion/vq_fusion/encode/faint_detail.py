"""Finds faint features on a smooth ground, such as stars, pencil lines and distant wires.

Squared error undervalues them: they have little energy, but nothing near them hides their loss.
A region that holds one gets a finer step, which costs few bits because the rest of it is smooth.
Amplitudes are root mean squares over a cell, in grey levels.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from .. import layout as L
from ..rounding import ceil_div

# The ground's energy is that of the cell with this rank, plus a floor for rounding noise.
_GROUND_RANK, _ENERGY_FLOOR = 16, 0.5
_MAX_GROUND = 2.3
_MIN_ENERGY_RATIO = 5  # of a feature's cell to the ground
_MIN_AMPLITUDE, _MAX_AMPLITUDE = 1.8, 11
_MAX_STRONG_CELLS = 2  # A bright star does not hide a faint one, but an edge does.
_MAX_SHADING = 1.8  # in amplitudes of the feature
_STEPS_IN_AMPLITUDE = 4
# A step below these would spend its bits on the ground's noise.
_MIN_STEP, _MIN_STEP_IN_GROUND = 1.8, 1.25
# The thresholds hold up to the step of the default quality. Past it they grow by this power, so a
# low quality gives faint features up.
DEFAULT_STEP, _FADING = 4.7, 1.8


def step_limits(luma: Array, step: float) -> Array:
    """Return the coarsest step that keeps each region's faint features, or inf if it has none."""
    regions = [ceil_div(side, L.REGION) for side in luma.shape]
    means, energies = np.empty((2, *regions, L.CELLS_PER_REGION), np.float32)
    _measure_cells(luma, means, energies)
    energies.sort(axis=2)
    ground = energies[..., _GROUND_RANK, None] + _ENERGY_FLOOR
    amplitudes = np.sqrt(np.maximum(energies - ground, 0))
    scale = max(step / DEFAULT_STEP, 1) ** _FADING
    is_feature = (energies > _MIN_ENERGY_RATIO * ground) & (amplitudes > _MIN_AMPLITUDE * scale)
    is_feature &= amplitudes < _MAX_AMPLITUDE
    amplitude = (amplitudes * is_feature).sum(axis=2) / np.maximum(is_feature.sum(axis=2), 1)
    noise = np.sqrt(ground[..., 0])
    is_isolated = (noise < _MAX_GROUND) & (amplitudes[..., -1 - _MAX_STRONG_CELLS] < _MAX_AMPLITUDE)
    is_isolated &= _shading(means) < _MAX_SHADING * amplitude
    finest = np.maximum(_MIN_STEP_IN_GROUND * noise, _MIN_STEP * scale)
    return np.where(is_isolated, np.maximum(amplitude / _STEPS_IN_AMPLITUDE, finest), np.inf)


def _shading(cell_means: Array) -> Array:
    """Return how far each region is from a ramp: the largest second difference of 8x8 means.

    This is large beside an edge, which survives coding anyway, and small beside a thin feature.
    """
    half = L.CELLS_ACROSS // 2
    means = cell_means.reshape(*cell_means.shape[:2], half, 2, half, 2).mean(axis=(3, 5))
    return np.maximum(*(np.abs(np.diff(means, 2, axis)).max(axis=(2, 3)) for axis in (2, 3)))


@kernel(fastmath=True)
def _measure_cells(luma: Array, means: Array, energies: Array) -> None:
    """Find each cell's mean, and its mean squared distance from the ramp that fits it best."""
    height, width = luma.shape
    for top in range(0, means.shape[0] * L.REGION, L.CELL):
        for left in range(0, means.shape[1] * L.REGION, L.CELL):
            total = squares = down = across = 0
            for y in range(L.CELL):
                for x in range(L.CELL):
                    value = wide(luma[min(top + y, height - 1), min(left + x, width - 1)])
                    total, squares = total + value, squares + value * value
                    down, across = down + (2 * y - 3) * value, across + (2 * x - 3) * value
            # The weights -3, -1, 1 and 3 have a sum of squares of 80 over a cell.
            fitted = total * total / L.CELL_AREA + (down * down + across * across) / 80
            cell = top % L.REGION // L.CELL * L.CELLS_ACROSS + left % L.REGION // L.CELL
            at = top // L.REGION, left // L.REGION, cell
            means[at], energies[at] = total / L.CELL_AREA, (squares - fitted) / L.CELL_AREA
