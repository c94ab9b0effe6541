"""The arrays of a model, checked: past this module they are safe for any kernel.

A model is for one version of the bitstream. Version 1 is read as a case of version 2, with only
square blocks and with matrices of int16.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from . import layout as L
from . import shapes
from .shapes import Shape


class Codebook(NamedTuple):
    """The classes of blocks of one shape, and of its transpose."""

    predictors: Array  # (classes, head, border): the head's coefficients from the border
    shifts: Array  # (head): how far left each row of the predictors is shifted
    bases: Array  # (classes, head, head): one basis vector a row
    spreads: Array  # (classes, head): 16 log2 of each component's deviation, in steps
    positions: Array  # (tunes, classes, kept, 4): see `decode.levels`
    emphasis: Array  # (area): how much each coefficient's step grows with softness
    scans: Array  # (area): the raster places of the coefficients, in order
    overhang: Array  # (2): how far the border runs past the right edge, and past the lower

    @property
    def classes(self) -> int:
        return len(self.predictors)


class Logits(NamedTuple):
    """What predicts the symbols of blocks of one shape. All are int16, in 1/256 bit."""

    logits: Array  # (rows, CLASS + classes)
    coded: Array  # (classes): each class's part in the logit of having levels
    hints: Array  # (rows, CLASS + classes): what the encoder adds, to guess what it will choose


class Shared(NamedTuple):
    """The arrays that are the same in both versions."""

    dcts: list[Array]  # for each tier (side, side): one basis vector a row
    magnitudes: Array  # MAGNITUDE_SHAPE: counts that add up to 2**15
    endings: Array  # ENDING_SHAPE: the probability that a block ends
    colours: Array  # (tunes, 3, 3): planes to RGB
    taps: Array  # (taps, 3): rows down, columns right, and the clip in quarters of a step
    filters: Array  # (tunes, roles, FILTER_CLASSES, FILTER_PLACES, FILTER_PLACES, taps)


class Parts(NamedTuple):
    """A whole model."""

    version: int
    codebooks: dict[Shape, Codebook]  # for the shapes that are not tall
    logits: dict[Shape, Logits]  # for every shape
    points: Array  # (LEVEL_TABLES, POINTS): how far a level lies past its multiple of the step
    shared: Shared

    def ids(self) -> tuple[dict[Shape, int], list[int]]:
        """Return what `shapes.first_ids` does."""
        classes = {shape: len(each.coded) for shape, each in self.logits.items()}
        return shapes.first_ids(classes, self.version)

    def to_model(self, base: Model | None = None) -> Model:
        """Return the model of version 2 that `read` turns back into these."""
        arrays = {"points": self.points, **self.shared._asdict()}
        arrays |= {f"dcts/{tier}": dct for tier, dct in enumerate(arrays.pop("dcts"))}
        for shape, codebook in self.codebooks.items():
            arrays |= {f"{name}/{shape.name}": each for name, each in codebook._asdict().items()}
        for shape, logits in self.logits.items():
            for name, each in logits._asdict().items():
                arrays[f"{name}/{shape.name}"] = in_bytes(each)
        return Model("fusion", arrays, base=base)


def in_bytes(logits: Array) -> Array:
    """Return logits as version 2 stores them."""
    return (logits // L.COMPACT_LOGIT_UNIT).astype(np.int8)


def read(model: Model) -> Parts:
    """Check a model. Call it through `Model.prepared`."""
    return _read_version_2(model) if is_version_2(model) else _read_version_1(model)


def is_version_2(model: Model) -> bool:
    return "points" in model.arrays


def read_shared(model: Model) -> Shared:
    """Check the part of a model that both versions have. Call it through `Model.prepared`."""
    magnitudes = model.array("magnitudes", np.int16, L.MAGNITUDE_SHAPE, 1)
    if (magnitudes.sum(axis=-1) != (1 << 15)).any():
        raise model.unfit("its counts of magnitudes do not add up")
    taps = model.array("taps", np.int8, (None, 3), -L.MAX_REACH, 16)
    in_range = taps[:, :2].max() <= L.MAX_REACH and taps[:, 2].min() >= 1
    if len(taps) > L.MAX_TAPS or len(taps) % 4 or not in_range:
        raise model.unfit("its filter has a wrong number of taps, or one out of range")
    places = (L.FILTER_CLASSES, L.FILTER_PLACES, L.FILTER_PLACES)
    return Shared(
        [_read_dct(model, tier) for tier in range(L.TIERS)],
        magnitudes,
        model.array("endings", np.int16, L.ENDING_SHAPE, 1),
        model.array("colours", np.int16, (2, 3, 3), -12000, 12000),
        taps,
        model.array("filters", np.int16, (2, 2, *places, len(taps)), -L.MAX_WEIGHT, L.MAX_WEIGHT),
    )


def _read_dct(model: Model, tier: int) -> Array:
    dct = model.array(f"dcts/{tier}", np.int16, (L.SIDES[tier],) * 2)
    signs = (-1) ** np.arange(len(dct))
    if (dct[:, ::-1] != signs[:, None] * dct).any():
        raise model.unfit(f"the vectors of DCT {tier} are not even and odd in turn")
    return dct


def _read_version_1(model: Model) -> Parts:
    codebooks, logits = {}, {}
    for number, shape in enumerate(shapes.SQUARES):
        overhang = np.array([min(shape.width, 8), 4])
        codebook = _read_codebook(model, shape, str(number), overhang, version=1)
        rows = sum(shapes.feature_sizes(shape.role, [1 + L.TIERS * L.MAX_CLASSES] * 2))
        columns = L.CLASS + codebook.classes
        # It has no rows for the last feature, since it knows only one way to cut a block.
        known = model.array(f"logits/{number}", np.int16, (rows - L.ORIGINS, columns))
        codebooks[shape] = codebook
        logits[shape] = Logits(
            np.pad(known, ((0, L.ORIGINS), (0, 0))),
            model.array(f"coded/{number}", np.int16, (codebook.classes,)),
            np.zeros((sum(L.HINT_SIZES), columns), np.int16),
        )
    points = np.zeros((L.LEVEL_TABLES, L.POINTS), np.int8)
    return Parts(1, codebooks, logits, points, model.prepared(read_shared))


def _read_version_2(model: Model) -> Parts:
    present = [
        shape
        for shape in shapes.REACHABLE
        if shape in shapes.SQUARES or f"predictors/{shape.lying.name}" in model.arrays
    ]
    codebooks = {
        shape: _read_codebook(model, shape, shape.name, _read_overhang(model, shape), version=2)
        for shape in present
        if not shape.is_tall
    }
    classes = {shape: codebooks[shape.lying].classes for shape in present}
    _, ids = shapes.first_ids(classes, 2)
    logits = {shape: _read_logits(model, shape, classes[shape], ids) for shape in present}
    points = model.array("points", np.int8, (L.LEVEL_TABLES, L.POINTS), -16, 16)
    return Parts(2, codebooks, logits, points, model.prepared(read_shared))


def _read_overhang(model: Model, shape: Shape) -> Array:
    overhang = model.array(f"overhang/{shape.name}", np.int8, (2,), 0, L.MAX_OVERHANG)
    if (overhang % L.CELL).any():
        raise model.unfit(f"the border of {shape.name} does not end on a cell")
    return overhang


def _read_logits(model: Model, shape: Shape, classes: int, ids: list[int]) -> Logits:
    rows, columns = sum(shapes.feature_sizes(shape.role, ids)), L.CLASS + classes
    sizes = ((rows, columns), (classes,), (sum(L.HINT_SIZES), columns))
    return Logits._make(
        model.array(f"{name}/{shape.name}", np.int8, size) * np.int16(L.COMPACT_LOGIT_UNIT)
        for name, size in zip(Logits._fields, sizes, strict=True)
    )


def _read_codebook(
    model: Model, shape: Shape, ending: str, overhang: Array, version: int
) -> Codebook:
    dtype = np.int16 if version == 1 else np.int8
    border = shape.border_size(*overhang.tolist())
    predictors = model.array(f"predictors/{ending}", dtype, (None, None, border))
    classes, head = predictors.shape[:2]
    positions = model.array(f"positions/{ending}", np.int8, (2, classes, None, 4))
    kept = positions.shape[2]
    fits = classes <= L.MAX_CLASSES and head <= L.MAX_HEAD and head <= kept <= shape.area
    if not fits or classes % 8 or head % 16 or kept % 16:
        raise model.unfit(
            f"group {ending} has {classes} classes, a head of {head} and keeps {kept}"
        )
    if version == 1:
        shifts, scan_ending = np.zeros(head, np.int8), str(shape.tiers[0])
    else:
        shifts = model.array(f"shifts/{ending}", np.int8, (head,), 0, L.MAX_SHIFT)
        scan_ending = ending
    return Codebook(
        predictors,
        shifts,
        model.array(f"bases/{ending}", dtype, (classes, head, head)),
        model.array(f"spreads/{ending}", np.int8, (classes, head)),
        positions,
        model.array(f"emphasis/{ending}", np.int16, (shape.area,), 0, 4096),
        _read_scan(model, scan_ending, shape.area),
        overhang,
    )


def _read_scan(model: Model, ending: str, area: int) -> Array:
    scan = model.array(f"scans/{ending}", np.int16, (area,))
    if not np.array_equal(np.sort(scan), np.arange(area)):
        raise model.unfit(f"scan {ending} does not visit each coefficient once")
    return scan
