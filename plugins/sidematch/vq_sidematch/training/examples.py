"""Training examples: blocks, each with the border that surrounded it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from ..classifier import mirrored_blocks
from ..matching import mirror_node, read_border


class BorderedBlocks(NamedTuple):
    """Mirrored blocks of one size and their borders, as int16."""

    blocks: Array
    borders: Array

    def where(self, chosen: Array) -> "BorderedBlocks":
        """Return the examples that a mask or an array of indices selects."""
        return BorderedBlocks(self.blocks[chosen], self.borders[chosen])


def joined(parts: Iterable[BorderedBlocks]) -> BorderedBlocks:
    """Concatenate several sets of examples."""
    return BorderedBlocks(*map(np.concatenate, zip(*parts, strict=True)))


def gather(
    source: Array, reconstruction: Array, nodes: Array, side: int, relative: bool
) -> BorderedBlocks:
    """Take blocks from `source` and their borders from `reconstruction`.

    If `relative`, the border's mean is subtracted from both.
    """
    borders, levels = np.zeros((len(nodes), 4 * side), np.int16), np.zeros(len(nodes), np.int16)
    _read_borders(reconstruction, nodes, borders, levels)
    removed = levels[:, None] * np.int16(relative)
    return BorderedBlocks(mirrored_blocks(source, nodes, side) - removed, borders - removed)


@kernel
def _read_borders(reconstruction: Array, nodes: Array, borders: Array, levels: Array) -> None:
    for node in range(len(nodes)):
        levels[node] = read_border(reconstruction, mirror_node(nodes, node), borders[node])
