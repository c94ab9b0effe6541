"""A tile's pixels to its payload: prices, the quadtree, and each block's search."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Context, Model, toolkit

from . import means, payload, search
from .description import Description
from .model import read_codebooks
from .options import Goal
from .search import Book, Found

_CHUNK = 2048
# What the search cannot know yet, in bits: a level, and the three more means of a split block.
_LEVEL_BITS = (4.0, 4.5)
_SPLIT_BITS = 12.0


class Books(NamedTuple):
    """Both codebooks, ready for the search."""

    large: Book
    small: Book


def read_books(model: Model) -> Books:
    """A model's books. Call it through `Model.prepared`."""
    large, small = model.prepared(read_codebooks)
    return Books(search.prepare(large, pairs=False), search.prepare(small, pairs=True))


def encode_tile(goal: Goal, pixels: Array, context: Context) -> bytes:
    """A tile's payload."""
    books = context.model.prepared(read_books)
    description, wanted = describe(pixels, books, goal, context.max_threads)
    symbols = means.quantize(wanted, description.splits, goal.means, goal.mean_step)
    return payload.write(description, payload.Means(symbols, goal.means, goal.mean_step), context)


def without_means(plane: Array, side: int) -> tuple[Array, Array]:
    """A plane's blocks as int16 less their rounded means, and their true means as a grid."""
    blocks = toolkit.to_blocks(plane, side)
    true = blocks.mean(axis=1, dtype=np.float32)
    return blocks - np.rint(true).astype(np.int16)[:, None], true.reshape(len(plane) // side, -1)


def describe(
    plane: Array, books: Books, goal: Goal, max_threads: int | None
) -> tuple[Description, Array]:
    """The description of a plane, and the mean that each 8×8 cell should have."""
    (large, large_means), (small, small_means) = without_means(plane, 16), without_means(plane, 8)
    whole = _search(large, books.large, goal._replace(pivots=1), max_threads)
    costs = whole.costs.reshape(large_means.shape) - goal.price * _SPLIT_BITS
    if goal.threshold is None:
        tried = costs > 4 * goal.price * _word_bits(books.small.size).min()
    else:
        tried = toolkit.split_by_variance(plane, 16, [goal.threshold])[0]
    cells = toolkit.children(tried)
    parts = _search(small[cells.ravel()], books.small, goal, max_threads)
    splits = tried
    if goal.threshold is None:
        grid = np.zeros(cells.shape)
        grid[cells] = parts.costs
        splits = tried & (grid.reshape(len(tried), 2, -1, 2).sum(axis=(1, 3)) < costs)
    chosen = toolkit.children(splits)
    kept = chosen[cells]
    pivots, levels = (np.ascontiguousarray(array[kept].T) for array in parts[:2])
    description = Description(splits, whole.pivots[~splits.ravel(), 0], pivots, levels)
    return description, np.where(chosen, small_means, toolkit.children(large_means))


def _word_bits(size: int) -> Array:
    """A guess at each codeword's bits in each role. Trained models list the commonest first."""
    weights = 1 / (2.0 ** toolkit.octaves_of(np.arange(size)) + np.array([[2], [64], [256]]))
    return np.log2(weights.sum(axis=1, keepdims=True) / weights)


def _search(blocks: Array, book: Book, goal: Goal, max_threads: int | None) -> Found:
    words = search.padded_prices(goal.price * _word_bits(book.size))
    rules = search.Rules(words, goal.price * np.array(_LEVEL_BITS), goal.candidates, goal.enough)
    parts = toolkit.map_threads(
        lambda start: search.find(blocks[start : start + _CHUNK], book, rules, goal.pivots),
        range(0, len(blocks) or 1, _CHUNK),
        max_threads,
    )
    return Found(*map(np.concatenate, zip(*parts, strict=True)))
