"""What the restorer's passes are made of. Its kernels and its training both start from here.

A pass cuts the plane into 8×8 blocks and measures one or two sets of 64 *terms* in each. Their
sizes, in units of the quantization step, say how far the block belongs to each *class*. Every
class has a vector of gains, and the terms times the summed gains are the correction.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import dct

ON_GRID = (0, 0)
TRAITS = 8
GUIDE_FLOOR = 256.0
"""Added to the energy of a block of the guide, so that a flat one predicts nothing."""
CELL_SCALE = 0.25
"""The size, in steps, that counts as middling for a term."""
_MAX_PASSES, _MAX_CLASSES, _MAX_WEIGHT = 256, 256, 256


class Pass(NamedTuple):
    """One pass over a plane. All arrays are float32.

    On JPEG's own grid the terms come from the DCT, and the last two arrays are not used.
    """

    shift: tuple[int, int]
    """How far down and right of JPEG's blocks its own lie."""
    classifier: Array
    """(classes, terms + TRAITS)"""
    gains: Array
    """(terms, classes + 1): the last column is always added."""
    analysis: Array
    """(64 terms, 64 pixels)"""
    code_vectors: Array
    """(64 pixels, 64 terms)"""


def term_count(shift: tuple[int, int], guided: bool) -> int:
    """How many terms a block has."""
    return 128 if guided or shift == ON_GRID else 64


def log_steps(steps: Array) -> Array:
    """Tables (64, count) on the scale that passes see. Training has none past 8 bits."""
    return np.log(np.clip(steps, 1, 255), dtype=np.float32)


def traits(steps: Array) -> Array:
    """A few numbers (TRAITS, count) for the level and the slopes of tables (64, count)."""
    shape = dct.BLOCK_BASIS[dct.ZIGZAG[: TRAITS - 2]] @ (log_steps(steps) - 3.5) / 8
    return np.concatenate([shape, np.square(shape[:1]) / 4, np.ones_like(shape[:1])])


def term_scales(steps: Array, shift: tuple[int, int]) -> Array:
    """The middling size (64, count) of a shifted block's terms: a mean of the steps they span."""
    down, right = (np.square(dct.BASIS @ np.roll(dct.BASIS, -by, 1).T) for by in shift)
    tables = log_steps(steps).T.reshape(-1, 8, 8)
    return (CELL_SCALE * np.exp(down @ tables @ right.T)).reshape(-1, 64).T.astype(np.float32)


def to_arrays(name: str, passes: list[Pass]) -> dict[str, Array]:
    """A chain of passes as arrays for a model."""
    arrays = {f"{name}/shifts": np.array([each.shift for each in passes], np.uint8)}
    for number, each in enumerate(passes):
        for field in Pass._fields[1 : 3 if each.shift == ON_GRID else None]:
            # The precision of float16 is plenty, and the zeros that it leaves cost nothing.
            rounded = getattr(each, field).astype(np.float16).astype(np.float32)
            arrays[f"{name}/{number}/{field}"] = rounded
    return arrays


def read_passes(model: Model, name: str) -> list[Pass]:
    """The chain `luma` or `chroma` of a model, checked so that kernels can trust it."""
    shifts = model.array(f"{name}/shifts", np.uint8, (None, 2), 0, 7).tolist()
    if len(shifts) > _MAX_PASSES:
        raise model.unfit(f"{name!r} has more than {_MAX_PASSES} passes")
    return [
        _read_pass(model, f"{name}/{number}/", (down, right), name == "chroma")
        for number, (down, right) in enumerate(shifts)
    ]


def _read_pass(model: Model, prefix: str, shift: tuple[int, int], guided: bool) -> Pass:
    def matrix(name: str, shape: tuple[int | None, int]) -> Array:
        return model.array(prefix + name, np.float32, shape, -_MAX_WEIGHT, _MAX_WEIGHT)

    terms = term_count(shift, guided)
    classifier = matrix("classifier", (None, terms + TRAITS))
    if len(classifier) % 4 or len(classifier) > _MAX_CLASSES:
        raise model.unfit(f"a pass's classes must come in fours, and be at most {_MAX_CLASSES}")
    gains = matrix("gains", (terms, len(classifier) + 1))
    if shift == ON_GRID:
        return Pass(shift, classifier, gains, dct.BLOCK_BASIS, dct.BLOCK_BASIS.T)
    analysis, vectors = matrix("analysis", (64, 64)), matrix("code_vectors", (64, 64))
    return Pass(shift, classifier, gains, blind_to_brightness(analysis), vectors)


def blind_to_brightness(filters: Array) -> Array:
    """Filters (count, 64) less their means, so that they give nothing for a flat block."""
    return filters - filters.mean(axis=1, keepdims=True)
