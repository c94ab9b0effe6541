"""Encodes a tile (height, width, bands) of uint8 or uint16: a header, and then each band."""

from collections.abc import Iterator

import numpy as np

from vqcore import Array
from vqcore.toolkit import PayloadWriter

from ..common.memory import as_python
from ..common.tile_view import TileShape, band_in_turn
from . import ans, coding, fitting
from .coding import BandHeader, BandJob, WavefrontSettings
from .inputs import MAX_REFERENCES
from .network_families import NetworkTables


def encode(tile: Array, networks: NetworkTables, settings: WavefrontSettings) -> bytes:
    """Return the bytes of a tile whose sides are at least `MIN_SIDE`."""
    settings, writer = settings.for_size(*tile.shape[:2]), PayloadWriter()
    headers, shape = band_headers(tile, settings), TileShape.of(tile)
    for number in settings:
        writer.number(number)
    for each in headers:
        writer.number(each.low)
        writer.number(each.max_value)
        for weight in each.weights.tolist():
            writer.number(2 * weight if weight >= 0 else -2 * weight - 1)
    coder, scratch = ans.encoder(tile.size), coding.new_scratch(shape)
    for job in jobs_of(tile, headers, settings):
        coding.code_band(coder, False, job, networks, scratch)
    ans.finish_encoding(coder, as_python(coding.lanes_used)(shape), writer)
    return writer.finish()


def band_headers(tile: Array, settings: WavefrontSettings) -> list[BandHeader]:
    """Compute the range and fit the linear predictor of each band, in coding order."""
    headers, recent = [], list[Array]()
    for turn in range(tile.shape[2]):
        index = as_python(band_in_turn)(tile.shape[2], turn)
        samples = np.ascontiguousarray(tile[..., index])
        low, high, weights = int(samples.min()), int(samples.max()), np.zeros(0, np.int64)
        if low < high:
            recent = [samples, *recent[:MAX_REFERENCES]]
            weights = fitting.fit(recent, *settings.positions)
        headers.append(BandHeader(index, low, high - low, weights))
    return headers


def jobs_of(
    tile: Array, headers: list[BandHeader], settings: WavefrontSettings
) -> Iterator[BandJob]:
    """Yield each band that is not constant, with its samples."""
    for number, header in enumerate(each for each in headers if each.max_value):
        samples = np.subtract(tile[..., header.band], header.low, dtype=np.uint16, order="C")
        yield BandJob(TileShape.of(tile), settings, header, number, samples)
