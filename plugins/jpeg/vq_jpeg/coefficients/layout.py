"""The dimensions, fixed-point units and orderings that the coder, the model and training share.

`docs/bitstreams/jpeg-coefficients.md` defines them. "Qn" means an integer in units of 2**-n. A
*level* is a quantized coefficient, a *value* is a level times its quantization step, and a
*magnitude* is log2(1 + |level|).
"""

import numpy as np

SIDE = 8
POSITIONS = SIDE * SIDE


def _zigzag_rank(index: int) -> tuple[int, int]:
    row, column = divmod(index, SIDE)
    return row + column, row if (row + column) % 2 else column


BY_ROWS = np.array(sorted(range(POSITIONS), key=_zigzag_rank))
"""For each zigzag position, its index in a row-major block."""
BY_COLUMNS = (BY_ROWS % SIDE) * SIDE + BY_ROWS // SIDE
"""For each zigzag position, its index in a column-major block."""
ZIGZAG = np.argsort(BY_ROWS).reshape(SIDE, SIDE)
"""The zigzag position of each row and column of a block."""

KINDS = 2
"""The number of weight sets: one for the first component, and one that all others share."""
HEADS = 2
"""The layers after the first have one set of weights for the DC, and one for the ACs."""
MAX_REFERENCES = 2
MAX_SAMPLING = 4
MAX_STEP = 1023
INT16_MAX = 32767
LEVEL_BITS = 16
LEVEL_MASK = (1 << LEVEL_BITS) - 1
MIN_LEVEL = -(1 << (LEVEL_BITS - 1))

# The number of fractional bits in each kind of number.
VALUE_BITS = 2
PREDICTION_BITS = 4
FEATURE_BITS = 8
WEIGHT_BITS = 10
OUTPUT_BITS = 10
HEAD_BITS = 12
HEAD_FRACTION = 16
"""Extra fractional bits in the last layer's weights, so that small online updates accumulate."""
OUTPUT_SHIFT = FEATURE_BITS + HEAD_BITS - OUTPUT_BITS
AVERAGE_BITS = 8
ACTIVITY_SHIFT = 5
FEATURE_ONE = 1 << FEATURE_BITS

QUICK, FULL = range(2)
"""The methods, numbered as in the payload."""

# The full method's network. The module `inputs` names its features.
INPUTS, FIRST_UNITS, SECOND_UNITS, OUTPUTS = 64, 32, 16, 16
WINDOW = 16
PREDICTIONS = 16
GATES = 11
"""The first `GATES` outputs are the weights of the first predictions in the mean."""
EOB, SCALE, DEAD_ZONE, NORMAL_SCALE, NORMAL_WEIGHT = range(GATES, OUTPUTS)

STATIC_INPUTS, DYNAMIC_INPUTS = 6, 5
"""The quick method's features that are known when a block starts, and those that are not."""
QUICK_INPUTS = STATIC_INPUTS + DYNAMIC_INPUTS
QUICK_GATE = 0
"""The output that is the weight of the quick method's only prediction."""
RESPONSES = 4
"""The number of columns in the quick method's table `responses`."""
GATE_RESPONSE, EOB_RESPONSE, SCALE_RESPONSE, DEAD_ZONE_RESPONSE = range(RESPONSES)

# The two distributions that are mixed for a level. Their CDFs are the model's `curves`.
STUDENT, NORMAL = range(2)
TABLE_BITS = 5
"""The CDF, scale and sigmoid tables have 2**5 entries for each unit of their argument."""
INTERPOLATION_BITS = 8
"""A CDF is interpolated at 2**8 positions between two table entries."""
CURVE_RANGE = 16
CURVE_POINTS = ((2 * CURVE_RANGE) << TABLE_BITS) + 1
CURVE_BITS = 24
MIN_SCALE, MAX_SCALE = -6, 11
SCALES = ((MAX_SCALE - MIN_SCALE) << TABLE_BITS) + 1
INVERSE_BITS = 16
LOGIT_RANGE = 12
LOGITS = ((2 * LOGIT_RANGE) << TABLE_BITS) + 1
MAGNITUDES = 4096
MIN_DEAD_ZONE, MAX_DEAD_ZONE = -0.5, 1

# The layout of `context.known`. The component and each reference have four views: the current block
# by rows and by columns, the block above, and the block to the left. Single values follow.
ROWS, COLUMNS, ABOVE, LEFT = range(0, 4 * POSITIONS, POSITIONS)
VIEWS = 4 * POSITIONS
SLOTS = (1 + MAX_REFERENCES) * VIEWS
VERTICAL, HORIZONTAL, SCALED_RESIDUAL = SLOTS, SLOTS + 1, SLOTS + 2
RESIDUAL = SCALED_RESIDUAL + MAX_REFERENCES
CORNER, ABOVE_RIGHT, SEPARABLE, ZERO = range(
    RESIDUAL + MAX_REFERENCES, RESIDUAL + MAX_REFERENCES + 4
)
KNOWN = SLOTS + 32
