"""Pairwise nearest neighbour (PNN) clustering, in memory linear in the number of vectors.

The cost of merging two clusters is the squared error that the merger adds. Each cluster caches its
cheapest partner. While there are many clusters, partners are sought only among neighbours in a k-d
tree, and the cheapest pairs are merged in rounds. The last few thousand clusters are merged
exactly, one pair at a time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import spatial

from vqcore import Array, Progress
from vqcore.toolkit import kernel, simd

from .columns import LANES, argmin, as_columns, group_distances

EXACT_FROM = 4096
_NEIGHBOURS = 512
_TREE_DIMS = 8
_FRACTION_PER_ROUND = 0.3


class _PNNClusters(NamedTuple):
    points: Array
    """float32 (count, dims): the centres. `columns` holds the same values, transposed."""
    columns: Array
    inverse_weights: Array
    removed: Array
    """Infinity for padding and for clusters that were merged away, and 0 for the rest."""
    partners: Array
    costs: Array
    """The cost of merging each cluster with its cheapest partner."""
    scratch: Array


def merge(
    vectors: Array, weights: Array, size: int, rng: np.random.Generator, progress: Progress
) -> tuple[Array, Array]:
    """Return the centres and weights of `size` clusters, or of all distinct vectors if fewer."""
    points, weights = _distinct(vectors, weights)
    exact_count, first = max(size, EXACT_FROM), len(points)
    while len(points) > exact_count:
        points, weights = _merge_round(points, weights, len(points) - exact_count, rng)
        progress(0.9 * math.log(first / len(points)) / math.log(first / exact_count))
    if len(points) <= size:
        return points, weights
    clusters = _new_clusters(points, weights)
    _find_partners(clusters, len(clusters.costs))
    _merge_exactly(clusters, len(points) - size)
    remaining = np.flatnonzero(clusters.removed == 0)
    return clusters.points[remaining], 1 / clusters.inverse_weights[remaining].astype(np.float64)


def _distinct(vectors: Array, weights: Array) -> tuple[Array, Array]:
    rows = np.ascontiguousarray(vectors).view(f"V{vectors.itemsize * vectors.shape[1]}").ravel()
    _, firsts, groups = np.unique(rows, return_index=True, return_inverse=True)
    return vectors[firsts], np.bincount(groups, weights)


def _new_clusters(points: Array, weights: Array) -> _PNNClusters:
    columns = as_columns(points)
    count, padded_count = len(points), columns.shape[1]
    inverse_weights, removed, costs, scratch = np.full((4, padded_count), np.inf, np.float32)
    inverse_weights[:count], removed[:count] = 1 / weights, 0
    return _PNNClusters(
        points, columns, inverse_weights, removed, np.zeros(padded_count, np.int64), costs, scratch
    )


def _merge_round(
    points: Array, weights: Array, max_merges: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    # Each round uses a new random projection, so that no split of the tree separates two close
    # clusters for long.
    axes = rng.standard_normal((points.shape[1], _TREE_DIMS), np.float32)
    tree = spatial.cKDTree(points @ axes, _NEIGHBOURS // 4, compact_nodes=False)
    points, weights = points[tree.indices], weights[tree.indices]
    clusters = _new_clusters(points, weights)
    _find_partners(clusters, _NEIGHBOURS)
    cheapest = np.argsort(clusters.costs, kind="stable")[: int(len(points) * _FRACTION_PER_ROUND)]
    _merge_disjoint(clusters, cheapest, max_merges)
    remaining = np.flatnonzero(clusters.removed == 0)
    return points[remaining], 1 / clusters.inverse_weights[remaining].astype(np.float64)


@kernel(inner=True)
def _find_partner(clusters: _PNNClusters, cluster: int, start: int, stop: int) -> None:
    point, inverse_weights, scratch = (
        clusters.points[cluster],
        clusters.inverse_weights[cluster],
        clusters.scratch,
    )
    for at in range(start, stop, LANES):
        distances = group_distances(clusters.columns, at, point)
        simd.store(scratch, at, distances + simd.load(clusters.removed, at, LANES))
    costs, others = scratch[start:stop], clusters.inverse_weights[start:stop]
    for other in range(len(costs)):
        costs[other] /= min(inverse_weights + others[other], np.float32(1e30))
    scratch[cluster] = np.inf
    clusters.partners[cluster] = argmin(scratch, start, stop)
    clusters.costs[cluster] = scratch[clusters.partners[cluster]]


@kernel
def _find_partners(clusters: _PNNClusters, window: int) -> None:
    """Find each cluster's cheapest partner within its group of `window` consecutive clusters."""
    for cluster in range(len(clusters.points)):
        start = cluster - cluster % window
        _find_partner(clusters, cluster, start, min(start + window, len(clusters.costs)))


@kernel(inner=True)
def _absorb(clusters: _PNNClusters, cluster: int, other: int) -> None:
    points, inverse_weights = clusters.points, clusters.inverse_weights
    share = inverse_weights[cluster] / (inverse_weights[cluster] + inverse_weights[other])
    for dim in range(points.shape[1]):
        points[cluster, dim] += share * (points[other, dim] - points[cluster, dim])
        clusters.columns[dim, cluster] = points[cluster, dim]
    inverse_weights[cluster] = share * inverse_weights[other]
    clusters.removed[other] = clusters.costs[other] = clusters.costs[cluster] = np.inf


@kernel
def _merge_disjoint(clusters: _PNNClusters, candidates: Array, max_merges: int) -> None:
    """Merge up to `max_merges` candidates with their partners, where neither has merged yet."""
    for cluster in candidates:
        other = clusters.partners[cluster]
        if max_merges and clusters.costs[cluster] < np.inf and clusters.costs[other] < np.inf:
            _absorb(clusters, cluster, other)
            max_merges -= 1


@kernel
def _merge_exactly(clusters: _PNNClusters, merges: int) -> None:
    padded_count = len(clusters.costs)
    for _ in range(merges):
        cluster = argmin(clusters.costs, 0, padded_count)
        other = clusters.partners[cluster]
        _absorb(clusters, cluster, other)
        # Joining a merged cluster never costs less than joining the cheaper of its parts did, so
        # only clusters whose partner was one of those parts need a new search.
        for stale in range(len(clusters.points)):
            partner = clusters.partners[stale]
            if (partner == cluster or partner == other) and not clusters.removed[stale]:  # noqa: SIM109
                _find_partner(clusters, stale, 0, padded_count)
