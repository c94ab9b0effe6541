"""The codec `smvq`. The README gives the payload's layout."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import vqcore
from vqcore import Array, Context, Model, open_model, toolkit
from vqcore.toolkit import Shape, drawing

from . import layout, streams
from .layout import RANK
from .options import SMVQOptions, passes

if TYPE_CHECKING:
    from .books import Shelf

# A rung for each 5 of quality. Within a codebook's rungs, the price of a bit gives the scale.
_RUNGS = [Shape(8, 1024)] * 5 + [Shape(4, 256)] * 11
_RUNGS += [Shape(4, 1024), Shape(4, 4096), Shape(2, 512), Shape(2, 512)]
LADDER = toolkit.Ladder(_RUNGS, [Shape(4, 512)])
_QUALITIES = (0, 25, 80, 90, 100)
_PRICES = (6000, 180, 30, 8, 0.5)
_SIDES = (2, 4, 8, 16)


class SMVQ(vqcore.Codec):
    """Side-match VQ on blocks of one size, with the plain or the smooth match.

    Section 3 of Yang and Tseng, "Image Coding by Using Smooth Side-Match Classified Vector
    Quantizer with Variable Block Size".
    """

    name = "smvq"
    entropy = "range"
    trainer = "lbg"
    models = Path(__file__).parent / "models"
    Options = SMVQOptions
    TrainOptions = toolkit.CodebookTrainOptions

    def default_model(self, options: SMVQOptions) -> Model:
        return open_model(self.models / "smvq.vqm")

    def encode(self, pixels: Array, options: SMVQOptions, context: Context) -> bytes:
        from . import encoder

        codebooks = LADDER.codebooks(context.model)
        shape = LADDER.choose(codebooks, options.quality, options.block_size, options.codebook_size)
        plain, state_size = (
            options.match == "plain",
            min(options.state_size or shape.size, shape.size),
        )
        shelf = context.model.prepared(_shelf, shape, plain)
        goal = encoder.Goal(_price(options), 0, (state_size,) * 4, passes(options.effort))
        source = toolkit.whole_blocks(pixels, shape.block)
        tiles, nodes = _layout(context, shape.block)

        def code(at: int) -> Array:
            plan = nodes[at], np.zeros(len(nodes[at]), np.int32)
            return encoder.code_tile(source[tiles[at].area], shelf, goal, plan).choices[:, RANK]

        ranks = np.concatenate(toolkit.map_threads(code, range(len(tiles)), context.max_threads))
        writer = toolkit.PayloadWriter(context)
        for number in (*shape, 2 * state_size + plain):
            writer.number(number)
        streams.write_ranks(writer, ranks, *_rank_coding(nodes, shape.size, state_size))
        return writer.finish()

    def decode(self, payload: bytes, context: Context) -> Array:
        from .decoder import decode_tile

        reader = toolkit.PayloadReader(payload, context)
        shape = LADDER.read_shape(reader, context.model)
        state_size, plain = divmod(reader.number("the state size", 2, 2 * shape.size + 1), 2)
        shelf = context.model.prepared(_shelf, shape, bool(plain))
        tiles, nodes = _layout(context, shape.block)
        ends = np.cumsum([len(each) for each in nodes])
        choices = np.zeros((ends[-1], 5), np.int32)
        choices[:, RANK] = streams.read_ranks(reader, *_rank_coding(nodes, shape.size, state_size))
        reader.finish()
        parts = np.split(choices, ends[:-1])
        canvas = np.empty(_padded_size(context, shape.block), np.uint8)

        def decode(at: int) -> None:
            size = tiles[at].height, tiles[at].width
            canvas[tiles[at].area] = decode_tile(size, nodes[at], parts[at], shelf, 0)

        toolkit.map_threads(decode, range(len(tiles)), context.max_threads)
        return canvas[: context.height, : context.width]

    def draw_model(self, model: Model) -> Array:
        return drawing.codebook_sheets(LADDER.codebooks(model))

    def train(
        self,
        pictures: vqcore.Pictures,
        options: toolkit.CodebookTrainOptions,
        training: vqcore.Training,
    ) -> Model:
        if options.block_size not in (None, *_SIDES):
            raise vqcore.OptionError(f"block_size must be 2, 4, 8 or 16, not {options.block_size}")
        return Model(self.name, LADDER.train(pictures, options, training))


def _shelf(model: Model, shape: Shape, plain: bool) -> "Shelf":
    from . import books

    if shape.block not in _SIDES:
        raise model.unfit(f"the side of a block must be 2, 4, 8 or 16, not {shape.block}")
    return books.shelve([books.plain_book(LADDER.codebooks(model)[shape])], [plain])


def _price(options: SMVQOptions) -> float:
    """Of a bit. With a state size, the paper's rule holds: the nearest codeword, at any price."""
    if options.state_size:
        return 0.0
    return float(np.exp(np.interp(options.quality, _QUALITIES, np.log(_PRICES))))


def _padded_size(context: Context, side: int) -> tuple[int, int]:
    rows, columns = toolkit.block_grid(context.height, context.width, side)
    return rows * side, columns * side


def _layout(context: Context, side: int) -> tuple[list[toolkit.Tile], list[Array]]:
    """The tiles, and the blocks of each."""
    tiles = toolkit.tiles(*_padded_size(context, side), layout.TILE, side)
    return tiles, [layout.raster_nodes(tile.height, tile.width, side) for tile in tiles]


def _rank_coding(nodes: list[Array], size: int, state_size: int) -> tuple[Array, Array]:
    """The limit and the context of each rank."""
    basic = np.concatenate([each[:, layout.BASIC] for each in nodes])
    return np.where(basic, size, state_size), basic
