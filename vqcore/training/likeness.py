"""Compares a frame with its decoded copy, though coding may have changed its mode."""

from typing import NamedTuple

from PIL import Image

from ..arrays import Array
from ..coding.stills import Still, are_alike, in_direct_colour
from ..format.modes import WITHOUT_ALPHA


class Pair(NamedTuple):
    """The same bands of an original and of its copy."""

    original: Array
    copy: Array


def paired_bands(original: Image.Image, copy: Image.Image) -> tuple[Pair, Pair | None]:
    """Return the colours of two frames of one size, and their alphas if either has any.

    Modes that cannot be compared, such as CMYK and RGB, raise an `OptionError`.
    """
    stills = [Still.of(image, None, exact=False) for image in (original, copy)]
    if not are_alike(stills) or stills[0].is_indexed:
        stills = in_direct_colour(stills)
    before, after = (still.pixels for still in stills)
    if stills[0].mode not in WITHOUT_ALPHA:
        return Pair(before, after), None
    return Pair(before[..., :-1], after[..., :-1]), Pair(before[..., -1], after[..., -1])
