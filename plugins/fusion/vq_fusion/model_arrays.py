"""Reads and validates the arrays of a model, so that kernels can use them without checks.

A model is for one version of the bitstream. Version 1 is read as a special case of version 2 that
has only square blocks, and int16 matrices. The names of the fields of `ShapeCodebook`,
`ShapeLogits` and `SharedArrays` are also the names of the arrays in a model's file.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from . import layout as L
from . import shapes
from .shapes import BlockShape


class ShapeCodebook(NamedTuple):
    """The classes for blocks of one shape, which also serve for its transpose."""

    predictors: Array  # (classes, head, border): matrices that predict the head from the border
    shifts: Array  # (head): the left shift that scales each row of the predictors
    bases: Array  # (classes, head, head): one basis vector in each row
    spreads: Array  # (classes, head): 16 log2 of each component's standard deviation, in steps
    positions: Array  # (tunes, classes, kept, 4): see `decode.levels`
    emphasis: Array  # (area): how much each coefficient's step grows with `emphasis_strength`
    scans: Array  # (area): the raster position of each coefficient, in scan order
    overhang: Array  # (2): how far the border extends past the right edge, and past the lower edge

    @property
    def classes(self) -> int:
        return len(self.predictors)


class ShapeLogits(NamedTuple):
    """The logits that predict the symbols of blocks of one shape, as int16 in 1/256 bit."""

    logits: Array  # (rows, CLASS + classes)
    coded: Array  # (classes): what each class adds to the logit of the flag `CODED`
    hints: Array  # (rows, CLASS + classes): only for `encode.mode_prediction`


class SharedArrays(NamedTuple):
    """The arrays that are the same in both versions."""

    dcts: list[Array]  # (side, side) for each tier: one basis vector in each row
    magnitudes: Array  # MAGNITUDE_SHAPE: counts that add up to 2**15
    endings: Array  # EOB_SHAPE: the probability that a level is the last of its block
    colours: Array  # (tunes, 3, 3): planes to RGB
    taps: Array  # (taps, 3): the row offset, the column offset, and the clip in quarters of a step
    filters: Array  # (tunes, roles, FILTER_CLASSES, FILTER_PLACES, FILTER_PLACES, taps)


class ModelArrays(NamedTuple):
    """All the arrays of a model."""

    version: int
    codebooks: dict[BlockShape, ShapeCodebook]  # for the shapes that are not tall
    logits: dict[BlockShape, ShapeLogits]  # for every shape
    points: Array  # (LEVEL_TABLES, POINTS): the reconstruction offsets of levels, in 1/32 step
    shared: SharedArrays

    def ids(self) -> tuple[dict[BlockShape, int], list[int]]:
        """Return each shape's first id, and the number of ids in each role."""
        classes = {shape: len(each.coded) for shape, each in self.logits.items()}
        return shapes.first_ids(classes, self.version)

    def to_model(self, base: Model | None = None) -> Model:
        """Return a model of version 2 that holds these arrays. This is the inverse of `read`."""
        arrays = {"points": self.points, **self.shared._asdict()}
        arrays |= {f"dcts/{tier}": dct for tier, dct in enumerate(arrays.pop("dcts"))}
        for shape, codebook in self.codebooks.items():
            arrays |= {f"{name}/{shape.name}": each for name, each in codebook._asdict().items()}
        for shape, logits in self.logits.items():
            for name, each in logits._asdict().items():
                arrays[f"{name}/{shape.name}"] = in_bytes(each)
        return Model("fusion", arrays, base=base)


def in_bytes(logits: Array) -> Array:
    """Convert logits to the int8 units in which version 2 stores them."""
    return (logits // L.COMPACT_LOGIT_UNIT).astype(np.int8)


def read(model: Model) -> ModelArrays:
    """Validate a model and return its arrays. Call this through `Model.prepared`."""
    return _read_version_2(model) if is_version_2(model) else _read_version_1(model)


def is_version_2(model: Model) -> bool:
    return "points" in model.arrays


def read_shared(model: Model) -> SharedArrays:
    """Validate the arrays that both versions have. Call this through `Model.prepared`."""
    magnitudes = model.array("magnitudes", np.int16, L.MAGNITUDE_SHAPE, 1)
    if (magnitudes.sum(axis=-1) != (1 << 15)).any():
        raise model.unfit("a row of its magnitudes does not add up to 32768")
    taps = model.array("taps", np.int8, (None, 3), -L.MAX_REACH, 16)
    in_range = taps[:, :2].max() <= L.MAX_REACH and taps[:, 2].min() >= 1
    if len(taps) > L.MAX_TAPS or len(taps) % 4 or not in_range:
        raise model.unfit("its filter has a wrong number of taps, or a tap that is out of range")
    places = (L.FILTER_CLASSES, L.FILTER_PLACES, L.FILTER_PLACES)
    return SharedArrays(
        [_read_dct(model, tier) for tier in range(L.TIERS)],
        magnitudes,
        model.array("endings", np.int16, L.EOB_SHAPE, 1),
        model.array("colours", np.int16, (2, 3, 3), -12000, 12000),
        taps,
        model.array("filters", np.int16, (2, 2, *places, len(taps)), -L.MAX_WEIGHT, L.MAX_WEIGHT),
    )


def _read_dct(model: Model, tier: int) -> Array:
    dct = model.array(f"dcts/{tier}", np.int16, (L.SIDES[tier],) * 2)
    signs = (-1) ** np.arange(len(dct))
    if (dct[:, ::-1] != signs[:, None] * dct).any():
        raise model.unfit(
            f"the vectors of DCT {tier} do not alternate between even and odd symmetry"
        )
    return dct


def _read_version_1(model: Model) -> ModelArrays:
    codebooks, logits = {}, {}
    for number, shape in enumerate(shapes.SQUARES):
        overhang = np.array([min(shape.width, 8), 4])
        codebook = _read_codebook(model, shape, str(number), overhang, version=1)
        rows = sum(shapes.feature_sizes(shape.role, [1 + L.TIERS * L.MAX_CLASSES] * 2))
        columns = L.CLASS + codebook.classes
        # Version 1 has only one kind of split, so it has no rows for the last feature, the origin.
        known = model.array(f"logits/{number}", np.int16, (rows - L.ORIGINS, columns))
        codebooks[shape] = codebook
        logits[shape] = ShapeLogits(
            np.pad(known, ((0, L.ORIGINS), (0, 0))),
            model.array(f"coded/{number}", np.int16, (codebook.classes,)),
            np.zeros((sum(L.SOURCE_FEATURE_SIZES), columns), np.int16),
        )
    points = np.zeros((L.LEVEL_TABLES, L.POINTS), np.int8)
    return ModelArrays(1, codebooks, logits, points, model.prepared(read_shared))


def _read_version_2(model: Model) -> ModelArrays:
    present = [
        shape
        for shape in shapes.REACHABLE
        if shape in shapes.SQUARES or f"predictors/{shape.landscape.name}" in model.arrays
    ]
    codebooks = {
        shape: _read_codebook(model, shape, shape.name, _read_overhang(model, shape), version=2)
        for shape in present
        if not shape.is_tall
    }
    classes = {shape: codebooks[shape.landscape].classes for shape in present}
    _, ids = shapes.first_ids(classes, 2)
    logits = {shape: _read_logits(model, shape, classes[shape], ids) for shape in present}
    points = model.array("points", np.int8, (L.LEVEL_TABLES, L.POINTS), -16, 16)
    return ModelArrays(2, codebooks, logits, points, model.prepared(read_shared))


def _read_overhang(model: Model, shape: BlockShape) -> Array:
    overhang = model.array(f"overhang/{shape.name}", np.int8, (2,), 0, L.MAX_OVERHANG)
    if (overhang % L.CELL).any():
        raise model.unfit(f"the border of {shape.name} does not end on a cell boundary")
    return overhang


def _read_logits(model: Model, shape: BlockShape, classes: int, ids: list[int]) -> ShapeLogits:
    rows, columns = sum(shapes.feature_sizes(shape.role, ids)), L.CLASS + classes
    sizes = ((rows, columns), (classes,), (sum(L.SOURCE_FEATURE_SIZES), columns))
    return ShapeLogits._make(
        model.array(f"{name}/{shape.name}", np.int8, size) * np.int16(L.COMPACT_LOGIT_UNIT)
        for name, size in zip(ShapeLogits._fields, sizes, strict=True)
    )


def _read_codebook(
    model: Model, shape: BlockShape, suffix: str, overhang: Array, version: int
) -> ShapeCodebook:
    dtype = np.int16 if version == 1 else np.int8
    border = shape.border_size(*overhang.tolist())
    predictors = model.array(f"predictors/{suffix}", dtype, (None, None, border))
    classes, head = predictors.shape[:2]
    positions = model.array(f"positions/{suffix}", np.int8, (2, classes, None, 4))
    kept = positions.shape[2]
    fits = classes <= L.MAX_CLASSES and head <= L.MAX_HEAD and head <= kept <= shape.area
    if not fits or classes % 8 or head % 16 or kept % 16:
        raise model.unfit(
            f"group {suffix} has {classes} classes, a head of {head} and keeps {kept}"
        )
    if version == 1:
        shifts, scan_suffix = np.zeros(head, np.int8), str(shape.tiers[0])
    else:
        shifts = model.array(f"shifts/{suffix}", np.int8, (head,), 0, L.MAX_SHIFT)
        scan_suffix = suffix
    return ShapeCodebook(
        predictors,
        shifts,
        model.array(f"bases/{suffix}", dtype, (classes, head, head)),
        model.array(f"spreads/{suffix}", np.int8, (classes, head)),
        positions,
        model.array(f"emphasis/{suffix}", np.int16, (shape.area,), 0, 4096),
        _read_scan(model, scan_suffix, shape.area),
        overhang,
    )


def _read_scan(model: Model, suffix: str, area: int) -> Array:
    scan = model.array(f"scans/{suffix}", np.int16, (area,))
    if not np.array_equal(np.sort(scan), np.arange(area)):
        raise model.unfit(f"scan {suffix} does not visit each coefficient once")
    return scan
