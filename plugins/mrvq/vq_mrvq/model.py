"""The model of `mrvq`: mean-removed codebooks for a range of qualities."""

from vqcore.toolkit import Ladder, Shape

LADDER = Ladder(
    [
        *(Shape(8, 1 << bits) for bits in (6, 10)),
        *(Shape(4, 1 << bits) for bits in (6, 7, 8, 9, 10, 11, 12)),
        *(Shape(2, 1 << bits) for bits in (6, 8, 10)),
    ],
    extras=(Shape(4, 1 << bits) for bits in range(1, 13)),
    mean_removed=True,
)
