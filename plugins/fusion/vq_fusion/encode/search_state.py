"""The encoder's working state, which its kernels receive as `search`."""

import numpy as np

from vqcore.toolkit import RecordType

from .. import layout as L
from ..decode import block_copy, palettes
from ..decode.state import STRIDE
from ..decode.workspace import BufferPool
from .tables import NO_NEIGHBOUR

INFINITE_COST = 1e30
"""The cost of an option that cannot be chosen."""
DEPTHS = L.TIERS + 2
MAX_DECISIONS = 1 << 14
HASH_BITS = 16
MAX_CLUSTERS = 48

SEARCH_STATE = RecordType(
    # The fields of `tuning.SearchEffort`, and `tuning.EncodingPlan.masking`.
    rd_lambda=float,
    masking=float,
    block_penalty=float,
    side_info_weight=float,
    class_prune_bits=float,
    shortlist_size=float,
    trellis_trials=float,
    trial_margin=float,
    split_prune_bits=float,
    budget_reserve=float,
    min_split_bits=float,
    split_flag_weight=float,
    slope_trials=float,
    min_last_value=float,
    min_level_cost=float,
    max_matches=float,
    palettes=float,
    retries=(np.int64, 2),
    # The current region.
    gradients=(np.int32, L.REGION, L.REGION, 4),  # see `mode_prediction`
    cell_weights=(np.float32, L.CELLS_PER_REGION),
    # For each block, 1 + the class that won when it was last searched, or 0.
    last_winners=(np.int16, L.SHAPES, L.CELLS_PER_REGION),
    decisions=(np.int16, MAX_DECISIONS),  # see `decisions`
    written=int,
    # For each depth of the tree, the block that is being searched: see `search`.
    blocks=(np.int64, DEPTHS),
    done=(np.int64, DEPTHS),
    starts=(np.int64, DEPTHS),
    ends=(np.int64, DEPTHS),
    best=(np.float64, DEPTHS),
    best_split=(np.int64, DEPTHS),
    trying=(np.int64, DEPTHS),
    next_part=(np.int64, DEPTHS),
    retried=(np.int64, DEPTHS),
    spent=(np.float64, DEPTHS),
    split_costs=(np.float32, DEPTHS, L.SPLITS),
    predicted_split_bits=(np.float32, DEPTHS, L.SPLITS),
    saved_pixels=(np.int16, DEPTHS, L.REGION_AREA),
    saved_cells=(np.int32, DEPTHS, 2, L.CELLS_PER_REGION),
    # The current block.
    block_lambda=float,  # `rd_lambda` divided by the weight of the block's distortion
    seed=int,  # the seed of the dither on the costs of classes, or 0 for no dither
    bits=float,  # a rough count of the block's bits, to decide whether to try a split
    tail_energy=float,  # the energy that levels cannot code
    gain=float,  # the scale from steps to `residuals16`
    source_features=(np.uint16, len(L.SOURCE_FEATURE_SIZES)),
    predicted_logits=(np.int32, L.MAX_LOGITS),  # see `mode_prediction`
    spectrum=(np.float32, L.REGION_AREA),
    reference_spectrum=(np.float32, L.REGION_AREA),
    scales=(np.float32, L.REGION_AREA),  # from coefficients to steps
    target=(np.float32, L.REGION_AREA),  # `spectrum` minus the slope times `reference_spectrum`
    values=(np.float32, L.REGION_AREA),  # what the trellis quantizes, in steps
    magnitudes=(np.int16, NO_NEIGHBOUR + 1),  # as estimated from `values`
    residual=(np.float32, 2, L.MAX_HEAD),
    choice_bits=(np.float32, L.MAX_LOGITS),
    slope_estimates=(np.float32, L.SLOPE_SYMBOLS),
    # For each class that is worth an estimate.
    candidates=(np.int64, L.MAX_CLASSES + 1),
    residuals16=(np.int16, L.MAX_CLASSES, L.MAX_HEAD),
    components=(np.float32, L.MAX_CLASSES, L.MAX_HEAD),
    estimates=(np.float32, L.MAX_CLASSES + 8),
    block=(np.float32, 2, L.REGION, L.REGION),
    backpointers=(np.uint8, L.REGION_AREA),
    path_ends=(np.int32, len(L.NEXT_STATE)),
    # For screen content: the bit costs of vectors and colours at the start of the region, the
    # block's clusters and best vector, and the plane's hash chains.
    up_bits=(np.float32, 2 << block_copy.UP_BITS),
    back_bits=(np.float32, 2, 2 << block_copy.BACK_BITS),
    colour_bits=(np.float32, 2 << palettes.VALUE_BITS),
    costs_stale=int,
    clusters=(np.float32, 2, MAX_CLUSTERS + 1),
    vector=int,
    vector_bits=float,
    copy_error=float,
    latest=(np.int32, 1 << HASH_BITS),
    earlier=(np.int32, L.TILE * STRIDE),
    repeats=(np.uint8, L.TILE * STRIDE),
    source=(np.int16, L.MAX_PLANES, L.TILE, STRIDE),
)
SEARCH_STATES = BufferPool(SEARCH_STATE.new)
