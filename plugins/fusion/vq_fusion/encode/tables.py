"""What the encoder derives from a model, and its working state.

In its kernels, `search` is a `SEARCH` record. Distortion is in squared steps.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, stored
from vqcore.toolkit.rangecoder import ONE

from .. import layout as L
from .. import parts
from ..decode.arithmetic import in_pairs
from ..decode.levels import NEIGHBOURS
from ..decode.state import STRIDE
from ..decode.tables import ENDING_ROWS, MAGNITUDE_ROWS
from ..records import Pool, Record, RecordType, packed, starts_of

PRICE = 0.33
"""The squared steps of distortion that one bit is worth."""
_NO_NEIGHBOUR = L.REGION_AREA

_GROUP_COSTS = RecordType(
    bases_at=int,
    estimates_at=int,
    dct=(np.float32, L.REGION, L.REGION),
    dct_transposed=(np.float32, L.REGION, L.REGION),
    neighbours=(np.uint16, L.REGION_AREA, len(NEIGHBOURS)),
    # In 1/256 bit. A level's includes its sign. Ending is the upper half, going on the lower.
    magnitudes=(np.int16, MAGNITUDE_ROWS * L.SYMBOLS),
    endings=(np.int32, ENDING_ROWS),
)

SEARCH = RecordType(
    # The effort: see `tuning.Effort`.
    price=float,
    rarest=float,
    trials=float,
    margin=float,
    split_bits=float,
    patience=float,
    slope_trials=float,
    faint=float,
    least_cost=float,
    # The current block.
    bits=float,  # a rough count, to decide whether to try a split
    spectrum=(np.float32, L.REGION_AREA),
    guide_spectrum=(np.float32, L.REGION_AREA),
    scales=(np.float32, L.REGION_AREA),  # from coefficients to steps
    target=(np.float32, L.REGION_AREA),  # `spectrum` less the slope times `guide_spectrum`
    values=(np.float32, L.REGION_AREA),  # what the trellis quantizes, in steps
    magnitudes=(np.int16, _NO_NEIGHBOUR + 1),  # as estimated from `values`
    residual=(np.float32, 2, L.MAX_HEAD),
    shorts=(np.int16, L.MAX_HEAD),
    components=(np.float32, L.MAX_CLASSES, L.MAX_HEAD),
    estimates=(np.float32, L.COLUMNS),
    choice_bits=(np.float32, L.COLUMNS),
    block=(np.float32, 2, L.REGION, L.REGION),
    decisions=(np.uint8, L.REGION_AREA),
    ends=(np.int32, len(L.NEXT_STATE)),
    # The best choices for each block of the current region, by its tier and its first cell.
    chosen_kinds=(np.int64, L.TIERS, L.CELLS_PER_REGION),
    chosen_slopes=(np.int64, L.TIERS, L.CELLS_PER_REGION),
    chosen_counts=(np.int64, L.TIERS, L.CELLS_PER_REGION),
    levels=(np.int16, L.TIERS, L.REGION_AREA),
    leaf_tiers=(np.int64, L.CELLS_PER_REGION),
    # By tier: the cost of the block being searched, if taken whole, and of its quarters so far.
    whole=(np.float64, L.TIERS),
    quarters=(np.float64, L.TIERS),
    source=(np.int16, L.MAX_PLANES, L.TILE, STRIDE),
)
SEARCHES = Pool(SEARCH.new)


class Costs(NamedTuple):
    """What only the encoder's kernels need of a model, in read-only arrays."""

    groups: Array  # `_GROUP_COSTS` records
    bases: Array  # int16, laid out by `in_pairs`
    # float32 (classes, 2, head) for each group: a floor and a rate. Coding a component u is
    # estimated to cost min(u * u, floor + rate * |u|).
    estimates: Array


@kernel(inline=True)
def costs_of(costs: Costs, tile: Record) -> Record:
    """Return the record of the current block's group."""
    return costs.groups[np.uint64(tile.group)]


def prepare(model: Model) -> Costs:
    """Return a model's costs. Call it through `Model.prepared`."""
    return Costs(*(model.prepared(each) for each in (_groups, _bases, _estimates)))


@stored(dtype=_GROUP_COSTS.dtype)
def _groups(model: Model) -> Array:
    source, records = model.prepared(parts.read), _GROUP_COSTS.new(L.GROUPS)
    records["bases_at"] = starts_of([group.bases.size for group in source.groups])[:-1]
    records["estimates_at"] = starts_of([2 * group.spreads.size for group in source.groups])[:-1]
    signs = np.where(np.arange(L.SYMBOLS) > 0, 256, 0)
    for number, record in enumerate(records):
        scan, dct = source.scans[number % L.TIERS], source.dcts[number % L.TIERS]
        record.dct[: len(dct), : len(dct)] = dct / (1 << L.DCT_BITS)
        record.dct_transposed[:] = record.dct.T
        record.neighbours[: len(scan)] = _neighbours(scan, len(dct))
        record.magnitudes[:] = (_cost(source.magnitudes[number]) + signs).reshape(-1)
        endings = source.endings[number].reshape(-1).astype(np.int32)
        record.endings[:] = (_cost(endings) << 16) | _cost(ONE - endings)
    return records


@stored
def _bases(model: Model) -> Array:
    return packed([in_pairs(group.bases) for group in model.prepared(parts.read).groups])


@stored
def _estimates(model: Model) -> Array:
    arrays = []
    for group in model.prepared(parts.read).groups:
        scale = 0.48 * 2.0 ** (group.spreads / 16) + 0.1
        floors, rates = 0.2 + PRICE * (1 + np.log2(1 + 2 * scale)), PRICE * 0.92 / (scale + 0.22)
        arrays.append(np.stack([floors, rates], axis=1).astype(np.float32))
    return packed(arrays)


def _cost(counts: Array) -> Array:
    return np.rint(-256 * np.log2(counts / ONE)).astype(np.int32)


def _neighbours(scan: Array, side: int) -> Array:
    """Return, for each index of the scan, the indices of its neighbours that come before it."""
    order = np.full((side + 2, side + 2), _NO_NEIGHBOUR)
    rows, columns = np.divmod(scan, side)
    order[rows + 2, columns + 2] = np.arange(len(scan))
    found = np.stack([order[rows + 2 - up, columns + 2 - left] for up, left in NEIGHBOURS], axis=1)
    return np.where(found < np.arange(len(scan))[:, None], found, _NO_NEIGHBOUR)
