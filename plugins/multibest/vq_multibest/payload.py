"""A tile's payload, as docs/bitstreams/multibest.md specifies it."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, Model, toolkit

from . import means
from .description import PROJECTIONS, WEIGHTS, Description
from .model import read_codebooks
from .options import MAX_PIVOTS, MEANS


class Means(NamedTuple):
    """The block means as they are sent."""

    symbols: Array
    kind: str
    step: int


def write(description: Description, sent: Means, context: Context) -> bytes:
    """The payload."""
    splits, large, pivots, levels = description
    codebooks, writer = context.model.prepared(read_codebooks), toolkit.PayloadWriter(context)
    most = 1 + int(levels[1:].any(axis=1).sum())
    for number in (MEANS.index(sent.kind), sent.step, most):
        writer.number(number)
    toolkit.write_splits(writer, [splits])
    limit = means.changes(sent.kind, sent.step).shape[1]
    toolkit.write_numbers(writer, sent.symbols, limit, _mean_contexts(splits))
    large_contexts, small_contexts = _first_contexts(splits, sent.symbols)
    toolkit.write_numbers(writer, large, len(codebooks.large), large_contexts)
    toolkit.write_numbers(writer, pivots[0], len(codebooks.small), small_contexts)
    if most > 1:
        contrasts, paired = context.model.prepared(_contrasts)[pivots[0]], levels[1] != 0
        writer.symbols(levels[1] - PROJECTIONS.low, PROJECTIONS.size, contrasts)
        toolkit.write_numbers(writer, pivots[1, paired], len(codebooks.small))
    if most > 2:
        counts = np.count_nonzero(levels[2:], axis=0)
        writer.symbols(counts[paired], most - 1, contrasts[paired])
        places, contexts = _later_pivots(counts, contrasts)
        writer.symbols(levels[places] - WEIGHTS.low, WEIGHTS.size, contexts)
        toolkit.write_numbers(writer, pivots[places], len(codebooks.small))
    return writer.finish()


def read(payload: bytes, context: Context) -> tuple[Description, Means]:
    """What `write` wrote, with every index inside its codebook."""
    codebooks = context.model.prepared(read_codebooks)
    reader = toolkit.PayloadReader(payload, context)
    kind = MEANS[reader.number("the kind of means", 0, len(MEANS) - 1)]
    step, most = reader.number("the step", 1, 255), reader.number("the pivots", 1, MAX_PIVOTS)
    (splits,) = toolkit.read_splits(reader, context.height // 16, context.width // 16, 1)
    contexts, limit = _mean_contexts(splits), means.changes(kind, step).shape[1]
    symbols = toolkit.read_numbers(reader, len(contexts), limit, contexts)
    large_contexts, contexts = _first_contexts(splits, symbols)
    large = toolkit.read_numbers(reader, len(large_contexts), len(codebooks.large), large_contexts)
    pivots, levels = np.zeros((2, most, len(contexts)), np.int32)
    pivots[0] = toolkit.read_numbers(reader, len(contexts), len(codebooks.small), contexts)
    _read_further(reader, context.model, pivots, levels)
    reader.finish()
    return Description(splits, large, pivots, levels), Means(symbols, kind, step)


def _read_further(
    reader: toolkit.PayloadReader, model: Model, pivots: Array, levels: Array
) -> None:
    """Fill in every pivot but the first, and its level."""
    most, size = len(pivots), len(model.prepared(read_codebooks).small)
    if most > 1:
        contrasts = model.prepared(_contrasts)[pivots[0]]
        levels[1] = reader.symbols(len(contrasts), PROJECTIONS.size, contrasts) + PROJECTIONS.low
        paired = np.flatnonzero(levels[1])
        pivots[1, paired] = toolkit.read_numbers(reader, len(paired), size)
    if most > 2:
        counts = np.zeros(len(contrasts), np.int32)
        counts[paired] = reader.symbols(len(paired), most - 1, contrasts[paired])
        places, contexts = _later_pivots(counts, contrasts)
        levels[places] = found = reader.symbols(len(contexts), WEIGHTS.size, contexts) + WEIGHTS.low
        if not found.all():
            raise reader.damaged("a pivot has no weight")
        pivots[places] = toolkit.read_numbers(reader, len(contexts), size)


def _later_pivots(counts: Array, contrasts: Array) -> tuple[tuple[Array, Array], Array]:
    """The turn and block of each later pivot, block by block, and its weight's context."""
    blocks = np.repeat(np.arange(len(counts)), counts)
    turns = np.arange(len(blocks)) - (np.cumsum(counts) - counts)[blocks]
    return (turns + 2, blocks), contrasts[blocks] * 2 + (turns > 1)


def _mean_contexts(splits: Array) -> Array:
    """Whether a block is split, and whether none, one or more of its neighbours are."""
    grid = splits * np.uint8(3) + np.minimum(toolkit.count_neighbours(splits), 2)
    return toolkit.children(grid)[means.turns(splits)]


def _first_contexts(splits: Array, symbols: Array) -> tuple[Array, Array]:
    """For blocks of each size: one whose mean is a surprise is unlikely to be flat."""
    split = toolkit.children(splits)[means.turns(splits)]
    surprise = np.minimum(toolkit.octaves_of(symbols), 3)
    return surprise[~split], surprise[split]


def _contrasts(model: Model) -> Array:
    """For each 8×8 codeword, how many of three bounds its energy reaches."""
    energies = np.square(model.prepared(read_codebooks).small, dtype=np.int32).sum(axis=1)
    return np.digitize(energies, (1 << 11, 1 << 13, 1 << 15)).astype(np.int32)
