"""The encoder's working state. In its kernels, `search` is a `SEARCH` record."""

import numpy as np

from vqcore.toolkit import RecordType

from .. import layout as L
from ..decode import copies, palettes
from ..decode.state import STRIDE
from ..decode.workspace import Pool
from .tables import NO_NEIGHBOUR

NEVER = 1e30
"""The cost of what cannot be chosen."""
DEPTHS = L.TIERS + 2
TAPE = 1 << 14
HASH_BITS = 16
MOST_SHADES = 48

SEARCH = RecordType(
    # The effort: see `tuning.Effort`.
    bit_price=float,
    masking=float,
    toll=float,
    thrift=float,
    rarest=float,
    finalists=float,
    trials=float,
    margin=float,
    doubt=float,
    haste=float,
    split_bits=float,
    patience=float,
    slope_trials=float,
    faint=float,
    least_cost=float,
    matches=float,
    palettes=float,
    retries=(np.int64, 2),
    # The current region.
    gradients=(np.int32, L.REGION, L.REGION, 4),  # see `hints`
    cell_weights=(np.float32, L.CELLS_PER_REGION),
    favourites=(np.int16, L.SHAPES, L.CELLS_PER_REGION),  # 1 + the class that won a block before
    tape=(np.int16, TAPE),  # see `tape`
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
    split_guesses=(np.float32, DEPTHS, L.SPLITS),
    saved_pixels=(np.int16, DEPTHS, L.REGION_AREA),
    saved_cells=(np.int32, DEPTHS, 2, L.CELLS_PER_REGION),
    # The current block.
    price=float,  # of a bit, over the weight of the block's errors
    seed=int,  # of the dither on its classes, or 0 for none
    bits=float,  # a rough count, to decide whether to try a split
    lost=float,  # the energy that no levels can code
    gain=float,  # from steps to `shorts`
    hint_features=(np.uint16, len(L.HINT_SIZES)),
    guesses=(np.int32, L.MAX_LOGITS),  # the logits, with the hints
    spectrum=(np.float32, L.REGION_AREA),
    guide_spectrum=(np.float32, L.REGION_AREA),
    scales=(np.float32, L.REGION_AREA),  # from coefficients to steps
    target=(np.float32, L.REGION_AREA),  # `spectrum` less the slope times `guide_spectrum`
    values=(np.float32, L.REGION_AREA),  # what the trellis quantizes, in steps
    magnitudes=(np.int16, NO_NEIGHBOUR + 1),  # as estimated from `values`
    residual=(np.float32, 2, L.MAX_HEAD),
    choice_bits=(np.float32, L.MAX_LOGITS),
    slope_estimates=(np.float32, L.SLOPE_SYMBOLS),
    # For each class that is worth an estimate.
    kinds=(np.int64, L.MAX_CLASSES + 1),
    shorts=(np.int16, L.MAX_CLASSES, L.MAX_HEAD),
    components=(np.float32, L.MAX_CLASSES, L.MAX_HEAD),
    estimates=(np.float32, L.MAX_CLASSES + 8),
    block=(np.float32, 2, L.REGION, L.REGION),
    decisions=(np.uint8, L.REGION_AREA),
    path_ends=(np.int32, len(L.NEXT_STATE)),
    # For screens: what values cost as the region starts, and the block's shades and matches.
    up_bits=(np.float32, 2 << copies.UP_BITS),
    back_bits=(np.float32, 2, 2 << copies.BACK_BITS),
    colour_bits=(np.float32, 2 << palettes.VALUE_BITS),
    stale_bits=int,
    shades=(np.float32, 2, MOST_SHADES + 1),
    vector=int,
    vector_bits=float,
    copy_error=float,
    latest=(np.int32, 1 << HASH_BITS),
    earlier=(np.int32, L.TILE * STRIDE),
    repeats=(np.uint8, L.TILE * STRIDE),
    source=(np.int16, L.MAX_PLANES, L.TILE, STRIDE),
)
SEARCHES = Pool(SEARCH.new)
