"""Assigns vectors to a codebook's Voronoi cells, and finds each cell's sum and mean."""

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ._compile.kernel import kernel
from .search import nearest_with_errors


def assign(vectors: Array, codebook: Array) -> tuple[Array, Array]:
    """Return each vector's cell and squared error, for a codebook whose codewords may repeat.

    Only the first copy of each codeword is searched, which avoids the slow path for ties.
    """
    rows = np.ascontiguousarray(codebook, np.float32) + np.float32(0)  # -0 becomes 0.
    first_copies = np.sort(np.unique(rows.view(f"V{4 * rows.shape[1]}"), return_index=True)[1])
    cells, errors = nearest_with_errors(vectors, rows[first_copies])
    return first_copies[cells], errors


def cell_sums(vectors: Array, weights: Array, cells: Array, size: int) -> tuple[Array, Array]:
    """Return each cell's weighted sum of vectors (size, dims) and its total weight (size).

    `cells` and `weights` are (count), or (count, k) if each vector belongs partly to k cells.
    """
    if vectors.ndim != 2 or cells.shape != weights.shape or cells.shape[:1] != vectors.shape[:1]:
        raise OptionError(
            f"weights {weights.shape} and cells {cells.shape} must match, "
            f"and have a row for each of the vectors {vectors.shape}"
        )
    sums, totals = np.zeros((size, vectors.shape[1])), np.zeros(size)
    if not cells.size:
        return sums, totals
    # The kernel checks no bounds, and writes at these indices.
    if not 0 <= cells.min() <= cells.max() < size:
        raise OptionError(f"cells must be from 0 to {size - 1}")
    shares = np.ascontiguousarray(weights, np.float64).reshape(len(vectors), -1)
    cell_indices = np.ascontiguousarray(cells, np.int32).reshape(shares.shape)
    _accumulate(np.ascontiguousarray(vectors), shares, cell_indices, sums, totals)
    return sums, totals


@kernel
def _accumulate(vectors: Array, weights: Array, cells: Array, sums: Array, totals: Array) -> None:
    for share in range(cells.shape[1]):
        for row in range(len(vectors)):
            cell, weight = cells[row, share], weights[row, share]
            totals[cell] += weight
            for dim in range(vectors.shape[1]):
                sums[cell, dim] += weight * vectors[row, dim]


def centroids(vectors: Array, weights: Array, cells: Array, codebook: Array) -> Array:
    """Return each cell's weighted mean. An empty cell keeps its codeword from `codebook`."""
    sums, totals = cell_sums(vectors, weights, cells, len(codebook))
    moved, used = codebook.copy(), totals > 0
    moved[used] = sums[used] / totals[used, None]
    return moved
