"""The records that the kernels work on.

numba passes a record as one pointer, where a named tuple would cost seven words for each array.
"""

from typing import Any

import numpy as np

from vqcore import Array
from vqcore.toolkit import simd

from . import layout as L

Record = Any
_CACHE_LINE = 64
_LAYERS = 1 + L.MAX_GUIDES
QUANTILES = 1024
MARGIN = L.WINDOW
"""Arrays that are read through a sliding window have this many zeros before and after."""
_PADDED = L.POSITIONS + 2 * MARGIN


def _record_type(**fields: tuple[Any, ...]) -> np.dtype[Any]:
    """Lay out fields, given as (dtype, *shape), so that long arrays start on a cache line."""
    # Without the JIT, numpy's own attributes would hide such fields.
    assert not any(hasattr(np.record, name) for name in fields)
    formats = [np.dtype((dtype, tuple(shape))) for dtype, *shape in fields.values()]
    offsets, size = [], 0
    for field in formats:
        size += -size % (_CACHE_LINE if field.itemsize >= _CACHE_LINE else field.base.itemsize)
        offsets.append(size)
        size += field.itemsize
    size += -size % _CACHE_LINE
    plain = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype((np.record, plain))


def new(record_type: np.dtype[Any], count: int = 1) -> Array:
    """Return an array of zeroed records that starts on a cache line."""
    return simd.aligned(np.zeros(count * record_type.itemsize, np.uint8)).view(record_type)


_NUMBER = (np.int64,)

TABLES = _record_type(
    full=_NUMBER,
    sizes=(np.int16, L.SIZES),
    shrink=(np.int32, L.MAX_SAMPLING * L.MAX_SAMPLING * L.POSITIONS),
    edges=(np.int16, L.POSITIONS, 4 * L.SIDE),
    # The quick method.
    adjacent=(np.uint8, L.POSITIONS, 2),
    linear=(np.int32, L.POSITIONS, 2, L.QUICK_INPUTS + 1),
    responses=(np.int16, L.HEADS, L.SCALES, L.RESPONSES),
    # The full method. Weights are ordered by pair of inputs, and then by output.
    sources=(np.uint16, L.POSITIONS, L.GUESSES),
    first=(np.int16, L.POSITIONS * L.INPUTS * L.FIRST_UNITS),
    first_biases=(np.int32, L.POSITIONS, L.FIRST_UNITS),
    second=(np.int16, L.HEADS * L.FIRST_UNITS * L.SECOND_UNITS),
    second_biases=(np.int32, L.HEADS, L.SECOND_UNITS),
    trust=(np.int32, L.POSITIONS, L.GUESSES),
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

NEIGHBOUR = _record_type(
    sizes=(np.int16, L.POSITIONS),
    region=(np.int16, L.POSITIONS),
    dcs=(np.int16, _LAYERS),
    end=(np.int16,),
    activity=(np.int16,),
    benefit=(np.int16,),
    products=(np.int64, L.MAX_GUIDES),
    squares=(np.int64, L.MAX_GUIDES),
    columns=(np.int16, _LAYERS, L.POSITIONS),
)
"""What later blocks need of a coded block. There is one for each column of blocks."""

CONTEXT = _record_type(
    # The component.
    is_first=_NUMBER,
    follows_hint=_NUMBER,
    guides=_NUMBER,
    sampling=(np.int64, _LAYERS, 2),
    steps=(np.int32, _LAYERS, L.POSITIONS),
    reciprocals=(np.int32, L.POSITIONS),
    step_sizes=(np.int16, L.POSITIONS),
    averages=(np.int32, L.POSITIONS),
    blocks_seen=_NUMBER,
    # The block.
    dc_base=_NUMBER,
    corner_dc=_NUMBER,
    expected_end=_NUMBER,
    dcs=(np.int16, _LAYERS),
    # Signed values, laid out as the end of `layout` says.
    known=(np.int16, L.KNOWN),
    # Sizes by position: of three neighbours, spread over the blocks around, of the two nearest
    # together, and of the guides.
    above=(np.int16, L.POSITIONS),
    left=(np.int16, L.POSITIONS),
    ahead=(np.int16, L.POSITIONS),
    region=(np.int16, L.POSITIONS),
    near=(np.int16, _PADDED),
    guided=(np.int16, L.MAX_GUIDES, _PADDED),
    # A guide's block as it is, and on its way to this component's grid.
    hint=(np.int16, L.POSITIONS),
    narrowed=(np.int32, L.POSITIONS),
    shrunk=(np.int32, L.POSITIONS),
    # What the block's coefficients have shown so far.
    sizes=(np.int16, _PADDED),
    end=_NUMBER,
    # The sum of the sizes, and running means of how far they exceed those of the neighbours and
    # those of what the guesses missed.
    activity=_NUMBER,
    excess=_NUMBER,
    benefit=_NUMBER,
    # The sums of a least-squares slope, from each guide to this component.
    products=(np.int64, L.MAX_GUIDES),
    squares=(np.int64, L.MAX_GUIDES),
    agreements=(np.int16, L.GUESSES),
    # The coefficient.
    plain_guess=_NUMBER,
    best_guess=_NUMBER,
    features=(np.int16, L.INPUTS),
    guesses=(np.int32, L.GUESSES),
)
"""All that is known around the next coefficient of a component."""

NETWORK = _record_type(
    # The last layer, which goes on learning. The quick method has only the biases.
    weights=(np.int32, L.HEADS, L.SECOND_UNITS, L.OUTPUTS),
    biases=(np.int32, L.POSITIONS, L.OUTPUTS),
    # The coefficient.
    inner=(np.int16, L.FIRST_UNITS),
    hidden=(np.int32, L.SECOND_UNITS),
    outputs=(np.int32, L.OUTPUTS),
    gradient=(np.int32, L.OUTPUTS),
    # Its distribution. The centre is the mean in Q14, as is the dead zone.
    centre=_NUMBER,
    dead_zone=_NUMBER,
    normal_share=_NUMBER,
    scales=(np.int64, 2),
    inverses=(np.int64, 2),
)
"""The part of a network that changes while a component is coded."""
