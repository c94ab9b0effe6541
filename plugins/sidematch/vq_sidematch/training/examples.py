"""Blocks to learn from, each with the border that it had."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel

from ..classifier import mirrored_blocks
from ..state import frame_of, read_border


class Examples(NamedTuple):
    """Mirrored blocks of one side and their borders, as int16."""

    blocks: Array
    borders: Array

    def where(self, chosen: Array) -> "Examples":
        """Some of them."""
        return Examples(self.blocks[chosen], self.borders[chosen])


def joined(parts: Iterable[Examples]) -> Examples:
    """All of several sets of examples."""
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def gather(source: Array, canvas: Array, nodes: Array, side: int, relative: bool) -> Examples:
    """Blocks from `source` and borders from `canvas`; if `relative`, less each border's level."""
    borders, levels = np.zeros((len(nodes), 4 * side), np.int16), np.zeros(len(nodes), np.int16)
    _read_borders(canvas, nodes, borders, levels)
    removed = levels[:, None] * np.int16(relative)
    return Examples(mirrored_blocks(source, nodes, side) - removed, borders - removed)


@kernel
def _read_borders(canvas: Array, nodes: Array, borders: Array, levels: Array) -> None:
    for node in range(len(nodes)):
        levels[node] = read_border(canvas, frame_of(nodes, node), borders[node])
