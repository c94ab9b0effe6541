"""A rectangle of a picture, for decoding only a part of it."""

import operator
from typing import Any, NamedTuple

from ..errors import OptionError


class Box(NamedTuple):
    """A rectangle as Pillow gives it: `right` and `bottom` lie just outside."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def checked(cls, given: Any, width: int, height: int) -> "Box":
        """Check a user's box against the size of the picture."""
        try:
            box = cls(*map(operator.index, given))
        except TypeError:
            raise OptionError(
                f"box must be four whole numbers (left, top, right, bottom), not {given!r}"
            ) from None
        if not (0 <= box.left < box.right <= width and 0 <= box.top < box.bottom <= height):
            raise OptionError(
                f"box (left, top, right, bottom) = {tuple(box)} must hold at least one pixel, "
                f"and lie inside the picture of {width}x{height}"
            )
        return box

    @property
    def size(self) -> tuple[int, int]:
        """Its height and width, in the order of an array's shape."""
        return self.bottom - self.top, self.right - self.left

    def index_in(self, outer: "Box") -> tuple[slice, slice]:
        """Return its place in the array of a box that contains it."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)
