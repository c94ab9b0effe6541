"""Reads, validates and writes the families of networks in a model."""

import itertools
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .diagonals import MAX_NEIGHBOURS
from .inputs import MAX_REFERENCES, InputCounts
from .mixture import FIELDS, MAX_CURVES, SPIKES
from .network import MAX_WEIGHT

_ONE = 512
"""The fixed-point value of a weight of 1 in a model."""
_MAX_WIDTH = 64
_MAX_LAYERS = 4
_MAX_RATE = 1 / 16
_OUTPUTS = range(SPIKES + FIELDS, SPIKES + FIELDS * MAX_CURVES + 1, FIELDS)


class NetworkFamily(NamedTuple):
    """Three networks of the same architecture, for bands with zero, one and two references."""

    input_counts: InputCounts
    rates: Array
    """As `OnlineNetwork.rates`."""
    networks: list[list[Array]]
    """The float32 layers (inputs, outputs) of each."""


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
        if width > _MAX_WIDTH or len(layers) == _MAX_LAYERS:
            raise model.unfit(f"{name!r} is past {_MAX_LAYERS} layers of {_MAX_WIDTH} units")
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
