"""Cuts a picture into bands that are coded side by side, and readies each for the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import inputs as F
from . import layout as L
from . import records
from .arithmetic import RECIPROCAL_BITS
from .neighbours import Band

BAND_BLOCKS = 1 << 16
_STEP_SIZE_OFFSET = 3 * L.FEATURE_ONE


class Component(NamedTuple):
    """One colour component of a JPEG."""

    blocks: Array
    """The levels as int16 (rows, columns, 64), C-contiguous, in zigzag order, with absolute DC."""
    steps: Array
    """The quantization table as uint16 (64), in zigzag order."""
    sampling: tuple[int, int]
    """The vertical and horizontal sampling factors, from 1 to 4."""


def split(components: Sequence[Component]) -> list[list[Component]]:
    """Return views of the components for each band. Their sizes alone decide the cuts."""
    blocks = sum(each.blocks.size for each in components) // L.POSITIONS
    # A unit is a row of MCUs. Every band has at least one whole unit of every component.
    units = max(min(len(each.blocks) // each.sampling[0] for each in components), 1)
    # An even number of bands keeps two cores busy to the end.
    count = 1 if blocks <= BAND_BLOCKS else min(2 * -(-blocks // (2 * BAND_BLOCKS)), units)
    cuts = [units * band // count for band in range(count)]
    return [
        [_rows(each, start, stop) for each in components]
        for start, stop in zip(cuts, [*cuts[1:], None], strict=True)
    ]


def _rows(component: Component, start: int, stop: int | None) -> Component:
    down = component.sampling[0]
    rows = slice(start * down, None if stop is None else stop * down)
    return component._replace(blocks=component.blocks[rows])


def start_band(components: Sequence[Component], index: int, tables: Array) -> Band:
    """Return the state in which one component of a band starts, given the tables of its kind."""
    own = components[index]
    first, previous = components[0], components[index - 1]
    guides = [first, previous] if tables[0].full else [previous]
    layers = [own, *guides[:index]]
    contexts = records.new(records.CONTEXT)
    context = contexts[0]
    context.is_first = index == 0
    context.follows_hint = index > 0 and tuple(previous.sampling) == tuple(own.sampling)
    context.guides = len(layers) - 1 if tables[0].full else 0
    for layer, component in enumerate(layers):
        context.steps[layer] = component.steps.clip(1, L.MAX_STEP)
        context.sampling[layer] = component.sampling
    context.reciprocals = (1 << RECIPROCAL_BITS) // context.steps[0]
    sizes = tables[0].sizes[np.minimum(context.steps[0] << L.GUESS_BITS, L.SIZES - 1)]
    context.step_sizes = sizes - _STEP_SIZE_OFFSET
    context.features[F.TWO_GUIDES] = L.FEATURE_ONE if index > 1 else 0
    line = records.new(records.NEIGHBOUR, own.blocks.shape[1])
    first_guide = layers[min(1, len(layers) - 1)]
    return Band(own.blocks, first_guide.blocks, layers[-1].blocks, tables, contexts, line)
