"""Rounds samples of a wide type to a grid, within a bound on the error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import survey
from .pieces import by_pieces
from .scales import Grid, limits_of, precision_of

# Dividing by the step in float64 must leave a few bits to tell which point is nearest.
_MOST_PRECISION = 48


class Rounding(NamedTuple):
    """Moves each finite sample to the nearest point of a grid, unless that would break a promise.

    A sample never leaves the half of the grid's cell that it is in. So on one grid the errors do
    not add up, however often samples are rounded, and even if the markers change.
    """

    grid: Grid
    bound: float
    markers: Array
    """Sorted values that stay as they are. No other sample moves onto or past one of them."""
    kept: tuple[float, ...] = ()
    """Further values that stay as they are."""

    @classmethod
    def for_frames(
        cls, frames: Sequence[Array], bound: float, no_data: float | None
    ) -> "Rounding | None":
        """Choose the widest grid for these samples. Return None if none is wider than theirs."""
        few, dtype = survey.distinct(frames), frames[0].dtype.name
        values = frames if few is None else [few]
        extent = survey.Extent.of(values)
        largest, spacing = max(-extent.low, extent.high), survey.common_step(values, extent)
        grid = grid_within(bound, dtype, largest, spacing)
        if grid is None or grid.step <= spacing:
            return None
        given = [] if no_data is None else [no_data]
        markers = survey.as_values_of(dtype, [*extent.fill_values.tolist(), *given])
        # A fill value that is not known as such is still the least or the greatest value.
        return cls(grid, bound, markers, (extent.low, extent.high))

    def apply(self, samples: Array) -> Array:
        """Return a rounded copy."""
        return by_pieces(self._rounded, samples.dtype, samples)

    @np.errstate(all="ignore")
    def _rounded(self, samples: Array) -> Array:
        exact, rounded = samples.astype(np.float64), self.grid.values(self.grid.indices(samples))
        if self.markers.size:
            self._keep_apart(exact, rounded)
        may_move = np.abs(rounded - exact) <= self.bound
        for value in self.kept:
            may_move &= exact != value
        return np.where(may_move, rounded, samples)

    def _keep_apart(self, exact: Array, rounded: Array) -> None:
        """Where a marker parts a sample from its point, use the middle of that part of the cell."""
        fences = np.concatenate([[-np.inf], self.markers, [np.inf]])
        places = np.searchsorted(fences[1:-1], exact)
        below, above = fences[places], fences[places + 1]
        cut = np.flatnonzero((rounded <= below) | (rounded >= above) | (exact == above))
        below, above, samples, points = below[cut], above[cut], exact[cut], rounded[cut]
        reach = min(self.bound, self.grid.step / 2)
        start = np.maximum(below, points.astype(np.float64) - reach)
        end = np.minimum(above, points.astype(np.float64) + reach)
        middles = (start / 2 + end / 2).clip(*limits_of(self.grid.dtype)).astype(rounded.dtype)
        is_inside = (below < middles) & (middles < above) & (samples != above)
        is_inside &= self.grid.values(self.grid.indices(middles)) == points
        rounded[cut] = np.where(is_inside, middles, samples)


def grid_within(
    bound: float, dtype: str, largest: float | None = None, spacing: float = 0
) -> Grid | None:
    """Return a grid that has a point within `bound` of every value, if the type has such a grid.

    `largest` is the greatest magnitude to expect, and `spacing` divides every value. Without them
    the grid depends only on the bound and the type.
    """
    low, high = limits_of(dtype)
    if not dtype.startswith("float"):
        return Grid(dtype, 2 * int(min(bound, high - low)) + 1)
    bound, precision = min(bound, high / 4), min(precision_of(dtype), _MOST_PRECISION)
    # The step gets the bits that the indices leave, so that its multiples need no rounding.
    step_bits = precision // 3
    if largest is not None:
        largest_index = min(largest / (1.5 * bound), 2.0**precision) + 1
        step_bits = max(precision - int(largest_index).bit_length(), 1)
    fraction, exponent = math.frexp(2 * bound)
    step = math.ldexp(math.floor(math.ldexp(fraction, step_bits)), exponent - step_bits)
    if spacing and bound / spacing < 1 << (step_bits - 1):
        # As with integers, a step can then reach one value further than twice the bound.
        step = max(step, spacing * (2 * int(bound / spacing) + 1))
    grid = Grid(dtype, step)
    return grid if grid.is_valid else None
