"""What the encoder derives from a model, and its working state.

Distortion is in squared steps.
"""

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit.rangecoder import ONE

from .. import layout as L
from .. import parts
from ..decode.state import STRIDE
from ..decode.tables import in_pairs
from ..records import RecordType

COSTS = RecordType(
    bases=(np.int16, L.GROUPS, L.MAX_CLASSES * L.MAX_HEAD * L.MAX_HEAD),
    # A component u of a class is guessed to cost min(u * u, floor + slope * |u|).
    floors=(np.float32, L.GROUPS, L.MAX_CLASSES, L.MAX_HEAD),
    slopes=(np.float32, L.GROUPS, L.MAX_CLASSES, L.MAX_HEAD),
    dct=(np.float32, L.TIERS, 32, 32),
    dct_turned=(np.float32, L.TIERS, 32, 32),
    # In 1/256 bit. A level's includes its sign. Ending is the upper half, going on the lower.
    magnitudes=(np.int16, int(np.prod(L.MAGNITUDE_SHAPE))),
    endings=(np.int32, int(np.prod(L.ENDING_SHAPE))),
)

SEARCH = RecordType(
    # The effort: see `tuning.Effort`.
    price=float,
    rarest=float,
    trials=float,
    margin=float,
    split_bits=float,
    patience=float,
    slope_trials=float,
    faint=float,
    least_cost=float,
    # The current block.
    bits=float,  # a rough count, to decide whether to try a split
    spectrum=(np.float32, 1024),
    guide_spectrum=(np.float32, 1024),
    scales=(np.float32, 1024),
    target=(np.float32, 1024),
    values=(np.float32, 1024),
    residual=(np.float32, 2, L.MAX_HEAD),
    shorts=(np.int16, L.MAX_HEAD),
    components=(np.float32, L.MAX_CLASSES, L.MAX_HEAD),
    guesses=(np.float32, L.COLUMNS),
    choice_bits=(np.float32, L.COLUMNS),
    block=(np.float32, 2, 32, 32),
    decisions=(np.uint8, 1024),
    ends=(np.int32, 8),
    # The current region, by tier and first cell: class, slope symbol and count, and the levels.
    chosen_kinds=(np.int64, L.TIERS, L.CELLS_PER_REGION),
    chosen_slopes=(np.int64, L.TIERS, L.CELLS_PER_REGION),
    chosen_counts=(np.int64, L.TIERS, L.CELLS_PER_REGION),
    levels=(np.int16, L.TIERS, 1024),
    leaf_tiers=(np.int64, L.CELLS_PER_REGION),
    whole=(np.float64, L.TIERS),
    parts=(np.float64, L.TIERS),
    source=(np.int16, 3, L.TILE, STRIDE),
)
PRICE = 0.33
"""The squared steps of distortion that one bit is worth."""


def prepare(model: Model) -> Array:
    """An array of one `COSTS` record. Call it through `Model.prepared`."""
    source, record = model.prepared(parts.read), COSTS.new()
    costs = record[0]
    for number, group in enumerate(source.groups):
        classes, head = group.spreads.shape
        costs.bases[number, : group.bases.size] = in_pairs(group.bases)
        scale = 0.48 * 2.0 ** (group.spreads / 16) + 0.1
        costs.floors[number, :classes, :head] = 0.2 + PRICE * (1 + np.log2(1 + 2 * scale))
        costs.slopes[number, :classes, :head] = PRICE * 0.92 / (scale + 0.22)
    for tier, dct in enumerate(source.dcts):
        costs.dct[tier, : len(dct), : len(dct)] = dct / (1 << L.DCT_BITS)
        costs.dct_turned[tier] = costs.dct[tier].T
    costs.magnitudes[:] = (_cost(source.magnitudes) + 256 * (np.arange(L.SYMBOLS) > 0)).reshape(-1)
    endings = source.endings.reshape(-1).astype(np.int32)
    costs.endings[:] = (_cost(endings) << 16) | _cost(ONE - endings)
    return record


def _cost(counts: Array) -> Array:
    return np.rint(-256 * np.log2(counts / ONE)).astype(np.int32)
