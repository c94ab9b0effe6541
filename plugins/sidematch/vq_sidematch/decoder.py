"""A tile's `sidematch` payload to its pixels. `smvq` shares `rebuild`."""

import numpy as np

import vqcore
from vqcore import Array, Context, toolkit
from vqcore.toolkit import kernel
from vqcore.toolkit.simd import wide

from . import payload
from .books import SIZE, Shelf
from .layout import BOOK, CLASS_RANK, EDGE, OFFSET, RANK, SIDES
from .model import read_shelf
from .state import State, brightening, frame_of, look, new_state, paint, word_of_rank


def decode_tile(data: bytes, context: Context) -> Array:
    """A tile's pixels."""
    settings, _, nodes, choices = payload.read(data, context)
    shelf = context.model.prepared(read_shelf, settings.plain)
    return rebuild((context.height, context.width), nodes, choices, shelf, settings.step)


def draw_tile(data: bytes, context: Context) -> Array:
    """A tile's quadtree over its pixels, with a hue for each kind of leaf."""
    kinds = payload.read(data, context).kinds
    return toolkit.draw_quadtree(decode_tile(data, context), 4, np.array([*SIDES, 4])[kinds], kinds)


def rebuild(shape: tuple[int, int], nodes: Array, choices: Array, shelf: Shelf, step: int) -> Array:
    """The pixels that choices give. A book is `EDGE` where the class rank is to name it."""
    canvas = np.zeros(shape, np.uint8)
    if not _rebuild(canvas, nodes, choices, shelf, step, new_state(shelf)):
        raise vqcore.FormatError("the payload is damaged: an index is past the end of its codebook")
    return canvas


@kernel
def _rebuild(
    canvas: Array, nodes: Array, choices: Array, shelf: Shelf, step: int, state: State
) -> bool:
    for node in range(len(nodes)):
        frame, book = frame_of(nodes, node), wide(choices[node, BOOK])
        look(canvas, frame, shelf, book, state)
        if book == EDGE:
            class_rank = wide(choices[node, CLASS_RANK])
            book += word_of_rank(shelf, len(shelf.table) - 1, frame.side, state, class_rank)
        rank = wide(choices[node, RANK])
        if rank >= shelf.table[book, SIZE]:
            return False
        word = word_of_rank(shelf, book, frame.side, state, rank)
        lift = brightening(wide(choices[node, OFFSET]), step, frame.side)
        paint(canvas, frame, shelf, book, word, lift, state.base)
    return True
