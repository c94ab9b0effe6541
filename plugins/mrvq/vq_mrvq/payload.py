"""Writes and reads the payload of a tile, which `docs/bitstreams/mrvq.md` specifies."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, toolkit
from vqcore.toolkit import Shape

from .means import predict_means, restore_means
from .model import LADDER
from .options import MAX_MEAN_STEP


class MRVQHeader(NamedTuple):
    """The fields at the start of a tile's payload."""

    shape: Shape
    mean_step: int
    improved: bool

    @property
    def level_count(self) -> int:
        """The number of values that a quantized mean can have."""
        return 255 // self.mean_step + 1


class MRVQBlocks(NamedTuple):
    """The quantized blocks of one tile. All arrays are int32."""

    levels: Array
    """(rows, columns): each block's mean, in units of the quantizer step."""
    has_codeword: Array
    """(rows * columns): 1 where a block has a codeword."""
    indices: Array
    """The codeword index of each block that has one."""


def write(header: MRVQHeader, blocks: MRVQBlocks, context: Context) -> bytes:
    """Return the tile's payload."""
    writer = toolkit.PayloadWriter(context)
    for number in (*header.shape, header.mean_step * 2 + header.improved):
        writer.number(number)
    if header.improved:
        errors = predict_means(blocks.levels, header.level_count)
        writer.symbols(errors, header.level_count)
        writer.symbols(blocks.has_codeword, 2, _flag_contexts(errors))
    else:
        writer.symbols(blocks.levels, header.level_count)
    writer.symbols(blocks.indices, header.shape.size)
    return writer.finish()


def read(payload: bytes, context: Context) -> tuple[MRVQHeader, MRVQBlocks]:
    """Parse a tile's payload. A damaged payload raises `FormatError`."""
    reader = toolkit.PayloadReader(payload, context)
    shape = LADDER.read_shape(reader, context.model)
    step, improved = divmod(reader.number("the scheme", 2, 2 * MAX_MEAN_STEP + 1), 2)
    header = MRVQHeader(shape, step, bool(improved))
    rows, columns = toolkit.block_grid(context.height, context.width, shape.block)
    levels = reader.symbols(rows * columns, header.level_count).reshape(rows, columns)
    if header.improved:
        has_codeword = reader.symbols(levels.size, 2, _flag_contexts(levels))
        restore_means(levels, header.level_count)
    else:
        has_codeword = np.ones(levels.size, np.int32)
    indices = reader.symbols(int(has_codeword.sum()), header.shape.size)
    reader.finish()
    return header, MRVQBlocks(levels, has_codeword, indices)


def _flag_contexts(errors: Array) -> Array:
    """Return the flags' contexts. A badly predicted block is likely to need a codeword."""
    return np.minimum((errors + 1) >> 1, 15)
