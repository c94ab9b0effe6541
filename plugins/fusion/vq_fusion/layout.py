"""The constants of the bitstream. Values that need no new decoder to change are in the model."""

import numpy as np

# Geometry, and the terms that the whole package uses:
# - A cell is 4x4 pixels. A region is 32x32 pixels, and is the root of a tree of blocks.
# - A tier is the size class of a block's side, which is `CELL << tier` pixels long.
# - A block's shape is numbered `TIERS * height_tier + width_tier`.
# - A role is luma (0) or chroma (1), and a group is `role * SHAPES + shape`.
# - A block's head is its lowest DCT coefficients, which its class predicts and rotates. The other
#   coefficients are its tail.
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
SHAPES = TIERS * TIERS
GROUPS = 2 * SHAPES
# Within a role, blocks of about the same area share the probabilities of their levels.
LEVEL_TABLES = 2 * TIERS
MAX_PLANES = 3
RGBX = 4  # the bands of a colour pixel in Pillow's memory
PSNR, VISUAL = 0, 1

# Fixed point. Each `*_BITS` is the number of fractional bits of one kind of value.
PIXEL_BITS = 4
PIXEL_LIMIT = 4095
STEP_BITS = 7
PREDICTOR_BITS = 9
BASIS_BITS = 11
COMPACT_PREDICTOR_BITS = 8  # Version 2 keeps its matrices in bytes.
COMPACT_BASIS_BITS = 7
COMPACT_LOGIT_UNIT = 16
POINT_BITS = 5
DCT_BITS = 12
COLOUR_BITS = 12
SLOPE_BITS = 6
WEIGHT_BITS = 8
FILTER_BITS = 10
MIN_STEP = 32
MAX_STEP = 1 << 16

# The limits on a model's sizes.
MAX_CLASSES = 64
MAX_HEAD = 128
MAX_OVERHANG = 16  # how far a border runs past its block's right and lower edges
MAX_BORDER = 208  # the longest border, rounded up to whole SIMD vectors
MAX_SHIFT = 6
MAX_TAPS = 48
MAX_REACH = 8

# How a block is split. A half can be halved once more, but cannot be split into quarters.
WHOLE, QUARTERS, ROWS, COLUMNS = range(4)
SPLITS = 4
# A block's origin says which part of which split it is: the root of a region, one of four quarters,
# one of four kinds of half, or one of four kinds of half of a half.
ROOT, FIRST_QUARTER, FIRST_HALF, FIRST_SUBHALF, ORIGINS = 0, 1, 5, 9, 13

# The modes of a leaf block, which is one that is not split. The last two are for screen content.
TRANSFORM, COPY, PALETTE = range(3)
SCREEN_MODES = 2
MAX_COLOURS = 8

# The columns of a row of logits: the flags, then the slopes, then the classes. Logits are in units
# of 1/256 bit. `CODED` and `COPY_CODED` say that a block has nonzero levels.
SPLIT, CODED, QUAD_SPLIT, COLUMN_SPLIT, IS_COPY, IS_PALETTE, COPY_CODED = range(7)
NOT_CODED = -1  # stands for a flag or a symbol that the bitstream leaves out for a block
FLAGS = SLOPE = 8
CLASS = 24
MAX_LOGITS = CLASS + MAX_CLASSES + 8  # rounded up to whole cache lines

# Chroma is predicted as luma times a slope. The symbol `BORDER_SLOPE` selects the slope that is
# fitted to the block's border, and the other symbols select one of `SLOPES`.
SLOPES = np.array([-64, -42, -28, -19, -12, -7, -3, 0, 3, 7, 12, 19, 28, 42, 64])
MAX_SLOPE = 1 << SLOPE_BITS
NO_SLOPE, BORDER_SLOPE, SLOPE_SYMBOLS = 7, 15, 16

# Each feature of a block's surroundings selects one row of logits: see `shapes.feature_sizes`.
GRADIENT_CLASSES = 104
# The number of features of a luma block, and of a chroma block.
FEATURES = (9, 12)
# The number of values of each feature of the source pixels: see `encode.mode_prediction`.
SOURCE_FEATURE_SIZES = (*(GRADIENT_CLASSES,) * 5, 81, 96)

# The trellis, indexed by state and by the parity of a magnitude. Odd states use zero and the odd
# multiples of the step. Even states use the even multiples.
NEXT_STATE = np.array([[0, 2], [7, 5], [1, 3], [6, 4], [2, 0], [5, 7], [3, 1], [4, 6]])

# The contexts of a level's magnitude, and of the end-of-block (EOB) flag.
NEIGHBOUR_CONTEXTS, BUCKETS, SCALES, SYMBOLS, EOB_CONTEXTS = 6, 8, 24, 16, 16
ESCAPE = SYMBOLS - 1
POINTS = 4  # The multiples 0, 1, 2 and "3 or more" each have their own reconstruction offset.
MAGNITUDE_SHAPE = (LEVEL_TABLES, NEIGHBOUR_CONTEXTS, BUCKETS, 2, SCALES, SYMBOLS)
EOB_SHAPE = (LEVEL_TABLES, EOB_CONTEXTS, SCALES)
MAX_LEVEL = 32767

# A region's quantizer step is the image's step times 2 ** ((offset - NO_OFFSET) / 4).
OFFSET_BITS = 4
OFFSET_MASK = (1 << OFFSET_BITS) - 1
NO_OFFSET = 8

# The post-filter's classes of cell, and the positions of a pixel along one axis of its block.
FILTER_CLASSES = 76
FILTER_PLACES = 7
MAX_WEIGHT = 511

# Synthetic texture: each square has a level of noise, and each region a codeword for its spectrum.
TEXTURE_SQUARE = 16
TEXTURE_LEVEL_BITS = TEXTURE_CODEWORD_BITS = 4
TEXTURE_LEVELS = 1 << TEXTURE_LEVEL_BITS
TEXTURE_LEVEL_MASK = TEXTURE_LEVELS - 1

# A predicted frame has a vector for each motion block, with this many fractional bits.
MOTION_BLOCK, MOTION_BITS = 8, 2
BLOCKS_ACROSS = REGION // MOTION_BLOCK
# The kinds of region and of motion block. The first two have no residual, and the last no vector.
STILL, COPIED_MOTION, CODED_MOTION, INTRA = range(4)
