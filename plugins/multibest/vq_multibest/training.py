"""Trains a model: clusters blocks of each size, then repeatedly codes the images and refits."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

import vqcore
from vqcore import Array, toolkit

from . import encoder
from .blocks import UNIT_WEIGHT, weights_of
from .model import MultiBestCodebooks
from .options import MultiBestOptions, MultiBestTrainOptions, resolve_options

_PAPER_SIZES = (256, 256)
_SIZES = (512, 2048)
_SAMPLES = (50_000, 150_000)
# Flat 16×16 blocks have little energy above this frequency, and clustering is far quicker without
# the higher frequencies.
_LARGE_MAX_FREQUENCY = 10
# The norm of the codewords that are trained on residuals. It sets the step and the range of what a
# later pivot can add.
_RESIDUAL_CODEWORD_NORM = 200
_MIN_BLOCKS_PER_CODEWORD = 8
_QUALITIES = (25, 85)
# In refitting, a codeword's old value has the weight of this many blocks.
_PRIOR_WEIGHT = 1.0


class _PivotAssignments(NamedTuple):
    """Mean-removed blocks, and the pivots and weights (blocks, max pivots) that coded them."""

    blocks: Array
    pivots: Array
    weights: Array


def train(
    pictures: vqcore.Pictures, options: MultiBestTrainOptions, training: vqcore.Training
) -> MultiBestCodebooks:
    """Return the trained codebooks."""
    rounds = 0 if options.scheme == "paper" else options.rounds
    work = partial(_sample_blocks, options, [-(-count // len(pictures)) for count in _SAMPLES])
    found = zip(*toolkit.map_planes(work, pictures, training, (options.seed, 0)), strict=True)
    books = []
    for level, parts in enumerate(found):
        # If the quadtree gave no block of this size in any image, train on arbitrary blocks.
        blocks = [each for each, in_quadtree in parts if in_quadtree] or [each for each, _ in parts]
        books.append(_cluster(np.concatenate(blocks), level, options, training.trainer))
        training.progress((level + 1) / (rounds + 2))
    codebooks = MultiBestCodebooks(*books)
    for round_number in range(1, rounds + 1):
        codebooks = _refit(codebooks, pictures, training, (options.seed, round_number))
        training.progress((round_number + 2) / (rounds + 2))
    return codebooks


def _sample_blocks(
    options: MultiBestTrainOptions, quotas: list[int], plane: Array, rng: np.random.Generator
) -> list[tuple[Array, bool]]:
    """Sample up to a quota of blocks of each size from a plane.

    Each sample comes with whether the quadtree chose its blocks. If the quadtree has no block of a
    size, that sample holds arbitrary blocks.
    """
    plane = toolkit.whole_blocks(
        plane if options.scheme == "paper" else toolkit.varied(plane, rng), 16
    )
    (splits,) = toolkit.split_by_variance(plane, 16, [options.threshold])
    found = []
    for side, grid, quota in zip((16, 8), (~splits, toolkit.children(splits)), quotas, strict=True):
        chosen = rng.permutation(np.flatnonzero(grid) if grid.any() else grid.size)[:quota]
        found.append((encoder.mean_removed_blocks(plane, side)[0][chosen], bool(grid.any())))
    return found


def _cluster(
    blocks: Array, level: int, options: MultiBestTrainOptions, trainer: vqcore.Trainer
) -> Array:
    side, paper = 16 >> level, options.scheme == "paper"
    default_size = min((_PAPER_SIZES if paper else _SIZES)[level], len(blocks))
    if not paper:
        default_size = min(default_size, -(-len(blocks) // _MIN_BLOCKS_PER_CODEWORD))
    size = min(options.codebook_size or default_size, len(blocks))
    max_frequency = _LARGE_MAX_FREQUENCY if side == 16 and not paper else 2 * side
    frequencies = toolkit.low_frequencies(side, max_frequency)[1:]
    features = toolkit.to_features(blocks, frequencies)
    residual_count = size // 4 if side == 8 and not paper else 0
    centres = trainer.fit(features, size - residual_count, seed=options.seed)
    # Flat codewords go first, because they are the commonest and low indices are the cheapest.
    centres = centres[np.argsort(np.square(centres).sum(axis=1), kind="stable")]
    if residual_count:
        residuals = _directions(features - centres[toolkit.assign(features, centres)[0]])
        directions = _directions(trainer.fit(residuals, residual_count, seed=options.seed))
        centres = np.concatenate([centres, _RESIDUAL_CODEWORD_NORM * directions])
    return _rounded(toolkit.from_features(centres, frequencies, side))


def _directions(vectors: Array) -> Array:
    """Normalise vectors. Opposite directions become equal, since a weight can have either sign."""
    peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
    return vectors * np.sign(peaks) / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-6)


def _refit(
    codebooks: MultiBestCodebooks,
    pictures: vqcore.Pictures,
    training: vqcore.Training,
    seed: tuple[int, ...],
) -> MultiBestCodebooks:
    """Code the images, and solve for the codewords that best fit the chosen pivots and weights.

    The codewords are returned with the commonest first.
    """
    equations = [_CodebookNormalEquations(book) for book in codebooks]
    for found in toolkit.map_planes(
        partial(_assign_pivots, codebooks.model()), pictures, training, seed
    ):
        for each, assignments in zip(equations, found, strict=True):
            each.add(assignments)
    return MultiBestCodebooks(*(each.solve() for each in equations))


def _assign_pivots(
    model: vqcore.Model, plane: Array, rng: np.random.Generator
) -> tuple[_PivotAssignments, _PivotAssignments]:
    plane = toolkit.whole_blocks(toolkit.varied(plane, rng), 16)
    parameters = resolve_options(MultiBestOptions(quality=rng.uniform(*_QUALITIES), effort=2))
    books = model.prepared(encoder.prepare_codebooks)
    (splits, words, pivots, levels), _ = encoder.choose_blocks(plane, books, parameters, 1)
    large = encoder.mean_removed_blocks(plane, 16)[0][~splits.ravel()]
    small = encoder.mean_removed_blocks(plane, 8)[0][toolkit.children(splits).ravel()]
    return (
        _PivotAssignments(large, words[:, None], np.ones((len(words), 1))),
        _PivotAssignments(small, pivots.T, weights_of(levels).T / UNIT_WEIGHT),
    )


class _CodebookNormalEquations:
    """The normal equations for codewords whose weighted sums approximate the blocks."""

    def __init__(self, codebook: Array) -> None:
        self._matrix, self._right_side = (
            _PRIOR_WEIGHT * np.eye(len(codebook)),
            _PRIOR_WEIGHT * codebook,
        )
        self._counts = np.zeros(len(codebook))

    def add(self, assignments: _PivotAssignments) -> None:
        blocks, positions = np.nonzero(assignments.weights)
        pivots, shape = (
            assignments.pivots[blocks, positions],
            (len(self._counts), len(assignments.blocks)),
        )
        members = sparse.csr_array(
            (assignments.weights[blocks, positions], (pivots, blocks)), shape
        )
        pairs = (members @ members.T).tocoo()
        self._matrix[pairs.coords] += pairs.data
        self._right_side += members @ assignments.blocks
        self._counts += np.bincount(pivots, np.where(positions, 0.5, 1), len(self._counts))

    def solve(self) -> Array:
        words = linalg.solve(self._matrix, self._right_side, assume_a="pos")
        words -= words.mean(axis=1, keepdims=True)
        return _rounded(words[np.argsort(-self._counts, kind="stable")])


def _rounded(words: Array) -> Array:
    return np.rint(words).clip(-255, 255).astype(np.int16)
