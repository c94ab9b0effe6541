"""The layouts of the records that hold the kernels' tables and state."""

import numpy as np

from vqcore.toolkit import RecordType

from . import layout as L

_LAYERS = 1 + L.MAX_REFERENCES
QUANTILE_BITS = 10
QUANTILES = 1 << QUANTILE_BITS
TAIL_BITS = 14
MARGIN = L.WINDOW
"""Arrays that are read through a sliding window have this many zeros before and after."""
_PADDED = L.POSITIONS + 2 * MARGIN


TABLES = RecordType(
    full=int,
    magnitudes=(np.int16, L.MAGNITUDES),
    shrink=(np.int32, L.MAX_SAMPLING * L.MAX_SAMPLING * L.POSITIONS),
    edges=(np.int16, L.POSITIONS, 4 * L.SIDE),
    # The quick method.
    adjacent=(np.uint8, L.POSITIONS, 2),
    edge_slots=(np.uint8, L.POSITIONS, 2),
    edge_shares=(np.int32, L.POSITIONS, 2, 2 * L.SIDE),
    # The model's `linear` in two parts. The last static weight is the bias.
    static_weights=(np.int32, 2, L.STATIC_INPUTS + 1, L.POSITIONS),
    dynamic_weights=(np.int64, L.POSITIONS, 2, L.DYNAMIC_INPUTS),
    responses=(np.int16, L.HEADS, L.SCALES, L.RESPONSES),
    # The full method. Weights are ordered by pair of inputs, and then by output.
    sources=(np.uint16, L.POSITIONS, L.PREDICTIONS),
    first=(np.int16, L.POSITIONS * L.INPUTS * L.FIRST_UNITS),
    first_biases=(np.int32, L.POSITIONS, L.FIRST_UNITS),
    second=(np.int16, L.HEADS * L.FIRST_UNITS * L.SECOND_UNITS),
    second_biases=(np.int32, L.HEADS, L.SECOND_UNITS),
    trust=(np.int32, L.POSITIONS, L.PREDICTIONS),
    rates=(np.int32, 2, L.OUTPUTS),
    # The distribution.
    sigmoid=(np.int16, L.LOGITS),
    # For each entry of `sigmoid`, 1 / (1 - probability) in Q14: how much a flag of 0 enlarges the
    # fraction of the decoder's range that lies above its value.
    tail_factors=(np.int32, L.LOGITS),
    inverses=(np.int32, L.HEADS, L.SCALES),
    scales=(np.int32, L.HEADS, L.SCALES),
    curves=(np.int32, 2, L.CURVE_POINTS),
    densities=(np.int32, 2, L.CURVE_POINTS),
    quantiles=(np.int32, 2, QUANTILES),
)
"""The model's read-only tables for one method and one kind of component."""

NEIGHBOUR = RecordType(
    magnitudes=(np.int16, L.POSITIONS),
    region=(np.int16, L.POSITIONS),
    dcs=(np.int16, _LAYERS),
    end=(np.int16,),
    activity=(np.int16,),
    coding_gain=(np.int16,),
    products=(np.int64, L.MAX_REFERENCES),
    squares=(np.int64, L.MAX_REFERENCES),
    # For the edge predictions of the block below, in the quick and in the full method.
    edge_sums=(np.int32, L.SIDE, L.SIDE),
    columns=(np.int16, _LAYERS, L.POSITIONS),
)
"""What later blocks need from a coded block. There is one record for each column of blocks."""

CONTEXT = RecordType(
    # State that lasts for the whole component.
    is_first=int,
    hint_is_aligned=int,
    references=int,
    sampling=(np.int64, _LAYERS, 2),
    steps=(np.int32, _LAYERS, L.POSITIONS),
    reciprocals=(np.int32, L.POSITIONS),
    step_magnitudes=(np.int16, L.POSITIONS),
    averages=(np.int32, L.POSITIONS),
    blocks_seen=int,
    # State that lasts for one block.
    dc_base=int,
    corner_dc=int,
    expected_end=int,
    dcs=(np.int16, _LAYERS),
    # Signed, dequantized values. The end of `layout` gives their offsets.
    known=(np.int16, L.KNOWN),
    # Magnitudes by position: of three neighbouring blocks, their local average, the mean of the
    # blocks above and to the left, and the references.
    above=(np.int16, L.POSITIONS),
    left=(np.int16, L.POSITIONS),
    above_right=(np.int16, L.POSITIONS),
    region=(np.int16, L.POSITIONS),
    near=(np.int16, _PADDED),
    reference_magnitudes=(np.int16, L.MAX_REFERENCES, _PADDED),
    # The previous component's block for the quick method, and two buffers for downsampling.
    hint=(np.int16, L.POSITIONS),
    narrowed=(np.int32, L.POSITIONS),
    shrunk=(np.int32, L.POSITIONS),
    # The quick method's running sums, which the modules `edge_sums` and `linear` describe.
    edge_sums=(np.int32, 2, L.SIDE, 2 * L.SIDE),
    static_features=(np.int32, L.STATIC_INPUTS, L.POSITIONS),
    static_sums=(np.int64, 2, L.POSITIONS),
    # The magnitudes coded so far in this block, and the position of the last nonzero level.
    magnitudes=(np.int16, _PADDED),
    end=int,
    # `activity` is the sum of the magnitudes. `excess` and `coding_gain` are running means of how
    # far they exceed the neighbours' magnitudes and those of the prediction errors.
    activity=int,
    excess=int,
    coding_gain=int,
    # The sums for a least-squares slope from each reference to this component.
    products=(np.int64, L.MAX_REFERENCES),
    squares=(np.int64, L.MAX_REFERENCES),
    agreements=(np.int16, L.PREDICTIONS),
    # State for the current coefficient.
    edge_prediction=int,
    best_prediction=int,
    features=(np.int16, L.INPUTS),
    predictions=(np.int32, L.PREDICTIONS),
)
"""The context of the next coefficient of a component."""

NETWORK = RecordType(
    # The last layer, which adapts during coding. The quick method uses only the biases.
    weights=(np.int32, L.HEADS, L.SECOND_UNITS, L.OUTPUTS),
    biases=(np.int32, L.POSITIONS, L.OUTPUTS),
    # State for the current coefficient.
    inner=(np.int16, L.FIRST_UNITS),
    hidden=(np.int32, L.SECOND_UNITS),
    outputs=(np.int32, L.OUTPUTS),
    gradient=(np.int32, L.OUTPUTS),
    # The current coefficient's distribution. `centre` (the mean) and `dead_zone` are in Q14.
    centre=int,
    dead_zone=int,
    normal_weight=int,
    scales=(np.int64, 2),
    inverses=(np.int64, 2),
)
"""The part of a network that changes while a component is coded."""
