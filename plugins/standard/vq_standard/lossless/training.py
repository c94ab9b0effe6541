"""Builds a model: the tables of the raster methods, and then the wavefront's networks."""

import dataclasses
from functools import partial

import numpy as np

from vqcore import Array, Model, PictureSet, Training, toolkit

from . import levels, tile, variety
from .raster import training as raster_training
from .wavefront import networks, teaching
from .wavefront.inputs import Reach
from .wavefront.teaching import Course, Piece, Shape
from .wavefront.tile import MIN_SIDE

_SHAPES = (
    Shape(Reach(values=2, errors=6, reference_errors=5), hidden=(16, 16), curves=2),
    Shape(Reach(values=8, errors=12, reference_errors=9), hidden=(32, 32), curves=3),
)
# The rates at which a network goes on learning in a tile. One that knows its pictures needs less.
_GENERAL_RATES = (np.array([7e-4, 3e-3, 500]), np.array([3e-4, 1.5e-3, 2000]))
_ADAPTED_RATES = np.array([1e-4, 2e-4, 500])
_FROM_SCRATCH = Course(rate=1.5e-3, most_samples=120_000_000)
_ADAPTING = Course(rate=6e-4, most_samples=120_000_000)

_MAX_PICTURES = 1024
_MAX_SAMPLES = 48_000_000
_PIECE_SIDE = 256
_PIECE_BANDS = 8
_TABLES_SHARE = 0.15
"""Of the progress. Cutting the pictures into pieces takes as much again."""


def train(
    name: str, pictures: PictureSet, start: Model | None, size: int, seed: int, training: Training
) -> Model:
    """Adapt the largest networks of `start` to the pictures, or build all from nothing."""
    tables = raster_training.train(name, pictures, size, seed, _part(training, 0, _TABLES_SHARE))
    cutting = _part(training, _TABLES_SHARE, 2 * _TABLES_SHARE)
    pieces, rng = _pieces(pictures, start is None, seed, cutting), np.random.default_rng(seed)
    if start is None:
        begun = map(partial(teaching.untrained, rng=rng), _SHAPES, _GENERAL_RATES)
        families, course = list(begun), _FROM_SCRATCH
    else:
        largest = start.prepared(tile.prepare).families[-1]
        families, course = [largest._replace(rates=_ADAPTED_RATES)], _ADAPTING
    edges = np.linspace(2 * _TABLES_SHARE, 1, len(families) + 1)
    taught = [
        teaching.teach(family, pieces, course, rng, _part(training, begin, end).progress)
        for family, begin, end in zip(families, edges, edges[1:], strict=False)
    ]
    return Model(name, tables | networks.as_arrays(taught))


def _part(training: Training, begin: float, end: float) -> Training:
    """Return the same training, for the part of the work between two fractions."""
    return dataclasses.replace(
        training, progress=lambda done: training.progress(begin + (end - begin) * done)
    )


def _pieces(pictures: PictureSet, varied: bool, seed: int, training: Training) -> list[Piece]:
    """Return random parts of the pictures, as many as fit in a bounded memory."""
    chosen = np.random.default_rng(seed).permutation(len(pictures))[:_MAX_PICTURES].tolist()
    cut = partial(_cut, samples=_MAX_SAMPLES // len(chosen), varied=varied, seed=seed)
    pieces: list[Piece] = []
    for done, some in enumerate(training.map(cut, ((n, pictures.only(n)) for n in chosen)), 1):
        pieces += some
        training.progress(done / len(chosen))
    return pieces


def _cut(job: tuple[int, PictureSet], samples: int, varied: bool, seed: int) -> list[Piece]:
    """Return pieces of one picture, of about so many samples in all."""
    pixels, rng = np.atleast_3d(job[1][0]), np.random.default_rng([seed, job[0]])
    height, width, bands = pixels.shape
    places = toolkit.tiles(height, width, _PIECE_SIDE, multiple=2)
    runs = range(0, bands, _PIECE_BANDS)
    pieces = []
    for number in rng.permutation(len(places) * len(runs)):
        run, place = divmod(int(number), len(places))
        part = _unsigned(pixels[places[place].area][..., runs[run] : runs[run] + _PIECE_BANDS])
        if samples <= 0 or min(part.shape[:2]) < MIN_SIDE:
            break
        part = variety.varied(part, rng) if varied else part
        if chosen := levels.choose(part, 0, 0):
            part = levels.to_numbers(part, chosen)
        pieces.append(teaching.piece_of(part, tile.EFFORTS[5]))
        samples -= part.size
    return pieces


def _unsigned(samples: Array) -> Array:
    if samples.dtype.kind == "u":
        return samples.copy()
    return (samples.astype(np.int32) - samples.min()).astype(np.uint16)
