"""Runs the search over a tile, with the prices of bits set from a guess or the pass before."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, toolkit

from . import layout, search
from .books import SIZE, Shelf
from .layout import BOOK, CLASS_RANK, EDGE, OFFSET, RANK
from .state import new_state

_OCTAVES = 16
_PRIOR_WEIGHT = 24


class Goal(NamedTuple):
    """What the encoder aims for."""

    price: float  # of a bit, in squared error
    step: int  # of offsets; 0 for none
    state_sizes: tuple[int, ...]  # for each kind of leaf
    passes: int = 1  # each after the first takes its prices from the one before


class Coded(NamedTuple):
    """A tile's leaves in coding order, their choices, and the pixels that they decode to."""

    nodes: Array
    choices: Array
    canvas: Array

    def kinds(self) -> Array:
        """The kind of leaf that covers each 4×4 cell."""
        kinds = np.zeros([length // 4 for length in self.canvas.shape], np.uint8)
        rows, columns = self.nodes[:, layout.TOP] // 4, self.nodes[:, layout.LEFT] // 4
        kinds[rows, columns] = np.minimum(self.choices[:, BOOK], EDGE)
        # Only the first cell of a larger leaf is set so far, which is the one `splits_of` reads.
        return layout.kinds_of(layout.splits_of(kinds))


def run(source: Array, shelf: Shelf, goal: Goal, plan: tuple[Array, Array] | None) -> Coded:
    """Code the nodes of `plan` with its books or, if there is none, the best quadtrees."""
    source = np.array(source, order="C")
    nodes = layout.tree_nodes(*source.shape) if plan is None else plan[0]
    coded = Coded(nodes[:0], np.zeros((0, 5), np.int32), source)
    for _ in range(goal.passes if goal.price else 1):
        job, rules = _new_job(source, nodes, shelf), _rules(shelf, goal, coded.choices)
        if plan is None:
            search.code_trees(job, shelf, new_state(shelf), rules)
        else:
            job.choices[:, BOOK] = plan[1]
            search.code_blocks(job, shelf, new_state(shelf), rules)
        leaves = job.choices[:, BOOK] >= 0
        coded = Coded(nodes[leaves], job.choices[leaves], job.canvas)
    return coded


def _new_job(source: Array, nodes: Array, shelf: Shelf) -> search.Job:
    books = len(shelf.table)
    return search.Job(
        source,
        np.zeros_like(source),
        nodes,
        choices=np.zeros((len(nodes), 5), np.int32),
        target=np.zeros(256, np.int16),
        errors=toolkit.simd.aligned(np.zeros(len(shelf.biases), np.int32)),
        bounds=np.zeros(books),
        fees=np.zeros(books),
        class_ranks=np.zeros(books, np.int32),
    )


def _rules(shelf: Shelf, goal: Goal, earlier: Array) -> search.Rules:
    """Prices from how often an `earlier` pass chose each thing, and from a guess."""
    kinds, octaves = np.minimum(earlier[:, BOOK], EDGE), np.arange(_OCTAVES)
    ranks, offsets = np.zeros((2, 4, _OCTAVES))
    for kind, size in enumerate(shelf.table[:4, SIZE]):
        chosen = earlier[kinds == kind]
        guess = np.where(1 << octaves <= size, 1 + 2.0 * (octaves == 0), 1e-3)
        ranks[kind] = _octave_bits(chosen[:, RANK], guess)
        offsets[kind] = _octave_bits(toolkit.fold(chosen[:, OFFSET]), 0.3**octaves)
    offsets *= goal.step > 0
    classes = max(len(shelf.table) - 1 - EDGE, 1)
    guess = 1 / (1.0 + np.arange(classes))
    class_ranks = _symbol_bits(earlier[kinds == EDGE, CLASS_RANK], guess)
    floors = ranks.min(axis=1) + offsets.min(axis=1)
    prices = (
        goal.price * bits for bits in (ranks, offsets, class_ranks, _flag_bits(kinds), floors)
    )
    return search.Rules(np.array(goal.state_sizes, np.int64), goal.step, *prices)


def _symbol_bits(seen: Array, guess: Array) -> Array:
    """What each symbol costs, from those `seen` and from a `guess` at their probabilities."""
    counts = np.bincount(seen, minlength=len(guess)) + guess * (_PRIOR_WEIGHT / guess.sum())
    return np.log2(counts.sum() / counts)


def _octave_bits(seen: Array, guess: Array) -> Array:
    """The same for a number of each octave, with its place in the octave."""
    return _symbol_bits(toolkit.octaves_of(seen), guess) + np.arange(_OCTAVES)


def _flag_bits(kinds: Array) -> Array:
    large, medium, small, edges = np.bincount(kinds, minlength=4)
    split = (small + edges) / 4
    counts = np.array([[large, (medium + split) / 4], [medium, split], [small, edges]])
    counts += _PRIOR_WEIGHT
    # Contexts make a flag cheaper than its frequency alone would.
    return 0.75 * np.log2(counts.sum(axis=1, keepdims=True) / counts)
