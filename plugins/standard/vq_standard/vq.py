"""The codec `vq`: each block becomes the index of its nearest codeword.

`docs/bitstreams/vq.md` gives the payload.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import vqcore
from vqcore import Array, CodewordPrices, Context, Model, option, toolkit
from vqcore.toolkit import Shape, drawing

from .ecvq import MAX_PENALTY

# The codebook shapes that `quality` selects from, in order of increasing rate and quality.
LADDER = toolkit.Ladder(
    [
        *(Shape(8, 1 << bits) for bits in (3, 4, 5, 6, 7, 8, 10)),
        *(Shape(4, 1 << bits) for bits in range(6, 13)),
        *(Shape(2, 1 << bits) for bits in (6, 8, 10, 12)),
    ],
    extras=(Shape(block, 1 << bits) for block in (2, 4, 8) for bits in range(1, 11)),
)
# Tiles are large because the entropy coder's adaptation restarts in each one.
_TILE = 2048
_MIN_BLOCKS_PER_CODEWORD = 16
_CONTEXT_SHIFT = 4
_MAX_BLOCK = 16
_MAX_CODEWORDS = 1 << 14
_DEFAULT_BLOCK = 4
_COUNTING_TIME_FRACTION = 0.3
_CountNames = tuple[str | None, str | None]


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
    penalty: float | None = option(
        None,
        "The price of a bit, for a codebook with probabilities; the trainer's if not set.",
        low=0,
        high=MAX_PENALTY,
    )


class VQTrainOptions(toolkit.CodebookTrainOptions):
    counts: bool = option(True, "Store how often each codeword is used, for the entropy coder.")


class VQ(vqcore.Codec):
    """Plain vector quantization of square blocks."""

    name = "vq"
    version = 2
    entropy = "range"
    trainer = "lbg"
    models = vqcore.ModelFolder(__file__)
    Options = VQOptions
    TrainOptions = VQTrainOptions

    def default_model(self, options: VQOptions) -> Model | None:
        return None if options.trainer else super().default_model(options)

    def version_for(self, options: VQOptions, model: Model | None) -> int:
        """Choose version 1, unless the model holds more than codebooks."""
        return 2 if model and len(model.arrays) > len(LADDER.codebooks(model)) else 1

    def encode(self, pixels: Array, options: VQOptions, context: Context) -> bytes:
        if options.trainer is not None and context.given_model is not None:
            raise vqcore.OptionError("give model= or trainer=, not both: each is a codebook")
        return toolkit.encode_tiles(partial(_encode_tile, options), pixels, context, side=_TILE)

    def decode(self, payload: bytes, context: Context) -> Array:
        return toolkit.decode_tiles(_decode_tile, payload, context, side=_TILE)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return toolkit.decode_tiles(_decode_tile, payload, context, side=_TILE, box=box)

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
        # A caller may pass plain `CodebookTrainOptions`, which have no `counts`.
        if not getattr(options, "counts", False):
            return Model(self.name, LADDER.train(pictures, options, training, prices=True))
        first = 1 - _COUNTING_TIME_FRACTION
        fitting = replace(training, progress=lambda done: training.progress(done * first))
        model = Model(self.name, LADDER.train(pictures, options, fitting, prices=True))
        return toolkit.learn_counts(
            self,
            model,
            pictures,
            [{"block_size": block, "codebook_size": n} for block, n in LADDER.codebooks(model)],
            seed=options.seed,
            progress=lambda done: training.progress(first + done * (1 - first)),
        )


def _encode_tile(options: VQOptions, pixels: Array, context: Context) -> bytes:
    if options.trainer is None:
        codebooks = LADDER.codebooks(context.model)
        shape = LADDER.choose(codebooks, options.quality, options.block_size, options.codebook_size)
        codebook, prices = codebooks[shape], LADDER.prices(context.model, shape)
        if prices is not None:
            factor = _penalty_factor(codebooks, shape, options)
            prices = prices._replace(penalty=prices.penalty * factor)
    else:
        shape, codebook, prices = _train_embedded_codebook(pixels, options, options.trainer)
    writer = toolkit.PayloadWriter(context)
    writer.number(shape.block)
    writer.number(shape.size)
    if options.trainer is not None:
        writer.raw(codebook.tobytes())
    blocks, costs = toolkit.to_blocks(pixels, shape.block), _costs(prices, options.penalty)
    indices = toolkit.nearest(blocks, codebook, context.max_threads, penalties=costs)
    grid = indices.reshape(toolkit.block_grid(context.height, context.width, shape.block))
    _write_indices(writer, grid, codebook, _count_names(shape, context))
    return writer.finish()


def _penalty_factor(available: Collection[Shape], shape: Shape, options: VQOptions) -> float:
    """Return the factor by which the model's rate penalty is multiplied.

    The factor is 1, except for the largest codebook of each block size, where it falls to 0 as the
    quality rises. The next rung has smaller blocks and costs far more bytes, so removing the
    penalty is the cheaper way to gain fidelity.
    """
    rungs = [rung for rung in LADDER.rungs if rung in available]
    if options.block_size or options.codebook_size or len(rungs) < 2:
        return 1
    if shape != max(rung for rung in rungs if rung.block == shape.block):
        return 1
    return rungs.index(shape) + 1 - options.quality / 100 * len(rungs)


def _costs(prices: CodewordPrices | None, penalty: float | None) -> Array | None:
    if prices is None and penalty:
        raise vqcore.OptionError(
            "penalty needs a codebook with probabilities: train one with the trainer 'ecvq'"
        )
    if prices is None:
        return None
    return (prices if penalty is None else prices._replace(penalty=penalty)).costs()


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
    grid = _read_indices(reader, (rows, columns), codebook, _count_names(shape, context))
    reader.finish()
    return shape, codebook, grid


def _embedded_shape(pixels: Array, options: VQOptions) -> Shape:
    block, size = options.block_size, options.codebook_size
    if size is None:
        shapes = (
            LADDER.shapes if block is None else [Shape(block, 1 << bits) for bits in range(1, 13)]
        )
        block, size = LADDER.choose(shapes, options.quality, block, None)
        # The codebook is stored in the file, so keep it small relative to the image.
        size = min(size, max(pixels.size // block**2 // _MIN_BLOCKS_PER_CODEWORD, 2))
    return Shape(block or _DEFAULT_BLOCK, size)


def _train_embedded_codebook(
    pixels: Array, options: VQOptions, name: str
) -> tuple[Shape, Array, CodewordPrices | None]:
    trainer, (block, size) = vqcore.trainers()[name], _embedded_shape(pixels, options)
    blocks, settings = toolkit.to_blocks(pixels, block), dict[str, Any](seed=0)
    if options.penalty is not None and "penalty" in trainer.Options.fields():
        settings["penalty"] = options.penalty
    codebook = LADDER.rounded(trainer.fit(blocks, min(size, len(blocks)), **settings))
    if prices := trainer.fit_probabilities(blocks, codebook, **settings):
        # The codebook is stored in the file, so drop the unused codewords.
        used = prices.probabilities > 0
        codebook, prices = codebook[used], prices._replace(probabilities=prices.probabilities[used])
    return Shape(block, len(codebook)), codebook, prices


def _count_names(shape: Shape, context: Context) -> _CountNames:
    """Return the names of the model's counts for even and odd rows. Version 1 uses no counts."""
    if context.version == 1:
        return None, None
    return f"{shape.block}/{shape.size}/even", f"{shape.block}/{shape.size}/odd"


def _write_indices(
    writer: toolkit.PayloadWriter, grid: Array, codebook: Array, counts: _CountNames
) -> None:
    """Write the even rows first, so that they can be the context of the odd rows between them."""
    even, odd = counts
    writer.symbols(grid[::2], len(codebook), counts=even)
    writer.symbols(grid[1::2], len(codebook), _odd_row_contexts(grid, codebook), counts=odd)


def _read_indices(
    reader: toolkit.PayloadReader, size: tuple[int, int], codebook: Array, counts: _CountNames
) -> Array:
    (even, odd), columns = counts, size[1]
    grid, alphabet = np.empty(size, np.int32), len(codebook)
    grid[::2] = reader.symbols(grid[::2].size, alphabet, counts=even).reshape(-1, columns)
    contexts = _odd_row_contexts(grid, codebook)
    grid[1::2] = reader.symbols(contexts.size, alphabet, contexts, counts=odd).reshape(-1, columns)
    return grid


def _odd_row_contexts(grid: Array, codebook: Array) -> Array:
    """Quantize the brightness of the blocks above and below each odd-row block to 32 levels."""
    brightness = (codebook.sum(axis=1, dtype=np.int32) // codebook.shape[1]).take(grid[::2])
    below = np.concatenate([brightness[1:], brightness[-1:]])
    contexts: Array = (brightness + below)[: len(grid) // 2] >> _CONTEXT_SHIFT
    return contexts
