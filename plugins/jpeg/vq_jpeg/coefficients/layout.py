"""The sizes, units and orders that the coders, the model and the training share.

`docs/bitstreams/jpeg-coefficients.md` defines them. "Qn" means an integer in units of 2**-n. A
*level* is a coefficient as the JPEG holds it, a *value* is a level times its step, and a *size* is
log2(1 + |level|).
"""

import numpy as np

SIDE = 8
POSITIONS = SIDE * SIDE


def _zigzag_rank(index: int) -> tuple[int, int]:
    row, column = divmod(index, SIDE)
    return row + column, row if (row + column) % 2 else column


BY_ROWS = np.array(sorted(range(POSITIONS), key=_zigzag_rank))
"""For each position of the zigzag, its index in a block that is stored row by row."""
BY_COLUMNS = (BY_ROWS % SIDE) * SIDE + BY_ROWS // SIDE
"""The same for a block that is stored column by column."""
ZIGZAG = np.argsort(BY_ROWS).reshape(SIDE, SIDE)
"""For each row and column of a block, the position."""

KINDS = 2
"""The first component has weights of its own, and all later ones share a second set."""
HEADS = 2
"""The layers after the first have one set of weights for the DC, and one for the ACs."""
MAX_REFERENCES = 2
MAX_SAMPLING = 4
MAX_STEP = 1023
INT16_MAX = 32767
LEVEL_BITS = 16
LEVEL_MASK = (1 << LEVEL_BITS) - 1
MIN_LEVEL = -(1 << (LEVEL_BITS - 1))

# The n of Qn, for each kind of number.
VALUE_BITS = 2
PREDICTION_BITS = 4
FEATURE_BITS = 8
WEIGHT_BITS = 10
OUTPUT_BITS = 10
HEAD_BITS = 12
HEAD_FRACTION = 16
"""While the last layer learns, its weights have this many more bits than the model gives them."""
OUTPUT_SHIFT = FEATURE_BITS + HEAD_BITS - OUTPUT_BITS
AVERAGE_BITS = 8
ACTIVITY_SHIFT = 5
FEATURE_ONE = 1 << FEATURE_BITS

QUICK, FULL = range(2)
"""The methods, by the number that a payload gives."""

# The full method's network. The module `inputs` names its features.
INPUTS, FIRST_UNITS, SECOND_UNITS, OUTPUTS = 64, 32, 16, 16
WINDOW = 16
PREDICTIONS = 16
GATES = 11
"""The first outputs are gates for the first guesses. The other outputs follow."""
EOB, SCALE, DEAD_ZONE, NORMAL_SCALE, NORMAL_WEIGHT = range(GATES, OUTPUTS)

QUICK_INPUTS = 11
RESPONSES = 4
"""The columns of the quick method's table, which follow."""
GATE_RESPONSE, EOB_RESPONSE, SCALE_RESPONSE, DEAD_ZONE_RESPONSE = range(RESPONSES)

# The two curves whose mixture is a level's distribution.
STUDENT, NORMAL = range(2)
TABLE_BITS = 5
"""The tables of curves, of scales and of the sigmoid have 2**5 entries to a unit."""
INTERPOLATION_BITS = 8
"""A curve is interpolated at 2**8 places between two of its points."""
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

# `Context.known` has four views of the component itself and of each guide, and then some slots.
ROWS, COLUMNS, ABOVE, LEFT = range(0, 4 * POSITIONS, POSITIONS)
VIEWS = 4 * POSITIONS
SLOTS = (1 + MAX_REFERENCES) * VIEWS
VERTICAL, HORIZONTAL, SCALED_RESIDUAL = SLOTS, SLOTS + 1, SLOTS + 2
RESIDUAL = SCALED_RESIDUAL + MAX_REFERENCES
CORNER, ABOVE_RIGHT, SEPARABLE, ZERO = range(
    RESIDUAL + MAX_REFERENCES, RESIDUAL + MAX_REFERENCES + 4
)
KNOWN = SLOTS + 32
