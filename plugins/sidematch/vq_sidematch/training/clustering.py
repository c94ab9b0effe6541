"""The first codebooks of a model: blocks sorted by variance and class, and clustered by DCT."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import vqcore
from vqcore import Array, Progress, toolkit

from .. import layout
from ..books import PREDICTOR_BITS, Book, plain_book
from ..classifier import edge_features
from ..model import MAX_CLASSES, Design
from ..options import PAPER_THRESHOLDS, SideMatchTrainOptions
from .examples import Examples, gather, joined
from .moments import Moments

# The decoder's borders have about this much variance that the originals lack.
_CODING_NOISE = 25.0


class _Recipe(NamedTuple):
    """For each kind of leaf: its codebook's size, its highest frequency, and its most examples."""

    sizes: tuple[int, ...]
    reaches: tuple[int, ...]
    samples: tuple[int, ...]


_PAPER = _Recipe((68, 72, 78, 128), (8, 4, 2, 3), (100_000, 100_000, 100_000, 400_000))
_OPTIMIZED = _Recipe((1024, 2048, 128, 256), (8, 6, 6, 6), (120_000, 250_000, 60_000, 900_000))
# Choice by cost leaves far busier blocks whole than the paper's thresholds do.
_BUSIEST_WHOLE = (250.0, 1200.0)
_ENOUGH_PER_CODEWORD = 8


class Start(NamedTuple):
    """A first design, and for an optimized one the sums behind each level and the classes."""

    design: Design
    moments: list[Moments]


def start(
    pictures: vqcore.Pictures,
    options: SideMatchTrainOptions,
    training: vqcore.Training,
    progress: Progress,
) -> Start:
    """Cluster the pictures' blocks with the training's trainer."""
    paper = options.scheme == "paper"
    recipe = _PAPER if paper else _OPTIMIZED
    *low, edges = _collect(pictures, options, training, recipe)
    features = edge_features(edges.blocks)
    centres = _fit(features[:100_000], options.classes, options, training)
    if len(centres) > MAX_CLASSES:
        raise vqcore.OptionError(
            f"the trainer chose {len(centres)} edge classes, but a model holds {MAX_CLASSES}: "
            "raise cluster_weight or lower sets"
        )
    used, classes = np.unique(toolkit.assign(features, centres)[0], return_inverse=True)
    groups = [*low, *(edges.where(classes == number) for number in range(len(used)))]
    predictors = [None if paper else _predictor(each) for each in (*low[:2], joined(groups[2:]))]
    clusters = []
    for book, group in enumerate(groups):
        kind = min(book, layout.EDGE)
        size = recipe.sizes[kind]
        if not paper:
            size = min(size, -(-len(group.blocks) // _ENOUGH_PER_CODEWORD))
        blocks = _less_prediction(group, predictors[min(book, 2)])
        size = options.codebook_size or size
        clusters.append(_cluster(blocks, recipe.reaches[kind], size, options, training))
        progress((book + 1) / len(groups))
    if paper:
        return Start(_paper_design([words for words, _ in clusters], centres[used]), [])
    return _predictive_start(groups, clusters, centres[used])


def _collect(
    pictures: vqcore.Pictures,
    options: SideMatchTrainOptions,
    training: vqcore.Training,
    recipe: _Recipe,
) -> list[Examples]:
    """Examples of each kind in random order. A kind that no picture has gets any blocks."""
    quotas = [-(-count // len(pictures)) for count in recipe.samples]
    work = partial(_plane_examples, options.scheme == "paper", quotas)
    found = list(toolkit.map_planes(work, pictures, training, (options.seed, 0)))
    rng, kinds = np.random.default_rng(options.seed), []
    for parts, count in zip(zip(*found, strict=True), recipe.samples, strict=True):
        examples = joined([each for each, true in parts if true] or [each for each, _ in parts])
        kinds.append(examples.where(rng.permutation(len(examples.blocks))[:count]))
    return kinds


def _plane_examples(
    paper: bool, quotas: Sequence[int], plane: Array, rng: np.random.Generator
) -> list[tuple[Examples, bool]]:
    """For each kind, up to its quota of examples, and whether they truly are of that kind."""
    plane = toolkit.whole_blocks(plane if paper else toolkit.varied(plane, rng), 16)
    large, medium, small = toolkit.split_by_variance(plane, 16, PAPER_THRESHOLDS)
    whole = [~large, ~medium]
    if not paper:
        limits = zip(layout.SIDES, _BUSIEST_WHOLE, strict=False)
        whole = [~toolkit.split_by_variance(plane, side, [limit])[0] for side, limit in limits]
    grids = (whole[0], toolkit.children(large) & whole[1], toolkit.children(medium) & ~small, small)
    every, found = layout.tree_nodes(*plane.shape), []
    for side, grid, quota in zip((16, 8, 4, 4), grids, quotas, strict=True):
        nodes = every[every[:, layout.SIDE] == side]
        fitting = grid[nodes[:, layout.TOP] // side, nodes[:, layout.LEFT] // side]
        chosen = rng.permutation(np.flatnonzero(fitting) if fitting.any() else len(nodes))
        chosen = chosen[: quota if fitting.any() else min(quota, 256)]
        found.append((gather(plane, plane, nodes[chosen], side, not paper), bool(fitting.any())))
    return found


def _fit(
    vectors: Array, size: int, options: SideMatchTrainOptions, training: vqcore.Training
) -> Array:
    if options.cluster_weight is None:
        return training.trainer.fit(vectors, min(size, len(vectors)), seed=options.seed)
    choosing: dict[str, Any] = {"cluster_weight": options.cluster_weight}
    if options.sets is not None:
        choosing["sets"] = options.sets
    return training.trainer.fit(vectors, seed=options.seed, **choosing)


def _cluster(
    blocks: Array, reach: int, size: int, options: SideMatchTrainOptions, training: vqcore.Training
) -> tuple[Array, Array]:
    """Codewords clustered on truncated DCT coefficients, and each block's codeword."""
    side = round(blocks.shape[1] ** 0.5)
    # Offsets take care of the mean in an optimized model.
    frequencies = toolkit.low_frequencies(side, reach)[options.scheme != "paper" :]
    features = toolkit.to_features(blocks, frequencies)
    centres = _fit(features[: max(size, 512) * 48], size, options, training)
    return toolkit.from_features(centres, frequencies, side), toolkit.assign(features, centres)[0]


def _predictor(examples: Examples) -> Array | None:
    moments = Moments(1, examples.borders.shape[1] // 4)
    moments.add(examples, np.zeros(len(examples.blocks), np.intp))
    return moments.book(_CODING_NOISE).predictor


def _less_prediction(examples: Examples, predictor: Array | None) -> Array:
    if predictor is None:
        return examples.blocks
    return examples.blocks - examples.borders @ (predictor.T / np.float32(1 << PREDICTOR_BITS))


def _paper_design(codebooks: Sequence[Array], centres: Array) -> Design:
    levels = [*codebooks[:2], np.concatenate(codebooks[2:])]
    books = [plain_book(np.rint(words).clip(0, 255)) for words in levels]
    # With no gain, a class's rank is its number.
    zeros = np.zeros((len(centres), 16))
    classes = Book(zeros, zeros, zeros[:, 0], zeros[:, 0])
    return Design(books, np.array([len(words) for words in codebooks[2:]]), centres, classes)


def _predictive_start(
    groups: Sequence[Examples], clusters: Sequence[tuple[Array, Array]], centres: Array
) -> Start:
    sizes = np.array([len(words) for words, _ in clusters])
    cells = [members for _, members in clusters]
    small = [
        at + members for at, members in zip(np.cumsum([0, *sizes[2:-1]]), cells[2:], strict=True)
    ]
    classes = np.repeat(np.arange(len(centres)), [len(members) for members in cells[3:]])
    moments = [
        _moments(groups[0], cells[0], sizes[0]),
        _moments(groups[1], cells[1], sizes[1]),
        _moments(joined(groups[2:]), np.concatenate(small), sizes[2:].sum()),
        _moments(joined(groups[3:]), classes, len(centres)),
    ]
    *levels, ranking = (each.book(_CODING_NOISE) for each in moments)
    return Start(Design(levels, sizes[2:], centres, ranking._replace(predictor=None)), moments)


def _moments(examples: Examples, words: Array, size: int) -> Moments:
    """Twice over, since mismatches are measured from the mean borders."""
    first, second = (Moments(size, examples.borders.shape[1] // 4) for _ in range(2))
    first.add(examples, words)
    second.add(examples, words, first.book(_CODING_NOISE).borders)
    return second
