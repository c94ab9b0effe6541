"""Decodes the payload of one tile, in integer arithmetic."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import dct, drawing

from . import codebook_specs, corrections, dc, layout
from .layout import TVQHeader
from .payload import TVQStreamReader


def decode_tile(payload: bytes, context: Context) -> Array:
    """Return the tile's pixels. A damaged payload raises `FormatError`."""
    reader = TVQStreamReader(payload)
    header = codebook_specs.read_header(reader)
    grid = reader.classes(context.height // 8, context.width // 8)
    classes = grid.reshape(-1)
    decoded = np.zeros((len(classes), 64), np.int32)
    for each in np.unique(classes):
        _read_class(reader, np.flatnonzero(classes == each), header, decoded, context.max_threads)
    corrections.read(reader, decoded, classes)
    dc.read(reader, decoded, grid, header.dc_step)
    reader.finish()
    blocks = dct.inverse(decoded.take(np.argsort(dct.ZIGZAG), axis=1), layout.FRACTION_BITS)
    return toolkit.from_blocks(blocks, 8, context.height, context.width)


def draw_tile(payload: bytes, context: Context) -> Array:
    """Draw the tile's pixels, with each block tinted by its class."""
    reader = TVQStreamReader(payload)
    codebook_specs.read_header(reader)
    grid = reader.classes(context.height // 8, context.width // 8)
    return drawing.tint(decode_tile(payload, context), grid, 8)


def _read_class(
    reader: TVQStreamReader,
    members: Array,
    header: TVQHeader,
    decoded: Array,
    max_threads: int | None,
) -> None:
    specs = list(codebook_specs.read_specs(reader, header, len(members)))
    books = toolkit.map_threads(
        lambda spec: spec.codebook(header, len(members)), specs, max_threads
    )
    contexts = np.zeros(len(members), np.uint8)
    for spec, book in zip(specs, books, strict=True):
        if header.constrained:
            indices = reader.weighted(book.weights, contexts)
            contexts = codebook_specs.next_contexts(contexts, indices)
        else:
            indices = reader.fixed(len(members), spec.bits)
        index = layout.vector_index(members, spec.positions, header.separation)
        decoded[index] = book.words[indices]
