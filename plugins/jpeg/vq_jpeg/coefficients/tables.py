"""Checks a model's arrays, and lays them out for the kernels."""

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Record
from vqcore.toolkit.rangecoder import ONE

from . import layout as L
from . import records
from .edge_sums import edge_shares, edge_slots

MAX_RATE = 1 << 16
_SHRINK_SHAPE = (L.MAX_SAMPLING, L.MAX_SAMPLING, L.SIDE, L.SIDE)


def context_tables(model: Model, method: int, kind: int) -> Array:
    """Return an array of one `TABLES` record, with only the tables that the features need."""
    array = records.TABLES.new()
    tables = array[0]
    tables.full = method == L.FULL
    tables.magnitudes = model.array("sizes", np.int16, (L.MAGNITUDES,), 0, 16 * L.FEATURE_ONE - 1)
    tables.shrink = model.array("shrink", np.int16, _SHRINK_SHAPE).reshape(-1)
    tables.edges = model.array("edges", np.int16, (L.KINDS, L.POSITIONS, 4 * L.SIDE))[kind]
    tables.edge_slots, tables.edge_shares = edge_slots(), edge_shares(tables.edges)
    tables.sources = [_sources(position, kind) for position in range(L.POSITIONS)]
    tables.adjacent = [_adjacent(position) for position in range(L.POSITIONS)]
    return array


def prepare(model: Model, method: int, kind: int) -> tuple[Array, Array]:
    """Return a `TABLES` record, and the `NETWORK` record that each band starts from.

    Call it through `Model.prepared`.
    """

    def part(name: str, dtype: type, *shape: int) -> Array:
        return model.array(name, dtype, (L.KINDS, *shape))[kind]

    arrays = context_tables(model, method, kind), records.NETWORK.new()
    tables, network = arrays[0][0], arrays[1][0]
    _fill_curves(tables, model)
    tables.rates = model.array("rates", np.int32, (2, 2, L.OUTPUTS), 0, MAX_RATE)[method]
    if method == L.QUICK:
        _split_linear(tables, part("linear", np.int32, L.POSITIONS, 2, L.QUICK_INPUTS + 1))
        tables.responses = part("responses", np.int16, L.HEADS, L.SCALES, L.RESPONSES)
        _fold_in_scale_responses(tables)
        return arrays
    tables.first = _interleave_pairs(part("first", np.int16, L.POSITIONS, L.INPUTS, L.FIRST_UNITS))
    tables.first_biases = part("first_biases", np.int32, L.POSITIONS, L.FIRST_UNITS)
    tables.second = _interleave_pairs(
        part("second", np.int16, L.HEADS, L.FIRST_UNITS, L.SECOND_UNITS)
    )
    tables.second_biases = part("second_biases", np.int32, L.HEADS, L.SECOND_UNITS)
    tables.trust = part("trust", np.int16, L.POSITIONS, L.PREDICTIONS)
    last = part("last", np.int16, L.HEADS, L.SECOND_UNITS, L.OUTPUTS)
    network.weights = last.astype(np.int32) << L.HEAD_FRACTION
    network.biases = part("last_biases", np.int32, L.POSITIONS, L.OUTPUTS)
    return arrays


def _split_linear(tables: Record, linear: Array) -> None:
    """Order the static features' weights by position, for vectors, and the others by feature."""
    static = linear[..., [*range(L.STATIC_INPUTS), L.QUICK_INPUTS]]
    tables.static_weights = static.transpose(1, 2, 0)
    tables.dynamic_weights = linear[..., L.STATIC_INPUTS : L.QUICK_INPUTS]


def _fold_in_scale_responses(tables: Record) -> None:
    """Compose two table lookups in advance, which shortens the decoder's dependency chain."""
    shift, outputs = (
        L.OUTPUT_BITS - L.TABLE_BITS,
        tables.responses[..., L.SCALE_RESPONSE].astype(int),
    )
    nearest = (outputs + (1 << (shift - 1))) >> shift
    entries = (nearest - (L.MIN_SCALE << L.TABLE_BITS)).clip(0, L.SCALES - 1)
    tables.inverses, tables.scales = tables.inverses[0][entries], tables.scales[0][entries]


def _interleave_pairs(weights: Array) -> Array:
    """Flatten (count, inputs, outputs) so that an output's weights for two inputs are adjacent."""
    count, inputs, outputs = weights.shape
    return weights.reshape(count, inputs // 2, 2, outputs).swapaxes(2, 3).reshape(-1)


def _fill_curves(tables: Record, model: Model) -> None:
    full = 1 << L.CURVE_BITS
    tables.sigmoid = model.array("sigmoid", np.int16, (L.LOGITS,), 1, ONE - 1)
    tables.tail_factors = (ONE << records.TAIL_BITS) // (ONE - tables.sigmoid.astype(np.int64))
    tables.inverses = model.array("inverse_scales", np.int32, (L.SCALES,), 1 << 5, 1 << 22)
    tables.scales = (1 << (2 * L.INVERSE_BITS)) // tables.inverses.astype(np.int64)
    curves = model.array("curves", np.int32, (2, L.CURVE_POINTS), 0, full)
    if (np.diff(curves) < 0).any():
        raise model.unfit("its 'curves' are not monotonically increasing")
    tables.curves = curves
    tables.densities[:, 1:-1] = curves[:, 2:] - curves[:, :-2]
    middles = (2 * np.arange(records.QUANTILES) + 1) * (full // (2 * records.QUANTILES))
    points = np.arange(L.CURVE_POINTS) - L.CURVE_POINTS // 2
    # The quantiles only give the decoder's search its start, so float rounding changes no result.
    tables.quantiles = [
        np.interp(middles, curve, points << L.INTERPOLATION_BITS) for curve in curves
    ]


def _adjacent(position: int) -> list[int]:
    """Return the positions of the two coded ACs nearest to a coefficient, or 0 for none."""
    row, column = divmod(int(L.BY_ROWS[position]), L.SIDE)
    if position == 0:
        return [1, 2]
    beside = (row, column - 1) if column else (max(row - 2, 0), 0)
    over = (row - 1, column) if row else (0, max(column - 2, 0))
    return [int(L.ZIGZAG[beside]), int(L.ZIGZAG[over])]


def _sources(position: int, kind: int) -> list[int]:
    """Return the index in `context.known` of each prediction of a coefficient."""
    row, column = divmod(int(L.BY_ROWS[position]), L.SIDE)

    def back(rows: int, columns: int) -> int:
        inside = row >= rows and column >= columns
        return L.ROWS + (row - rows) * L.SIDE + column - columns if inside else L.ZERO

    reference_magnitudes = [L.SCALED_RESIDUAL, L.SCALED_RESIDUAL + 1, L.RESIDUAL, L.RESIDUAL + 1]
    distant = [back(0, 3), back(3, 0), back(1, 2), back(2, 1)]
    two_back = [L.CORNER, L.ABOVE_RIGHT] if row + column < 2 else [back(0, 2), back(2, 0)]
    return [
        L.VERTICAL,
        L.HORIZONTAL,
        *(reference_magnitudes if kind else distant),
        back(0, 1),
        back(1, 0),
        *two_back,
        L.SEPARABLE,
        back(1, 1),
        L.ROWS + int(L.BY_COLUMNS[position]),
        L.ROWS + int(L.BY_ROWS[max(position - 1, 0)]),
        L.ABOVE + int(L.BY_COLUMNS[position]),
        L.LEFT + int(L.BY_ROWS[position]),
    ]
