"""The constants of the bitstream. What can vary without a new decoder is in the model."""

import numpy as np

# Geometry. A cell is 4x4 pixels, and a region is the root of a tree of blocks. Each side of a block
# is `CELL << tier`, and its shape is `TIERS * (its height's tier) + (its width's tier)`. A role is
# luma (0) or chroma (1), and a group is `role * SHAPES + shape`. A block's class is called `kind`,
# since Python has taken the word.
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
LEVEL_TABLES = 2 * TIERS  # For each role, blocks of about the same area share their probabilities.
MAX_PLANES = 3
PSNR, VISUAL = 0, 1

# Fixed point.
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

# The most that a model may ask for.
MAX_CLASSES = 64
MAX_HEAD = 128
MAX_OVERHANG = 16  # how far a border runs past its block's right and lower edges
MAX_BORDER = 208  # the longest border, in whole vectors
MAX_SHIFT = 6
MAX_TAPS = 48
MAX_REACH = 8

# How a block is cut. Halves can be halved once more, but not quartered.
WHOLE, QUARTERS, ROWS, COLUMNS = range(4)
SPLITS = 4
# A block's origin says which part of which cut it is: the root, a quarter, a half, or half a half.
ROOT, FIRST_QUARTER, FIRST_HALF, SECOND_CUT, ORIGINS = 0, 1, 5, 9, 13

# How a block that is not cut gets its pixels. The last two are only for screens.
TRANSFORM, COPY, PALETTE = range(3)
SCREEN_MODES = 2
MAX_COLOURS = 8

# The columns of a row of logits, which are in 1/256 bit: flags, slopes and classes.
SPLIT, CODED, IN_FOUR, SIDE_BY_SIDE, COPIED, PAINTED, COPY_CODED = range(7)
NOT_CODED = -1  # stands for a flag or a symbol that the bitstream leaves out for a block
FLAGS = SLOPE = 8
CLASS = 24
MAX_LOGITS = CLASS + MAX_CLASSES + 8  # in whole cache lines

# Chroma is predicted from luma times a slope. One more symbol means "as along the border".
SLOPES = np.array([-64, -42, -28, -19, -12, -7, -3, 0, 3, 7, 12, 19, 28, 42, 64])
MAX_SLOPE = 1 << SLOPE_BITS
NO_SLOPE, BORDER_SLOPE, SLOPE_SYMBOLS = 7, 15, 16

# Each feature of a block's surroundings picks one row of logits: see `shapes.feature_sizes`.
TEXTURES = 104
FEATURES = (9, 12)
# The encoder's guesses have features of the source: see `encode.hints`.
HINT_SIZES = (*(TEXTURES,) * 5, 81, 96)

# The trellis. Odd states use the odd multiples of the step, and zero; the rest, the even ones.
NEXT_STATE = np.array([[0, 2], [7, 5], [1, 3], [6, 4], [2, 0], [5, 7], [3, 1], [4, 6]])

# The contexts of a level's magnitude, and of the flag that ends a block.
NEARS, BUCKETS, SCALES, SYMBOLS, HAZARDS = 6, 8, 24, 16, 16
ESCAPE = SYMBOLS - 1
POINTS = 4  # Multiples of 0, 1, 2 and more each have a correction.
MAGNITUDE_SHAPE = (LEVEL_TABLES, NEARS, BUCKETS, 2, SCALES, SYMBOLS)
ENDING_SHAPE = (LEVEL_TABLES, HAZARDS, SCALES)
MAX_LEVEL = 32767

# A region's step is the picture's times 2 ** ((its offset - NO_OFFSET) / 4).
OFFSET_BITS = 4
OFFSET_MASK = (1 << OFFSET_BITS) - 1
NO_OFFSET = 8

# The post-filter's classes of cell, and a pixel's places along one axis of its block.
FILTER_CLASSES = 76
FILTER_PLACES = 7
MAX_WEIGHT = 511
