"""Codes one band of a tile, diagonal by diagonal. The same kernel encodes and decodes."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec, bit_length, wide

from . import ans, inputs, mixture, network
from .diagonals import LEFT, SLOPE, Diagonals, locate_positions
from .inputs import ABOVE, DiagonalPlanes, InputCounts, Predictor, SampleGroup
from .lanes import LANE_NUMBERS, LANES, filled, row
from .mixture import MixtureModel
from .network import Mlp

UPDATE_PERIOD = 64
"""`update_share` counts groups out of this many."""
# Golden-ratio steps spread the updates evenly, whatever the length of the diagonals.
_GOLDEN_STEP, _PHASE_RANGE = 40503, 1 << 16
_SEARCH_RADIUS = 6.0


class OnlineNetwork(NamedTuple):
    """A network, with its input layout and its schedule for learning while it codes."""

    network: Mlp
    input_counts: InputCounts
    update_share: int
    """The network is updated after this many groups out of every `UPDATE_PERIOD`."""
    rates: Array
    """The final learning rate, the extra initial rate, and the steps until the extra is halved."""


class BandContext(NamedTuple):
    """The data and state for coding one band."""

    samples: Array
    """When encoding, uint16 (height, width). Decoding leaves the samples in `planes` instead."""
    diagonals: Diagonals
    planes: DiagonalPlanes
    predictor: Predictor
    mixture: MixtureModel


@kernel(inner=True)
def code(coder: ans.RansCoder, decoding: bool, band: BandContext, online: OnlineNetwork) -> None:
    """Encode or decode a band. If the band's mixture has no outputs, `online` is not used."""
    diagonals, planes, phase = band.diagonals, band.planes, 0
    inputs.start_band(planes, band.predictor.max_value)
    for diagonal in range(len(diagonals.origins)):
        if decoding and ans.exhausted(coder):
            return
        locate_positions(diagonals, diagonal, planes.offsets)
        end = wide(diagonals.ends[diagonal])
        for top in range(wide(diagonals.tops[diagonal]), end, LANES):
            group = SampleGroup(diagonal, top, min(end - top, LANES))
            prediction = inputs.linear_prediction(planes, band.predictor, top)
            error_scale = _set_mixture(band, online, group, prediction)
            values = _code_group(coder, decoding, band, group, prediction, error_scale)
            inputs.record(planes, top, values, prediction)
            if phase < online.update_share * (_PHASE_RANGE // UPDATE_PERIOD):
                last, first, halving = online.rates[0], online.rates[1], online.rates[2]
                rate = last + first * halving / (halving + online.network.steps[0])
                train_step(online.network, band.mixture, values, error_scale, group.size, rate)
            phase = (phase + _GOLDEN_STEP) % _PHASE_RANGE
        inputs.finish_diagonal(planes, diagonals, diagonal)


@kernel(inline=True)
def _set_mixture(
    band: BandContext, online: OnlineNetwork, group: SampleGroup, prediction: Vec
) -> Vec:
    """Set the distribution of a group's samples, and return their error scale."""
    planes, net, own = band.planes, online.network, wide(band.planes.starts[0]) + group.top
    if not band.mixture.outputs:
        error_scale = inputs.error_scale_of(planes, own)
        mixture.set_single(band.mixture, prediction, error_scale)
        return error_scale
    error_scale = inputs.set_inputs(
        planes, band.predictor, online.input_counts, group, prediction, net.activations
    )
    network.run(net)
    mixture.set_curves(band.mixture, net.outputs, prediction, error_scale)
    left, above = inputs.value_at(planes, own, LEFT), inputs.value_at(planes, own, ABOVE)
    mixture.set_spikes(band.mixture, left, above)
    return error_scale


@kernel(inner=True)
def train_step(
    net: Mlp, mix: MixtureModel, values: Vec, error_scale: Vec, size: int, rate: float
) -> None:
    """Update a network from the first `size` of `values`, after its forward pass has set `mix`."""
    used = simd.where_less(row(LANE_NUMBERS, 0), size, filled(1.0), 0)
    mixture.set_deltas(mix, values, error_scale, net.output_deltas)
    mixture.limit_deltas(mix, net.outputs, used, net.output_deltas)
    network.learn(net, rate)


@kernel(inline=True)
def source_values(samples: Array, group: SampleGroup) -> Vec:
    """Return a group's samples as int32. Unused lanes repeat the last."""
    rows = simd.minimum(row(LANE_NUMBERS, 0), group.size - 1) + group.top
    positions = rows * (samples.shape[1] - SLOPE) + group.diagonal
    return simd.cast(simd.gather(samples, positions), np.int32)


@kernel(inline=True)
def _code_group(
    coder: ans.RansCoder,
    decoding: bool,
    band: BandContext,
    group: SampleGroup,
    prediction: Vec,
    error_scale: Vec,
) -> Vec:
    """Code a group's samples, and return them as float32."""
    mix, lanes, slots = band.mixture, row(LANE_NUMBERS, 0), ans.slots(coder)
    if decoding:
        values, bits = _likely_range(mix, slots, prediction, error_scale)
    else:
        values, bits = source_values(band.samples, group), 0
    while True:
        values = mixture.bisect(mix, slots, values, bits)
        starts = simd.where_less(lanes, group.size, mixture.cumulative_count(mix, values), 0)
        ends = simd.where_less(
            lanes, group.size, mixture.cumulative_count(mix, values + 1), ans.TOTAL
        )
        found = not simd.less_bits((slots - starts) | (ends - 1 - slots), 0)
        if not decoding or found or mix.max_value >> bits == 0:
            break
        values, bits = values * 0, bit_length(mix.max_value)
    if decoding:
        ans.consume(coder, starts, ends - starts)
    else:
        ans.put(coder, starts, ends - starts, group.size)
    return simd.cast(values, np.float32)


@kernel(inline=True)
def _likely_range(
    mix: MixtureModel, slots: Vec, prediction: Vec, error_scale: Vec
) -> tuple[Vec, int]:
    """Return the first value of the decoder's binary search, and the search's width in bits.

    If the sample lies outside that range, the caller searches the full range.
    """
    if mix.outputs:
        bits = bit_length(wide(simd.greatest(error_scale) * _SEARCH_RADIUS) + 2) + 1
        first = prediction - filled((1 << (bits - 1)) - 1)
    else:
        bits, first = 0, mixture.invert_single(mix, slots) + 0.5
    last_start = filled(max(mix.max_value + 1 - (1 << bits), 0))
    first = simd.minimum(simd.maximum(first, 0.0), last_start)
    return simd.cast(first, np.int32), min(bits, bit_length(mix.max_value))
