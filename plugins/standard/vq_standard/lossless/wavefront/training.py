"""Trains a family of networks offline, with the same update step that they take while coding.

Unlike in coding, the groups are drawn from many images and shuffled. An *epoch* is one pass over a
freshly drawn buffer of them.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqcore import Array

from ..common.tile_view import TileShape
from . import coding, mixture, network, tile, training_samples
from .coding import BandHeader, BandJob, WavefrontScratch, WavefrontSettings
from .inputs import MAX_REFERENCES, InputCounts
from .network_families import NetworkFamily

_CROP_SIDE = 128
_SAMPLES_PER_EPOCH = 600_000
_BUFFER_GROUPS = 60_000
_DECAY = 0.01
_NEGLIGIBLE = 1e-9
_MIN_EPOCHS = 4
_MAX_PASSES = 20
"""The limit on passes over the training data. More passes would overfit a small collection."""
_GROUP_SUBSAMPLING = 4
"""Only one in this many of a crop's groups is kept, so that the buffer mixes more crops."""


class Architecture(NamedTuple):
    """The inputs, hidden layer widths and number of curves of a family's networks."""

    input_counts: InputCounts
    hidden: tuple[int, ...]
    curves: int


class Schedule(NamedTuple):
    """The initial learning rate, and the limit on the number of samples to train on."""

    rate: float
    max_samples: int


class TrainingPatch(NamedTuple):
    """A patch of an image, with the settings and band headers that the encoder would give it."""

    samples: Array
    settings: WavefrontSettings
    headers: list[BandHeader]


def patch_of(samples: Array, settings: WavefrontSettings) -> TrainingPatch:
    """Fit the linear predictors of a patch."""
    settings = settings.for_size(*samples.shape[:2])
    return TrainingPatch(samples, settings, tile.band_headers(samples, settings))


def random_family(
    architecture: Architecture, rates: Array, rng: np.random.Generator
) -> NetworkFamily:
    """Return a family of random weights, whose outputs start near 0."""
    networks, outputs = [], mixture.SPIKES + mixture.FIELDS * architecture.curves
    for references in range(MAX_REFERENCES + 1):
        sizes = [architecture.input_counts.total_inputs(references), *architecture.hidden, outputs]
        layers = [rng.standard_normal(size) / size[0] ** 0.5 for size in itertools.pairwise(sizes)]
        networks.append([*layers[:-1], layers[-1] / 4])
    return NetworkFamily(architecture.input_counts, rates, networks)


def train_family(
    family: NetworkFamily,
    patches: list[TrainingPatch],
    schedule: Schedule,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> NetworkFamily:
    """Return the trained family. A network is unchanged if no band has its number of references."""
    patches = [patch for patch in patches if any(header.max_value for header in patch.headers)]
    total = min(_MAX_PASSES * sum(patch.samples.size for patch in patches), schedule.max_samples)
    epochs = max(total // _SAMPLES_PER_EPOCH, _MIN_EPOCHS) if patches else 0
    networks = list(map(network.new, family.networks))
    outputs = family.networks[0][-1].shape[1]
    scratch = mixture.MixtureModel(np.zeros(mixture.MAX_FLOATS, np.float32), outputs, 0)
    buffers = [
        _SampleBuffer(family.input_counts, references) for references in range(len(networks))
    ]
    for done in range(epochs):
        rate = schedule.rate * (1 - done / epochs) ** 2
        _refill(patches, total // epochs, buffers, rng)
        for net, buffer in zip(networks, buffers, strict=True):
            _apply_weight_decay(net.weights, _DECAY * rate * buffer.count)
            training_samples.train_epoch(
                net, scratch, buffer.rows, rng.permutation(buffer.count), rate
            )
        progress((done + 1) / epochs)
    shapes = ([layer.shape for layer in layers] for layers in family.networks)
    return family._replace(networks=list(map(network.layers_of, networks, shapes)))


def _apply_weight_decay(weights: Array, amount: float) -> None:
    """Shrink the weights, because large weights adapt slowly while an image is coded."""
    weights /= 1 + amount
    # The weights of a dead unit would become subnormal, which is very slow on many processors.
    weights[np.abs(weights) < _NEGLIGIBLE] = 0


class _SampleBuffer:
    """One epoch's training samples for one network. The memory is reused in every epoch."""

    def __init__(self, input_counts: InputCounts, references: int) -> None:
        self.input_counts, self.count = input_counts, 0
        self.rows = training_samples.allocate(_BUFFER_GROUPS, input_counts.total_inputs(references))

    def add(self, job: BandJob, scratch: WavefrontScratch, rng: np.random.Generator) -> None:
        """Add some of the groups of a band, if there is room."""
        groups = training_samples.count_groups(job.shape, scratch)
        room = np.arange(self.count, min(self.count + groups // _GROUP_SUBSAMPLING, _BUFFER_GROUPS))
        slots = np.full(groups, -1)
        slots[rng.permutation(groups)[: len(room)]] = room
        training_samples.record(job, scratch, self.input_counts, slots, self.rows)
        self.count += len(room)


def _refill(
    patches: list[TrainingPatch],
    samples: int,
    buffers: list[_SampleBuffer],
    rng: np.random.Generator,
) -> None:
    """Refill the buffers from random crops of the patches, with about `samples` values in total."""
    for each in buffers:
        each.count = 0
    while samples > 0 and all(each.count < _BUFFER_GROUPS for each in buffers):
        whole, settings, headers = patches[rng.integers(len(patches))]
        # Even offsets preserve the parity of rows and columns, which is an input of the network.
        top, left = (2 * rng.integers(max(n - _CROP_SIDE, 0) // 2 + 1) for n in whole.shape[:2])
        crop = whole[top : top + _CROP_SIDE, left : left + _CROP_SIDE]
        scratch = coding.new_scratch(TileShape.of(crop))
        for job in tile.jobs_of(crop, headers, settings):
            buffers[min(job.number, MAX_REFERENCES)].add(job, scratch, rng)
        samples -= crop.size // _GROUP_SUBSAMPLING
