"""Builds a model: cluster blocks of each size, then code the pictures and refit, in rounds."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

import vqcore
from vqcore import Array, toolkit

from . import encoder
from .description import ONE, weights_of
from .model import Codebooks
from .options import MultiBestOptions, MultiBestTrainOptions, goal_of

_PAPER_SIZES = (256, 256)
_SIZES = (512, 2048)
_SAMPLES = (50_000, 150_000)
# Flat 16×16 blocks have little above this frequency, and clustering is far quicker without it.
_LARGE_REACH = 10
# The length of a codeword for details: it sets the step and the range of what a later pivot adds.
_DETAIL_LENGTH = 200
_ENOUGH_PER_CODEWORD = 8
_QUALITIES = (25, 85)
# A codeword's old value counts as much as this many blocks.
_INERTIA = 1.0


class _Uses(NamedTuple):
    """Mean-removed blocks, and the pivots and weights (blocks, most pivots) that made each."""

    blocks: Array
    pivots: Array
    weights: Array


def train(
    pictures: vqcore.Pictures, options: MultiBestTrainOptions, training: vqcore.Training
) -> Codebooks:
    """The codebooks of a model."""
    rounds = 0 if options.scheme == "paper" else options.rounds
    work = partial(_sorted_blocks, options, [-(-count // len(pictures)) for count in _SAMPLES])
    found = zip(*toolkit.map_planes(work, pictures, training, (options.seed, 0)), strict=True)
    books = []
    for level, parts in enumerate(found):
        # A size that no picture calls for learns from any blocks.
        blocks = [each for each, true in parts if true] or [each for each, _ in parts]
        books.append(_cluster(np.concatenate(blocks), level, options, training.trainer))
        training.progress((level + 1) / (rounds + 2))
    codebooks = Codebooks(*books)
    for turn in range(1, rounds + 1):
        codebooks = _refit(codebooks, pictures, training, (options.seed, turn))
        training.progress((turn + 2) / (rounds + 2))
    return codebooks


def _sorted_blocks(
    options: MultiBestTrainOptions, quotas: list[int], plane: Array, rng: np.random.Generator
) -> list[tuple[Array, bool]]:
    """For each size, up to its quota of blocks, and whether the quadtree truly calls for them."""
    plane = toolkit.whole_blocks(
        plane if options.scheme == "paper" else toolkit.varied(plane, rng), 16
    )
    (splits,) = toolkit.split_by_variance(plane, 16, [options.threshold])
    found = []
    for side, grid, quota in zip((16, 8), (~splits, toolkit.children(splits)), quotas, strict=True):
        chosen = rng.permutation(np.flatnonzero(grid) if grid.any() else grid.size)[:quota]
        found.append((encoder.without_means(plane, side)[0][chosen], bool(grid.any())))
    return found


def _cluster(
    blocks: Array, level: int, options: MultiBestTrainOptions, trainer: vqcore.Trainer
) -> Array:
    side, paper = 16 >> level, options.scheme == "paper"
    usual = min((_PAPER_SIZES if paper else _SIZES)[level], len(blocks))
    if not paper:
        usual = min(usual, -(-len(blocks) // _ENOUGH_PER_CODEWORD))
    size = min(options.codebook_size or usual, len(blocks))
    reach = _LARGE_REACH if side == 16 and not paper else 2 * side
    frequencies = toolkit.low_frequencies(side, reach)[1:]
    features = toolkit.to_features(blocks, frequencies)
    details = size // 4 if side == 8 and not paper else 0
    centres = trainer.fit(features, size - details, seed=options.seed)
    # Flat ones first: they are the commonest, and low indices are the cheapest.
    centres = centres[np.argsort(np.square(centres).sum(axis=1), kind="stable")]
    if details:
        missed = _unit(features - centres[toolkit.assign(features, centres)[0]])
        directions = _unit(trainer.fit(missed, details, seed=options.seed))
        centres = np.concatenate([centres, _DETAIL_LENGTH * directions])
    return _rounded(toolkit.from_features(centres, frequencies, side))


def _unit(vectors: Array) -> Array:
    """Directions. A later pivot's weight has either sign, so opposite ones are made the same."""
    peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1, keepdims=True), axis=1)
    return vectors * np.sign(peaks) / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-6)


def _refit(
    codebooks: Codebooks,
    pictures: vqcore.Pictures,
    training: vqcore.Training,
    seed: tuple[int, ...],
) -> Codebooks:
    """The codewords that best fit all the pivots and weights chosen, the commonest first."""
    equations = [_Equations(book) for book in codebooks]
    for found in toolkit.map_planes(partial(_uses, codebooks.model()), pictures, training, seed):
        for each, uses in zip(equations, found, strict=True):
            each.add(uses)
    return Codebooks(*(each.solve() for each in equations))


def _uses(model: vqcore.Model, plane: Array, rng: np.random.Generator) -> tuple[_Uses, _Uses]:
    plane = toolkit.whole_blocks(toolkit.varied(plane, rng), 16)
    goal = goal_of(MultiBestOptions(quality=rng.uniform(*_QUALITIES), effort=2))
    books = model.prepared(encoder.read_books)
    (splits, words, pivots, levels), _ = encoder.describe(plane, books, goal, 1)
    large = encoder.without_means(plane, 16)[0][~splits.ravel()]
    small = encoder.without_means(plane, 8)[0][toolkit.children(splits).ravel()]
    return (
        _Uses(large, words[:, None], np.ones((len(words), 1))),
        _Uses(small, pivots.T, weights_of(levels).T / ONE),
    )


class _Equations:
    """The normal equations of a codebook: blocks are to equal weighted sums of its codewords."""

    def __init__(self, codebook: Array) -> None:
        self._left, self._right = _INERTIA * np.eye(len(codebook)), _INERTIA * codebook
        self._counts = np.zeros(len(codebook))

    def add(self, uses: _Uses) -> None:
        blocks, turns = np.nonzero(uses.weights)
        pivots, shape = uses.pivots[blocks, turns], (len(self._counts), len(uses.blocks))
        members = sparse.csr_array((uses.weights[blocks, turns], (pivots, blocks)), shape)
        pairs = (members @ members.T).tocoo()
        self._left[pairs.coords] += pairs.data
        self._right += members @ uses.blocks
        self._counts += np.bincount(pivots, np.where(turns, 0.5, 1), len(self._counts))

    def solve(self) -> Array:
        words = linalg.solve(self._left, self._right, assume_a="pos")
        words -= words.mean(axis=1, keepdims=True)
        return _rounded(words[np.argsort(-self._counts, kind="stable")])


def _rounded(words: Array) -> Array:
    return np.rint(words).clip(-255, 255).astype(np.int16)
