"""The shapes of blocks, and the sizes that follow from them."""

from collections.abc import Mapping
from typing import NamedTuple

from . import layout as L

_ROLES = ("luma", "chroma")
_CORNER = 4


class Shape(NamedTuple):
    """A size of block in luma or in chroma."""

    role: int
    height: int
    width: int

    @property
    def tiers(self) -> tuple[int, int]:
        """The tiers of its height and of its width."""
        return L.SIDES.index(self.height), L.SIDES.index(self.width)

    @property
    def number(self) -> int:
        """Its group."""
        down, across = self.tiers
        return self.role * L.SHAPES + L.TIERS * down + across

    @property
    def level_table(self) -> int:
        """Which of the model's `magnitudes`, `endings` and `points` it uses."""
        return self.role * L.TIERS + (sum(self.tiers) + 1) // 2

    @property
    def area(self) -> int:
        return self.height * self.width

    @property
    def is_tall(self) -> bool:
        return self.height > self.width

    @property
    def lying(self) -> "Shape":
        """The shape whose codebook it uses: a tall block is coded as its transpose."""
        return Shape(self.role, min(self.height, self.width), max(self.height, self.width))

    @property
    def name(self) -> str:
        """What ends the names of its arrays in a model of version 2."""
        return f"{_ROLES[self.role]}/{self.height}x{self.width}"

    def border_size(self, right: int, below: int) -> int:
        """Return the pixels in a border that overhangs the block by this much each way."""
        return 2 * (self.width + right) + 2 * (self.height + below) + _CORNER


ALL = tuple(Shape(role, high, broad) for role in range(2) for high in L.SIDES for broad in L.SIDES)
SQUARES = tuple(shape for shape in ALL if shape.height == shape.width)
REACHABLE = tuple(shape for shape in ALL if shape.lying.width <= 4 * shape.lying.height)
"""The shapes that quartering and then halving twice can make."""


def first_ids(classes: Mapping[Shape, int], version: int) -> tuple[dict[Shape, int], list[int]]:
    """Number the classes of each role. Return each shape's first id, and how many each role has.

    Id 0 stands for no block. In version 2, a shape's copy and palette follow its classes.
    """
    firsts, counts = {}, [1, 1]
    for shape in sorted(classes):
        firsts[shape] = counts[shape.role]
        counts[shape.role] += L.MAX_CLASSES if version == 1 else classes[shape] + L.SCREEN_MODES
    return firsts, counts


def feature_sizes(role: int, ids: list[int]) -> tuple[int, ...]:
    """Return how many values each feature of `decode.features` has, given each role's ids."""
    shared = (L.TEXTURES, L.TEXTURES, ids[role], ids[role], 64, 32, 64)
    own = (64,) if role == L.LUMA else (L.TEXTURES, sum(ids), 256, 128)
    return (*shared, *own, L.ORIGINS)
