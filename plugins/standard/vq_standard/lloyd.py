"""Lloyd's iteration, and two ways to build its initial codebook."""

import math

import numpy as np

from vqcore import Array, Progress
from vqcore.toolkit import cell_sums, kernel, nearest_with_errors

_STEPS_PER_SPLIT = 2


def refine(
    vectors: Array,
    weights: Array,
    codebook: Array,
    tolerance: float,
    max_iterations: int,
    progress: Progress,
) -> Array:
    """Iterate until the relative decrease in distortion is at most `tolerance`."""
    before, done = math.inf, 0.0
    for iteration in range(1, max_iterations + 1):
        codebook, _, losses, refilled = _step(vectors, weights, codebook)
        distortion = float(losses.sum())
        gain = (before - distortion) / distortion if distortion else 0.0
        if gain <= tolerance and not refilled:
            break
        done = max(done, iteration / max_iterations, min(tolerance / gain, 1) if gain > 0 else 0)
        progress(done)
        before = distortion
    return codebook


def split_start(vectors: Array, weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Grow a codebook from the centroid, by splitting the cells of above-average distortion."""
    codebook = vectors[:1]
    while True:
        for _ in range(_STEPS_PER_SPLIT):
            codebook, cells, losses, _ = _step(vectors, weights, codebook)
        if len(codebook) == size:
            return codebook
        by_cell = np.bincount(cells, losses, len(codebook))
        count = min(max((by_cell >= by_cell.mean()).sum(), 1), size - len(codebook))
        worst = np.argsort(-by_cell, kind="stable")[:count]
        # Split each cell in the direction of a member drawn in proportion to its loss. Such a
        # member tends to lie on the cell's principal axis.
        drawn = np.zeros(len(codebook), np.int64)
        _worst_members(cells, losses / rng.exponential(size=len(losses)), drawn)
        perturbation = (vectors[drawn[worst]] - codebook[worst]) * np.float32(0.1)
        codebook = np.concatenate([codebook, codebook[worst] + perturbation])
        codebook[worst] -= perturbation


def plus_plus_start(vectors: Array, weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Arthur and Vassilvitskii, "k-means++: The Advantages of Careful Seeding"."""
    distances, probabilities = np.full(len(vectors), np.inf), weights
    chosen = []
    for _ in range(size):
        running = np.cumsum(probabilities)
        chosen.append(min(np.searchsorted(running, rng.random() * running[-1]), len(vectors) - 1))
        _lower_distances(vectors, vectors[chosen[-1]], distances)
        probabilities = distances * weights
    return vectors[chosen]


def _step(vectors: Array, weights: Array, codebook: Array) -> tuple[Array, Array, Array, bool]:
    """Run one iteration of Lloyd's algorithm.

    Return the next codebook, each vector's cell and loss, and whether an empty cell was refilled.
    """
    cells, errors = nearest_with_errors(vectors, codebook)
    losses = errors * weights
    sums, totals = cell_sums(vectors, weights, cells, len(codebook))
    used = totals > 0
    codebook = codebook.copy()
    codebook[used] = sums[used] / totals[used, None]
    if used.all():
        return codebook, cells, losses, False
    codebook[~used] = codebook[used][0]
    # Refill the empty cells with the worst vector of each other cell. The worst vectors overall
    # would often be duplicates.
    members = np.zeros(len(codebook), np.int64)
    _worst_members(cells, losses, members)
    members = members[used][losses[members[used]] > 0]
    members = members[np.argsort(-losses[members], kind="stable")][: (~used).sum()]
    codebook[np.flatnonzero(~used)[: len(members)]] = vectors[members]
    return codebook, cells, losses, len(members) > 0


@kernel
def _worst_members(cells: Array, losses: Array, members: Array) -> None:
    """Set each non-empty cell's entry of `members` to the row of its vector of greatest loss."""
    for row in range(len(cells)):
        current = members[cells[row]]
        if cells[current] != cells[row] or losses[row] > losses[current]:
            members[cells[row]] = row


@kernel
def _lower_distances(vectors: Array, codeword: Array, distances: Array) -> None:
    for row in range(len(vectors)):
        distance = np.float32(0)
        for dim in range(vectors.shape[1]):
            distance += (vectors[row, dim] - codeword[dim]) ** 2
        distances[row] = min(distances[row], distance)
