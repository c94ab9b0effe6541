"""Gathers the statistics of coded images, which are summed across workers and rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Rect
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import model_arrays
from ..decode import loading
from ..decode.tile import TileSetup
from ..decode.workspace import WORKSPACES
from ..encode import tuning
from ..encode.image import TileEncoder
from ..encode.search_state import SEARCH_STATES
from ..rounding import ceil_div
from ..shapes import BlockShape
from . import replay

CROP = 512


class TrainingExample(NamedTuple):
    """A crop of at most `CROP` pixels a side, and the options to encode it with."""

    pixels: Array  # (height, width, bands)
    quality: float
    visual: bool
    effort: tuning.SearchEffort

    @property
    def bounds(self) -> Rect:
        return Rect(0, 0, *self.pixels.shape[:2])

    @property
    def regions(self) -> int:
        return math.prod(ceil_div(side, L.REGION) for side in self.pixels.shape[:2])

    def plan(self, model: Model) -> tuning.EncodingPlan:
        return tuning.plan(self.pixels, self.quality, self.visual, self.effort, model)

    def encoder(self, model: Model) -> TileEncoder:
        return TileEncoder(self.pixels, self.plan(model), model)


class CodedBlocks(NamedTuple):
    """The blocks of a batch that one codebook coded."""

    vectors: Array  # float32 (count, border + 2 * head): see `replay.ReplayLog`
    classes: Array
    positions: Array  # (tunes, classes, kept, 4): the counts of `replay.ReplayLog`


class BatchStatistics(NamedTuple):
    """The result of encoding a batch of examples. The arrays are those of `replay.ReplayLog`."""

    leaves: dict[BlockShape, CodedBlocks]
    nodes: Array
    magnitudes: Array
    endings: Array
    points: Array


def blocks_of(shape: BlockShape, batches: Sequence[BatchStatistics]) -> tuple[Array, Array]:
    """Return the vectors and the classes of one codebook's leaves in some batches."""
    vectors, classes, _ = zip(*(each.leaves[shape] for each in batches), strict=True)
    return np.concatenate(vectors), np.concatenate(classes)


@dataclass
class ClassMoments:
    """The weighted second moments of the blocks that one codebook coded, for each class."""

    weight: Array  # (classes)
    borders: Array  # (classes, border, border)
    heads: Array  # (classes, head, border)
    residuals: Array  # (classes, head, head)
    positions: Array

    @classmethod
    def empty(cls, codebook: model_arrays.ShapeCodebook) -> "ClassMoments":
        classes, head, border = codebook.predictors.shape
        sizes = ((), (border, border), (head, border), (head, head))
        weight, borders, heads, residuals = [np.zeros((classes, *size)) for size in sizes]
        return cls(weight, borders, heads, residuals, np.zeros(codebook.positions.shape))

    def add(self, vectors: Array, classes: Array) -> None:
        head, border = self.heads.shape[1:]
        # A block's bits grow with the logarithm of its energy, so energetic blocks get less weight.
        weights = 1 / (1 + np.square(vectors[:, -head:]).sum(axis=1) / (0.6 * head))
        vectors = vectors * np.sqrt(weights)[:, None]
        self.weight += np.bincount(classes, weights, len(self.weight))
        for class_index in np.unique(classes):
            own = vectors[classes == class_index]
            borders, heads, residuals = np.split(own, [border, border + head], 1)
            self.borders[class_index] += borders.T @ borders
            self.heads[class_index] += heads.T @ borders
            self.residuals[class_index] += residuals.T @ residuals


@dataclass
class ModelStatistics:
    """All the sums that `fit` needs."""

    codebooks: dict[BlockShape, ClassMoments]
    magnitudes: Array
    endings: Array
    points: Array

    @classmethod
    def empty(cls, source: model_arrays.ModelArrays) -> "ModelStatistics":
        codebooks = {shape: ClassMoments.empty(each) for shape, each in source.codebooks.items()}
        sizes = (L.MAGNITUDE_SHAPE, (*L.EOB_SHAPE, 2), (L.LEVEL_TABLES, L.POINTS, 2))
        return cls(codebooks, *map(np.zeros, sizes))

    def add(self, batches: Sequence[BatchStatistics]) -> None:
        """Add some batches. Adding several at once is faster than adding them one by one."""
        for shape, moments in self.codebooks.items():
            moments.add(*blocks_of(shape, batches))
        for batch in batches:
            self.add_counts(batch)

    def add_counts(self, batch: BatchStatistics) -> None:
        """Add only a batch's counts of levels, and not its moments."""
        for shape, moments in self.codebooks.items():
            moments.positions += batch.leaves[shape].positions
        self.magnitudes += batch.magnitudes.reshape(self.magnitudes.shape)
        self.endings += batch.endings.reshape(self.endings.shape)
        self.points += batch.points

    def apply_decay(self, decay: float) -> None:
        """Multiply every sum by `decay`, which is below one."""
        sums = [array for moments in self.codebooks.values() for array in vars(moments).values()]
        for array in (*sums, self.magnitudes, self.endings, self.points):
            array *= decay


def gather(model: Model, examples: Sequence[TrainingExample]) -> BatchStatistics:
    """Encode the examples with a model, and return their statistics."""
    tables, source = model.prepared(loading.load_tables), model.prepared(model_arrays.read)
    regions = max(example.regions for example in examples)
    log, nodes, vectors = replay.new_log(tables, regions), [], []
    for example in examples:
        log.sizes[:] = 0
        _code(model, example, log)
        nodes.append(log.nodes[: log.sizes[-1]].copy())
        vectors.append([row[:n].copy() for row, n in zip(log.vectors, log.sizes, strict=False)])
    all_nodes, leaves = np.concatenate(nodes), {}
    blocks = all_nodes[all_nodes[:, replay.MODE] == L.TRANSFORM][:, [replay.GROUP, replay.CLASS]]
    for shape, codebook in source.codebooks.items():
        numbers = [each.group for each in source.logits if each.landscape == shape]
        _, head, border = codebook.predictors.shape
        start = tables.groups[shape.group]["contexts_at"]
        positions = log.positions[start : start + codebook.positions.size]
        leaves[shape] = CodedBlocks(
            np.concatenate([each[n] for n in numbers for each in vectors]).reshape(
                -1, border + 2 * head
            ),
            np.concatenate([blocks[blocks[:, 0] == n, 1] for n in numbers]),
            positions.reshape(codebook.positions.shape).copy(),
        )
    return BatchStatistics(leaves, all_nodes, log.magnitudes, log.endings, log.points)


def _code(model: Model, example: TrainingExample, log: replay.ReplayLog) -> None:
    encoder, bounds = example.encoder(model), example.bounds
    setup = TileSetup(*bounds.shape, encoder.planes, encoder.plan.header)
    with WORKSPACES.borrowed() as space, SEARCH_STATES.borrowed() as search:
        coder = rc.decoder(encoder.encode(bounds, space.state, search))
        replay.replay_tile(encoder.tables, encoder.costs, space.state, search, setup, coder, log)
    rc.finish_decoding(coder)
