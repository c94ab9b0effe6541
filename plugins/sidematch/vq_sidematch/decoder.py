"""Decodes the `sidematch` payload of one tile. `smvq` shares `reconstruct`."""

import numpy as np

import vqcore
from vqcore import Array, Context, toolkit
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from . import payload
from .codebooks import SIZE, PackedCodebooks
from .layout import BOOK, CLASS_RANK, EDGE, OFFSET, RANK, SIDES
from .matching import (
    MatchState,
    dequantize_offset,
    mirror_node,
    new_state,
    prepare_block,
    reconstruct_block,
    word_of_rank,
)
from .model import read_packed


def decode_tile(data: bytes, context: Context) -> Array:
    """Return the tile's pixels. A damaged payload raises `FormatError`."""
    header, _, nodes, choices = payload.read(data, context)
    packed = context.model.prepared(read_packed, header.plain)
    return reconstruct((context.height, context.width), nodes, choices, packed, header.step)


def draw_tile(data: bytes, context: Context) -> Array:
    """Draw the quadtree over the tile's pixels, with a hue for each kind of leaf."""
    kinds = payload.read(data, context).kinds
    return toolkit.draw_quadtree(decode_tile(data, context), 4, np.array([*SIDES, 4])[kinds], kinds)


def reconstruct(
    shape: tuple[int, int], nodes: Array, choices: Array, packed: PackedCodebooks, step: int
) -> Array:
    """Return the pixels that the choices decode to.

    A choice whose codebook is `EDGE` gets its edge class from its class rank.
    """
    reconstruction = np.zeros(shape, np.uint8)
    if not _reconstruct(reconstruction, nodes, choices, packed, step, new_state(packed)):
        raise vqcore.FormatError("the payload is damaged: an index is past the end of its codebook")
    return reconstruction


@kernel
def _reconstruct(
    reconstruction: Array,
    nodes: Array,
    choices: Array,
    packed: PackedCodebooks,
    step: int,
    state: MatchState,
) -> bool:
    """Decode every node in order. Return False if a rank is past the end of its codebook."""
    for node in range(len(nodes)):
        block, book = mirror_node(nodes, node), wide(choices[node, BOOK])
        prepare_block(reconstruction, block, packed, book, state)
        if book == EDGE:
            class_rank = wide(choices[node, CLASS_RANK])
            book += word_of_rank(packed, len(packed.table) - 1, block.side, state, class_rank)
        rank = wide(choices[node, RANK])
        if rank >= packed.table[book, SIZE]:
            return False
        word = word_of_rank(packed, book, block.side, state, rank)
        brightness = dequantize_offset(wide(choices[node, OFFSET]), step, block.side)
        reconstruct_block(reconstruction, block, packed, book, word, brightness, state.prediction)
    return True
