"""Kernels that record training samples from a band, and train a network on them.

One training sample holds the network's inputs and the true values for one group of pixels.
"""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel, simd
from vqcore.toolkit.simd import Vec, wide

from ..common.tile_view import TileShape
from . import inputs, mixture, network
from .band import BandContext, source_values, train_step
from .coding import BandJob, WavefrontScratch, start_band
from .diagonals import LEFT, diagonals_of, locate_positions
from .inputs import ABOVE, InputCounts, SampleGroup
from .lanes import LANES, row, set_row
from .mixture import MixtureModel
from .network import Mlp

# A sample's rows are the network's inputs, followed by these rows, which are indexed from the end.
_EXTRA_ROWS = 6
_VALUES, _PREDICTION, _ERROR_SCALE, _LEFT, _ABOVE, _SCALARS = range(-_EXTRA_ROWS, 0)
_SIZE, _MAX_VALUE = _SCALARS * LANES, _SCALARS * LANES + 1


def allocate(count: int, input_count: int) -> Array:
    """Return a zeroed buffer for `count` training samples."""
    return np.zeros((count, (input_count + _EXTRA_ROWS) * LANES), np.float32)


@kernel
def count_groups(shape: TileShape, scratch: WavefrontScratch) -> int:
    """Return the number of groups in a band."""
    diagonals, count = diagonals_of(shape.height, shape.width, scratch.diagonals), 0
    for number in range(len(diagonals.tops)):
        count += (wide(diagonals.ends[number] - diagonals.tops[number]) + LANES - 1) // LANES
    return count


@kernel
def record(
    job: BandJob, scratch: WavefrontScratch, input_counts: InputCounts, slots: Array, samples: Array
) -> None:
    """Traverse a band as the encoder does, and record training samples.

    Group n is written to `samples[slots[n]]`, or is skipped if `slots[n]` is -1.
    """
    band = start_band(job, scratch)
    diagonals, planes, number = band.diagonals, band.planes, 0
    inputs.start_band(planes, band.predictor.max_value)
    for diagonal in range(len(diagonals.origins)):
        locate_positions(diagonals, diagonal, planes.offsets)
        end = wide(diagonals.ends[diagonal])
        for top in range(wide(diagonals.tops[diagonal]), end, LANES):
            group = SampleGroup(diagonal, top, min(end - top, LANES))
            prediction = inputs.linear_prediction(planes, band.predictor, top)
            values = simd.cast(source_values(band.samples, group), np.float32)
            if slots[number] >= 0:
                _write(band, input_counts, group, prediction, values, samples[slots[number]])
            inputs.record(planes, top, values, prediction)
            number += 1
        inputs.finish_diagonal(planes, diagonals, diagonal)


@kernel(inline=True)
def _write(
    band: BandContext,
    input_counts: InputCounts,
    group: SampleGroup,
    prediction: Vec,
    values: Vec,
    sample: Array,
) -> None:
    planes, rows, own = band.planes, len(sample) // LANES, band.planes.starts[0] + group.top
    error_scale = inputs.set_inputs(planes, band.predictor, input_counts, group, prediction, sample)
    set_row(sample, rows + _VALUES, values)
    set_row(sample, rows + _PREDICTION, prediction)
    set_row(sample, rows + _ERROR_SCALE, error_scale)
    set_row(sample, rows + _LEFT, inputs.value_at(planes, own, LEFT))
    set_row(sample, rows + _ABOVE, inputs.value_at(planes, own, ABOVE))
    sample[_SIZE], sample[_MAX_VALUE] = group.size, band.predictor.max_value


@kernel
def train_epoch(net: Mlp, scratch: MixtureModel, samples: Array, order: Array, rate: float) -> None:
    """Take one training step for each sample, in the given order."""
    rows = samples.shape[1] // LANES
    for number in order:
        sample = samples[number]
        for at in range(rows - _EXTRA_ROWS):
            set_row(net.activations, at, row(sample, at))
        network.run(net)
        error_scale, size = row(sample, rows + _ERROR_SCALE), wide(sample[_SIZE])
        mix = MixtureModel(scratch.rows, scratch.outputs, wide(sample[_MAX_VALUE]))
        mixture.set_curves(mix, net.outputs, row(sample, rows + _PREDICTION), error_scale)
        mixture.set_spikes(mix, row(sample, rows + _LEFT), row(sample, rows + _ABOVE))
        train_step(net, mix, row(sample, rows + _VALUES), error_scale, size, rate)
