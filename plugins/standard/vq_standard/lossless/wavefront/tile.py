"""Codes a tile (height, width, bands) of uint8 or uint16: a header, and then each band in turn."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array, FormatError
from vqcore.toolkit import PayloadReader, PayloadWriter

from . import ans, band, fitting, mixture, network
from .band import UPDATE_PERIOD, BandContext, OnlineNetwork
from .diagonals import HERE, LEFT, MAX_NEIGHBOURS, SLOPE, copy_to_rows, diagonals_of
from .inputs import MAX_REFERENCES, POOLED, DiagonalPlanes, InputCounts, Predictor
from .lanes import LANES
from .network_families import NetworkFamily

MIN_SIDE = 8
"""The smallest side of a tile. A thinner tile would leave most lanes unused, and be slow."""
_PIXELS_PER_NEIGHBOUR = 3000
_MIN_NEIGHBOURS = 4
_NO_SAMPLES = np.zeros((0, 0), np.uint16)
_NO_NETWORK = OnlineNetwork(network.start([], 0), InputCounts(0, 0, 0), 0, np.ones(3))


class WavefrontSettings(NamedTuple):
    """The four parameters at the start of a tile's header."""

    family: int
    """The model's family of networks, from 1, or 0 for none."""
    update_share: int
    """As `OnlineNetwork.update_share`."""
    later: int
    """The number of later neighbours in each reference that the linear prediction uses."""
    earlier: int
    """The number of earlier neighbours that it uses, in the band and in each reference."""

    @property
    def positions(self) -> tuple[int, int]:
        """The range of `POSITIONS` in use, as its first index and the index after its last."""
        return HERE - self.later, LEFT + self.earlier

    def for_size(self, height: int, width: int) -> "WavefrontSettings":
        """Return these settings with fewer neighbours if the tile is too small to repay their
        weights.
        """
        limit = _MIN_NEIGHBOURS + height * width // _PIXELS_PER_NEIGHBOUR
        return self._replace(earlier=min(self.earlier, limit, min(height, width)))


class BandHeader(NamedTuple):
    """A band's entry in the tile's header."""

    band: int
    low: int
    max_value: int
    """The largest sample minus `low`. If it is 0, the band is neither coded nor a reference."""
    weights: Array


def encode(tile: Array, families: Sequence[NetworkFamily], settings: WavefrontSettings) -> bytes:
    """Return the bytes of a tile whose sides are at least `MIN_SIDE`."""
    settings, writer = settings.for_size(*tile.shape[:2]), PayloadWriter()
    headers = band_headers(tile, settings)
    for number in settings:
        writer.number(number)
    for each in headers:
        writer.number(each.low)
        writer.number(each.max_value)
        for weight in each.weights.tolist():
            writer.number(2 * weight if weight >= 0 else -2 * weight - 1)
    coder, tile_networks = ans.encoder(tile.size), _TileNetworks(families, settings)
    for each, state in bands_of(tile, headers, settings):
        tile_networks.code(coder, False, state._replace(samples=samples_of(tile, each)))
    ans.finish_encoding(coder, _lanes_used(tile), writer)
    return writer.finish()


def decode(data: bytes, tile: Array, families: Sequence[NetworkFamily]) -> None:
    """Fill `tile` from what `encode` returned."""
    if min(tile.shape[:2]) < MIN_SIDE:
        raise FormatError("the payload is damaged: a tile is too thin for its method")
    reader = PayloadReader(data)
    settings = WavefrontSettings(
        family := reader.number("the family of networks", 0, len(families)),
        reader.number("the update share", 0, UPDATE_PERIOD if family else 0),
        reader.number("the count of later neighbours", 0, HERE),
        reader.number("the count of earlier neighbours", 1, MAX_NEIGHBOURS),
    )
    headers = list(_read_headers(reader, tile, settings))
    coder, tile_networks = ans.decoder(reader, _lanes_used(tile)), _TileNetworks(families, settings)
    samples, steps = np.empty(tile.size, np.uint16), (tile[0].size, tile.shape[2])
    for each, state in bands_of(tile, headers, settings):
        tile_networks.code(coder, True, state)
        ans.check_not_exhausted(coder)
        plane = state.planes.values[state.planes.starts[0] :]
        copy_to_rows(plane, state.diagonals, each.low, samples[each.band :], steps)
    ans.finish_decoding(coder)
    tile[...] = samples.reshape(tile.shape)
    for each in headers:
        if not each.max_value:
            tile[..., each.band] = each.low


def band_headers(tile: Array, settings: WavefrontSettings) -> list[BandHeader]:
    """Compute the range and fit the linear predictor of each band, in coding order."""
    headers, recent = [], list[Array]()
    for index in _band_order(tile.shape[2]):
        samples = np.ascontiguousarray(tile[..., index])
        low, high, weights = int(samples.min()), int(samples.max()), np.zeros(0, np.int64)
        if low < high:
            recent = [samples, *recent[:MAX_REFERENCES]]
            weights = fitting.fit(recent, *settings.positions)
        headers.append(BandHeader(index, low, high - low, weights))
    return headers


def samples_of(tile: Array, header: BandHeader) -> Array:
    """Return a band as `BandContext.samples`."""
    return np.subtract(tile[..., header.band], header.low, dtype=np.uint16, order="C")


def bands_of(
    tile: Array, headers: list[BandHeader], settings: WavefrontSettings
) -> Iterator[tuple[BandHeader, BandContext]]:
    """Yield the header and context of each band that is not constant.

    The context has no samples and a single curve. The caller replaces these as needed.
    """
    diagonals, coded = diagonals_of(*tile.shape[:2]), [each for each in headers if each.max_value]
    kept = min(len(coded), 1 + MAX_REFERENCES)
    values, errors = np.empty((2, kept * diagonals.plane_size), np.float32)
    neighbours = MAX_NEIGHBOURS if settings.family else max(POOLED, settings.earlier)
    offsets = np.empty(LEFT + neighbours, np.int64)
    for number, each in enumerate(coded):
        references = min(number, MAX_REFERENCES)
        starts = (number - np.arange(1 + references)) % kept * diagonals.plane_size
        weights = fitting.expand_weights(each.weights, references, *settings.positions)
        predictor = Predictor(weights, *settings.positions, each.max_value)
        planes = DiagonalPlanes(values, errors, starts, offsets)
        single_curve = mixture.start(0, each.max_value)
        yield each, BandContext(_NO_SAMPLES, diagonals, planes, predictor, single_curve)


class _TileNetworks:
    """A tile's networks. The network for two references keeps learning from band to band."""

    def __init__(self, families: Sequence[NetworkFamily], settings: WavefrontSettings) -> None:
        self._family = families[settings.family - 1] if settings.family else None
        self._update_share = settings.update_share
        self._started: dict[int, OnlineNetwork] = {}

    def code(self, coder: ans.RansCoder, decoding: bool, state: BandContext) -> None:
        if self._family is None:
            band.code(coder, decoding, state, _NO_NETWORK)
            return
        (input_counts, rates, networks), references = self._family, len(state.planes.starts) - 1
        layers = networks[references]
        if references not in self._started:
            self._started[references] = OnlineNetwork(
                network.start(layers, len(layers[0])), input_counts, self._update_share, rates
            )
        mixed = state._replace(mixture=mixture.start(layers[-1].shape[1], state.mixture.max_value))
        band.code(coder, decoding, mixed, self._started[references])


def _read_headers(
    reader: PayloadReader, tile: Array, settings: WavefrontSettings
) -> Iterator[BandHeader]:
    top, references = np.iinfo(tile.dtype).max, 0
    for index in _band_order(tile.shape[2]):
        low = reader.number("a band's least sample", 0, top)
        max_value = reader.number("a band's range", 0, top - low)
        count = fitting.weight_count(references, *settings.positions) if max_value else 0
        folded = [reader.number("a weight", 0, 2 * fitting.MAX_WEIGHT) for _ in range(count)]
        weights = np.array([(n >> 1) ^ -(n & 1) for n in folded], np.int64)
        yield BandHeader(index, low, max_value, weights)
        if max_value:
            references = min(references + 1, MAX_REFERENCES)


def _band_order(bands: int) -> list[int]:
    """Return the order of coding. Green goes first, since it best predicts red and blue."""
    return [1, 0, *range(2, bands)] if bands in (3, 4) else list(range(bands))


def _lanes_used(tile: Array) -> int:
    height, width = tile.shape[:2]
    return int(min(LANES, height, -(-width // SLOPE)))
