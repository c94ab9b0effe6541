"""Checks the box that a user gives in order to decode only a part of an image."""

import operator
from typing import Any

from ..errors import OptionError
from ..geometry import Rect


def checked_box(given: Any, width: int, height: int) -> Rect:
    """Check a Pillow box against the size of the image, and return it as a rectangle."""
    try:
        left, top, right, bottom = box = tuple(map(operator.index, given))
    except (TypeError, ValueError):
        raise OptionError(
            f"box must be four whole numbers (left, top, right, bottom), not {given!r}"
        ) from None
    if not (0 <= left < right <= width and 0 <= top < bottom <= height):
        raise OptionError(
            f"box (left, top, right, bottom) = {box} must hold at least one pixel, "
            f"and lie inside the picture of {width}x{height}"
        )
    return Rect.from_box((left, top, right, bottom))
