"""The records that the kernels work on.

numba passes a record as one pointer, where a named tuple would cost seven words for each array.
"""

import numpy as np

from vqcore.toolkit import RecordType

from . import layout as L

_LAYERS = 1 + L.MAX_REFERENCES
QUANTILES = 1024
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
    linear=(np.int32, L.POSITIONS, 2, L.QUICK_INPUTS + 1),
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
    inverses=(np.int32, L.HEADS, L.SCALES),
    scales=(np.int32, L.HEADS, L.SCALES),
    curves=(np.int32, 2, L.CURVE_POINTS),
    densities=(np.int32, 2, L.CURVE_POINTS),
    quantiles=(np.int32, 2, QUANTILES),
)
"""What a model holds for one method and one kind of component. Kernels only read it."""

NEIGHBOUR = RecordType(
    magnitudes=(np.int16, L.POSITIONS),
    region=(np.int16, L.POSITIONS),
    dcs=(np.int16, _LAYERS),
    end=(np.int16,),
    activity=(np.int16,),
    coding_gain=(np.int16,),
    products=(np.int64, L.MAX_REFERENCES),
    squares=(np.int64, L.MAX_REFERENCES),
    columns=(np.int16, _LAYERS, L.POSITIONS),
)
"""What later blocks need of a coded block. There is one for each column of blocks."""

CONTEXT = RecordType(
    # The component.
    is_first=int,
    hint_is_aligned=int,
    references=int,
    sampling=(np.int64, _LAYERS, 2),
    steps=(np.int32, _LAYERS, L.POSITIONS),
    reciprocals=(np.int32, L.POSITIONS),
    step_magnitudes=(np.int16, L.POSITIONS),
    averages=(np.int32, L.POSITIONS),
    blocks_seen=int,
    # The block.
    dc_base=int,
    corner_dc=int,
    expected_end=int,
    dcs=(np.int16, _LAYERS),
    # Signed values, laid out as the end of `layout` says.
    known=(np.int16, L.KNOWN),
    # Sizes by position: of three neighbours, spread over the blocks around, of the two nearest
    # together, and of the guides.
    above=(np.int16, L.POSITIONS),
    left=(np.int16, L.POSITIONS),
    above_right=(np.int16, L.POSITIONS),
    region=(np.int16, L.POSITIONS),
    near=(np.int16, _PADDED),
    reference_magnitudes=(np.int16, L.MAX_REFERENCES, _PADDED),
    # A guide's block as it is, and on its way to this component's grid.
    hint=(np.int16, L.POSITIONS),
    narrowed=(np.int32, L.POSITIONS),
    shrunk=(np.int32, L.POSITIONS),
    # What the block's coefficients have shown so far.
    magnitudes=(np.int16, _PADDED),
    end=int,
    # The sum of the sizes, and running means of how far they exceed those of the neighbours and
    # those of what the guesses missed.
    activity=int,
    excess=int,
    coding_gain=int,
    # The sums of a least-squares slope, from each guide to this component.
    products=(np.int64, L.MAX_REFERENCES),
    squares=(np.int64, L.MAX_REFERENCES),
    agreements=(np.int16, L.PREDICTIONS),
    # The coefficient.
    edge_prediction=int,
    best_prediction=int,
    features=(np.int16, L.INPUTS),
    predictions=(np.int32, L.PREDICTIONS),
)
"""All that is known around the next coefficient of a component."""

NETWORK = RecordType(
    # The last layer, which goes on learning. The quick method has only the biases.
    weights=(np.int32, L.HEADS, L.SECOND_UNITS, L.OUTPUTS),
    biases=(np.int32, L.POSITIONS, L.OUTPUTS),
    # The coefficient.
    inner=(np.int16, L.FIRST_UNITS),
    hidden=(np.int32, L.SECOND_UNITS),
    outputs=(np.int32, L.OUTPUTS),
    gradient=(np.int32, L.OUTPUTS),
    # Its distribution. The centre is the mean in Q14, as is the dead zone.
    centre=int,
    dead_zone=int,
    normal_weight=int,
    scales=(np.int64, 2),
    inverses=(np.int64, 2),
)
"""The part of a network that changes while a component is coded."""
