"""Runs the rate-distortion search over a tile, in one or more passes.

The first pass estimates each symbol's bits from a prior. Later passes also use the statistics of
the previous pass.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, toolkit

from . import layout, search
from .codebooks import SIZE, PackedCodebooks
from .layout import BOOK, CLASS_RANK, EDGE, OFFSET, RANK
from .matching import new_state

_OCTAVES = 16
_PRIOR_WEIGHT = 24


class SideMatchParameters(NamedTuple):
    """The encoder's parameters."""

    rd_lambda: float
    """The Lagrange multiplier: the squared error that one bit is worth."""
    step: int
    """The quantizer step of the mean offsets, or 0 for no offsets."""
    state_sizes: tuple[int, ...]
    """The size of the state codebook for each kind of leaf."""
    passes: int = 1


class SideMatchResult(NamedTuple):
    """A tile's leaves in coding order, their choices, and the pixels that they decode to."""

    nodes: Array
    choices: Array
    reconstruction: Array

    def kinds(self) -> Array:
        """Return the kind of leaf that covers each 4×4 cell."""
        kinds = np.zeros([length // 4 for length in self.reconstruction.shape], np.uint8)
        rows, columns = self.nodes[:, layout.TOP] // 4, self.nodes[:, layout.LEFT] // 4
        kinds[rows, columns] = np.minimum(self.choices[:, BOOK], EDGE)
        # Only the first cell of a larger leaf is set so far, which is the one `splits_of` reads.
        return layout.kinds_of(layout.splits_of(kinds))


def run(
    source: Array,
    packed: PackedCodebooks,
    parameters: SideMatchParameters,
    plan: tuple[Array, Array] | None,
) -> SideMatchResult:
    """Code a tile. `plan` gives fixed nodes and their codebooks, or None searches the quadtrees."""
    source = np.array(source, order="C")
    nodes = layout.tree_nodes(*source.shape) if plan is None else plan[0]
    coded = SideMatchResult(nodes[:0], np.zeros((0, 5), np.int32), source)
    for _ in range(parameters.passes if parameters.rd_lambda else 1):
        tile, rate_costs = (
            _new_tile_search(source, nodes, packed),
            _estimate_costs(packed, parameters, coded.choices),
        )
        if plan is None:
            search.code_trees(tile, packed, new_state(packed), rate_costs)
        else:
            tile.choices[:, BOOK] = plan[1]
            search.code_blocks(tile, packed, new_state(packed), rate_costs)
        leaves = tile.choices[:, BOOK] >= 0
        coded = SideMatchResult(nodes[leaves], tile.choices[leaves], tile.reconstruction)
    return coded


def _new_tile_search(
    source: Array, nodes: Array, packed: PackedCodebooks
) -> search.SideMatchSearch:
    books = len(packed.table)
    return search.SideMatchSearch(
        source,
        np.zeros_like(source),
        nodes,
        choices=np.zeros((len(nodes), 5), np.int32),
        target=np.zeros(256, np.int16),
        errors=toolkit.simd.aligned(np.zeros(len(packed.biases), np.int32)),
        bounds=np.zeros(books),
        selection_costs=np.zeros(books),
        class_ranks=np.zeros(books, np.int32),
    )


def _estimate_costs(
    packed: PackedCodebooks, parameters: SideMatchParameters, earlier: Array
) -> search.SideMatchCosts:
    """Estimate the rate costs from the choices of an `earlier` pass, smoothed by a prior."""
    kinds, octaves = np.minimum(earlier[:, BOOK], EDGE), np.arange(_OCTAVES)
    ranks, offsets = np.zeros((2, 4, _OCTAVES))
    for kind, size in enumerate(packed.table[:4, SIZE]):
        chosen = earlier[kinds == kind]
        prior = np.where(1 << octaves <= size, 1 + 2.0 * (octaves == 0), 1e-3)
        ranks[kind] = _octave_bits(chosen[:, RANK], prior)
        offsets[kind] = _octave_bits(toolkit.fold(chosen[:, OFFSET]), 0.3**octaves)
    offsets *= parameters.step > 0
    classes = max(len(packed.table) - 1 - EDGE, 1)
    prior = 1 / (1.0 + np.arange(classes))
    class_ranks = _symbol_bits(earlier[kinds == EDGE, CLASS_RANK], prior)
    min_costs = ranks.min(axis=1) + offsets.min(axis=1)
    costs = (
        parameters.rd_lambda * bits
        for bits in (ranks, offsets, class_ranks, _flag_bits(kinds), min_costs)
    )
    return search.SideMatchCosts(
        np.array(parameters.state_sizes, np.int64), parameters.step, *costs
    )


def _symbol_bits(seen: Array, prior: Array) -> Array:
    """Return each symbol's bits, from the symbols `seen` and the `prior` probabilities."""
    counts = np.bincount(seen, minlength=len(prior)) + prior * (_PRIOR_WEIGHT / prior.sum())
    return np.log2(counts.sum() / counts)


def _octave_bits(seen: Array, prior: Array) -> Array:
    """Return the bits of a number in each octave, including the raw bits within the octave."""
    return _symbol_bits(toolkit.octaves_of(seen), prior) + np.arange(_OCTAVES)


def _flag_bits(kinds: Array) -> Array:
    large, medium, small, edges = np.bincount(kinds, minlength=4)
    split = (small + edges) / 4
    counts = np.array([[large, (medium + split) / 4], [medium, split], [small, edges]])
    counts += _PRIOR_WEIGHT
    # Contexts make a flag cheaper than its frequency alone would.
    return 0.75 * np.log2(counts.sum(axis=1, keepdims=True) / counts)
