"""The memory layout of a tile while it is decoded or encoded, and of the post-filter's window."""

import numpy as np

from vqcore.toolkit import RecordType

from .. import layout as L
from .tables import ACTIVITY_BINS, HEAD_PLACE, PLACE_STRIDE

# Rows of pixels and of cells are padded on the right, for vector stores that overrun a block.
STRIDE = L.TILE + L.REGION
PLANE = L.TILE * STRIDE
CELL_ROWS = L.TILE // L.CELL
CELL_STRIDE = STRIDE // L.CELL
REGIONS = L.TILE // L.REGION
IN_HEAD = 31
"""The value of `tile.neighbour_sums[HEAD_PLACE]`, which exceeds any real sum of neighbours."""
OFFSET_STATES = 3 << L.OFFSET_BITS  # for three bit trees
COPY_STATES, PALETTE_STATES = 5 * 1024 + 16, 8 * 1024
TEXTURE_STATES, _SQUARES = 40, L.TILE // L.TEXTURE_SQUARE
_MAX_PENDING = 16

TILE_STATE = RecordType(
    # The tile's size, rounded up to whole cells, and the values from the payload's header.
    height=int,
    width=int,
    planes=int,
    base_step=int,
    tune=int,
    adaptive_step=int,
    screen=int,
    textured=int,
    predicted=int,
    has_bad_copy=int,
    coder=(np.int64, 4),  # the state of the range decoder
    # The current region.
    plane=int,
    top=int,
    left=int,
    step=int,
    log_step=int,
    done=int,  # a bit mask of the region's decoded cells, in raster order
    pending=int,  # the size of the stack `blocks`, which holds the blocks still to visit
    blocks=(np.int64, _MAX_PENDING),
    # The current block's position and surroundings.
    block=int,  # see `tree`
    group=int,
    y=int,
    x=int,
    block_height=int,
    block_width=int,
    reference_at=int,  # the offset in `pixels` of the co-located luma, or of the copied pixels
    border_mean=int,
    reference_mean=int,
    border_slope=int,
    colocated=int,  # the cell at the same position in the previous plane
    activity=int,
    bias_row=int,  # the offset of the block's row of `biases`
    # The symbols of the current block.
    mode=int,
    vector=int,  # see `block_copy`
    colour_count=int,
    class_index=int,
    slope_symbol=int,
    nonzero_count=int,
    indices=(np.uint16, L.REGION_AREA),  # the scan indices of the nonzero levels
    multiples=(np.int32, L.REGION_AREA),  # their values, as multiples of the step
    # For each coefficient's place, the sum of the magnitudes of its `levels.NEIGHBOURS`.
    neighbour_sums=(np.uint8, HEAD_PLACE + 1),
    palette=(np.int16, L.MAX_COLOURS),
    index_map=(np.uint8, L.REGION + 2, PLACE_STRIDE),  # see `palettes`
    # Working space for the block.
    border=(np.int16, L.MAX_BORDER),
    reference=(np.int16, L.MAX_BORDER),  # luma's border, for a chroma block
    predictor_input=(np.int16, L.MAX_BORDER),
    features=(np.uint16, L.FEATURES[L.CHROMA]),
    logits=(np.int32, L.MAX_LOGITS),
    counts=(np.int32, L.MAX_LOGITS),
    values=(np.int32, L.REGION_AREA),  # `multiples`, dequantized
    coefficients=(np.int32, L.REGION_AREA),
    places=(np.uint16, L.REGION_AREA),  # of `coefficients`
    spectrum=(np.int16, L.REGION, PLACE_STRIDE),
    rows=(np.int32, L.REGION, L.REGION),
    # State that lasts for the whole tile.
    weights=(np.int32, L.GROUPS, L.REGION_AREA),
    biases=(np.int32, L.MAX_PLANES * L.SHAPES * ACTIVITY_BINS * L.MAX_LOGITS),
    offset_states=(np.int32, OFFSET_STATES),
    copy_states=(np.int32, COPY_STATES),
    palette_states=(np.int32, PALETTE_STATES),
    texture_states=(np.int32, TEXTURE_STATES),
    texture=(np.uint8, _SQUARES, _SQUARES),  # see `texture_symbols`
    offsets=(np.uint8, REGIONS, REGIONS),
    skipped=(np.uint8, REGIONS, REGIONS),  # in a predicted frame, the regions without a residual
    cells=(np.int32, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
    vectors=(np.int32, L.MAX_PLANES, CELL_ROWS, CELL_STRIDE),
    pixels=(np.int16, L.MAX_PLANES, L.TILE, STRIDE),
)

# The post-filter works on a window: one region with its margin. See `window`.
MARGIN = L.MAX_REACH
WINDOW = L.REGION + 2 * MARGIN
CORNER = MARGIN * WINDOW + MARGIN
"""Where the region starts in `work.window`."""
STRIP = L.CELL * WINDOW

FILTER_STATE = RecordType(
    step=int,
    log_step=int,
    shift=int,
    limits=(np.int16, L.MAX_TAPS, L.CELL_AREA),
    window=(np.int16, WINDOW + 1, WINDOW),  # one spare row, for loads that overrun the end
    strips=(np.int16, WINDOW, STRIP),
    # For each cell of the region, in raster order.
    classes=(np.int32, L.CELLS_PER_REGION),
    edges=(np.int32, L.CELLS_PER_REGION),
    # For each cell to filter: its index, the offset of its weights, and its role and class.
    job_cells=(np.uint8, L.CELLS_PER_REGION),
    job_weights=(np.int32, 2 * L.CELLS_PER_REGION),
    job_classes=(np.uint8, L.CELLS_PER_REGION),
    filtered=(np.int16, L.MAX_PLANES, L.REGION, L.REGION),
    rgbx=(np.uint8, L.REGION, L.REGION, 4),
)
