"""Collects the features of each coefficient as training samples, using the coder's own kernels."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vq_jpeg.coefficients import features, linear, quick
from vq_jpeg.coefficients import layout as L
from vq_jpeg.coefficients.bands import start_band
from vq_jpeg.coefficients.coding import update_context
from vq_jpeg.coefficients.conversions import saturate
from vq_jpeg.coefficients.neighbours import BandState, finish_block, start_block
from vq_jpeg.coefficients.references import last_position
from vq_jpeg.coefficients.tables import context_tables
from vqcore import Array, Model
from vqcore.toolkit import Record, kernel, simd
from vqcore.toolkit.simd import wide

from .examples import Example

# The columns of a sample. The quick method has fewer, with one prediction in `QUICK_PREDICTION`.
LEVEL, HAS_FLAG, ENDS, POSITION, FEATURES = range(5)
PREDICTIONS = FEATURES + L.INPUTS
AGREEMENTS = PREDICTIONS + L.PREDICTIONS
QUICK_PREDICTION = FEATURES + L.QUICK_INPUTS
COLUMNS = {L.QUICK: QUICK_PREDICTION + 1, L.FULL: AGREEMENTS + L.PREDICTIONS}
CHUNK = 256
SLOTS = L.KINDS * L.POSITIONS
# Fewer blocks reach the later positions, so a larger fraction of their samples is kept.
_KEEP_PROBABILITY = np.minimum(0.15 * 2 ** (np.arange(L.POSITIONS) / 28), 1)


class SampleSet(NamedTuple):
    """Training samples by *slot*. A slot is 64 × the kind of component + the zigzag position."""

    chunks: list[Array]
    """For each slot, its samples in random order, as int16 (count, columns, `CHUNK`)."""
    counts: Array
    """The estimated number of times that each slot is coded, before subsampling."""


@kernel(inner=True)
def _record(
    tables: Record, context: Record, position: int, level: int, ends: bool, row: Array
) -> None:
    """Write the sample of one step, and add its level to the context."""
    row[LEVEL], row[POSITION] = level, position
    row[HAS_FLAG], row[ENDS] = context.end == position - 1, ends
    if tables.full:
        features.compute_features(tables, context, position)
        simd.store(row, FEATURES, simd.load(context.features, 0, 64))
        simd.store(row, PREDICTIONS, simd.cast(simd.load(context.predictions, 0, 16), np.int16))
        simd.store(row, AGREEMENTS, simd.load(context.agreements, 0, 16))
    else:
        quick.compute_features(tables, context, position)
        for index in range(L.STATIC_INPUTS):
            row[FEATURES + index] = context.static_features[index, position]
        for index, feature in enumerate(linear.dynamic_features(tables, context, position)):
            row[FEATURES + L.STATIC_INPUTS + index] = feature
        row[QUICK_PREDICTION] = saturate(context.best_prediction)
    if not ends:
        update_context(tables, context, position, level)


@kernel
def _record_row(band: BandState, y: int, rows: Array) -> int:
    """Write a sample for each step of coding a row of blocks, and return how many there are."""
    tables, context, count = band.tables[0], band.context[0], 0
    for x in range(band.blocks.shape[1]):
        block = band.blocks[y, x]
        start_block(band, y, x)
        end = last_position(block)
        for position in range(1, min(end + 2, L.POSITIONS)):
            _record(tables, context, position, wide(block[position]), position > end, rows[count])
            count += 1
        _record(tables, context, 0, wide(block[0]) - wide(context.dc_base), False, rows[count])
        count += 1
        finish_block(tables, context, band.line_buffer[x])
    return count


def _kept_rows(band: BandState, columns: int, rng: np.random.Generator) -> Array:
    """Return a random subset of a band's samples."""
    rows, kept = np.empty((band.blocks[0].size, columns), np.int16), []
    for y in range(len(band.blocks)):
        found = rows[: _record_row(band, y, rows)]
        kept.append(found[rng.random(len(found)) < _KEEP_PROBABILITY[found[:, POSITION]]])
    return np.concatenate(kept)


def collect(
    examples: Iterable[Example], model: Model, method: int, rng: np.random.Generator
) -> SampleSet:
    """Return samples of the examples. The model needs only its fixed tables and `edges`."""
    tables = [context_tables(model, method, kind) for kind in range(L.KINDS)]
    # A row of zeros, so that no slot is empty however few the examples are.
    parts = [[np.zeros((1, COLUMNS[method]), np.int16)] for _ in range(SLOTS)]
    for example in examples:
        for index in range(len(example)):
            kind = min(index, 1)
            rows = _kept_rows(start_band(example, index, tables[kind]), COLUMNS[method], rng)
            positions = rows[:, POSITION].copy()
            for position in range(L.POSITIONS):
                parts[kind * L.POSITIONS + position].append(rows[positions == position])
    counts = np.array([sum(map(len, slot)) for slot in parts]) / np.tile(_KEEP_PROBABILITY, L.KINDS)
    # Free each slot's parts as soon as they are joined, which halves the peak memory.
    return SampleSet([_in_chunks(np.concatenate(parts.pop(0)), rng) for _ in range(SLOTS)], counts)


def _in_chunks(rows: Array, rng: np.random.Generator) -> Array:
    """Shuffle rows into whole chunks, the last of which is filled by repeating some."""
    order = np.resize(rng.permutation(len(rows)), (-(-len(rows) // CHUNK), CHUNK))
    return np.ascontiguousarray(rows[order].swapaxes(1, 2))
