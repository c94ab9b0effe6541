"""Builds a model's initial codebooks: classifies blocks, and clusters their DCT coefficients."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import vqcore
from vqcore import Array, Progress, toolkit

from .. import layout
from ..classifier import edge_features
from ..codebooks import PREDICTOR_BITS, Supercodebook, plain_codebook
from ..model import MAX_CLASSES, SideMatchCodebooks
from ..options import PAPER_THRESHOLDS, SideMatchTrainOptions
from .examples import BorderedBlocks, gather, joined
from .statistics import CodewordStatistics

# The approximate variance of the coding noise in decoded borders, which the originals lack.
_CODING_NOISE = 25.0


class _ClusteringLimits(NamedTuple):
    """For each kind of leaf: the codebook size, the highest frequency and the sample size."""

    sizes: tuple[int, ...]
    max_frequencies: tuple[int, ...]
    samples: tuple[int, ...]


_PAPER = _ClusteringLimits((68, 72, 78, 128), (8, 4, 2, 3), (100_000, 100_000, 100_000, 400_000))
_OPTIMIZED = _ClusteringLimits(
    (1024, 2048, 128, 256), (8, 6, 6, 6), (120_000, 250_000, 60_000, 900_000)
)
# The variance limits for unsplit 16×16 and 8×8 training blocks. Rate-distortion splitting leaves
# far more detailed blocks whole than the paper's thresholds do.
_MAX_UNSPLIT_VARIANCES = (250.0, 1200.0)
_MIN_BLOCKS_PER_CODEWORD = 8


class InitialCodebooks(NamedTuple):
    """The initial codebooks and, if they are to be refitted, the statistics behind them."""

    codebooks: SideMatchCodebooks
    statistics: list[CodewordStatistics]


def initial_codebooks(
    pictures: vqcore.Pictures,
    options: SideMatchTrainOptions,
    training: vqcore.Training,
    progress: Progress,
) -> InitialCodebooks:
    """Cluster the images' blocks with the chosen trainer."""
    paper = options.scheme == "paper"
    clustering_limits = _PAPER if paper else _OPTIMIZED
    *low, edges = _collect(pictures, options, training, clustering_limits)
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
        size = clustering_limits.sizes[kind]
        if not paper:
            size = min(size, -(-len(group.blocks) // _MIN_BLOCKS_PER_CODEWORD))
        blocks = _residuals(group, predictors[min(book, 2)])
        size = options.codebook_size or size
        clusters.append(
            _cluster(blocks, clustering_limits.max_frequencies[kind], size, options, training)
        )
        progress((book + 1) / len(groups))
    if paper:
        return InitialCodebooks(
            _paper_codebooks([words for words, _ in clusters], centres[used]), []
        )
    return _predictive_codebooks(groups, clusters, centres[used])


def _collect(
    pictures: vqcore.Pictures,
    options: SideMatchTrainOptions,
    training: vqcore.Training,
    clustering_limits: _ClusteringLimits,
) -> list[BorderedBlocks]:
    """Return shuffled examples of each kind of leaf, or arbitrary blocks if no image has any."""
    quotas = [-(-count // len(pictures)) for count in clustering_limits.samples]
    work = partial(_plane_examples, options.scheme == "paper", quotas)
    found = list(toolkit.map_planes(work, pictures, training, (options.seed, 0)))
    rng, kinds = np.random.default_rng(options.seed), []
    for parts, count in zip(zip(*found, strict=True), clustering_limits.samples, strict=True):
        examples = joined(
            [each for each, is_of_kind in parts if is_of_kind] or [each for each, _ in parts]
        )
        kinds.append(examples.where(rng.permutation(len(examples.blocks))[:count]))
    return kinds


def _plane_examples(
    paper: bool, quotas: Sequence[int], plane: Array, rng: np.random.Generator
) -> list[tuple[BorderedBlocks, bool]]:
    """Sample up to a quota of examples of each kind of leaf from a plane.

    Each sample comes with whether its blocks are of that kind. If the plane has none of a kind,
    that sample holds arbitrary blocks.
    """
    plane = toolkit.whole_blocks(plane if paper else toolkit.varied(plane, rng), 16)
    large, medium, small = toolkit.split_by_variance(plane, 16, PAPER_THRESHOLDS)
    whole = [~large, ~medium]
    if not paper:
        limits = zip(layout.SIDES, _MAX_UNSPLIT_VARIANCES, strict=False)
        whole = [~toolkit.split_by_variance(plane, side, [limit])[0] for side, limit in limits]
    grids = (whole[0], toolkit.children(large) & whole[1], toolkit.children(medium) & ~small, small)
    all_nodes, found = layout.tree_nodes(*plane.shape), []
    for side, grid, quota in zip((16, 8, 4, 4), grids, quotas, strict=True):
        nodes = all_nodes[all_nodes[:, layout.SIDE] == side]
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
    size_options: dict[str, Any] = {"cluster_weight": options.cluster_weight}
    if options.sets is not None:
        size_options["sets"] = options.sets
    return training.trainer.fit(vectors, seed=options.seed, **size_options)


def _cluster(
    blocks: Array,
    max_frequency: int,
    size: int,
    options: SideMatchTrainOptions,
    training: vqcore.Training,
) -> tuple[Array, Array]:
    """Cluster truncated DCT coefficients. Return the codewords, and each block's index."""
    side = round(blocks.shape[1] ** 0.5)
    # An optimized model leaves out the DC, because offsets correct the mean.
    frequencies = toolkit.low_frequencies(side, max_frequency)[options.scheme != "paper" :]
    features = toolkit.to_features(blocks, frequencies)
    centres = _fit(features[: max(size, 512) * 48], size, options, training)
    return toolkit.from_features(centres, frequencies, side), toolkit.assign(features, centres)[0]


def _predictor(examples: BorderedBlocks) -> Array | None:
    statistics = CodewordStatistics(1, examples.borders.shape[1] // 4)
    statistics.add(examples, np.zeros(len(examples.blocks), np.intp))
    return statistics.fit(_CODING_NOISE).predictor


def _residuals(examples: BorderedBlocks, predictor: Array | None) -> Array:
    if predictor is None:
        return examples.blocks
    return examples.blocks - examples.borders @ (predictor.T / np.float32(1 << PREDICTOR_BITS))


def _paper_codebooks(codebooks: Sequence[Array], centres: Array) -> SideMatchCodebooks:
    levels = [*codebooks[:2], np.concatenate(codebooks[2:])]
    books = [plain_codebook(np.rint(words).clip(0, 255)) for words in levels]
    # With gains of zero all classes tie, so a class's rank equals its number.
    zeros = np.zeros((len(centres), 16))
    classes = Supercodebook(zeros, zeros, zeros[:, 0], zeros[:, 0])
    return SideMatchCodebooks(
        books, np.array([len(words) for words in codebooks[2:]]), centres, classes
    )


def _predictive_codebooks(
    groups: Sequence[BorderedBlocks], clusters: Sequence[tuple[Array, Array]], centres: Array
) -> InitialCodebooks:
    sizes = np.array([len(words) for words, _ in clusters])
    cells = [members for _, members in clusters]
    small = [
        at + members for at, members in zip(np.cumsum([0, *sizes[2:-1]]), cells[2:], strict=True)
    ]
    classes = np.repeat(np.arange(len(centres)), [len(members) for members in cells[3:]])
    statistics = [
        _accumulate(groups[0], cells[0], sizes[0]),
        _accumulate(groups[1], cells[1], sizes[1]),
        _accumulate(joined(groups[2:]), np.concatenate(small), sizes[2:].sum()),
        _accumulate(joined(groups[3:]), classes, len(centres)),
    ]
    *levels, ranking = (each.fit(_CODING_NOISE) for each in statistics)
    return InitialCodebooks(
        SideMatchCodebooks(levels, sizes[2:], centres, ranking._replace(predictor=None)), statistics
    )


def _accumulate(examples: BorderedBlocks, words: Array, size: int) -> CodewordStatistics:
    """Accumulate statistics in two passes, since distortions are measured from the mean borders."""
    first, second = (CodewordStatistics(size, examples.borders.shape[1] // 4) for _ in range(2))
    first.add(examples, words)
    second.add(examples, words, first.fit(_CODING_NOISE).borders)
    return second
