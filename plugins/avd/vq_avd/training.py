"""The paper's codebook design, which moves one partial codebook at a time to its centroids.

The partial vectors here are the four quarters of a code vector. They tile the image on a grid that
is shifted by half a block. No two quarters of the same partial codebook overlap, so every update
lowers the error.
"""

import math

import numpy as np

import vqcore
from vqcore import Array, toolkit
from vqcore.toolkit import dct, kernel, simd

from .model import CORRECTION_BITS, MAX_INDEX, SIDE, coarseness
from .options import AVDTrainOptions, steps_at

_SCALES = (0.1, 0.25, 1.0, 3.0)
_MAX_BLOCKS = 1 << 20
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# The correction of a rare index is shrunk toward zero, as if this many more blocks had needed no
# correction.
_PRIOR = 10


def train(
    pictures: vqcore.Pictures, options: AVDTrainOptions, training: vqcore.Training
) -> vqcore.Model:
    """Return a model with a codebook for each scale.

    The model's parameter `errors` lists each codebook's mean squared error after each cycle.
    """
    planes = _sample_planes(pictures, np.random.default_rng(options.seed))
    tables = [steps_at(q) for q in ([options.scale] if options.scale else _SCALES)]
    books, histories = [], []
    for steps in tables:
        book, history = _design(planes, steps, options)
        books.append(book)
        histories.append([round(error, 3) for error in history])
        training.progress(len(books) / len(tables))
    levels = np.array([coarseness(steps) for steps in tables], np.int32)
    arrays = {"corrections": np.stack(books), "coarseness": levels}
    return vqcore.Model("avd", arrays, {"errors": histories})


def _sample_planes(pictures: vqcore.Pictures, rng: np.random.Generator) -> list[Array]:
    """Return luma crops of whole blocks, in up to four mirrorings, within each image's quota."""
    quota = max(_MAX_BLOCKS // len(pictures), 1) * 64
    planes = []
    for pixels in pictures:
        plane = pixels if pixels.ndim == 2 else np.rint(pixels @ _LUMA)
        part = min(math.sqrt(quota / plane.size), 1)
        height, width = (math.ceil(side * part) for side in plane.shape)
        top, left = rng.integers(np.subtract(plane.shape, (height, width)) + 1)
        crop = plane[top : top + height, left : left + width].astype(np.uint8)
        crop = np.pad(crop, [(0, -side % 8) for side in crop.shape], "edge")
        views = [crop, crop[::-1], crop[:, ::-1], crop[::-1, ::-1]]
        planes += [views[number] for number in rng.permutation(4)[: max(quota // crop.size, 1)]]
    return planes


def _design(
    planes: list[Array], steps: Array, options: AVDTrainOptions
) -> tuple[Array, list[float]]:
    """Return the int16 corrections (64, MAX_INDEX + 1, SIDE, SIDE), and each cycle's error."""
    indices, errors, row_lengths = _encode(planes, steps)
    pixels, size = sum(plane.size for plane in planes), options.vector_size
    inside = np.pad(np.ones((size, size), np.float32), (SIDE - size) // 2)
    masks = toolkit.to_blocks(inside, 8)
    quarters = np.zeros((64, 4, MAX_INDEX + 1, 64), np.float32)
    blocks_using = [np.flatnonzero((line != 0) & (np.abs(line) <= MAX_INDEX)) for line in indices]
    history = [float(np.square(errors).sum(dtype=np.float64)) / pixels]
    for _ in range(options.cycles):
        for position in dct.ZIGZAG[1:]:
            blocks = blocks_using[position]
            for part in range(4):
                tiles = blocks + part % 2 + part // 2 * row_lengths[blocks]
                _update_partials(
                    errors, tiles, indices[position, blocks], masks[part], quarters[position, part]
                )
        history.append(float(np.square(errors).sum(dtype=np.float64)) / pixels)
        if history[-2] - history[-1] <= options.tolerance * history[-1]:
            break
    vectors = quarters.reshape(64, 2, 2, -1, 8, 8).transpose(0, 3, 1, 4, 2, 5)
    scaled = vectors.reshape(64, -1, SIDE, SIDE) * (2**CORRECTION_BITS / steps[:, None, None, None])
    return np.rint(scaled).clip(-32767, 32767).astype(np.int16), history


def _encode(planes: list[Array], steps: Array) -> tuple[Array, Array, Array]:
    """Quantize the planes, and return three arrays over the tiles of the shifted grid.

    They are the indices (64, tiles) of the block that starts in each tile, the inverse DCT's error
    (tiles, 64), and the number of tiles in each tile's row.
    """
    indices, errors, row_lengths = [], [], []
    for plane in planes:
        coefficients = dct.forward(toolkit.to_blocks(plane, 8) - np.float32(128))
        found = np.rint(coefficients / steps)
        quantization_errors = ((coefficients - found * steps).astype(np.float32)) @ dct.BLOCK_BASIS
        errors.append(
            toolkit.to_blocks(
                np.pad(toolkit.from_blocks(quantization_errors, 8, *plane.shape), 4), 8
            )
        )
        grid = found.astype(np.int16).reshape(len(plane) // 8, -1, 64)
        indices.append(np.pad(grid, [(0, 1), (0, 1), (0, 0)]).reshape(-1, 64).T)
        row_lengths.append(np.full(len(errors[-1]), grid.shape[1] + 1))
    return np.hstack(indices), np.concatenate(errors), np.concatenate(row_lengths)


def _update_partials(
    errors: Array, tiles: Array, indices: Array, mask: Array, partials: Array
) -> None:
    """Update one partial codebook by the paper's equation 12, and update `errors` to match.

    An index and its negative share one vector, with opposite signs.
    """
    sums = np.zeros(partials.shape)
    _sum_errors(errors, tiles, indices, sums)
    counts = np.bincount(np.abs(indices), minlength=len(partials))[:, None]
    change = ((sums - _PRIOR * partials) / (counts + _PRIOR) * mask).astype(np.float32)
    partials += change
    _subtract_change(errors, tiles, indices, change)


@kernel
def _sum_errors(errors: Array, tiles: Array, indices: Array, sums: Array) -> None:
    for number, tile in enumerate(tiles):
        index = simd.wide(indices[number])
        error = simd.cast(simd.load(errors, tile * 64, 64), np.float64) * np.sign(index)
        simd.store(sums, abs(index) * 64, simd.load(sums, abs(index) * 64, 64) + error)


@kernel
def _subtract_change(errors: Array, tiles: Array, indices: Array, change: Array) -> None:
    for number, tile in enumerate(tiles):
        index = simd.wide(indices[number])
        vector = simd.load(change, abs(index) * 64, 64) * np.sign(index)
        simd.store(errors, tile * 64, simd.load(errors, tile * 64, 64) - vector)
