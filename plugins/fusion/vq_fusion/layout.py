"""The constants of the bitstream. What can vary without a new decoder is in the model."""

import numpy as np

# Geometry. A cell is 4x4 pixels, and a region is the root of a quadtree. A block's tier gives its
# side, `CELL << tier`. A role is luma (0) or chroma (1), and a group is `role * TIERS + tier`.
# A block's class is called `kind`, since Python has taken the word.
CELL = 4
CELL_AREA = CELL * CELL
REGION = 32
REGION_AREA = REGION * REGION
CELLS_ACROSS = REGION // CELL
CELLS_PER_REGION = CELLS_ACROSS * CELLS_ACROSS
TILE = 768
TIERS = 4
SIDES = tuple(CELL << tier for tier in range(TIERS))
LUMA, CHROMA = 0, 1
GROUPS = 2 * TIERS
MAX_PLANES = 3
PSNR, VISUAL = 0, 1

# Fixed point.
PIXEL_BITS = 4
PIXEL_LIMIT = 4095
STEP_BITS = 7
PREDICTOR_BITS = 9
BASIS_BITS = 11
DCT_BITS = 12
COLOUR_BITS = 12
SLOPE_BITS = 6
WEIGHT_BITS = 8
FILTER_BITS = 10
MIN_STEP = 32
MAX_STEP = 1 << 16

# The most that a model may ask for.
MAX_CLASSES = 64
MAX_HEAD = 128
MAX_BORDER = 160
MAX_TAPS = 48
MAX_REACH = 8

# How far a block's border runs past its right and lower edges.
ABOVE_RIGHT = 8
BELOW_LEFT = 4
BORDERS = tuple(4 + 2 * (side + min(side, ABOVE_RIGHT)) + 2 * (side + BELOW_LEFT) for side in SIDES)

# The columns of a row of logits, which are in 1/256 bit.
SPLIT, CODED, SLOPE, CLASS = 0, 1, 8, 24
COLUMNS = 96  # CLASS + MAX_CLASSES, rounded up to whole cache lines

# Chroma is predicted from luma times a slope. One more symbol means "as along the border".
SLOPES = np.array([-64, -42, -28, -19, -12, -7, -3, 0, 3, 7, 12, 19, 28, 42, 64])
MAX_SLOPE = 1 << SLOPE_BITS
NO_SLOPE, BORDER_SLOPE, SLOPE_SYMBOLS = 7, 15, 16

# Each feature of a block's surroundings picks one row of logits. These are their numbers of
# values: seven that both roles have, then one of luma's or four of chroma's.
TEXTURES = 104
CLASS_IDS = 1 + TIERS * MAX_CLASSES
_SHARED = (TEXTURES, TEXTURES, CLASS_IDS, CLASS_IDS, 64, 32, 64)
FEATURE_SIZES = ((*_SHARED, 64), (*_SHARED, TEXTURES, 2 * CLASS_IDS, 256, 128))
FEATURES = (len(FEATURE_SIZES[0]), len(FEATURE_SIZES[1]))
FEATURE_ROWS = np.cumsum((0, *FEATURE_SIZES[1]))
ROWS = (sum(FEATURE_SIZES[0]), sum(FEATURE_SIZES[1]))

# The trellis. Odd states use the odd multiples of the step, and zero; the rest, the even ones.
NEXT_STATE = np.array([[0, 2], [7, 5], [1, 3], [6, 4], [2, 0], [5, 7], [3, 1], [4, 6]])

# The contexts of a level's magnitude, and of the flag that ends a block.
NEARS, BUCKETS, SCALES, SYMBOLS, HAZARDS = 6, 8, 24, 16, 16
ESCAPE = SYMBOLS - 1
MAGNITUDE_SHAPE = (GROUPS, NEARS, BUCKETS, 2, SCALES, SYMBOLS)
ENDING_SHAPE = (GROUPS, HAZARDS, SCALES)
MAX_LEVEL = 32767

# A region's step is the picture's times 2 ** ((its offset - NO_OFFSET) / 4).
OFFSET_BITS = 4
OFFSET_MASK = (1 << OFFSET_BITS) - 1
NO_OFFSET = 8

# The post-filter's classes of cell, and a pixel's places along one axis of its block.
FILTER_CLASSES = 76
FILTER_PLACES = 7
