"""Encodes a tile of version 3: from the previous frame, or as in version 2 if that is smaller."""

import numpy as np

from vqcore import Array

from . import tile as still
from .model_tables import ModelTables
from .temporal import planning
from .temporal import tile as temporal
from .temporal.tile import UNCHANGED, PreviousFrame
from .tile import TileOptions


def encode(
    tile: Array,
    previous: PreviousFrame,
    source: PreviousFrame,
    model: ModelTables,
    request: TileOptions,
) -> bytes:
    """Encode a tile. `source` is what `previous` was coded from, and differs only with a bound.

    A block is copied where the source has not changed, so its error stays what it was.
    """
    if np.array_equal(tile, source.samples[source.area.area]):
        return UNCHANGED
    samples = np.array(tile, np.uint16, order="C")
    found = planning.survey(samples, source)
    results = [] if found.is_mostly_unchanged else [still.encode(tile, model, request)]
    for each, header in planning.trials(samples, previous.depth, found, request):
        results.append(temporal.encode(each, previous, header, found.modes, model.raster))
    return min(results, key=len)
