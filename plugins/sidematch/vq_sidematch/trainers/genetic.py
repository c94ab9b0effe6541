"""The second stage of the paper's CLUSTERING: a genetic search for the sets that seed clusters.

The first stage, PNN, leaves many small sets of vectors. An individual of the search is a bit string
with one bit for each set, which says whether that set seeds a cluster.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Progress
from vqcore.toolkit import kernel, simd

from .columns import LANES, argmin, as_columns, group_distances
from .options import GeneticOptions

_GENERATIONS = 200
# The default limit on multiplications, which is about twenty seconds of work.
_MAX_WORK = 2e11


class _SeedSets(NamedTuple):
    """The small sets, and scratch arrays for the clusters that one string seeds."""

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
    options: GeneticOptions,
    rng: np.random.Generator,
    progress: Progress,
) -> Array:
    """Return the cluster centres of the fittest string. A `size` fixes the number of seeds."""
    count, sets, weight = len(points), _new_sets(points, weights), options.cluster_weight or 0.0
    work = 2 * options.population * points.size * (size or count / 2)
    generations = options.generations or int(np.clip(_MAX_WORK / work, 1, _GENERATIONS))
    ones = np.linspace(1, count, options.population).round() if size is None else size
    strings = _with_ones(np.zeros((options.population, count), bool), ones, rng)
    best, best_fitness = strings[0], -np.inf
    for generation in range(generations):
        fitness = _score(sets, strings, weight)
        # A string without seeds has a fitness of 0, but gives no codebook, so it cannot be best.
        leader = np.argmax(np.where(strings.any(axis=1), fitness, -np.inf))
        if fitness[leader] > best_fitness and strings[leader].any():
            best, best_fitness = strings[leader], fitness[leader]
        strings = _crossover(strings[_roulette(fitness, rng)], options.crossover, rng)
        strings ^= rng.random(strings.shape) < options.mutation
        if size is not None:
            strings = _with_ones(strings, size, rng)
        strings[0] = best
        progress((generation + 1) / generations)
    return grow(points, weights, best, weight)[0]


def grow(points: Array, weights: Array, string: Array, weight: float) -> tuple[Array, float]:
    """Return the centres of the clusters that a string seeds, and the string's fitness."""
    sets = _new_sets(points, weights)
    (fitness,) = _score(sets, string[None], weight)
    return sets.centres.T[: string.sum()], fitness


def _score(sets: _SeedSets, strings: Array, weight: float) -> Array:
    fitness = np.zeros(len(strings))
    _score_strings(sets, np.ascontiguousarray(strings), weight, fitness)
    return fitness


def _new_sets(points: Array, weights: Array) -> _SeedSets:
    centres = as_columns(points)
    distances = simd.aligned(np.zeros(centres.shape[1], np.float32))
    return _SeedSets(
        points, weights, centres, weights.copy(), np.zeros(len(points), np.int64), distances
    )


def _with_ones(strings: Array, ones: Array | int, rng: np.random.Generator) -> Array:
    """Return the strings with bits set or cleared at random, until each has `ones` bits set."""
    order = np.argsort(rng.random(strings.shape) - strings, axis=1)
    result = np.empty_like(strings)
    np.put_along_axis(result, order, np.arange(strings.shape[1]) < np.reshape(ones, (-1, 1)), 1)
    return result


def _roulette(fitness: Array, rng: np.random.Generator) -> Array:
    """Draw parents in proportion to their fitness above the minimum, which may be negative."""
    slots = fitness - fitness.min()
    return rng.choice(len(slots), len(slots), p=slots / slots.sum() if slots.any() else None)


def _crossover(strings: Array, rate: float, rng: np.random.Generator) -> Array:
    """Apply two-point crossover to each pair of strings with probability `rate`."""
    pairs, positions = len(strings) // 2, np.arange(strings.shape[1])
    starts, ends = np.sort(rng.integers(len(positions), size=(2, pairs, 1)), axis=0)
    swapped = (starts <= positions) & (positions <= ends) & (rng.random((pairs, 1)) < rate)
    differences = (strings[:pairs] ^ strings[pairs : 2 * pairs]) & swapped
    strings[:pairs] ^= differences
    strings[pairs : 2 * pairs] ^= differences
    return strings


@kernel(inner=True)
def _measure_distances(sets: _SeedSets, member: int, clusters: int) -> None:
    """Set the squared distances from one set to the clusters."""
    for start in range(0, clusters, LANES):
        simd.store(sets.distances, start, group_distances(sets.centres, start, sets.points[member]))
    for spare in range(clusters, clusters + -clusters % LANES):
        sets.distances[spare] = np.inf


@kernel(inline=True)
def _join(sets: _SeedSets, member: int, cluster: int) -> None:
    sets.owners[member] = cluster
    sets.sizes[cluster] += sets.weights[member]
    share = np.float32(sets.weights[member] / sets.sizes[cluster])
    for dim in range(sets.points.shape[1]):
        centre = sets.centres[dim, cluster]
        sets.centres[dim, cluster] = centre + share * (sets.points[member, dim] - centre)


@kernel(inline=True)
def _fitness(sets: _SeedSets, string: Array, weight: float) -> float:
    """Grow a string's clusters, and return `weight` * D_inter - D_intra, summed over the sets."""
    clusters = 0
    for member in range(len(string)):
        if string[member]:
            sets.sizes[clusters] = 0
            _join(sets, member, clusters)
            clusters += 1
    if not clusters:
        return 0.0
    for member in range(len(string)):
        if not string[member]:
            _measure_distances(sets, member, clusters)
            _join(sets, member, argmin(sets.distances, 0, clusters))
    fitness = 0.0
    for member in range(len(string)):
        _measure_distances(sets, member, clusters)
        own = sets.distances[sets.owners[member]]
        sets.distances[sets.owners[member]] = np.inf
        other = sets.distances[argmin(sets.distances, 0, clusters)] if clusters > 1 else 0.0
        fitness += sets.weights[member] * (weight * np.sqrt(other) - np.sqrt(own))
    return fitness


@kernel
def _score_strings(sets: _SeedSets, strings: Array, weight: float, fitness: Array) -> None:
    for string in range(len(strings)):
        fitness[string] = _fitness(sets, strings[string], weight)
