"""The tables that the encoder derives from a model. Distortion is in squared steps."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Record, RecordType, kernel, stored
from vqcore.toolkit.rangecoder import ONE

from .. import layout as L
from .. import model_arrays
from ..decode.arithmetic import in_pairs
from ..decode.build_tables import choice_columns, scan_of
from ..decode.levels import NEIGHBOURS
from ..decode.tables import EOB_ROWS, MAGNITUDE_ROWS
from ..packing import ArrayPacker

RD_LAMBDA = 0.35
"""The Lagrange multiplier: the distortion, in squared steps, that one bit is worth."""
NO_NEIGHBOUR = L.REGION_AREA
_OVERREAD = 16

_GROUP_COSTS = RecordType(
    analysis_at=int,
    flag_hints_at=int,
    hints_at=int,
    estimates_at=int,
    column_dct=(np.float32, L.REGION, L.REGION),
    row_dct=(np.float32, L.REGION, L.REGION),  # transposed
    neighbours=(np.uint16, L.REGION_AREA, len(NEIGHBOURS)),
)

# Costs are in 1/256 bit, and that of a magnitude includes its sign. An entry of `endings` holds the
# cost of ending the block in its upper 16 bits, and the cost of continuing in its lower 16.
_LEVEL_COSTS = RecordType(
    magnitudes=(np.int16, MAGNITUDE_ROWS * L.SYMBOLS),
    endings=(np.int32, EOB_ROWS),
    points=(np.float32, L.POINTS),  # in steps
)


class EncoderTables(NamedTuple):
    """The tables that only the encoder's kernels need, in read-only arrays."""

    groups: Array  # `_GROUP_COSTS` records
    levels: Array  # `_LEVEL_COSTS` records
    analysis: Array  # int16: the inverses of the bases, laid out by `in_pairs`
    hints: Array  # int8
    # float32 (classes, 2, head) for each codebook: a floor and a rate. Coding a component u is
    # estimated to cost min(u * u, floor + rate * |u|).
    estimates: Array


@kernel(inline=True)
def costs_of(costs: EncoderTables, tile: Record) -> Record:
    """Return the record of the current block's group."""
    return costs.groups[np.uint64(tile.group)]


def prepare(model: Model) -> EncoderTables:
    """Return a model's encoder tables. Call this through `Model.prepared`."""
    return EncoderTables(
        *(model.prepared(each) for each in (_groups, _levels, _inverses, _hints, _estimates))
    )


@stored(dtype=_GROUP_COSTS.dtype)
def _groups(model: Model) -> Array:
    return model.prepared(_lay_out)[0]


@stored
def _inverses(model: Model) -> Array:
    return model.prepared(_lay_out)[1]


@stored
def _hints(model: Model) -> Array:
    return model.prepared(_lay_out)[2]


@stored
def _estimates(model: Model) -> Array:
    return model.prepared(_lay_out)[3]


@stored(dtype=_LEVEL_COSTS.dtype)
def _levels(model: Model) -> Array:
    source, records = model.prepared(model_arrays.read), _LEVEL_COSTS.new(L.LEVEL_TABLES)
    signs = np.where(np.arange(L.SYMBOLS) > 0, 256, 0)
    for number, record in enumerate(records):
        record.magnitudes[:] = (_cost(source.shared.magnitudes[number]) + signs).reshape(-1)
        endings = source.shared.endings[number].reshape(-1).astype(np.int32)
        record.endings[:] = (_cost(endings) << 16) | _cost(ONE - endings)
        record.points[:] = source.points[number] / (1 << L.POINT_BITS)
    return records


def _lay_out(model: Model) -> tuple[Array, ...]:
    """Return the records of the groups, and the arrays that their offsets refer to."""
    source, records = model.prepared(model_arrays.read), _GROUP_COSTS.new(L.GROUPS)
    words, hints, estimates = ArrayPacker(np.int16), ArrayPacker(np.int8), ArrayPacker(np.float32)
    starts = {
        shape: (words.put(in_pairs(_analysis(each.bases))), estimates.put(cost_lines(each.spreads)))
        for shape, each in source.codebooks.items()
    }
    for shape, logits in source.logits.items():
        record, (_, height, width) = records[shape.group], shape
        record.analysis_at, record.estimates_at = starts[shape.landscape]
        record.flag_hints_at = hints.put(model_arrays.in_bytes(logits.hints[:, : L.FLAGS]))
        record.hints_at = hints.put(model_arrays.in_bytes(choice_columns(shape, logits.hints)))
        down, across = (source.shared.dcts[tier] / (1 << L.DCT_BITS) for tier in shape.tiers)
        record.column_dct[:height, :height], record.row_dct[:width, :width] = down, across.T
        record.neighbours[: shape.area] = _neighbours(*scan_of(shape, source))
    return records, words.pack(0), hints.pack(_OVERREAD), estimates.pack(0)


def _analysis(bases: Array) -> Array:
    """Return the matrices that turn a head into its components, with `BASIS_BITS` bits.

    Bases that are rounded to int8 are not quite orthogonal, so two Newton iterations refine each
    transpose into the inverse.
    """
    if bases.dtype != np.int8:
        return bases
    inverse = axes = bases / np.float32(1 << L.COMPACT_BASIS_BITS)
    for _ in range(2):
        inverse = (2 * inverse - inverse @ axes.swapaxes(1, 2) @ inverse).clip(-2, 2)
    return np.rint(inverse * (1 << L.BASIS_BITS)).astype(np.int16)


def cost_lines(spreads: Array) -> Array:
    """Return a codebook's part of `EncoderTables.estimates`."""
    scale = 0.48 * 2.0 ** (spreads / 16) + 0.1
    floors, rates = (
        0.2 + RD_LAMBDA * (1 + np.log2(1 + 2 * scale)),
        RD_LAMBDA * 0.92 / (scale + 0.22),
    )
    return np.stack([floors, rates], axis=1).astype(np.float32)


def _cost(counts: Array) -> Array:
    return np.rint(-256 * np.log2(counts / np.float32(ONE))).astype(np.int32)


def _neighbours(rows: Array, columns: Array) -> Array:
    """Return, for each index of a scan, the indices of its neighbours that come before it."""
    indices = np.arange(len(rows))
    order = np.full((L.REGION + 2, L.REGION + 2), NO_NEIGHBOUR)
    order[rows + 2, columns + 2] = indices
    found = np.stack([order[rows + 2 - up, columns + 2 - left] for up, left in NEIGHBOURS], axis=1)
    return np.where(found < indices[:, None], found, NO_NEIGHBOUR)
