"""Splits an image into bands that are coded in parallel, and sets up the state of each band."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array

from . import inputs as F
from . import layout as L
from . import records
from .conversions import RECIPROCAL_BITS
from .neighbours import BandState

BAND_BLOCKS = 1 << 16
_STEP_SIZE_OFFSET = 3 * L.FEATURE_ONE


class DctComponent(NamedTuple):
    """One colour component of a JPEG."""

    blocks: Array
    """The levels as int16 (rows, columns, 64), C-contiguous, in zigzag order, with absolute DC."""
    steps: Array
    """The quantization table as uint16 (64), in zigzag order."""
    sampling: tuple[int, int]
    """The vertical and horizontal sampling factors, from 1 to 4."""


def split(components: Sequence[DctComponent]) -> list[list[DctComponent]]:
    """Return views of the components for each band. The split depends only on their shapes."""
    blocks = sum(each.blocks.size for each in components) // L.POSITIONS
    # A unit is a row of MCUs. Every band has at least one whole unit of every component.
    units = max(min(len(each.blocks) // each.sampling[0] for each in components), 1)
    # An even number of bands divides evenly between two cores.
    count = 1 if blocks <= BAND_BLOCKS else min(2 * -(-blocks // (2 * BAND_BLOCKS)), units)
    cuts = [units * band // count for band in range(count)]
    return [
        [_rows(each, start, stop) for each in components]
        for start, stop in zip(cuts, [*cuts[1:], None], strict=True)
    ]


def _rows(component: DctComponent, start: int, stop: int | None) -> DctComponent:
    down = component.sampling[0]
    rows = slice(start * down, None if stop is None else stop * down)
    return component._replace(blocks=component.blocks[rows])


def start_band(components: Sequence[DctComponent], index: int, tables: Array) -> BandState:
    """Return the initial state for coding component `index` of a band."""
    own = components[index]
    first, previous = components[0], components[index - 1]
    references = [first, previous] if tables[0].full else [previous]
    layers = [own, *references[:index]]
    contexts = records.CONTEXT.new()
    context = contexts[0]
    context.is_first = index == 0
    context.hint_is_aligned = index > 0 and tuple(previous.sampling) == tuple(own.sampling)
    context.references = len(layers) - 1 if tables[0].full else 0
    for layer, component in enumerate(layers):
        context.steps[layer] = component.steps.clip(1, L.MAX_STEP)
        context.sampling[layer] = component.sampling
    context.reciprocals = (1 << RECIPROCAL_BITS) // context.steps[0]
    magnitudes = tables[0].magnitudes[
        np.minimum(context.steps[0] << L.PREDICTION_BITS, L.MAGNITUDES - 1)
    ]
    context.step_magnitudes = magnitudes - _STEP_SIZE_OFFSET
    context.features[F.TWO_REFERENCES] = L.FEATURE_ONE if index > 1 else 0
    line_buffer = records.NEIGHBOUR.new(own.blocks.shape[1])
    first_reference = layers[min(1, len(layers) - 1)]
    return BandState(
        own.blocks, first_reference.blocks, layers[-1].blocks, tables, contexts, line_buffer
    )
