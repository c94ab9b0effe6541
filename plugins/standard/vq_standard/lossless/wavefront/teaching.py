"""Trains a family of networks, by the very steps that they take while coding.

The difference is the order: here groups come shuffled, from many pictures.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import lessons, mixture, network, tile
from .band import Band
from .inputs import MAX_REFERENCES, Reach
from .lanes import LANES
from .networks import Family
from .tile import Plan, Settings

_CROP_SIDE = 128
_SAMPLES_PER_ROUND = 600_000
_MOST_LESSONS = 60_000
_DECAY = 0.01
_NEGLIGIBLE = 1e-9
_FEWEST_ROUNDS = 4
_MOST_PASSES = 20
"""Over all the samples. More would teach a small collection by heart."""
_GROUPS_PER_LESSON = 4
"""Taking only some of a crop's groups mixes more crops in the same memory."""


class Shape(NamedTuple):
    """The size of a family's networks."""

    reach: Reach
    hidden: tuple[int, ...]
    curves: int


class Course(NamedTuple):
    """How a family is trained: the rate at the start, and a cap on the work."""

    rate: float
    most_samples: int


class Piece(NamedTuple):
    """A part of a picture, with the header that the encoder would give it."""

    samples: Array
    settings: Settings
    plans: list[Plan]


def piece_of(samples: Array, settings: Settings) -> Piece:
    """Fit the linear guesses of a tile."""
    settings = settings.for_size(*samples.shape[:2])
    return Piece(samples, settings, tile.plan(samples, settings))


def untrained(shape: Shape, rates: Array, rng: np.random.Generator) -> Family:
    """Return a family of random weights, whose outputs start near 0."""
    networks, outputs = [], mixture.SPIKES + mixture.FIELDS * shape.curves
    for references in range(MAX_REFERENCES + 1):
        sizes = [shape.reach.input_count(references), *shape.hidden, outputs]
        layers = [rng.standard_normal(size) / size[0] ** 0.5 for size in itertools.pairwise(sizes)]
        networks.append([*layers[:-1], layers[-1] / 4])
    return Family(shape.reach, rates, networks)


def teach(
    family: Family,
    pieces: list[Piece],
    course: Course,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Family:
    """Return the family after its course. A network for which no band comes stays as it is."""
    pieces = [piece for piece in pieces if any(plan.highest for plan in piece.plans)]
    total = min(_MOST_PASSES * sum(piece.samples.size for piece in pieces), course.most_samples)
    rounds = max(total // _SAMPLES_PER_ROUND, _FEWEST_ROUNDS) if pieces else 0
    students = [network.start(layers, len(layers[0])) for layers in family.networks]
    blank = mixture.start(family.networks[0][-1].shape[1], 0)
    drawn = [_Lessons(family.reach, references) for references in range(len(students))]
    for done in range(rounds):
        rate = course.rate * (1 - done / rounds) ** 2
        _draw(pieces, total // rounds, drawn, rng)
        for student, some in zip(students, drawn, strict=True):
            _shrink(student.weights, _DECAY * rate * some.count)
            lessons.study(student, blank, some.rows, rng.permutation(some.count), rate)
        progress((done + 1) / rounds)
    shapes = ([layer.shape for layer in layers] for layers in family.networks)
    return family._replace(networks=list(map(network.layers_of, students, shapes)))


def _shrink(weights: Array, amount: float) -> None:
    """Let the weights decay, since large ones are slow to adapt to a picture."""
    weights /= 1 + amount
    # Those of a dead unit would become subnormal, which many processors are very slow at.
    weights[np.abs(weights) < _NEGLIGIBLE] = 0


class _Lessons:
    """A round's lessons for one network. Its memory serves every round, which saves much time."""

    def __init__(self, reach: Reach, references: int) -> None:
        self.reach, self.count = reach, 0
        self.rows = lessons.blank(_MOST_LESSONS, reach.input_count(references))

    def add(self, band: Band, rng: np.random.Generator) -> None:
        """Add some of the groups of a band, if there is room."""
        groups = -int(((band.diagonals.tops - band.diagonals.ends) // LANES).sum())
        room = np.arange(self.count, min(self.count + groups // _GROUPS_PER_LESSON, _MOST_LESSONS))
        places = np.full(groups, -1)
        places[rng.permutation(groups)[: len(room)]] = room
        lessons.record(band, self.reach, places, self.rows)
        self.count += len(room)


def _draw(
    pieces: list[Piece], samples: int, drawn: list[_Lessons], rng: np.random.Generator
) -> None:
    """Replace the lessons by new ones, of about so many samples in all."""
    for each in drawn:
        each.count = 0
    while samples > 0 and all(each.count < _MOST_LESSONS for each in drawn):
        whole, settings, plans = pieces[rng.integers(len(pieces))]
        # Even corners keep the parity of rows and columns, which is among the inputs.
        top, left = (2 * rng.integers(max(n - _CROP_SIDE, 0) // 2 + 1) for n in whole.shape[:2])
        crop = whole[top : top + _CROP_SIDE, left : left + _CROP_SIDE]
        for plan, band in tile.bands_of(crop, plans, settings):
            given = band._replace(samples=tile.samples_of(crop, plan))
            drawn[len(band.planes.starts) - 1].add(given, rng)
        samples -= crop.size // _GROUPS_PER_LESSON
