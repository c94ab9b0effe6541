"""The paper's decoder: each non-zero index selects a code vector, and the image is their sum.

An index is the paper's term for a quantized DCT coefficient. All arithmetic is int32, in units of
2**-16 quantizer steps or grey levels.
"""

import numpy as np

import vqcore
from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import dct, kernel, simd

from . import payload
from .model import CORRECTION_BITS, MAX_INDEX, SIDE, read_codebooks

_BITS = 16
_OVERLAP = (SIDE - 8) // 2
# JPEG's level shift of 128, plus a half for rounding.
_INITIAL_SUM = 257 << _BITS - 1


def decode(data: bytes, context: Context) -> Array:
    """Return the pixels of a payload. A damaged payload raises `FormatError`."""
    scan = payload.read(data, context)
    jobs = zip(scan.components, payload.read_indices(scan), strict=True)
    planes = toolkit.map_threads(
        lambda job: decode_plane(context.model, *job), jobs, context.max_threads
    )
    return planes[0] if len(planes) == 1 else vqcore.ycbcr_to_rgb(*planes)


def decode_plane(model: Model, component: payload.AVDComponent, indices: Array) -> Array:
    """Return the samples of one component."""
    vectors = model.prepared(
        _prepared_code_vectors, model.prepared(read_codebooks).choose(component.steps)
    )
    return sum_code_vectors(indices, component.steps, vectors)[
        : component.height, : component.width
    ]


def code_vectors(corrections: Array) -> Array:
    """Return the code vectors (64, MAX_INDEX + 1, SIDE, SIDE) of one codebook.

    Each is its index times the DCT's basis vector, plus a trained correction. Index 0 adds nothing,
    so its entry holds the plain basis vector, which indices above MAX_INDEX use.
    """
    shift = 2 * dct.BITS - _BITS
    basis = np.kron(dct.INTEGER_BASIS, dct.INTEGER_BASIS) + (1 << shift - 1) >> shift
    basis = np.pad(
        basis.reshape(64, 1, 8, 8), [(0, 0), (0, 0), (_OVERLAP, _OVERLAP), (_OVERLAP, _OVERLAP)]
    )
    basis[0, 0, _OVERLAP:-_OVERLAP, _OVERLAP:-_OVERLAP] = 1 << _BITS - 3
    indices = np.arange(MAX_INDEX + 1, dtype=np.int32)[:, None, None]
    vectors = basis * indices + (corrections.astype(np.int32) << _BITS - CORRECTION_BITS)
    vectors[:, :1] = basis
    return simd.aligned(vectors)


def sum_code_vectors(indices: Array, steps: Array, vectors: Array) -> Array:
    """Sum the code vectors of indices (rows, columns, 64) into a uint8 plane."""
    rows, columns = indices.shape[:2]
    plane = np.empty((rows * 8 + 2 * _OVERLAP, columns * 8 + 2 * _OVERLAP), np.uint8)
    sums = np.full((SIDE, plane.shape[1]), _INITIAL_SUM, np.int32)
    _overlap_add(np.ascontiguousarray(indices), steps, vectors, sums, plane)
    return plane[_OVERLAP:-_OVERLAP, _OVERLAP:-_OVERLAP]


def _prepared_code_vectors(model: Model, number: int | None) -> Array:
    books = model.prepared(read_codebooks).corrections
    return code_vectors(np.zeros_like(books[0]) if number is None else books[number])


@kernel(inline=True)
def _add_block(indices: Array, steps: Array, vectors: Array, sums: Array, left: int) -> None:
    for position in range(64):
        index = simd.wide(indices[position])
        if index == 0:
            continue
        entry = abs(index) if abs(index) <= MAX_INDEX else 0
        factor = np.int32((index // entry if entry else index) * simd.wide(steps[position]))
        for y in range(SIDE):
            line = simd.load(
                vectors, ((position * (MAX_INDEX + 1) + entry) * SIDE + y) * SIDE, SIDE
            )
            at = y * sums.shape[1] + left
            simd.store(sums, at, simd.load(sums, at, SIDE) + line * factor)


@kernel
def _overlap_add(indices: Array, steps: Array, vectors: Array, sums: Array, plane: Array) -> None:
    """Fill `plane` by overlap-add, one row of blocks at a time.

    `sums` holds the 16 lines that a row of blocks covers. After each row the upper 8 are final.
    """
    half = sums.size // 2
    for row in range(len(indices) + 1):
        for column in range(indices.shape[1] if row < len(indices) else 0):
            _add_block(indices[row, column], steps, vectors, sums, column * 8)
        for at in range(0, half, 8):
            levels = simd.minimum(simd.maximum(simd.load(sums, at, 8) >> _BITS, 0), 255)
            simd.store(plane, row * half + at, simd.cast(levels, np.uint8))
            simd.store(sums, at, simd.load(sums, half + at, 8))
            simd.store(sums, half + at, simd.splat(np.int32(_INITIAL_SUM), 8))
