"""Where each feature lies among the inputs of the full method's network."""

# Sizes at the coefficient's own position: in two neighbours, around, overall, and of its step.
ABOVE, LEFT, REGION, AVERAGE, STEP = range(5)
# How far the neighbours' ACs reach past this position, and what this block's have shown so far.
REACH, ZEROS, ACTIVITY, EXCESS, BENEFIT, AFTER_ZERO = range(5, 11)
# The sizes of guesses: the difference of those from the two edges, and the sum of all.
DOUBT, BEST = range(11, 13)
# Three more, of the guides. The first component has no guides, and uses their places otherwise.
FOLLOWED, NEWS = range(13, 15)
AHEAD, VERTICAL, HORIZONTAL = range(13, 16)

EARLIER = 16
"""The sizes of the 16 coefficients before this one."""
AGREEMENTS = 32
"""The agreements of the first 8 guesses."""

# These hold for a whole block.
AT_TOP, AT_LEFT, NEAR_ACTIVITY, NEAR_BENEFIT = range(40, 44)
CONTRAST, GUIDE_ACTIVITY, BRIGHTNESS, TWO_GUIDES = range(44, 48)

NEAR = 48
"""The neighbours' sizes at 8 positions around this one."""
GUIDED = 56
"""Each guide's sizes at 4 positions around this one."""
