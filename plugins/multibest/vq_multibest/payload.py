"""Writes and reads the payload of a tile, which `docs/bitstreams/multibest.md` specifies."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, Model, toolkit

from . import means
from .blocks import PROJECTIONS, WEIGHTS, MultiBestBlocks
from .model import read_codebooks
from .options import MAX_PIVOTS, MEANS


class CodedMeans(NamedTuple):
    """The symbols of the block means, and the kind and step of their quantizer."""

    symbols: Array
    kind: str
    step: int


def write(coded: MultiBestBlocks, coded_means: CodedMeans, context: Context) -> bytes:
    """Return the tile's payload."""
    splits, large, pivots, levels = coded
    codebooks, writer = context.model.prepared(read_codebooks), toolkit.PayloadWriter(context)
    max_pivots = 1 + int(levels[1:].any(axis=1).sum())
    for number in (MEANS.index(coded_means.kind), coded_means.step, max_pivots):
        writer.number(number)
    toolkit.write_splits(writer, [splits])
    limit = means.symbol_values(coded_means.kind, coded_means.step).shape[1]
    toolkit.write_numbers(writer, coded_means.symbols, limit, _mean_contexts(splits))
    large_contexts, small_contexts = _first_index_contexts(splits, coded_means.symbols)
    toolkit.write_numbers(writer, large, len(codebooks.large), large_contexts)
    toolkit.write_numbers(writer, pivots[0], len(codebooks.small), small_contexts)
    if max_pivots > 1:
        contrasts, paired = context.model.prepared(_contrasts)[pivots[0]], levels[1] != 0
        writer.symbols(levels[1] - PROJECTIONS.low, PROJECTIONS.size, contrasts)
        toolkit.write_numbers(writer, pivots[1, paired], len(codebooks.small))
    if max_pivots > 2:
        counts = np.count_nonzero(levels[2:], axis=0)
        writer.symbols(counts[paired], max_pivots - 1, contrasts[paired])
        places, contexts = _later_pivots(counts, contrasts)
        writer.symbols(levels[places] - WEIGHTS.low, WEIGHTS.size, contexts)
        toolkit.write_numbers(writer, pivots[places], len(codebooks.small))
    return writer.finish()


def read(payload: bytes, context: Context) -> tuple[MultiBestBlocks, CodedMeans]:
    """Parse a tile's payload. Every index in the result lies inside its codebook."""
    codebooks = context.model.prepared(read_codebooks)
    reader = toolkit.PayloadReader(payload, context)
    kind = MEANS[reader.number("the kind of means", 0, len(MEANS) - 1)]
    step, max_pivots = reader.number("the step", 1, 255), reader.number("the pivots", 1, MAX_PIVOTS)
    (splits,) = toolkit.read_splits(reader, context.height // 16, context.width // 16, 1)
    contexts, limit = _mean_contexts(splits), means.symbol_values(kind, step).shape[1]
    symbols = toolkit.read_numbers(reader, len(contexts), limit, contexts)
    large_contexts, contexts = _first_index_contexts(splits, symbols)
    large = toolkit.read_numbers(reader, len(large_contexts), len(codebooks.large), large_contexts)
    pivots, levels = np.zeros((2, max_pivots, len(contexts)), np.int32)
    pivots[0] = toolkit.read_numbers(reader, len(contexts), len(codebooks.small), contexts)
    _read_extra_pivots(reader, context.model, pivots, levels)
    reader.finish()
    return MultiBestBlocks(splits, large, pivots, levels), CodedMeans(symbols, kind, step)


def _read_extra_pivots(
    reader: toolkit.PayloadReader, model: Model, pivots: Array, levels: Array
) -> None:
    """Fill in the second and later pivots, and their levels."""
    max_pivots, size = len(pivots), len(model.prepared(read_codebooks).small)
    if max_pivots > 1:
        contrasts = model.prepared(_contrasts)[pivots[0]]
        levels[1] = reader.symbols(len(contrasts), PROJECTIONS.size, contrasts) + PROJECTIONS.low
        paired = np.flatnonzero(levels[1])
        pivots[1, paired] = toolkit.read_numbers(reader, len(paired), size)
    if max_pivots > 2:
        counts = np.zeros(len(contrasts), np.int32)
        counts[paired] = reader.symbols(len(paired), max_pivots - 1, contrasts[paired])
        places, contexts = _later_pivots(counts, contrasts)
        levels[places] = found = reader.symbols(len(contexts), WEIGHTS.size, contexts) + WEIGHTS.low
        if not found.all():
            raise reader.damaged("a pivot has no weight")
        pivots[places] = toolkit.read_numbers(reader, len(contexts), size)


def _later_pivots(counts: Array, contrasts: Array) -> tuple[tuple[Array, Array], Array]:
    """Locate the third and later pivots, block by block, and return their weights' contexts.

    The locations are the rows and columns of `MultiBestBlocks.pivots`.
    """
    blocks = np.repeat(np.arange(len(counts)), counts)
    positions = np.arange(len(blocks)) - (np.cumsum(counts) - counts)[blocks]
    return (positions + 2, blocks), contrasts[blocks] * 2 + (positions > 1)


def _mean_contexts(splits: Array) -> Array:
    """Return each mean's context: whether its block is split, and how many neighbours are."""
    grid = splits * np.uint8(3) + np.minimum(toolkit.count_neighbours(splits), 2)
    return toolkit.children(grid)[means.coded_cells(splits)]


def _first_index_contexts(splits: Array, symbols: Array) -> tuple[Array, Array]:
    """Return the contexts of the first indices of 16×16 blocks and of 8×8 blocks.

    A block whose mean was badly predicted is unlikely to be flat.
    """
    split = toolkit.children(splits)[means.coded_cells(splits)]
    error_classes = np.minimum(toolkit.octaves_of(symbols), 3)
    return error_classes[~split], error_classes[split]


def _contrasts(model: Model) -> Array:
    """Return each 8×8 codeword's contrast: how many of three thresholds its energy reaches."""
    energies = np.square(model.prepared(read_codebooks).small, dtype=np.int32).sum(axis=1)
    return np.digitize(energies, (1 << 11, 1 << 13, 1 << 15)).astype(np.int32)
