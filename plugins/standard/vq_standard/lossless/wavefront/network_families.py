"""Reads, validates and writes the families of networks in a model."""

import itertools
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .diagonals import MAX_NEIGHBOURS
from .inputs import MAX_REFERENCES, InputCounts
from .mixture import FIELDS, MAX_OUTPUTS, SPIKES
from .network import MAX_LAYERS, MAX_WEIGHT, MAX_WIDTH, flatten

_ONE = 512
"""The fixed-point value of a weight of 1 in a model."""
_MAX_RATE = 1 / 16
_OUTPUTS = range(SPIKES + FIELDS, MAX_OUTPUTS + 1, FIELDS)


class NetworkFamily(NamedTuple):
    """Three networks of the same architecture, for bands with zero, one and two references."""

    input_counts: InputCounts
    rates: Array
    """As `OnlineNetwork.rates`."""
    networks: list[list[Array]]
    """The float32 layers (inputs, outputs) of each."""


class NetworkTables(NamedTuple):
    """Families in the form that kernels take. Family 0 stands for no network."""

    input_counts: Array
    rates: Array
    extents: Array
    """By family and references: where the weights start and end, the outputs, and `len(starts)`."""
    starts: Array
    """By family and references: `Mlp.starts`, padded to one length."""
    weights: Array
    """`Mlp.weights` of all the networks."""

    @property
    def family_count(self) -> int:
        """The number of families that have networks."""
        return len(self.rates) - 1


def as_tables(families: list[NetworkFamily]) -> NetworkTables:
    """Lay out families for the kernels."""
    no_network = NetworkFamily(InputCounts(0, 0, 0), np.ones(3), [[]] * (MAX_REFERENCES + 1))
    input_counts, rates, networks = zip(no_network, *families, strict=True)
    extents = np.zeros((len(networks), MAX_REFERENCES + 1, 4), np.int64)
    all_starts = np.zeros((*extents.shape[:2], MAX_LAYERS + 2), np.int64)
    all_weights, end = [], 0
    for family, references in np.ndindex(extents.shape[:2]):
        layers = networks[family][references]
        starts, weights = flatten(layers)
        outputs = layers[-1].shape[1] if layers else 0
        extents[family, references] = end, end + len(weights), outputs, len(starts)
        all_starts[family, references, : len(starts)] = starts
        all_weights.append(weights)
        end += len(weights)
    counts = np.array(input_counts, np.int64)
    return NetworkTables(counts, np.array(rates), extents, all_starts, np.concatenate(all_weights))


def read(model: Model) -> list[NetworkFamily]:
    """Check and prepare a model's families, the quickest first."""
    numbers = itertools.takewhile(lambda n: f"{n}/reach" in model.arrays, itertools.count(1))
    return [_family(model, number) for number in numbers]


def _family(model: Model, number: int) -> NetworkFamily:
    input_counts = InputCounts(
        *model.array(f"{number}/reach", np.uint8, (3,), high=MAX_NEIGHBOURS).tolist()
    )
    rates = model.array(f"{number}/rates", np.float32, (3,), low=0).astype(np.float64)
    if max(rates[:2]) > _MAX_RATE or rates[2] < 1:
        raise model.unfit(f"'{number}/rates' has a rate over {_MAX_RATE}, or fewer steps than 1")
    networks = [
        _layers(model, f"{number}/{references}", input_counts.total_inputs(references))
        for references in range(MAX_REFERENCES + 1)
    ]
    return NetworkFamily(input_counts, rates, networks)


def _layers(model: Model, prefix: str, width: int) -> list[Array]:
    layers: list[Array] = []
    while not layers or f"{prefix}/{len(layers)}" in model.arrays:
        name, limit = f"{prefix}/{len(layers)}", MAX_WEIGHT * _ONE
        layer = model.array(name, np.int16, (width, None), -limit, limit)
        width = layer.shape[1]
        if width > MAX_WIDTH or len(layers) == MAX_LAYERS:
            raise model.unfit(f"{name!r} is past {MAX_LAYERS} layers of {MAX_WIDTH} units")
        layers.append((layer / _ONE).astype(np.float32))
    if width not in _OUTPUTS:
        raise model.unfit(f"{name!r} has {width} outputs, not one of {list(_OUTPUTS)}")
    return layers


def as_arrays(families: list[NetworkFamily]) -> dict[str, Array]:
    """Return the arrays of a model from which `read` gets these families, rounded."""
    arrays: dict[str, Array] = {}
    for number, family in enumerate(families, 1):
        arrays[f"{number}/reach"] = np.array(family.input_counts, np.uint8)
        arrays[f"{number}/rates"] = family.rates.astype(np.float32)
        for references, layers in enumerate(family.networks):
            for index, layer in enumerate(layers):
                arrays[f"{number}/{references}/{index}"] = np.rint(layer * _ONE).astype(np.int16)
    return arrays
