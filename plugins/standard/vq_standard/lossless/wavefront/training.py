"""Trains a family of networks, by the very steps that they take while coding.

The difference is the order: here groups come shuffled, from many pictures.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import mixture, network, tile, training_samples
from .band import BandContext
from .inputs import MAX_REFERENCES, InputCounts
from .lanes import LANES
from .network_families import NetworkFamily
from .tile import BandHeader, WavefrontSettings

_CROP_SIDE = 128
_SAMPLES_PER_EPOCH = 600_000
_BUFFER_GROUPS = 60_000
_DECAY = 0.01
_NEGLIGIBLE = 1e-9
_MIN_EPOCHS = 4
_MAX_PASSES = 20
"""Over all the samples. More would teach a small collection by heart."""
_GROUP_SUBSAMPLING = 4
"""Taking only some of a crop's groups mixes more crops in the same memory."""


class Architecture(NamedTuple):
    """The size of a family's networks."""

    input_counts: InputCounts
    hidden: tuple[int, ...]
    curves: int


class Schedule(NamedTuple):
    """How a family is trained: the rate at the start, and a cap on the work."""

    rate: float
    max_samples: int


class TrainingPatch(NamedTuple):
    """A part of a picture, with the header that the encoder would give it."""

    samples: Array
    settings: WavefrontSettings
    headers: list[BandHeader]


def patch_of(samples: Array, settings: WavefrontSettings) -> TrainingPatch:
    """Fit the linear guesses of a tile."""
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
    """Return the family after its course. A network for which no band comes stays as it is."""
    patches = [patch for patch in patches if any(header.max_value for header in patch.headers)]
    total = min(_MAX_PASSES * sum(patch.samples.size for patch in patches), schedule.max_samples)
    epochs = max(total // _SAMPLES_PER_EPOCH, _MIN_EPOCHS) if patches else 0
    networks = [network.start(layers, len(layers[0])) for layers in family.networks]
    scratch = mixture.start(family.networks[0][-1].shape[1], 0)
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
    """Let the weights decay, since large ones are slow to adapt to a picture."""
    weights /= 1 + amount
    # Those of a dead unit would become subnormal, which many processors are very slow at.
    weights[np.abs(weights) < _NEGLIGIBLE] = 0


class _SampleBuffer:
    """A round's lessons for one network. Its memory serves every round, which saves much time."""

    def __init__(self, input_counts: InputCounts, references: int) -> None:
        self.input_counts, self.count = input_counts, 0
        self.rows = training_samples.allocate(_BUFFER_GROUPS, input_counts.total_inputs(references))

    def add(self, band: BandContext, rng: np.random.Generator) -> None:
        """Add some of the groups of a band, if there is room."""
        groups = -int(((band.diagonals.tops - band.diagonals.ends) // LANES).sum())
        room = np.arange(self.count, min(self.count + groups // _GROUP_SUBSAMPLING, _BUFFER_GROUPS))
        slots = np.full(groups, -1)
        slots[rng.permutation(groups)[: len(room)]] = room
        training_samples.record(band, self.input_counts, slots, self.rows)
        self.count += len(room)


def _refill(
    patches: list[TrainingPatch],
    samples: int,
    buffers: list[_SampleBuffer],
    rng: np.random.Generator,
) -> None:
    """Replace the lessons by new ones, of about so many samples in all."""
    for each in buffers:
        each.count = 0
    while samples > 0 and all(each.count < _BUFFER_GROUPS for each in buffers):
        whole, settings, headers = patches[rng.integers(len(patches))]
        # Even corners keep the parity of rows and columns, which is among the inputs.
        top, left = (2 * rng.integers(max(n - _CROP_SIDE, 0) // 2 + 1) for n in whole.shape[:2])
        crop = whole[top : top + _CROP_SIDE, left : left + _CROP_SIDE]
        for header, band in tile.bands_of(crop, headers, settings):
            given = band._replace(samples=tile.samples_of(crop, header))
            buffers[len(band.planes.starts) - 1].add(given, rng)
        samples -= crop.size // _GROUP_SUBSAMPLING
