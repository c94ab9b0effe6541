"""The codec `vq`: each block becomes the index of its nearest codeword.

`docs/bitstreams/vq.md` gives the payload.
"""

from functools import partial
from pathlib import Path

import numpy as np

import vqcore
from vqcore import Array, Context, Model, option, toolkit
from vqcore.toolkit import Shape, drawing

# Each rung is larger and better than the one before.
LADDER = toolkit.Ladder(
    [
        *(Shape(8, 1 << bits) for bits in (3, 4, 5, 6, 7, 8, 10)),
        *(Shape(4, 1 << bits) for bits in range(6, 13)),
        *(Shape(2, 1 << bits) for bits in (6, 8, 10, 12)),
    ],
    extras=(Shape(block, 1 << bits) for block in (2, 4, 8) for bits in range(1, 11)),
)
# Large, since the entropy coder learns anew in each tile.
_TILE = 2048
_OWN_CODEBOOK_SHARE = 16
_CONTEXT_SHIFT = 4
_MAX_BLOCK = 16
_MAX_CODEWORDS = 1 << 14
_DEFAULT_BLOCK = 4


class VQOptions(vqcore.PlaneOptions):
    block_size: int | None = option(
        None, "The side of a block; by quality if not set.", low=1, high=_MAX_BLOCK
    )
    codebook_size: int | None = option(
        None, "The number of codewords; by quality if not set.", low=1, high=_MAX_CODEWORDS
    )
    trainer: str | None = option(
        None, "Train the codebook on the picture itself with this trainer, and put it in the file."
    )


class VQ(vqcore.Codec):
    """Plain vector quantization of square blocks."""

    name = "vq"
    entropy = "range"
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = VQOptions
    TrainOptions = toolkit.CodebookTrainOptions

    def default_model(self, options: VQOptions) -> Model | None:
        return None if options.trainer else super().default_model(options)

    def encode(self, pixels: Array, options: VQOptions, context: Context) -> bytes:
        if options.trainer is not None and context.given_model is not None:
            raise vqcore.OptionError("give model= or trainer=, not both: each is a codebook")
        return toolkit.encode_tiles(partial(_encode_tile, options), pixels, context, side=_TILE)

    def decode(self, payload: bytes, context: Context) -> Array:
        return toolkit.decode_tiles(_decode_tile, payload, context, side=_TILE)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        """Draw each block in the hue of its codeword."""
        return toolkit.decode_tiles(_draw_tile, payload, context, side=_TILE, rgb=True)

    def draw_model(self, model: Model) -> Array:
        return drawing.codebook_sheets(LADDER.codebooks(model))

    def train(
        self,
        pictures: vqcore.PictureSet,
        options: toolkit.CodebookTrainOptions,
        training: vqcore.Training,
    ) -> Model:
        return Model(self.name, LADDER.train(pictures, options, training))


def _encode_tile(options: VQOptions, pixels: Array, context: Context) -> bytes:
    if options.trainer is None:
        codebooks = LADDER.codebooks(context.model)
        shape = LADDER.choose(codebooks, options.quality, options.block_size, options.codebook_size)
        codebook = codebooks[shape]
    else:
        shape, codebook = _own_codebook(pixels, options, options.trainer)
    writer = toolkit.PayloadWriter(context)
    writer.number(shape.block)
    writer.number(shape.size)
    if options.trainer is not None:
        writer.raw(codebook.tobytes())
    indices = toolkit.nearest(toolkit.to_blocks(pixels, shape.block), codebook, context.max_threads)
    grid = indices.reshape(toolkit.block_grid(context.height, context.width, shape.block))
    _write_indices(writer, grid, codebook)
    return writer.finish()


def _decode_tile(payload: bytes, context: Context) -> Array:
    shape, codebook, grid = _read(payload, context)
    blocks = codebook.take(grid.reshape(-1), axis=0)
    return toolkit.from_blocks(blocks, shape.block, context.height, context.width)


def _draw_tile(payload: bytes, context: Context) -> Array:
    shape, _, grid = _read(payload, context)
    return drawing.tint(_decode_tile(payload, context), grid, shape.block)


def _read(payload: bytes, context: Context) -> tuple[Shape, Array, Array]:
    """Return the codebook's shape, the codebook, and the grid of indices."""
    reader = toolkit.PayloadReader(payload, context)
    if context.given_model is None:
        block = reader.number("block_size", 1, _MAX_BLOCK)
        shape = Shape(block, reader.number("codebook_size", 1, _MAX_CODEWORDS))
        codebook = np.frombuffer(reader.take(shape.size * block**2), np.uint8).reshape(-1, block**2)
    else:
        shape = LADDER.read_shape(reader, context.model)
        codebook = LADDER.codebooks(context.model)[shape]
    rows, columns = toolkit.block_grid(context.height, context.width, shape.block)
    grid = _read_indices(reader, rows, columns, codebook)
    reader.finish()
    return shape, codebook, grid


def _own_codebook(pixels: Array, options: VQOptions, trainer: str) -> tuple[Shape, Array]:
    block, size = options.block_size, options.codebook_size
    if size is None:
        shapes = (
            LADDER.shapes if block is None else [Shape(block, 1 << bits) for bits in range(1, 13)]
        )
        block, size = LADDER.choose(shapes, options.quality, block, None)
        # A codebook that the file pays for should be small beside the picture.
        size = min(size, max(pixels.size // block**2 // _OWN_CODEBOOK_SHARE, 2))
    block = block or _DEFAULT_BLOCK
    blocks = toolkit.to_blocks(pixels, block)
    codebook = vqcore.trainers()[trainer].fit(blocks, min(size, len(blocks)), seed=0)
    return Shape(block, len(codebook)), LADDER.rounded(codebook)


def _write_indices(writer: toolkit.PayloadWriter, grid: Array, codebook: Array) -> None:
    """Write the even rows first, so that they can be the context of the odd rows between them."""
    writer.symbols(grid[::2], len(codebook))
    writer.symbols(grid[1::2], len(codebook), _odd_row_contexts(grid, codebook))


def _read_indices(reader: toolkit.PayloadReader, rows: int, columns: int, codebook: Array) -> Array:
    grid = np.empty((rows, columns), np.int32)
    grid[::2] = reader.symbols(grid[::2].size, len(codebook)).reshape(-1, columns)
    contexts = _odd_row_contexts(grid, codebook)
    grid[1::2] = reader.symbols(contexts.size, len(codebook), contexts).reshape(-1, columns)
    return grid


def _odd_row_contexts(grid: Array, codebook: Array) -> Array:
    """Quantize the brightness of the blocks above and below each odd-row block to 32 levels."""
    brightness = (codebook.sum(axis=1, dtype=np.int32) // codebook.shape[1]).take(grid[::2])
    below = np.concatenate([brightness[1:], brightness[-1:]])
    contexts: Array = (brightness + below)[: len(grid) // 2] >> _CONTEXT_SHIFT
    return contexts
