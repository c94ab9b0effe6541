"""Writes and reads the payload of a tile, which `docs/bitstreams/mrvq.md` specifies."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import Shape

from .means import predict_means, restore_means
from .model import LADDER
from .options import MAX_MEAN_STEP


class Settings(NamedTuple):
    """The settings of a payload."""

    shape: Shape
    mean_step: int
    improved: bool

    @property
    def level_count(self) -> int:
        """How many values a mean can have."""
        return 255 // self.mean_step + 1


class Blocks(NamedTuple):
    """The blocks of one tile, as int32."""

    levels: Array
    """(rows, columns): each mean, in steps."""
    coded: Array
    """(rows * columns): 1 where a block has a codeword."""
    indices: Array
    """The codewords of those blocks."""


def write(settings: Settings, blocks: Blocks, context: Context) -> bytes:
    """The payload."""
    writer = toolkit.PayloadWriter(context)
    for number in (*settings.shape, settings.mean_step * 2 + settings.improved):
        writer.number(number)
    if settings.improved:
        misses = predict_means(blocks.levels, settings.level_count)
        writer.symbols(misses, settings.level_count)
        writer.symbols(blocks.coded, 2, _flag_contexts(misses))
    else:
        writer.symbols(blocks.levels, settings.level_count)
    writer.symbols(blocks.indices, settings.shape.size)
    return writer.finish()


def read(payload: bytes, context: Context) -> tuple[Settings, Blocks]:
    """What `write` wrote."""
    reader = toolkit.PayloadReader(payload, context)
    shape = LADDER.read_shape(reader, context.model)
    step, improved = divmod(reader.number("the scheme", 2, 2 * MAX_MEAN_STEP + 1), 2)
    settings = Settings(shape, step, bool(improved))
    rows, columns = toolkit.block_grid(context.height, context.width, shape.block)
    levels = reader.symbols(rows * columns, settings.level_count).reshape(rows, columns)
    if settings.improved:
        coded = reader.symbols(levels.size, 2, _flag_contexts(levels))
        restore_means(levels, settings.level_count)
    else:
        coded = np.ones(levels.size, np.int32)
    indices = reader.symbols(int(coded.sum()), settings.shape.size)
    reader.finish()
    return settings, Blocks(levels, coded, indices)


def _flag_contexts(misses: Array) -> Array:
    """A block whose mean was badly predicted is likely to need a codeword."""
    return np.minimum((misses + 1) >> 1, 15)
