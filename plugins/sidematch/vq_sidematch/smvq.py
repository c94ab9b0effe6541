"""The codec `smvq`, which `docs/bitstreams/smvq.md` specifies.

Its kernels are imported on first use, so that listing codecs is quick.
"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import vqcore
from vqcore import Array, Context, Model, open_model, toolkit
from vqcore.toolkit import Shape, drawing

from . import layout, ranks
from .layout import RANK
from .options import SMVQOptions, pass_count

if TYPE_CHECKING:
    from .codebooks import PackedCodebooks

# One codebook for every 5 points of quality. Where a codebook repeats, only lambda changes.
_RUNGS = [Shape(8, 1024)] * 5 + [Shape(4, 256)] * 11
_RUNGS += [Shape(4, 1024), Shape(4, 4096), Shape(2, 512), Shape(2, 512)]
LADDER = toolkit.Ladder(_RUNGS, [Shape(4, 512)])
_QUALITIES = (0, 25, 80, 90, 100)
_RD_LAMBDAS = (6000, 180, 30, 8, 0.5)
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
        codebooks = LADDER.codebooks(context.model)
        shape = LADDER.choose(codebooks, options.quality, options.block_size, options.codebook_size)
        return toolkit.encode_tiles(partial(_encode_tile, shape, options), pixels, context)

    def decode(self, payload: bytes, context: Context) -> Array:
        return toolkit.decode_tiles(_decode_tile, payload, context)

    def decode_box(self, payload: bytes, context: Context, box: tuple[int, int, int, int]) -> Array:
        return toolkit.decode_tiles(_decode_tile, payload, context, box=box)

    def draw_payload(self, payload: bytes, context: Context) -> Array:
        return toolkit.decode_tiles(_draw_tile, payload, context, rgb=True)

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


def _packed_codebook(model: Model, shape: Shape, plain: bool) -> "PackedCodebooks":
    from . import codebooks

    if shape.block not in _SIDES:
        raise model.unfit(f"the side of a block must be 2, 4, 8 or 16, not {shape.block}")
    return codebooks.pack_codebooks(
        [codebooks.plain_codebook(LADDER.codebooks(model)[shape])], [plain]
    )


def _rd_lambda(options: SMVQOptions) -> float:
    """Return the Lagrange multiplier. It is 0 if a state size is given, as in the paper."""
    if options.state_size:
        return 0.0
    return float(np.exp(np.interp(options.quality, _QUALITIES, np.log(_RD_LAMBDAS))))


def _encode_tile(shape: Shape, options: SMVQOptions, pixels: Array, context: Context) -> bytes:
    from . import passes

    plain, state_size = options.match == "plain", min(options.state_size or shape.size, shape.size)
    packed = context.model.prepared(_packed_codebook, shape, plain)
    source = toolkit.whole_blocks(pixels, shape.block)
    nodes = layout.raster_nodes(source.shape[0], source.shape[1], shape.block)
    parameters = passes.SideMatchParameters(
        _rd_lambda(options), 0, (state_size,) * 4, pass_count(options.effort)
    )
    chosen = passes.run(source, packed, parameters, (nodes, np.zeros(len(nodes), np.int32))).choices
    writer = toolkit.PayloadWriter(context)
    for number in (*shape, 2 * state_size + plain):
        writer.number(number)
    ranks.write(writer, chosen[:, RANK], *_rank_coding(nodes, shape.size, state_size))
    return writer.finish()


class _SMVQSymbols(NamedTuple):
    """The contents of a tile's payload. `grid` holds each block's rank."""

    side: int
    packed: "PackedCodebooks"
    nodes: Array
    grid: Array


def _read(payload: bytes, context: Context) -> _SMVQSymbols:
    reader = toolkit.PayloadReader(payload, context)
    shape = LADDER.read_shape(reader, context.model)
    state_size, plain = divmod(reader.number("the state size", 2, 2 * shape.size + 1), 2)
    packed = context.model.prepared(_packed_codebook, shape, bool(plain))
    rows, columns = toolkit.block_grid(context.height, context.width, shape.block)
    nodes = layout.raster_nodes(rows * shape.block, columns * shape.block, shape.block)
    found = ranks.read(reader, *_rank_coding(nodes, shape.size, state_size))
    reader.finish()
    return _SMVQSymbols(shape.block, packed, nodes, found.reshape(rows, columns))


def _decode_tile(payload: bytes, context: Context) -> Array:
    from .decoder import reconstruct

    side, packed, nodes, grid = _read(payload, context)
    choices = np.zeros((len(nodes), 5), np.int32)
    choices[:, RANK] = grid.ravel()
    reconstruction = reconstruct(
        (grid.shape[0] * side, grid.shape[1] * side), nodes, choices, packed, 0
    )
    return reconstruction[: context.height, : context.width]


def _draw_tile(payload: bytes, context: Context) -> Array:
    """Draw each block in a hue for its rank's octave. Blocks of rank 0 stay grey."""
    content = _read(payload, context)
    labels = toolkit.octaves_of(content.grid) - 1
    return drawing.tint(_decode_tile(payload, context), labels, content.side)


def _rank_coding(nodes: Array, size: int, state_size: int) -> tuple[Array, Array]:
    """Return the limit and the context of each rank."""
    basic = nodes[:, layout.BASIC]
    return np.where(basic, size, state_size), basic
