"""The shapes of blocks, and the sizes that follow from them."""

from collections.abc import Mapping
from typing import NamedTuple

from . import layout as L

_ROLES = ("luma", "chroma")
_CORNER = 4


class BlockShape(NamedTuple):
    """The size of a block, in luma or in chroma."""

    role: int
    height: int
    width: int

    @property
    def tiers(self) -> tuple[int, int]:
        """The tiers of the height and of the width."""
        return L.SIDES.index(self.height), L.SIDES.index(self.width)

    @property
    def group(self) -> int:
        """The index of the shape's group: see `layout`."""
        down, across = self.tiers
        return self.role * L.SHAPES + L.TIERS * down + across

    @property
    def level_table(self) -> int:
        """The index of the shape's entry in the model's `magnitudes`, `endings` and `points`."""
        return self.role * L.TIERS + (sum(self.tiers) + 1) // 2

    @property
    def area(self) -> int:
        return self.height * self.width

    @property
    def is_tall(self) -> bool:
        return self.height > self.width

    @property
    def landscape(self) -> "BlockShape":
        """The shape whose codebook this shape uses. A tall block is coded as its transpose."""
        return BlockShape(self.role, min(self.height, self.width), max(self.height, self.width))

    @property
    def name(self) -> str:
        """The suffix of the names of the shape's arrays in a model of version 2."""
        return f"{_ROLES[self.role]}/{self.height}x{self.width}"

    def border_size(self, right: int, below: int) -> int:
        """Return the number of pixels in a border with these overhangs."""
        return 2 * (self.width + right) + 2 * (self.height + below) + _CORNER


ALL = tuple(
    BlockShape(role, high, broad) for role in range(2) for high in L.SIDES for broad in L.SIDES
)
SQUARES = tuple(shape for shape in ALL if shape.height == shape.width)
REACHABLE = tuple(shape for shape in ALL if shape.landscape.width <= 4 * shape.landscape.height)
"""The shapes that quartering and then halving twice can make."""


def first_ids(
    classes: Mapping[BlockShape, int], version: int
) -> tuple[dict[BlockShape, int], list[int]]:
    """Number the classes of each role.

    Return the first id of each shape, and the number of ids in each role. Id 0 stands for no block.
    In version 2, each shape has two more ids after its classes: for a copy and for a palette.
    """
    firsts, counts = {}, [1, 1]
    for shape in sorted(classes):
        firsts[shape] = counts[shape.role]
        counts[shape.role] += L.MAX_CLASSES if version == 1 else classes[shape] + L.SCREEN_MODES
    return firsts, counts


def feature_sizes(role: int, ids: list[int]) -> tuple[int, ...]:
    """Return the number of values of each feature in `decode.features`.

    `ids` is the number of ids in each role, from `first_ids`.
    """
    shared = (L.GRADIENT_CLASSES, L.GRADIENT_CLASSES, ids[role], ids[role], 64, 32, 64)
    own = (64,) if role == L.LUMA else (L.GRADIENT_CLASSES, sum(ids), 256, 128)
    return (*shared, *own, L.ORIGINS)
