"""A tile's `sidematch` payload, as docs/bitstreams/sidematch.md specifies it."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, toolkit

from . import layout, ranks
from .books import MAX_SIZE, SIZE, Shelf
from .layout import BASIC, BOOK, CLASS_RANK, EDGE, OFFSET, RANK
from .model import read_shelf

MAX_STEP = 255
_OFFSETS = 2047


class Settings(NamedTuple):
    """The settings that the decoder needs."""

    plain: bool
    step: int
    state_size: int | None
    edge_state_size: int | None


class Symbols(NamedTuple):
    """What a payload says: each cell's kind, and the leaves and their choices."""

    settings: Settings
    kinds: Array
    nodes: Array
    choices: Array


def state_sizes(settings: Settings, shelf: Shelf) -> tuple[int, ...]:
    """A bound on the ranks of each kind of leaf, and last on those of basic blocks."""
    most = int(shelf.table[:-1, SIZE].max())
    low, edge = (
        min(size or most, most) for size in (settings.state_size, settings.edge_state_size)
    )
    return low, low, low, edge, most


def write(content: Symbols, context: Context) -> bytes:
    """The payload."""
    settings, kinds, nodes, choices = content
    shelf = context.model.prepared(read_shelf, settings.plain)
    writer = toolkit.PayloadWriter(context)
    for number in settings:
        writer.number(number or 0)
    toolkit.write_splits(writer, layout.splits_of(kinds))
    leaves = _Leaves.of(kinds, nodes)
    edges = leaves.kinds == EDGE
    writer.symbols(choices[edges, CLASS_RANK], _classes(shelf))
    ranks.write(writer, choices[:, RANK], *leaves.rank_coding(settings, shelf, choices))
    if settings.step:
        offsets = toolkit.fold(choices[:, OFFSET])
        toolkit.write_numbers(writer, offsets, _OFFSETS, leaves.offset_contexts(choices))
    return writer.finish()


def read(payload: bytes, context: Context) -> Symbols:
    """What `write` wrote. An edge block's book is `EDGE`, since its class depends on pixels."""
    reader = toolkit.PayloadReader(payload, context)
    plain, step = reader.number("the match", 0, 1), reader.number("the step", 0, MAX_STEP)
    low, edge = (reader.number("a state size", 0, MAX_SIZE) or None for _ in range(2))
    settings = Settings(bool(plain), step, low, edge)
    shelf = context.model.prepared(read_shelf, settings.plain)
    kinds = layout.kinds_of(
        toolkit.read_splits(reader, context.height // 16, context.width // 16, 3)
    )
    nodes = layout.leaves_of(kinds)
    leaves = _Leaves.of(kinds, nodes)
    choices = np.zeros((len(leaves.kinds), 5), np.int32)
    choices[:, BOOK], edges = leaves.kinds, np.flatnonzero(leaves.kinds == EDGE)
    choices[edges, CLASS_RANK] = reader.symbols(len(edges), _classes(shelf))
    choices[:, RANK] = ranks.read(reader, *leaves.rank_coding(settings, shelf, choices))
    if step:
        contexts = leaves.offset_contexts(choices)
        offsets = toolkit.read_numbers(reader, len(choices), _OFFSETS, contexts)
        choices[:, OFFSET] = toolkit.unfold(offsets)
    reader.finish()
    return Symbols(settings, kinds, nodes, choices)


def _classes(shelf: Shelf) -> int:
    return len(shelf.table) - 1 - EDGE


class _Leaves(NamedTuple):
    """What the quadtree alone says about each leaf."""

    kinds: Array
    basic: Array
    crowding: Array  # 0 to 2: how many blocks of its size around it have more detail

    @classmethod
    def of(cls, kinds: Array, nodes: Array) -> "_Leaves":
        large, medium, small = map(toolkit.count_neighbours, layout.splits_of(kinds))
        around = np.where(kinds == layout.LOW_8, toolkit.children(medium), small)
        around = np.where(kinds == layout.LOW_16, toolkit.children(toolkit.children(large)), around)
        crowding = np.minimum(layout.at_nodes(around, nodes), 2)
        return cls(layout.at_nodes(kinds, nodes), nodes[:, BASIC] > 0, crowding)

    def rank_coding(self, settings: Settings, shelf: Shelf, choices: Array) -> tuple[Array, Array]:
        """The limit and the context of each rank."""
        limits = np.array(state_sizes(settings, shelf)).take(np.where(self.basic, 4, self.kinds))
        surprise = np.minimum(toolkit.octaves_of(choices[:, CLASS_RANK]), 2)
        return limits, self.kinds * 3 + np.where(self.kinds == EDGE, surprise, self.crowding)

    def offset_contexts(self, choices: Array) -> Array:
        """A block whose codeword matched badly is likely to need an offset too."""
        surprise = np.minimum((toolkit.octaves_of(choices[:, RANK]) + 2) // 4, 2)
        return np.where(self.basic, 12, self.kinds * 3 + surprise)
