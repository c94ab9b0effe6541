"""The one type for a rectangle of an image: a tile, a crop, or the area that a filter reads."""

from typing import NamedTuple


class Rect(NamedTuple):
    """A rectangle of an image, in the order of an array's axes.

    Users and `Codec.decode_box` give a rectangle as a Pillow box, which `from_box` converts.
    """

    top: int
    left: int
    height: int
    width: int

    @classmethod
    def from_box(cls, box: tuple[int, int, int, int]) -> "Rect":
        """Convert a Pillow box: (left, top, right, bottom)."""
        left, top, right, bottom = box
        return cls(top, left, bottom - top, right - left)

    @property
    def box(self) -> tuple[int, int, int, int]:
        """The rectangle as a Pillow box."""
        return self.left, self.top, self.right, self.bottom

    @property
    def bottom(self) -> int:
        """The first row below the rectangle."""
        return self.top + self.height

    @property
    def right(self) -> int:
        """The first column to the right of the rectangle."""
        return self.left + self.width

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self.height, self.width

    @property
    def is_empty(self) -> bool:
        """Whether the rectangle has no pixels."""
        return self.height <= 0 or self.width <= 0

    @property
    def area(self) -> tuple[slice, slice]:
        """The slices that select the rectangle from the image's array."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def area_in(self, outer: "Rect") -> tuple[slice, slice]:
        """Return the slices that select this rectangle from an array that holds `outer`."""
        return Rect(self.top - outer.top, self.left - outer.left, self.height, self.width).area

    def intersection(self, other: "Rect") -> "Rect":
        """Return the part that two rectangles share, which may be empty."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Rect(top, left, bottom - top, right - left)
