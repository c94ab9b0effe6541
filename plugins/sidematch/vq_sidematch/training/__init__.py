"""Trains a `sidematch` model: clusters blocks, then repeatedly codes the images and refits.

It may import the rest of `vq_sidematch`, except for the codec classes and `trainers`.
"""

from functools import partial

import numpy as np

import vqcore
from vqcore import Array, toolkit

from .. import layout, passes
from ..codebooks import MAX_SIZE, PackedCodebooks
from ..layout import BOOK, EDGE, LOW_4, SIDES, WORD
from ..model import MAX_SMALL_WORDS, SideMatchCodebooks
from ..options import SideMatchTrainOptions, offset_step, rd_lambda_at
from . import clustering, examples
from .examples import BorderedBlocks
from .statistics import CodewordStatistics

_QUALITIES = (25, 85)
_DECAY_PER_ROUND = 0.4
_RIDGE = 0.5


def train(
    pictures: vqcore.Pictures, options: SideMatchTrainOptions, training: vqcore.Training
) -> SideMatchCodebooks:
    """Return the trained codebooks."""
    if (options.codebook_size or 0) * (options.classes + 1) > MAX_SMALL_WORDS:
        raise vqcore.OptionError(
            f"codebook_size × (classes + 1) must be at most {MAX_SMALL_WORDS}: lower one of them"
        )
    if options.cluster_weight is not None:
        if options.codebook_size:
            raise vqcore.OptionError("give one of cluster_weight and codebook_size, not both")
        if not training.trainer.chooses_size:
            name = training.trainer.name
            raise vqcore.OptionError(f"cluster_weight needs the trainer 'genetic', not {name!r}")
    elif options.sets is not None:
        raise vqcore.OptionError("sets belongs to cluster_weight: give that too")
    rounds = 0 if options.scheme == "paper" else options.rounds
    codebooks, statistics = clustering.initial_codebooks(
        pictures, options, training, lambda done: training.progress(done / (rounds + 1))
    )
    for round_number in range(1, rounds + 1):
        codebooks = refit(codebooks, statistics, pictures, training, (options.seed, round_number))
        training.progress((round_number + 1) / (rounds + 1))
    return codebooks


def refit(
    codebooks: SideMatchCodebooks,
    statistics: list[CodewordStatistics],
    pictures: vqcore.Pictures,
    training: vqcore.Training,
    seed: tuple[int, ...],
) -> SideMatchCodebooks:
    """Code every image, and refit each codeword to the blocks and borders that chose it."""
    for sums in statistics:
        sums.decay(_DECAY_PER_ROUND)
    work = partial(_coded_examples, codebooks.pack(plain=False), codebooks.sizes)
    for found in toolkit.map_planes(work, pictures, training, seed):
        books = (*codebooks.levels, codebooks.classes)
        for sums, book, (blocks, words) in zip(statistics, books, found, strict=True):
            sums.add(blocks, words, book.borders)
    *levels, classes = (sums.fit(_RIDGE) for sums in statistics)
    return codebooks._replace(levels=levels, classes=classes._replace(predictor=None))


def _coded_examples(
    packed: PackedCodebooks, sizes: Array, plane: Array, rng: np.random.Generator
) -> list[tuple[BorderedBlocks, Array]]:
    """Code a plane, and return labelled examples for each level and for the edge classes.

    The first three sets are the blocks of each size with their codewords. The last is the edge
    blocks with their classes.
    """
    source = toolkit.whole_blocks(toolkit.varied(plane, rng), 16)
    rd_lambda = rd_lambda_at(rng.uniform(*_QUALITIES))
    parameters = passes.SideMatchParameters(rd_lambda, offset_step(rd_lambda), (MAX_SIZE,) * 4)
    nodes, choices, reconstruction = passes.run(source, packed, parameters, None)
    books = choices[:, BOOK]
    words = choices[:, WORD] + np.cumsum([0] * (LOW_4 + 1) + list(sizes))[books]
    # A basic block's border is a substitute value, so it says nothing about real borders.
    matched = nodes[:, layout.BASIC] == 0
    sets = [(side, nodes[:, layout.SIDE] == side, words) for side in SIDES]
    return [
        (
            examples.gather(source, reconstruction, nodes[chosen & matched], side, True),
            labels[chosen & matched],
        )
        for side, chosen, labels in (*sets, (4, books >= EDGE, books - EDGE))
    ]
