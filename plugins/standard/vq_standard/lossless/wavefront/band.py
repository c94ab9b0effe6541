"""Codes one band of a tile, diagonal by diagonal. The same kernel encodes and decodes."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec, bit_length, wide

from . import ans, inputs, mixture, network
from .diagonals import LEFT, SLOPE, Diagonals, locate_places
from .inputs import ABOVE, Group, Planes, Predictor, Reach
from .lanes import LANE_NUMBERS, LANES, filled, row
from .mixture import Mixture
from .network import Network

ALWAYS = 64
"""The `share` with which a network learns from every group."""
# Steps of the golden ratio spread the lessons evenly, whatever the length of the diagonals.
_GOLDEN_STEP, _TURN = 40503, 1 << 16
_UNITS_SEARCHED = 6.0


class Learner(NamedTuple):
    """A network, with what it is shown and how it learns."""

    network: Network
    reach: Reach
    share: int
    """It learns from this many groups out of `ALWAYS`."""
    rates: Array
    """The rate of learning in the end, what is added at first, and the steps that halve that."""


class Band(NamedTuple):
    """All that coding a band takes."""

    samples: Array
    """When encoding, uint16 (height, width). Decoding leaves the samples in `planes` instead."""
    diagonals: Diagonals
    planes: Planes
    predictor: Predictor
    mixture: Mixture


@kernel
def code(coder: ans.Coder, decoding: bool, band: Band, learner: Learner) -> None:
    """Code a band. If its mixture has no outputs, the learner is not used."""
    diagonals, planes, turn = band.diagonals, band.planes, 0
    inputs.start_band(planes, band.predictor.highest)
    for diagonal in range(len(diagonals.origins)):
        if decoding and ans.exhausted(coder):
            return
        locate_places(diagonals, diagonal, planes.offsets)
        end = wide(diagonals.ends[diagonal])
        for top in range(wide(diagonals.tops[diagonal]), end, LANES):
            group = Group(diagonal, top, min(end - top, LANES))
            guess = inputs.linear_guess(planes, band.predictor, top)
            unit = _set_mixture(band, learner, group, guess)
            values = _code_group(coder, decoding, band, group, guess, unit)
            inputs.record(planes, top, values, guess)
            if turn < learner.share * (_TURN // ALWAYS):
                last, first, halving = learner.rates[0], learner.rates[1], learner.rates[2]
                rate = last + first * halving / (halving + learner.network.steps[0])
                teach(learner.network, band.mixture, values, unit, group.size, rate)
            turn = (turn + _GOLDEN_STEP) % _TURN
        inputs.finish_diagonal(planes, diagonals, diagonal)


@kernel(inline=True)
def _set_mixture(band: Band, learner: Learner, group: Group, guess: Vec) -> Vec:
    """Find the distribution of a group's samples, and return the usual size of their errors."""
    planes, net, own = band.planes, learner.network, wide(band.planes.starts[0]) + group.top
    if not band.mixture.outputs:
        unit = inputs.unit_of(planes, own)
        mixture.set_single(band.mixture, guess, unit)
        return unit
    unit = inputs.set_inputs(planes, band.predictor, learner.reach, group, guess, net.units)
    network.run(net)
    mixture.set_curves(band.mixture, net.outputs, guess, unit)
    left, above = inputs.value_at(planes, own, LEFT), inputs.value_at(planes, own, ABOVE)
    mixture.set_spikes(band.mixture, left, above)
    return unit


@kernel(inner=True)
def teach(net: Network, mix: Mixture, values: Vec, unit: Vec, size: int, rate: float) -> None:
    """Let a network that has just set a mixture learn from the first `size` of `values`."""
    used = simd.where_less(row(LANE_NUMBERS, 0), size, filled(1.0), 0)
    mixture.set_slopes(mix, values, unit, net.output_slopes)
    mixture.limit_slopes(mix, net.outputs, used, net.output_slopes)
    network.learn(net, rate)


@kernel(inline=True)
def given_values(samples: Array, group: Group) -> Vec:
    """Return a group's samples as int32. Unused lanes repeat the last."""
    rows = simd.minimum(row(LANE_NUMBERS, 0), group.size - 1) + group.top
    places = rows * (samples.shape[1] - SLOPE) + group.diagonal
    return simd.cast(simd.gather(samples, places), np.int32)


@kernel(inline=True)
def _code_group(
    coder: ans.Coder, decoding: bool, band: Band, group: Group, guess: Vec, unit: Vec
) -> Vec:
    """Code a group's samples, and return them as float32."""
    mix, lanes, slots = band.mixture, row(LANE_NUMBERS, 0), ans.slots(coder)
    if decoding:
        values, bits = _likely_range(mix, slots, guess, unit)
    else:
        values, bits = given_values(band.samples, group), 0
    while True:
        values = mixture.bisect(mix, slots, values, bits)
        starts = simd.where_less(lanes, group.size, mixture.counts_below(mix, values), 0)
        ends = simd.where_less(lanes, group.size, mixture.counts_below(mix, values + 1), ans.TOTAL)
        found = not simd.less_bits((slots - starts) | (ends - 1 - slots), 0)
        if not decoding or found or mix.highest >> bits == 0:
            break
        values, bits = values * 0, bit_length(mix.highest)
    if decoding:
        ans.consume(coder, starts, ends - starts)
    else:
        ans.put(coder, starts, ends - starts, group.size)
    return simd.cast(values, np.float32)


@kernel(inline=True)
def _likely_range(mix: Mixture, slots: Vec, guess: Vec, unit: Vec) -> tuple[Vec, int]:
    """Return where a search should start, and its bits. A miss only costs a search of all."""
    if mix.outputs:
        bits = bit_length(wide(simd.greatest(unit) * _UNITS_SEARCHED) + 2) + 1
        first = guess - filled((1 << (bits - 1)) - 1)
    else:
        bits, first = 0, mixture.invert_single(mix, slots) + 0.5
    last_start = filled(max(mix.highest + 1 - (1 << bits), 0))
    first = simd.minimum(simd.maximum(first, 0.0), last_start)
    return simd.cast(first, np.int32), min(bits, bit_length(mix.highest))
