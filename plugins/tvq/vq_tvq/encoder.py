"""Encodes the pixels of one tile."""

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import dct

from . import codebook_specs, corrections, dc, layout
from .allocation import BitAllocator, VectorCoding
from .layout import CLASSES, TVQHeader
from .options import TVQOptions, header_of
from .payload import TVQStreamWriter


def transform(pixels: Array) -> Array:
    """Return each block's int32 DCT coefficients, in zigzag order."""
    coefficients = dct.forward(toolkit.to_blocks(pixels, 8).astype(np.int16) - 128)
    coefficients *= layout.UNIT
    return np.rint(coefficients, out=coefficients).astype(np.int32).take(dct.ZIGZAG, axis=1)


def classify(coefficients: Array) -> Array:
    """Divide the blocks into equally populated classes, in order of rising AC energy."""
    energies = np.einsum("ij,ij->i", coefficients[:, 1:], coefficients[:, 1:], dtype=np.int64)
    classes = np.empty(len(energies), np.uint8)
    classes[np.argsort(energies, kind="stable")] = np.arange(len(classes)) * CLASSES // len(classes)
    return classes


def encode_tile(options: TVQOptions, pixels: Array, context: Context) -> bytes:
    """Return the payload for a tile of whole blocks."""
    header, coefficients = header_of(options), transform(pixels)
    classes = classify(coefficients)
    grid = classes.reshape(len(pixels) // 8, -1)
    groups = [np.flatnonzero(classes == each) for each in np.unique(classes)]
    class_choices = [
        _allocate_class(coefficients, members, header, options, context.max_threads)
        for members in groups
    ]
    writer, decoded = TVQStreamWriter(len(classes)), np.zeros_like(coefficients)
    codebook_specs.write_header(writer, header)
    writer.classes(grid)
    for members, choices in zip(groups, class_choices, strict=True):
        codebook_specs.write_specs(writer, [choice.spec for choice in choices])
        _write_indices(writer, choices, members, header, decoded)
    corrections.write(writer, coefficients, decoded, classes, header, options.corrections)
    dc.write(writer, coefficients[:, 0], decoded, grid, header.dc_step)
    return writer.finish()


def _allocate_class(
    coefficients: Array,
    members: Array,
    header: TVQHeader,
    options: TVQOptions,
    max_threads: int | None,
) -> list[VectorCoding]:
    trial = options.allocation != "variance"
    allocator = BitAllocator(coefficients, members, header, options.gaussians, trial)
    parts = toolkit.map_threads(allocator.choose, layout.VECTORS, max_threads)
    return [choice for part in parts for choice in part]


def _write_indices(
    writer: TVQStreamWriter,
    choices: list[VectorCoding],
    members: Array,
    header: TVQHeader,
    decoded: Array,
) -> None:
    contexts = np.zeros(len(members), np.uint8)
    for _, spec, book, indices in choices:
        if book is None or indices is None:
            continue
        if header.constrained:
            writer.weighted(indices, book.weights, contexts)
            contexts = codebook_specs.next_contexts(contexts, indices)
        else:
            writer.fixed(indices, spec.bits)
        index = layout.vector_index(members, spec.positions, header.separation)
        decoded[index] = book.words[indices]
