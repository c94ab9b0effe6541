"""The second stage of the paper's CLUSTERING: a genetic search for the sets that seed clusters.

A string has a bit for each of the small sets that PNN left, which says whether it is a seed.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vqcore import Array, Progress
from vqcore.toolkit import kernel, simd

from .columns import LANES, as_columns, group_distances, place_of_least

if TYPE_CHECKING:
    from . import GeneticOptions

_GENERATIONS = 200
# In multiplications: some twenty seconds.
_MOST_WORK = 2e11


class _Sets(NamedTuple):
    """The small sets, and room for the clusters of one string."""

    points: Array
    weights: Array
    centres: Array  # as columns
    sizes: Array
    owners: Array  # each set's cluster
    distances: Array


def evolve(
    points: Array,
    weights: Array,
    size: int | None,
    options: "GeneticOptions",
    rng: np.random.Generator,
    progress: Progress,
) -> Array:
    """The centres of the fittest string's clusters. With a `size`, all strings have that many."""
    count, sets, weight = len(points), _new_sets(points, weights), options.cluster_weight or 0.0
    work = 2 * options.population * points.size * (size or count / 2)
    generations = options.generations or int(np.clip(_MOST_WORK / work, 1, _GENERATIONS))
    ones = np.linspace(1, count, options.population).round() if size is None else size
    strings = _with_ones(np.zeros((options.population, count), bool), ones, rng)
    best, record = strings[0], -np.inf
    for generation in range(generations):
        fitness = _score(sets, strings, weight)
        # A string of no seeds has a fitness, 0, but makes no codebook.
        leader = np.argmax(np.where(strings.any(axis=1), fitness, -np.inf))
        if fitness[leader] > record and strings[leader].any():
            best, record = strings[leader], fitness[leader]
        strings = _crossed(strings[_roulette(fitness, rng)], options.crossover, rng)
        strings ^= rng.random(strings.shape) < options.mutation
        if size is not None:
            strings = _with_ones(strings, size, rng)
        strings[0] = best
        progress((generation + 1) / generations)
    return grow(points, weights, best, weight)[0]


def grow(points: Array, weights: Array, string: Array, weight: float) -> tuple[Array, float]:
    """The centres of the clusters that a string seeds, and its fitness."""
    sets = _new_sets(points, weights)
    (fitness,) = _score(sets, string[None], weight)
    return sets.centres.T[: string.sum()], fitness


def _score(sets: _Sets, strings: Array, weight: float) -> Array:
    fitness = np.zeros(len(strings))
    _score_strings(sets, np.ascontiguousarray(strings), weight, fitness)
    return fitness


def _new_sets(points: Array, weights: Array) -> _Sets:
    centres = as_columns(points)
    distances = simd.aligned(np.zeros(centres.shape[1], np.float32))
    return _Sets(
        points, weights, centres, weights.copy(), np.zeros(len(points), np.int64), distances
    )


def _with_ones(strings: Array, ones: Array | int, rng: np.random.Generator) -> Array:
    """The strings, with bits set or cleared at random until they have so many ones."""
    order = np.argsort(rng.random(strings.shape) - strings, axis=1)
    result = np.empty_like(strings)
    np.put_along_axis(result, order, np.arange(strings.shape[1]) < np.reshape(ones, (-1, 1)), 1)
    return result


def _roulette(fitness: Array, rng: np.random.Generator) -> Array:
    """Parents drawn by how far their fitness, which may be negative, is above the least."""
    slots = fitness - fitness.min()
    return rng.choice(len(slots), len(slots), p=slots / slots.sum() if slots.any() else None)


def _crossed(strings: Array, rate: float, rng: np.random.Generator) -> Array:
    """Pairs of strings, each of which has swapped a random stretch with probability `rate`."""
    pairs, places = len(strings) // 2, np.arange(strings.shape[1])
    starts, ends = np.sort(rng.integers(len(places), size=(2, pairs, 1)), axis=0)
    swapped = (starts <= places) & (places <= ends) & (rng.random((pairs, 1)) < rate)
    differences = (strings[:pairs] ^ strings[pairs : 2 * pairs]) & swapped
    strings[:pairs] ^= differences
    strings[pairs : 2 * pairs] ^= differences
    return strings


@kernel(inner=True)
def _measure(sets: _Sets, one: int, clusters: int) -> None:
    """Set the squared distances from one set to the clusters."""
    for start in range(0, clusters, LANES):
        simd.store(sets.distances, start, group_distances(sets.centres, start, sets.points[one]))
    for spare in range(clusters, clusters + -clusters % LANES):
        sets.distances[spare] = np.inf


@kernel(inline=True)
def _join(sets: _Sets, one: int, cluster: int) -> None:
    sets.owners[one] = cluster
    sets.sizes[cluster] += sets.weights[one]
    share = np.float32(sets.weights[one] / sets.sizes[cluster])
    for dim in range(sets.points.shape[1]):
        centre = sets.centres[dim, cluster]
        sets.centres[dim, cluster] = centre + share * (sets.points[one, dim] - centre)


@kernel(inline=True)
def _fitness(sets: _Sets, string: Array, weight: float) -> float:
    """Grow a string's clusters, and return `weight` times D_inter, less D_intra, over them all."""
    clusters = 0
    for one in range(len(string)):
        if string[one]:
            sets.sizes[clusters] = 0
            _join(sets, one, clusters)
            clusters += 1
    if not clusters:
        return 0.0
    for one in range(len(string)):
        if not string[one]:
            _measure(sets, one, clusters)
            _join(sets, one, place_of_least(sets.distances, 0, clusters))
    fitness = 0.0
    for one in range(len(string)):
        _measure(sets, one, clusters)
        own = sets.distances[sets.owners[one]]
        sets.distances[sets.owners[one]] = np.inf
        other = sets.distances[place_of_least(sets.distances, 0, clusters)] if clusters > 1 else 0.0
        fitness += sets.weights[one] * (weight * np.sqrt(other) - np.sqrt(own))
    return fitness


@kernel
def _score_strings(sets: _Sets, strings: Array, weight: float, fitness: Array) -> None:
    for string in range(len(strings)):
        fitness[string] = _fitness(sets, strings[string], weight)
