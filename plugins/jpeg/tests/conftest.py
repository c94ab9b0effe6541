"""Makes `jpeg_training` importable when the tests run against a wheel, which leaves it out."""

import sys
from pathlib import Path

# It goes last, so that `vq_jpeg` still comes from the wheel.
sys.path.append(str(Path(__file__).parents[1]))
