"""A tile's payload to its pixels, in integers."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import dct, drawing

from . import corrections, dc, layout, recipes
from .layout import Settings
from .payload import Reader


def decode_tile(payload: bytes, context: Context) -> Array:
    """The pixels, or a `FormatError`."""
    reader = Reader(payload)
    settings = recipes.read_settings(reader)
    grid = reader.classes(context.height // 8, context.width // 8)
    classes = grid.reshape(-1)
    decoded = np.zeros((len(classes), 64), np.int32)
    for each in np.unique(classes):
        _read_class(reader, np.flatnonzero(classes == each), settings, decoded, context.max_threads)
    corrections.read(reader, decoded, classes)
    dc.read(reader, decoded, grid, settings.dc_step)
    reader.finish()
    blocks = dct.inverse(decoded.take(np.argsort(dct.ZIGZAG), axis=1), layout.FRACTION_BITS)
    return toolkit.from_blocks(blocks, 8, context.height, context.width)


def draw_tile(payload: bytes, context: Context) -> Array:
    """The pixels, tinted by their blocks' classes."""
    reader = Reader(payload)
    recipes.read_settings(reader)
    grid = reader.classes(context.height // 8, context.width // 8)
    return drawing.tint(decode_tile(payload, context), grid, 8)


def _read_class(
    reader: Reader, members: Array, settings: Settings, decoded: Array, max_threads: int | None
) -> None:
    plan = list(recipes.read_recipes(reader, settings, len(members)))
    books = toolkit.map_threads(
        lambda recipe: recipe.codebook(settings, len(members)), plan, max_threads
    )
    contexts = np.zeros(len(members), np.uint8)
    for recipe, book in zip(plan, books, strict=True):
        if settings.constrained:
            indices = reader.weighted(book.weights, contexts)
            contexts = recipes.next_contexts(contexts, indices)
        else:
            indices = reader.fixed(len(members), recipe.bits)
        index = layout.vector_index(members, recipe.places, settings.separation)
        decoded[index] = book.words[indices]
