"""A tile's pixels to its payload."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import dct

from . import corrections, dc, layout, recipes
from .allocation import Allocator, Choice
from .layout import CLASSES, Settings
from .options import TVQOptions, settings_of
from .payload import Writer


def transform(pixels: Array) -> Array:
    """Each block's int32 coefficients, in zigzag order."""
    coefficients = dct.forward(toolkit.to_blocks(pixels, 8).astype(np.int16) - 128)
    coefficients *= layout.UNIT
    return np.rint(coefficients, out=coefficients).astype(np.int32).take(dct.ZIGZAG, axis=1)


def classify(coefficients: Array) -> Array:
    """Equally populated classes, from the quietest blocks to the busiest."""
    energies = np.einsum("ij,ij->i", coefficients[:, 1:], coefficients[:, 1:], dtype=np.int64)
    classes = np.empty(len(energies), np.uint8)
    classes[np.argsort(energies, kind="stable")] = np.arange(len(classes)) * CLASSES // len(classes)
    return classes


def encode_tile(options: TVQOptions, pixels: Array, context: Context) -> bytes:
    """The payload for a tile of whole blocks."""
    settings, coefficients = settings_of(options), transform(pixels)
    classes = classify(coefficients)
    grid = classes.reshape(len(pixels) // 8, -1)
    groups = [np.flatnonzero(classes == each) for each in np.unique(classes)]
    plans = [
        _plan(coefficients, members, settings, options, context.max_threads) for members in groups
    ]
    writer, decoded = Writer(len(classes)), np.zeros_like(coefficients)
    recipes.write_settings(writer, settings)
    writer.classes(grid)
    for members, plan in zip(groups, plans, strict=True):
        recipes.write_recipes(writer, [choice.recipe for choice in plan])
        _write_indices(writer, plan, members, settings, decoded)
    corrections.write(writer, coefficients, decoded, classes, settings, options.corrections)
    dc.write(writer, coefficients[:, 0], decoded, grid, settings.dc_step)
    return writer.finish()


def _plan(
    coefficients: Array,
    members: Array,
    settings: Settings,
    options: TVQOptions,
    max_threads: int | None,
) -> list[Choice]:
    trial = options.allocation != "variance"
    allocator = Allocator(coefficients, members, settings, options.gaussians, trial)
    parts = toolkit.map_threads(allocator.choose, layout.VECTORS, max_threads)
    return [choice for part in parts for choice in part]


def _write_indices(
    writer: Writer, plan: list[Choice], members: Array, settings: Settings, decoded: Array
) -> None:
    contexts = np.zeros(len(members), np.uint8)
    for _, recipe, book, indices in plan:
        if book is None or indices is None:
            continue
        if settings.constrained:
            writer.weighted(indices, book.weights, contexts)
            contexts = recipes.next_contexts(contexts, indices)
        else:
            writer.fixed(indices, recipe.bits)
        index = layout.vector_index(members, recipe.places, settings.separation)
        decoded[index] = book.words[indices]
