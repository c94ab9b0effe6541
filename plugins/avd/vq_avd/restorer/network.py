"""The definition of the restorer's network, which its kernels and its training share.

The network is a chain of passes. A pass cuts the plane into 8×8 blocks and computes one or two sets
of 64 features for each. The features' magnitudes, relative to the quantizer steps, go through a
ReLU layer that gives the block's activation for each class. Each class has a gain for every
feature. The correction to the block is the features times their summed gains.
"""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import dct

ON_GRID = (0, 0)
TABLE_FEATURES = 8
"""The number of values that describe the quantization table to each pass's classifier."""
GUIDE_FLOOR = 256.0
"""Added to the energy of a block of the luma guide, so that a flat block predicts nothing."""
FEATURE_SCALE = 0.25
"""The magnitude, in quantizer steps, at which a feature's normalised magnitude is one half."""
_MAX_PASSES, _MAX_CLASSES, _MAX_WEIGHT = 256, 256, 256


class RestorerPass(NamedTuple):
    """The weights of one pass over a plane. The arrays are float32, and named as in a model.

    A pass on JPEG's own block grid uses the DCT in place of `analysis` and `code_vectors`.
    """

    shift: tuple[int, int]
    """How far below and right of JPEG's block grid this pass's grid lies."""
    classifier: Array
    """(classes, features + TABLE_FEATURES)"""
    gains: Array
    """(features, classes + 1). The last column is a bias."""
    analysis: Array
    """(64 features, 64 pixels)"""
    code_vectors: Array
    """(64 pixels, 64 features)"""


def feature_count(shift: tuple[int, int], guided: bool) -> int:
    """Return the number of features that a pass computes for each block."""
    return 128 if guided or shift == ON_GRID else 64


def log_steps(steps: Array) -> Array:
    """Return the logarithms of tables (64, count), clipped to the 8 bits that training covers."""
    return np.log(np.clip(steps, 1, 255), dtype=np.float32)


def table_features(steps: Array) -> Array:
    """Return the level and slopes (TABLE_FEATURES, count) of quantization tables (64, count)."""
    shape = dct.BLOCK_BASIS[dct.ZIGZAG[: TABLE_FEATURES - 2]] @ (log_steps(steps) - 3.5) / 8
    return np.concatenate([shape, np.square(shape[:1]) / 4, np.ones_like(shape[:1])])


def feature_scales(steps: Array, shift: tuple[int, int]) -> Array:
    """Return the scale (64, count) of a shifted block's features.

    Each is proportional to a weighted geometric mean of the quantizer steps that the feature spans.
    """
    down, right = (np.square(dct.BASIS @ np.roll(dct.BASIS, -by, 1).T) for by in shift)
    tables = log_steps(steps).T.reshape(-1, 8, 8)
    return (FEATURE_SCALE * np.exp(down @ tables @ right.T)).reshape(-1, 64).T.astype(np.float32)


def to_arrays(name: str, passes: list[RestorerPass]) -> dict[str, Array]:
    """Return a chain of passes as arrays for a model."""
    arrays = {f"{name}/shifts": np.array([each.shift for each in passes], np.uint8)}
    for number, each in enumerate(passes):
        for field in RestorerPass._fields[1 : 3 if each.shift == ON_GRID else None]:
            # float16 is precise enough, and the zero bits that it leaves in float32 compress away.
            rounded = getattr(each, field).astype(np.float16).astype(np.float32)
            arrays[f"{name}/{number}/{field}"] = rounded
    return arrays


def read_passes(model: Model, name: str) -> list[RestorerPass]:
    """Return a model's chain `luma` or `chroma`, checked so that kernels can trust it."""
    shifts = model.array(f"{name}/shifts", np.uint8, (None, 2), 0, 7).tolist()
    if len(shifts) > _MAX_PASSES:
        raise model.unfit(f"{name!r} has more than {_MAX_PASSES} passes")
    return [
        _read_pass(model, f"{name}/{number}/", (down, right), name == "chroma")
        for number, (down, right) in enumerate(shifts)
    ]


def _read_pass(model: Model, prefix: str, shift: tuple[int, int], guided: bool) -> RestorerPass:
    def matrix(name: str, shape: tuple[int | None, int]) -> Array:
        return model.array(prefix + name, np.float32, shape, -_MAX_WEIGHT, _MAX_WEIGHT)

    features = feature_count(shift, guided)
    classifier = matrix("classifier", (None, features + TABLE_FEATURES))
    if len(classifier) % 4 or len(classifier) > _MAX_CLASSES:
        raise model.unfit(f"a pass's classes must come in fours, and be at most {_MAX_CLASSES}")
    gains = matrix("gains", (features, len(classifier) + 1))
    if shift == ON_GRID:
        return RestorerPass(shift, classifier, gains, dct.BLOCK_BASIS, dct.BLOCK_BASIS.T)
    analysis, vectors = matrix("analysis", (64, 64)), matrix("code_vectors", (64, 64))
    return RestorerPass(shift, classifier, gains, remove_dc(analysis), vectors)


def remove_dc(filters: Array) -> Array:
    """Subtract each filter's (count, 64) mean, so that it gives zero for a flat block."""
    return filters - filters.mean(axis=1, keepdims=True)
