"""Trains the raster methods' tables: first the initial weights, and then the contexts."""

from functools import partial

import numpy as np

from vqcore import Array, Model, PictureSet, Training

from . import tables, tile
from .tables import LEVELS, MAX_WEIGHT, NEIGHBOURHOODS, TAPS, TOKENS

# The tables hold only a few thousand parameters, so more images would change little.
_MAX_PICTURES = 256
_SIDE = 384


def train(
    name: str, pictures: PictureSet, size: int, seed: int, training: Training
) -> dict[str, Array]:
    """Return arrays with `size` contexts for a pixel's first band, and `size` for the others."""
    chosen = np.random.default_rng(seed).permutation(len(pictures))[:_MAX_PICTURES].tolist()
    arrays: dict[str, Array] = {
        "codebooks": np.zeros((2, 1, 3), np.uint8),
        "counts": np.ones((2, 1, TOKENS), np.uint16),
        "weights": np.zeros((4, TAPS), np.int32),
    }
    for turn in range(2):
        weights, uses = np.zeros((4, TAPS), np.int64), np.zeros((4, 1), np.int64)
        histogram = np.zeros((2, LEVELS**3, TOKENS), np.int64)
        crops = (_centre_crop(pictures[index]) for index in chosen)
        results = training.map(partial(_statistics, model=Model(name, arrays)), crops)
        for done, (ended, counted) in enumerate(results, 1):
            weights[: len(ended)] += ended
            uses[: len(ended)] += 1
            histogram += counted
            training.progress((turn + done / len(chosen)) / 2.1)
        mean = weights // np.maximum(uses, 1)
        arrays["weights"] = mean.clip(-MAX_WEIGHT, MAX_WEIGHT).astype(np.int32)
    codebooks, counts = zip(
        *(_contexts(part, size, seed, training) for part in histogram), strict=True
    )
    return {**arrays, "codebooks": np.stack(codebooks), "counts": np.stack(counts)}


def _centre_crop(pixels: Array) -> Array:
    """Return the centre of an image, as one or three bands of uint8."""
    top, left = (max(side - _SIDE, 0) // 2 for side in pixels.shape[:2])
    middle = np.atleast_3d(pixels[top : top + _SIDE, left : left + _SIDE])
    middle = middle if middle.shape[2] == 3 else middle[..., :1]
    if middle.dtype != np.uint8:
        middle = middle.astype(np.int32) - middle.min()
        middle >>= max(int(middle.max()).bit_length() - 8, 0)
    return middle.astype(np.uint8)


def _statistics(pixels: Array, model: Model) -> tuple[Array, Array]:
    """Code an image, and return the final weights (grey, then any colours) and token histograms."""
    prepared = model.prepared(tables.read)
    coloured = pixels.shape[2] == 3
    results = [tile.gather_statistics(pixels[..., 1:2] if coloured else pixels, prepared)]
    if coloured:
        results.append(tile.gather_statistics(pixels, prepared))
    ended, counted = zip(*results, strict=True)
    weights, histogram = np.concatenate(ended), np.sum(counted, axis=0)
    return weights, np.stack([histogram[0], histogram[1] + histogram[2]])


def _contexts(histogram: Array, size: int, seed: int, training: Training) -> tuple[Array, Array]:
    """Return a codebook of neighbourhoods, and the counts of the tokens in each of its cells."""
    # Rare neighbourhoods keep some weight, because they will occur in other images.
    weights = (histogram.sum(axis=1) + 0.01) ** 0.75
    fitted = training.trainer.fit(NEIGHBOURHOODS, size, weights=weights, seed=seed)
    codebook = np.rint(fitted).clip(0, 255).astype(np.uint8)
    counts = np.full((size, TOKENS), 0.1)
    np.add.at(counts, tables.nearest_cells(codebook), histogram)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return codebook, np.rint(shares * 65535).clip(1).astype(np.uint16)
