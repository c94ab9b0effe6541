"""Pairwise nearest neighbour clustering, in memory that grows only with the number of vectors.

Merging two clusters costs the squared error that it adds. Each cluster keeps a note of its
cheapest partner. While there are many, partners are sought only among neighbours in a k-d tree,
and the cheapest pairs are merged in rounds. The last few thousand are merged exactly, one by one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import spatial

from vqcore import Array, Progress
from vqcore.toolkit import kernel, simd

from .columns import LANES, as_columns, group_distances, place_of_least

EXACT_FROM = 4096
_NEIGHBOURS = 512
_TREE_DIMS = 8
_SHARE_PER_ROUND = 0.3


class _Clusters(NamedTuple):
    points: Array  # float32 (count, dims)
    columns: Array
    lightness: Array  # 1 / weight
    absent: Array  # infinite for padding and for clusters that are gone, else 0
    partners: Array
    costs: Array  # of merging with the partner
    scratch: Array


def merge(
    vectors: Array, weights: Array, size: int, rng: np.random.Generator, progress: Progress
) -> tuple[Array, Array]:
    """The centres and weights of `size` clusters, or of all distinct vectors if those are fewer."""
    points, weights = _distinct(vectors, weights)
    goal, first = max(size, EXACT_FROM), len(points)
    while len(points) > goal:
        points, weights = _merge_round(points, weights, len(points) - goal, rng)
        progress(0.9 * math.log(first / len(points)) / math.log(first / goal))
    if len(points) <= size:
        return points, weights
    clusters = _new_clusters(points, weights)
    _find_partners(clusters, len(clusters.costs))
    _merge_exactly(clusters, len(points) - size)
    left = np.flatnonzero(clusters.absent == 0)
    return clusters.points[left], 1 / clusters.lightness[left].astype(np.float64)


def _distinct(vectors: Array, weights: Array) -> tuple[Array, Array]:
    rows = np.ascontiguousarray(vectors).view(f"V{vectors.itemsize * vectors.shape[1]}").ravel()
    _, firsts, groups = np.unique(rows, return_index=True, return_inverse=True)
    return vectors[firsts], np.bincount(groups, weights)


def _new_clusters(points: Array, weights: Array) -> _Clusters:
    columns = as_columns(points)
    count, room = len(points), columns.shape[1]
    lightness, absent, costs, scratch = np.full((4, room), np.inf, np.float32)
    lightness[:count], absent[:count] = 1 / weights, 0
    return _Clusters(points, columns, lightness, absent, np.zeros(room, np.int64), costs, scratch)


def _merge_round(
    points: Array, weights: Array, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    # Another projection each round, so that no wall of the tree keeps two clusters apart for long.
    axes = rng.standard_normal((points.shape[1], _TREE_DIMS), np.float32)
    tree = spatial.cKDTree(points @ axes, _NEIGHBOURS // 4, compact_nodes=False)
    points, weights = points[tree.indices], weights[tree.indices]
    clusters = _new_clusters(points, weights)
    _find_partners(clusters, _NEIGHBOURS)
    cheapest = np.argsort(clusters.costs, kind="stable")[: int(len(points) * _SHARE_PER_ROUND)]
    _merge_disjoint(clusters, cheapest, most)
    left = np.flatnonzero(clusters.absent == 0)
    return points[left], 1 / clusters.lightness[left].astype(np.float64)


@kernel(inner=True)
def _find_partner(clusters: _Clusters, one: int, start: int, stop: int) -> None:
    point, lightness, scratch = clusters.points[one], clusters.lightness[one], clusters.scratch
    for at in range(start, stop, LANES):
        distances = group_distances(clusters.columns, at, point)
        simd.store(scratch, at, distances + simd.load(clusters.absent, at, LANES))
    costs, others = scratch[start:stop], clusters.lightness[start:stop]
    for other in range(len(costs)):
        costs[other] /= min(lightness + others[other], np.float32(1e30))
    scratch[one] = np.inf
    clusters.partners[one] = place_of_least(scratch, start, stop)
    clusters.costs[one] = scratch[clusters.partners[one]]


@kernel
def _find_partners(clusters: _Clusters, window: int) -> None:
    """Find each cluster's partner among the `window` of clusters that it is in."""
    for one in range(len(clusters.points)):
        start = one - one % window
        _find_partner(clusters, one, start, min(start + window, len(clusters.costs)))


@kernel(inner=True)
def _absorb(clusters: _Clusters, one: int, other: int) -> None:
    points, lightness = clusters.points, clusters.lightness
    share = lightness[one] / (lightness[one] + lightness[other])
    for dim in range(points.shape[1]):
        points[one, dim] += share * (points[other, dim] - points[one, dim])
        clusters.columns[dim, one] = points[one, dim]
    lightness[one] = share * lightness[other]
    clusters.absent[other] = clusters.costs[other] = clusters.costs[one] = np.inf


@kernel
def _merge_disjoint(clusters: _Clusters, candidates: Array, most: int) -> None:
    """Merge up to `most` candidates with their partners, where neither has merged yet."""
    for one in candidates:
        other = clusters.partners[one]
        if most and clusters.costs[one] < np.inf and clusters.costs[other] < np.inf:
            _absorb(clusters, one, other)
            most -= 1


@kernel
def _merge_exactly(clusters: _Clusters, merges: int) -> None:
    room = len(clusters.costs)
    for _ in range(merges):
        one = place_of_least(clusters.costs, 0, room)
        other = clusters.partners[one]
        _absorb(clusters, one, other)
        # A merger is never cheaper to join than both its parts were, so other notes still hold.
        for stale in range(len(clusters.points)):
            partner = clusters.partners[stale]
            if (partner == one or partner == other) and not clusters.absent[stale]:  # noqa: SIM109
                _find_partner(clusters, stale, 0, room)
