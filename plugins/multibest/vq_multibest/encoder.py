"""Encodes one tile: searches for each block's pivots, and chooses the quadtree."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, Model, toolkit

from . import means, payload, search
from .blocks import MultiBestBlocks
from .model import read_codebooks
from .options import MultiBestParameters
from .search import PivotSearchResult, SearchCodebook

_CHUNK = 2048
# Estimates of bits that the search cannot yet know: those of a second and a later pivot's level,
# and those of the three extra means of a split block.
_LEVEL_BITS = (4.0, 4.5)
_SPLIT_BITS = 12.0


class SearchCodebooks(NamedTuple):
    """Both codebooks, prepared for the search."""

    large: SearchCodebook
    small: SearchCodebook


def prepare_codebooks(model: Model) -> SearchCodebooks:
    """Prepare a model's codebooks for the search. Call it through `Model.prepared`."""
    large, small = model.prepared(read_codebooks)
    return SearchCodebooks(search.prepare(large, pairs=False), search.prepare(small, pairs=True))


def encode_tile(parameters: MultiBestParameters, pixels: Array, context: Context) -> bytes:
    """Return the tile's payload."""
    books = context.model.prepared(prepare_codebooks)
    coded, target_means = choose_blocks(pixels, books, parameters, context.max_threads)
    symbols = means.quantize(target_means, coded.splits, parameters.means, parameters.mean_step)
    coded_means = payload.CodedMeans(symbols, parameters.means, parameters.mean_step)
    return payload.write(coded, coded_means, context)


def mean_removed_blocks(plane: Array, side: int) -> tuple[Array, Array]:
    """Return a plane's blocks minus their rounded means (int16), and the grid of exact means."""
    blocks = toolkit.to_blocks(plane, side)
    exact_means = blocks.mean(axis=1, dtype=np.float32)
    residuals = blocks - np.rint(exact_means).astype(np.int16)[:, None]
    return residuals, exact_means.reshape(len(plane) // side, -1)


def choose_blocks(
    plane: Array, books: SearchCodebooks, parameters: MultiBestParameters, max_threads: int | None
) -> tuple[MultiBestBlocks, Array]:
    """Choose the quadtree and the pivots. Also return the target mean of each 8×8 cell."""
    large, large_means = mean_removed_blocks(plane, 16)
    small, small_means = mean_removed_blocks(plane, 8)
    whole = _search(large, books.large, parameters._replace(pivots=1), max_threads)
    costs = whole.costs.reshape(large_means.shape) - parameters.rd_lambda * _SPLIT_BITS
    if parameters.threshold is None:
        split_candidates = costs > 4 * parameters.rd_lambda * _index_bits(books.small.size).min()
    else:
        split_candidates = toolkit.split_by_variance(plane, 16, [parameters.threshold])[0]
    cells = toolkit.children(split_candidates)
    results = _search(small[cells.ravel()], books.small, parameters, max_threads)
    splits = split_candidates
    if parameters.threshold is None:
        grid = np.zeros(cells.shape)
        grid[cells] = results.costs
        split_costs = grid.reshape(len(split_candidates), 2, -1, 2).sum(axis=(1, 3))
        splits = split_candidates & (split_costs < costs)
    chosen = toolkit.children(splits)
    kept = chosen[cells]
    pivots, levels = (np.ascontiguousarray(array[kept].T) for array in results[:2])
    coded = MultiBestBlocks(splits, whole.pivots[~splits.ravel(), 0], pivots, levels)
    return coded, np.where(chosen, small_means, toolkit.children(large_means))


def _index_bits(size: int) -> Array:
    """Estimate the bits (3, size) of each index as the first, the second or a later pivot.

    Trained models list the commonest codewords first, so low indices are cheaper.
    """
    weights = 1 / (2.0 ** toolkit.octaves_of(np.arange(size)) + np.array([[2], [64], [256]]))
    return np.log2(weights.sum(axis=1, keepdims=True) / weights)


def _search(
    blocks: Array, book: SearchCodebook, parameters: MultiBestParameters, max_threads: int | None
) -> PivotSearchResult:
    index_costs = search.pad_index_costs(parameters.rd_lambda * _index_bits(book.size))
    search_costs = search.PivotSearchCosts(
        index_costs,
        parameters.rd_lambda * np.array(_LEVEL_BITS),
        parameters.candidates,
        parameters.error_tolerance,
    )
    results = toolkit.map_threads(
        lambda start: search.find(
            blocks[start : start + _CHUNK], book, search_costs, parameters.pivots
        ),
        range(0, len(blocks) or 1, _CHUNK),
        max_threads,
    )
    return PivotSearchResult(*map(np.concatenate, zip(*results, strict=True)))
