"""What a batch of pictures says about a model. Statistics add up across workers and rounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Tile
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import parts
from ..decode import tables as decoder_tables
from ..decode.state import TileSetup
from ..decode.workspace import WORKSPACES
from ..encode import tuning
from ..encode.picture import TileEncoder
from ..encode.tables import SEARCHES
from . import replay

CROP = 512


class Example(NamedTuple):
    """A crop of at most `CROP` pixels each way, and how to code it."""

    pixels: Array  # (height, width, bands)
    quality: float
    visual: bool
    effort: int

    @property
    def bounds(self) -> Tile:
        return Tile(0, 0, *self.pixels.shape[:2])

    def encoder(self, model: Model) -> TileEncoder:
        plan = tuning.plan(self.pixels, self.quality, self.visual, self.effort, model)
        return TileEncoder(self.pixels, plan, model)


@dataclass
class Moments:
    """Weighted sums over the leaves of one group, for each class."""

    weight: Array  # (classes)
    borders: Array  # (classes, border, border)
    heads: Array  # (classes, head, border)
    residuals: Array  # (classes, head, head)
    positions: Array  # (tunes, classes, kept, 4): the counts of `replay.Log`

    @classmethod
    def empty(cls, group: parts.Group) -> "Moments":
        classes, head, border = group.predictors.shape
        shapes = ((), (border, border), (head, border), (head, head))
        weight, borders, heads, residuals = [np.zeros((classes, *shape)) for shape in shapes]
        return cls(weight, borders, heads, residuals, np.zeros(group.positions.shape))

    def add_leaves(self, vectors: Array, classes: Array) -> None:
        head, border = self.heads.shape[1:]
        vectors = vectors.reshape(len(classes), border + 2 * head)
        # A block's bits grow with the logarithm of its energy, so strong ones are weighted down.
        weights = 1 / (1 + np.square(vectors[:, -head:]).sum(axis=1) / (0.6 * head))
        vectors *= np.sqrt(weights)[:, None]
        self.weight += np.bincount(classes, weights, len(self.weight))
        for kind in np.unique(classes):
            around, heads, residuals = np.split(
                vectors[classes == kind], [border, border + head], 1
            )
            self.borders[kind] += around.T @ around
            self.heads[kind] += heads.T @ around
            self.residuals[kind] += residuals.T @ residuals


@dataclass
class Statistics:
    """All the sums that `fit` needs."""

    groups: list[Moments]
    magnitudes: Array
    endings: Array

    @classmethod
    def empty(cls, source: parts.Parts) -> "Statistics":
        groups = [Moments.empty(group) for group in source.groups]
        return cls(groups, np.zeros(L.MAGNITUDE_SHAPE), np.zeros((*L.ENDING_SHAPE, 2)))

    def arrays(self) -> list[Array]:
        """Return every sum, for adding or fading them in place."""
        sums = [array for group in self.groups for array in vars(group).values()]
        return [*sums, self.magnitudes, self.endings]


def gather(model: Model, examples: Sequence[Example]) -> tuple[Statistics, Array]:
    """Code the examples, and return their statistics and the rows of `replay.Log.nodes`."""
    tables = model.prepared(decoder_tables.prepare)
    found, log = Statistics.empty(model.prepared(parts.read)), replay.new_log(tables, CROP)
    nodes, vectors = [], []
    for example in examples:
        log.sizes[:] = 0
        _code(model, example, log)
        nodes.append(log.nodes[: log.sizes[-1]].copy())
        vectors.append(
            [row[:size].copy() for row, size in zip(log.vectors, log.sizes, strict=False)]
        )
    all_nodes = np.concatenate(nodes)
    leaves = all_nodes[all_nodes[:, replay.SPLIT] == 0]
    for number, moments in enumerate(found.groups):
        classes = leaves[leaves[:, replay.GROUP] == number, replay.CLASS]
        moments.add_leaves(np.concatenate([each[number] for each in vectors]), classes)
        start = tables.groups[number]["contexts_at"]
        moments.positions.flat[:] = log.positions[start : start + moments.positions.size]
    found.magnitudes.flat[:], found.endings.flat[:] = log.magnitudes, log.endings
    return found, all_nodes


def _code(model: Model, example: Example, log: replay.Log) -> None:
    encoder, bounds = example.encoder(model), example.bounds
    setup = TileSetup.of(bounds, encoder.planes, encoder.plan.settings)
    with WORKSPACES.borrowed() as space, SEARCHES.borrowed() as search:
        coder = rc.decoder(encoder.encode(bounds, space.state, search))
        replay.replay_tile(encoder.tables, encoder.costs, space.state, search, setup, coder, log)
    rc.finish_decoding(coder)
