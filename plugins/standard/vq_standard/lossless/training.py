"""Trains a model: first the tables of the raster methods, and then the wavefront's networks."""

import dataclasses
from functools import partial

import numpy as np

from vqcore import Array, Model, PictureSet, Training, toolkit

from . import augmentation, levels, tile
from .raster import training as raster_training
from .wavefront import network_families
from .wavefront import training as wavefront_training
from .wavefront.coding import MIN_SIDE
from .wavefront.inputs import InputCounts
from .wavefront.training import Architecture, Schedule, TrainingPatch

_ARCHITECTURES = (
    Architecture(InputCounts(values=2, errors=6, reference_errors=5), hidden=(16, 16), curves=2),
    Architecture(InputCounts(values=8, errors=12, reference_errors=9), hidden=(32, 32), curves=3),
)
# The online learning rates that are used while coding. A fine-tuned network needs lower ones.
_GENERAL_RATES = (np.array([7e-4, 3e-3, 500]), np.array([3e-4, 1.5e-3, 2000]))
_ADAPTED_RATES = np.array([1e-4, 2e-4, 500])
_FROM_SCRATCH = Schedule(rate=1.5e-3, max_samples=120_000_000)
_ADAPTING = Schedule(rate=6e-4, max_samples=120_000_000)

_MAX_PICTURES = 1024
_MAX_SAMPLES = 48_000_000
_PATCH_SIDE = 256
_PATCH_BANDS = 8
_TABLES_TIME_FRACTION = 0.15
"""The tables' part of the reported progress. Extracting the patches takes the same part."""


def train(
    name: str, pictures: PictureSet, start: Model | None, size: int, seed: int, training: Training
) -> Model:
    """Fine-tune the largest networks of `start` on the images, or else train from scratch."""
    tables = raster_training.train(
        name, pictures, size, seed, _subtask(training, 0, _TABLES_TIME_FRACTION)
    )
    cutting = _subtask(training, _TABLES_TIME_FRACTION, 2 * _TABLES_TIME_FRACTION)
    patches, rng = _patches(pictures, start is None, seed, cutting), np.random.default_rng(seed)
    if start is None:
        initial = map(
            partial(wavefront_training.random_family, rng=rng), _ARCHITECTURES, _GENERAL_RATES
        )
        families, schedule = list(initial), _FROM_SCRATCH
    else:
        largest = network_families.read(start)[-1]
        families, schedule = [largest._replace(rates=_ADAPTED_RATES)], _ADAPTING
    edges = np.linspace(2 * _TABLES_TIME_FRACTION, 1, len(families) + 1)
    trained = [
        wavefront_training.train_family(
            family, patches, schedule, rng, _subtask(training, begin, end).progress
        )
        for family, begin, end in zip(families, edges, edges[1:], strict=False)
    ]
    return Model(name, tables | network_families.as_arrays(trained))


def _subtask(training: Training, begin: float, end: float) -> Training:
    """Return a copy of `training` that reports its progress within the range `begin` to `end`."""
    return dataclasses.replace(
        training, progress=lambda done: training.progress(begin + (end - begin) * done)
    )


def _patches(
    pictures: PictureSet, augmented: bool, seed: int, training: Training
) -> list[TrainingPatch]:
    """Return random patches of the images, with about `_MAX_SAMPLES` samples at most in total."""
    chosen = np.random.default_rng(seed).permutation(len(pictures))[:_MAX_PICTURES].tolist()
    cut = partial(
        _patches_of_image, samples=_MAX_SAMPLES // len(chosen), augmented=augmented, seed=seed
    )
    patches: list[TrainingPatch] = []
    for done, some in enumerate(training.map(cut, ((n, pictures.only(n)) for n in chosen)), 1):
        patches += some
        training.progress(done / len(chosen))
    return patches


def _patches_of_image(
    job: tuple[int, PictureSet], samples: int, augmented: bool, seed: int
) -> list[TrainingPatch]:
    """Return random patches of one image, with about `samples` samples in total."""
    pixels, rng = np.atleast_3d(job[1][0]), np.random.default_rng([seed, job[0]])
    height, width, bands = pixels.shape
    tiles = toolkit.tiles(height, width, _PATCH_SIDE, multiple=2)
    runs = range(0, bands, _PATCH_BANDS)
    patches = []
    for number in rng.permutation(len(tiles) * len(runs)):
        run, tile_index = divmod(int(number), len(tiles))
        part = _unsigned(pixels[tiles[tile_index].area][..., runs[run] : runs[run] + _PATCH_BANDS])
        if samples <= 0 or min(part.shape[:2]) < MIN_SIDE:
            break
        part = augmentation.augment(part, rng) if augmented else part
        if chosen := levels.choose(part, 0, 0):
            part = levels.to_indices(part, chosen)
        patches.append(wavefront_training.patch_of(part, tile.EFFORTS[5]))
        samples -= part.size
    return patches


def _unsigned(samples: Array) -> Array:
    if samples.dtype.kind == "u":
        return samples.copy()
    return (samples.astype(np.int32) - samples.min()).astype(np.uint16)
