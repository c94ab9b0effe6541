"""What Python passes to the decoder's kernels, and the kernel that it calls for each step.

A new process that finds this kernel compiled imports none of the modules behind it, which saves it
more time than decoding an image takes.
"""

from typing import NamedTuple

from vqcore import Array
from vqcore.toolkit import Rect, kernel

from .. import decode
from .planes import DecodedPlanes
from .tables import ModelTables

NO_TILE = -1


class Frame(NamedTuple):
    """What all the steps of one payload share. Each step reads the payload's header for itself."""

    height: int
    width: int
    planes: int
    version: int
    payload: Array
    tables: ModelTables
    noise: Array  # the patches of texture, or an empty array to leave texture out
    regions: Array  # with `kinds`, those of the `MotionField`, or empty arrays for a still image
    kinds: Array
    pixels: Array  # uint8 (height, width, 1, 3 or RGBX): the output, which holds any prediction
    top: int  # with `left`, the position of `pixels` in the image
    left: int
    reduction: int  # the factor by which `pixels` is smaller than the image


@kernel
def run_step(
    frame: Frame, state: Array, work: Array, band: DecodedPlanes, index: int, rect: Rect
) -> int:
    """Call `steps.run_step`, which is imported only when this kernel is compiled."""
    return decode.steps.run_step(frame, state, work, band, index, rect)
