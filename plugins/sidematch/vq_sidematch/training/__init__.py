"""Builds a `sidematch` model: cluster, then code the pictures and refit, some times over."""

from functools import partial

import numpy as np

import vqcore
from vqcore import Array, toolkit

from .. import layout, passes
from ..books import MAX_SIZE, Shelf
from ..layout import BOOK, EDGE, LOW_4, SIDES, WORD
from ..model import MAX_SMALL_WORDS, Design
from ..options import SideMatchTrainOptions, bit_price, offset_step
from . import clustering, examples
from .examples import Examples
from .moments import Moments

_QUALITIES = (25, 85)
_KEPT_PER_ROUND = 0.4
_RIDGE = 0.5


def train(
    pictures: vqcore.Pictures, options: SideMatchTrainOptions, training: vqcore.Training
) -> Design:
    """The codebooks of a model."""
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
    design, moments = clustering.start(
        pictures, options, training, lambda done: training.progress(done / (rounds + 1))
    )
    for turn in range(1, rounds + 1):
        design = refit(design, moments, pictures, training, (options.seed, turn))
        training.progress((turn + 1) / (rounds + 1))
    return design


def refit(
    design: Design,
    moments: list[Moments],
    pictures: vqcore.Pictures,
    training: vqcore.Training,
    seed: tuple[int, ...],
) -> Design:
    """Code every picture, and move each codeword to the blocks and borders that it got."""
    for sums in moments:
        sums.fade(_KEPT_PER_ROUND)
    work = partial(_coded_examples, design.shelf(plain=False), design.sizes)
    for found in toolkit.map_planes(work, pictures, training, seed):
        books = (*design.levels, design.classes)
        for sums, book, (blocks, words) in zip(moments, books, found, strict=True):
            sums.add(blocks, words, book.borders)
    *levels, classes = (sums.book(_RIDGE) for sums in moments)
    return design._replace(levels=levels, classes=classes._replace(predictor=None))


def _coded_examples(
    shelf: Shelf, sizes: Array, plane: Array, rng: np.random.Generator
) -> list[tuple[Examples, Array]]:
    """The blocks of each side with their codewords, and then the edge blocks with their classes."""
    source = toolkit.whole_blocks(toolkit.varied(plane, rng), 16)
    price = bit_price(rng.uniform(*_QUALITIES))
    goal = passes.Goal(price, offset_step(price), (MAX_SIZE,) * 4)
    nodes, choices, canvas = passes.run(source, shelf, goal, None)
    books = choices[:, BOOK]
    words = choices[:, WORD] + np.cumsum([0] * (LOW_4 + 1) + list(sizes))[books]
    # A basic block's border is made up, so it says nothing about real ones.
    matched = nodes[:, layout.BASIC] == 0
    sets = [(side, nodes[:, layout.SIDE] == side, words) for side in SIDES]
    return [
        (
            examples.gather(source, canvas, nodes[chosen & matched], side, True),
            labels[chosen & matched],
        )
        for side, chosen, labels in (*sets, (4, books >= EDGE, books - EDGE))
    ]
