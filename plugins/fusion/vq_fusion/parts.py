"""The arrays of a model, checked: past this module they are safe for any kernel."""

from typing import Any, NamedTuple

import numpy as np

from vqcore import Array, Model

from . import layout as L


class Group(NamedTuple):
    """What the model knows about one size of luma or chroma block."""

    predictors: Array  # (classes, head, border): the head's coefficients from the border
    bases: Array  # (classes, head, head): one basis vector a row
    spreads: Array  # (classes, head): 16 log2 of each component's deviation, in steps
    positions: Array  # (tunes, classes, kept, 4): see `decode.levels`
    logits: Array  # (rows, CLASS + classes)
    coded: Array  # (classes): each class's part in the logit of having levels
    emphasis: Array  # (area): how much each coefficient's step grows with softness


class Parts(NamedTuple):
    """A whole model."""

    groups: list[Group]
    scans: list[Array]  # for each tier (area): the raster places of the coefficients, in order
    dcts: list[Array]  # for each tier (side, side): one basis vector a row
    magnitudes: Array  # MAGNITUDE_SHAPE: counts that add up to 2**15
    endings: Array  # ENDING_SHAPE: the probability that a block ends
    colours: Array  # (tunes, 3, 3): planes to RGB
    taps: Array  # (taps, 3): rows down, columns right, and the clip in quarters of a step
    filters: Array  # (tunes, roles, FILTER_CLASSES, FILTER_PLACES, FILTER_PLACES, taps)

    def to_model(self) -> Model:
        """Return the model that `read` turns back into these."""
        arrays: dict[str, Any] = self._asdict()
        for number, group in enumerate(arrays.pop("groups")):
            arrays |= {f"{name}/{number}": array for name, array in group._asdict().items()}
        for name in ("scans", "dcts"):
            arrays |= {f"{name}/{tier}": array for tier, array in enumerate(arrays.pop(name))}
        return Model("fusion", arrays)


def read(model: Model) -> Parts:
    """Check a model. Call it through `Model.prepared`."""
    magnitudes = model.array("magnitudes", np.int16, L.MAGNITUDE_SHAPE, 1)
    if (magnitudes.sum(axis=-1) != (1 << 15)).any():
        raise model.unfit("its counts of magnitudes do not add up")
    taps = model.array("taps", np.int8, (None, 3), -L.MAX_REACH, 16)
    if (
        len(taps) > L.MAX_TAPS
        or len(taps) % 4
        or taps[:, :2].max() > L.MAX_REACH
        or taps[:, 2].min() < 1
    ):
        raise model.unfit("its filter has a wrong number of taps, or one out of range")
    places = (L.FILTER_CLASSES, L.FILTER_PLACES, L.FILTER_PLACES)
    return Parts(
        [_read_group(model, number) for number in range(L.GROUPS)],
        [_read_scan(model, tier) for tier in range(L.TIERS)],
        [_read_dct(model, tier) for tier in range(L.TIERS)],
        magnitudes,
        model.array("endings", np.int16, L.ENDING_SHAPE, 1),
        model.array("colours", np.int16, (2, 3, 3), -12000, 12000),
        taps,
        model.array("filters", np.int16, (2, 2, *places, len(taps)), -511, 511),
    )


def _read_scan(model: Model, tier: int) -> Array:
    scan = model.array(f"scans/{tier}", np.int16, (L.SIDES[tier] ** 2,))
    if not np.array_equal(np.sort(scan), np.arange(len(scan))):
        raise model.unfit(f"scan {tier} does not visit each coefficient once")
    return scan


def _read_dct(model: Model, tier: int) -> Array:
    dct = model.array(f"dcts/{tier}", np.int16, (L.SIDES[tier],) * 2)
    signs = (-1) ** np.arange(len(dct))
    if (dct[:, ::-1] != signs[:, None] * dct).any():
        raise model.unfit(f"the vectors of DCT {tier} are not even and odd in turn")
    return dct


def _read_group(model: Model, number: int) -> Group:
    role, tier = divmod(number, L.TIERS)
    area = L.SIDES[tier] ** 2
    predictors = model.array(f"predictors/{number}", np.int16, (None, None, L.BORDERS[tier]))
    classes, head = predictors.shape[:2]
    positions = model.array(f"positions/{number}", np.int8, (2, classes, None, 4))
    kept = positions.shape[2]
    fits = classes <= L.MAX_CLASSES and head <= L.MAX_HEAD and head <= kept <= area
    if not fits or classes % 8 or head % 16 or kept % 16:
        raise model.unfit(
            f"group {number} has {classes} classes, a head of {head} and keeps {kept}"
        )
    return Group(
        predictors,
        model.array(f"bases/{number}", np.int16, (classes, head, head)),
        model.array(f"spreads/{number}", np.int8, (classes, head)),
        positions,
        model.array(f"logits/{number}", np.int16, (L.ROWS[role], L.CLASS + classes)),
        model.array(f"coded/{number}", np.int16, (classes,)),
        model.array(f"emphasis/{number}", np.int16, (area,), 0, 4096),
    )
