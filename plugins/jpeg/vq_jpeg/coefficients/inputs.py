"""Where each feature lies among the inputs of the full method's network."""

# Sizes at the coefficient's own position: in two neighbours, around, overall, and of its step.
ABOVE, LEFT, REGION, AVERAGE, STEP = range(5)
# How far the neighbours' ACs reach past this position, and what this block's have shown so far.
EOB_DISTANCE, ZEROS, ACTIVITY, EXCESS, CODING_GAIN, AFTER_ZERO = range(5, 11)
# The sizes of guesses: the difference of those from the two edges, and the sum of all.
EDGE_DISAGREEMENT, BEST = range(11, 13)
# Three more, of the guides. The first component has no guides, and uses their places otherwise.
SCALED_RESIDUAL, RESIDUAL = range(13, 15)
ABOVE_RIGHT, VERTICAL, HORIZONTAL = range(13, 16)

EARLIER = 16
"""The sizes of the 16 coefficients before this one."""
AGREEMENTS = 32
"""The agreements of the first 8 guesses."""

# These hold for a whole block.
AT_TOP, AT_LEFT, NEAR_ACTIVITY, NEAR_CODING_GAIN = range(40, 44)
CONTRAST, REFERENCE_ACTIVITY, BRIGHTNESS, TWO_REFERENCES = range(44, 48)

NEAR = 48
"""The neighbours' sizes at 8 positions around this one."""
REFERENCE_MAGNITUDES = 56
"""Each guide's sizes at 4 positions around this one."""
