"""The index of each feature in the input vector of the full method's network."""

# Magnitudes at the coefficient's own position: in the blocks above and to the left, their local and
# long-term averages, and the magnitude of the quantization step.
ABOVE, LEFT, REGION, AVERAGE, STEP = range(5)
# The distance to the neighbours' ends of block, and running statistics of the current block.
EOB_DISTANCE, ZEROS, ACTIVITY, EXCESS, CODING_GAIN, AFTER_ZERO = range(5, 11)
# The magnitudes of the difference between the two edge predictions, and of the best prediction.
EDGE_DISAGREEMENT, BEST = range(11, 13)
# Features 13 to 15 come from the references. The first component has no references, and uses the
# second line's features instead.
SCALED_RESIDUAL, RESIDUAL = range(13, 15)
ABOVE_RIGHT, VERTICAL, HORIZONTAL = range(13, 16)

EARLIER = 16
"""The magnitudes of the 16 coefficients before this one."""
AGREEMENTS = 32
"""The sign agreements of the first 8 predictions."""

# These features are constant within a block.
AT_TOP, AT_LEFT, NEAR_ACTIVITY, NEAR_CODING_GAIN = range(40, 44)
CONTRAST, REFERENCE_ACTIVITY, BRIGHTNESS, TWO_REFERENCES = range(44, 48)

NEAR = 48
"""The neighbouring blocks' mean magnitudes at 8 positions around this one."""
REFERENCE_MAGNITUDES = 56
"""Each reference's magnitudes at 4 positions around this one."""
