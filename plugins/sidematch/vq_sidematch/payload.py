"""Writes and reads a tile's `sidematch` payload, which `docs/bitstreams/sidematch.md` specifies."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, toolkit

from . import layout, ranks
from .codebooks import MAX_SIZE, SIZE, PackedCodebooks
from .layout import BASIC, BOOK, CLASS_RANK, EDGE, OFFSET, RANK
from .model import read_packed

MAX_STEP = 255
_OFFSET_LIMIT = 2047


class SideMatchHeader(NamedTuple):
    """The fields at the start of a tile's payload."""

    plain: bool
    step: int
    state_size: int | None
    edge_state_size: int | None


class SideMatchSymbols(NamedTuple):
    """The contents of a payload: the header, each cell's kind, and the leaves and their choices."""

    header: SideMatchHeader
    kinds: Array
    nodes: Array
    choices: Array


def state_sizes(header: SideMatchHeader, packed: PackedCodebooks) -> tuple[int, ...]:
    """Return the limit on the ranks of each kind of leaf, and last that of basic blocks."""
    largest = int(packed.table[:-1, SIZE].max())
    low, edge = (
        min(size or largest, largest) for size in (header.state_size, header.edge_state_size)
    )
    return low, low, low, edge, largest


def write(content: SideMatchSymbols, context: Context) -> bytes:
    """Return the tile's payload."""
    header, kinds, nodes, choices = content
    packed = context.model.prepared(read_packed, header.plain)
    writer = toolkit.PayloadWriter(context)
    for number in header:
        writer.number(number or 0)
    toolkit.write_splits(writer, layout.splits_of(kinds))
    leaves = _LeafContexts.of(kinds, nodes)
    edges = leaves.kinds == EDGE
    writer.symbols(choices[edges, CLASS_RANK], _class_count(packed))
    ranks.write(writer, choices[:, RANK], *leaves.rank_coding(header, packed, choices))
    if header.step:
        offsets = toolkit.fold(choices[:, OFFSET])
        toolkit.write_numbers(writer, offsets, _OFFSET_LIMIT, leaves.offset_contexts(choices))
    return writer.finish()


def read(payload: bytes, context: Context) -> SideMatchSymbols:
    """Parse a tile's payload. A damaged payload raises `FormatError`.

    Every edge block's codebook is given as `EDGE`, because its class depends on decoded pixels.
    """
    reader = toolkit.PayloadReader(payload, context)
    plain, step = reader.number("the match", 0, 1), reader.number("the step", 0, MAX_STEP)
    low, edge = (reader.number("a state size", 0, MAX_SIZE) or None for _ in range(2))
    header = SideMatchHeader(bool(plain), step, low, edge)
    packed = context.model.prepared(read_packed, header.plain)
    kinds = layout.kinds_of(
        toolkit.read_splits(reader, context.height // 16, context.width // 16, 3)
    )
    nodes = layout.leaves_of(kinds)
    leaves = _LeafContexts.of(kinds, nodes)
    choices = np.zeros((len(leaves.kinds), 5), np.int32)
    choices[:, BOOK], edges = leaves.kinds, np.flatnonzero(leaves.kinds == EDGE)
    choices[edges, CLASS_RANK] = reader.symbols(len(edges), _class_count(packed))
    choices[:, RANK] = ranks.read(reader, *leaves.rank_coding(header, packed, choices))
    if step:
        contexts = leaves.offset_contexts(choices)
        offsets = toolkit.read_numbers(reader, len(choices), _OFFSET_LIMIT, contexts)
        choices[:, OFFSET] = toolkit.unfold(offsets)
    reader.finish()
    return SideMatchSymbols(header, kinds, nodes, choices)


def _class_count(packed: PackedCodebooks) -> int:
    return len(packed.table) - 1 - EDGE


class _LeafContexts(NamedTuple):
    """The properties of each leaf that follow from the quadtree alone, which give its contexts."""

    kinds: Array
    basic: Array
    split_neighbours: Array
    """How many of the leaf's neighbours of the same size have their split flag set, up to 2."""

    @classmethod
    def of(cls, kinds: Array, nodes: Array) -> "_LeafContexts":
        large, medium, small = map(toolkit.count_neighbours, layout.splits_of(kinds))
        around = np.where(kinds == layout.LOW_8, toolkit.children(medium), small)
        around = np.where(kinds == layout.LOW_16, toolkit.children(toolkit.children(large)), around)
        split_neighbours = np.minimum(layout.at_nodes(around, nodes), 2)
        return cls(layout.at_nodes(kinds, nodes), nodes[:, BASIC] > 0, split_neighbours)

    def rank_coding(
        self, header: SideMatchHeader, packed: PackedCodebooks, choices: Array
    ) -> tuple[Array, Array]:
        """Return the limit and the context of each rank."""
        limits = np.array(state_sizes(header, packed)).take(np.where(self.basic, 4, self.kinds))
        rank_class = np.minimum(toolkit.octaves_of(choices[:, CLASS_RANK]), 2)
        return limits, self.kinds * 3 + np.where(
            self.kinds == EDGE, rank_class, self.split_neighbours
        )

    def offset_contexts(self, choices: Array) -> Array:
        """Return each offset's context. A block with a high rank is likely to need an offset."""
        rank_class = np.minimum((toolkit.octaves_of(choices[:, RANK]) + 2) // 4, 2)
        return np.where(self.basic, 12, self.kinds * 3 + rank_class)
