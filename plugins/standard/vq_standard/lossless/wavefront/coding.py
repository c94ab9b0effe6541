"""Sets up the state for each band of a tile, and codes it. The same kernels encode and decode."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import RecordType, kernel
from vqcore.toolkit.simd import wide

from ..common.memory import Shapes, allocate, as_python
from ..common.tile_view import TileShape
from . import ans, band, mixture, network
from .band import BandContext, OnlineNetwork
from .diagonals import HERE, LEFT, MARGIN, MAX_NEIGHBOURS, OVERRUN, SLOPE, Diagonals, diagonals_of
from .inputs import MAX_REFERENCES, POOLED, DiagonalPlanes, InputCounts, Predictor
from .lanes import LANES
from .mixture import MixtureModel
from .network_families import NetworkTables

MIN_SIDE = 8
"""The smallest side of a tile. A thinner tile would leave most lanes unused, and be slow."""
ONE = 512
"""The fixed-point value of a weight of 1 in a payload."""
MAX_WEIGHT = 16 * ONE
_PIXELS_PER_NEIGHBOUR = 3000
_MIN_NEIGHBOURS = 4
_PLANES, _POSITIONS = 1 + MAX_REFERENCES, LEFT + MAX_NEIGHBOURS
_STATE = RecordType(
    **ans.FIELDS,
    no_samples=(np.uint16, 1, 1),
    stored_weights=(np.int64, _PLANES * _POSITIONS),
    weights=(np.float32, _PLANES, _POSITIONS),
    starts=(np.int64, _PLANES),
    offsets=(np.int64, _POSITIONS),
    mixture=(np.float32, mixture.MAX_FLOATS),
)
SCRATCH_TYPES = (_STATE.dtype, network.STATE.dtype, np.int64, np.float32)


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


class BandJob(NamedTuple):
    """One band to code."""

    shape: TileShape
    settings: WavefrontSettings
    header: BandHeader
    number: int
    """How many bands of the tile have been coded before it."""
    samples: Array
    """As `BandContext.samples`."""


class WavefrontScratch(NamedTuple):
    """The working memory of the wavefront method."""

    state: Array
    network: Array
    diagonals: Array
    planes: Array
    """Room for `DiagonalPlanes.values` and `errors`."""


@kernel
def scratch_shapes(shape: TileShape) -> Shapes:
    """Return the shapes of the arrays of a `WavefrontScratch`."""
    diagonals = shape.width + SLOPE * (shape.height - 1)
    plane_size = shape.height * shape.width + 2 * MARGIN * diagonals + OVERRUN
    return (1,), (1,), (3, diagonals), (2, min(shape.bands, _PLANES) * plane_size)


def new_scratch(shape: TileShape) -> WavefrontScratch:
    """Allocate scratch for a tile of up to this shape."""
    return WavefrontScratch(*allocate(SCRATCH_TYPES, as_python(scratch_shapes)(shape)))


@kernel(inline=True)
def lanes_used(shape: TileShape) -> int:
    """Return the size of a tile's largest group."""
    return min(LANES, shape.height, (shape.width + SLOPE - 1) // SLOPE)


@kernel(inline=True)
def weight_count(settings: WavefrontSettings, number: int) -> int:
    """Return how many weights a payload holds for the band after `number` coded ones."""
    return settings.earlier - 1 + min(number, MAX_REFERENCES) * (settings.later + settings.earlier)


@kernel(inline=True)
def plane_start(diagonals: Diagonals, number: int) -> int:
    """Return where the band after `number` coded ones starts in each of the scratch's `planes`."""
    return number % _PLANES * diagonals.plane_size


@kernel(inline=True)
def _expand_weights(stored: Array, first: int, end: int, rows: Array) -> None:
    """Set `Predictor.weights` from the stored weights.

    The missing weights make the band's row sum to 1, and each reference's row sum to 0.
    """
    at = 0
    for plane in range(len(rows)):
        missing, rest = (HERE, 0) if plane else (LEFT, ONE)
        for position in range(first if plane else LEFT, end):
            if position != missing:
                rows[plane, position] = stored[at] / ONE
                rest, at = rest - wide(stored[at]), at + 1
        rows[plane, missing] = rest / ONE


@kernel(inner=True)
def start_band(job: BandJob, scratch: WavefrontScratch) -> BandContext:
    """Return the context of a band, with the single curve that needs no network."""
    shape, settings, header, number, samples = job
    own, count = scratch.state[0], 1 + min(number, MAX_REFERENCES)
    diagonals = diagonals_of(shape.height, shape.width, scratch.diagonals)
    starts, weights = own.starts[:count], own.weights[:count]
    for age in range(count):
        starts[age] = plane_start(diagonals, number - age)
    first, end = HERE - settings.later, LEFT + settings.earlier
    _expand_weights(header.weights, first, end, weights)
    neighbours = MAX_NEIGHBOURS if settings.family else max(POOLED, settings.earlier)
    offsets = own.offsets[: LEFT + neighbours]
    return BandContext(
        samples,
        diagonals,
        DiagonalPlanes(scratch.planes[0], scratch.planes[1], starts, offsets),
        Predictor(weights, first, end, header.max_value),
        MixtureModel(own.mixture[:], 0, header.max_value),
    )


@kernel(inline=True)
def _start_network(
    tables: NetworkTables, settings: WavefrontSettings, number: int, state: Array
) -> tuple[OnlineNetwork, int]:
    """Return the network for the band after `number` coded ones, and the number of its outputs."""
    family, references = settings.family, min(number, MAX_REFERENCES)
    extent, counts = tables.extents[family, references], tables.input_counts[family]
    starts = tables.starts[family, references, : extent[3]]
    weights = tables.weights[extent[0] : extent[1]]
    mlp = network.held_in(state, starts, len(weights))
    # The network for two references keeps learning from band to band.
    if number == references:
        network.reset(mlp, weights)
    input_counts = InputCounts(wide(counts[0]), wide(counts[1]), wide(counts[2]))
    online = OnlineNetwork(mlp, input_counts, settings.update_share, tables.rates[family])
    return online, wide(extent[2])


@kernel
def code_band(
    coder: ans.RansCoder,
    decoding: bool,
    job: BandJob,
    tables: NetworkTables,
    scratch: WavefrontScratch,
) -> None:
    """Code a band. All the bands of a tile must use the same scratch."""
    context = start_band(job, scratch)
    online, outputs = _start_network(tables, job.settings, job.number, scratch.network)
    mix = MixtureModel(context.mixture.rows, outputs, job.header.max_value)
    mixed = BandContext(job.samples, context.diagonals, context.planes, context.predictor, mix)
    band.code(coder, decoding, mixed, online)
