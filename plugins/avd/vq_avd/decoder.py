"""The paper's decoder: each non-zero index fetches a code vector, and the picture is their sum.

All is int32, in units of 2**-16 steps or grey levels.
"""

import numpy as np

import vqcore
from vqcore import Array, Context, Model, toolkit
from vqcore.toolkit import dct, kernel, simd

from . import payload
from .model import CORRECTION_BITS, MAX_INDEX, SIDE, read_codebooks

_BITS = 16
_RIM = (SIDE - 8) // 2
_START = 257 << _BITS - 1


def decode(data: bytes, context: Context) -> Array:
    """The pixels of a payload."""
    scan = payload.read(data, context)
    jobs = zip(scan.components, payload.read_indices(scan), strict=True)
    planes = toolkit.map_threads(
        lambda job: decode_plane(context.model, *job), jobs, context.max_threads
    )
    return planes[0] if len(planes) == 1 else vqcore.ycbcr_to_rgb(*planes)


def decode_plane(model: Model, component: payload.Component, indices: Array) -> Array:
    """The samples of a component."""
    vectors = model.prepared(_book, model.prepared(read_codebooks).choose(component.steps))
    return add_up(indices, component.steps, vectors)[: component.height, : component.width]


def code_vectors(corrections: Array) -> Array:
    """Vectors (64, MAX_INDEX + 1, SIDE, SIDE): each index times its basis vector, corrected.

    Index zero has the null vector, so its place holds the basis vector itself.
    """
    drop = 2 * dct.BITS - _BITS
    basis = np.kron(dct.INTEGER_BASIS, dct.INTEGER_BASIS) + (1 << drop - 1) >> drop
    basis = np.pad(basis.reshape(64, 1, 8, 8), [(0, 0), (0, 0), (_RIM, _RIM), (_RIM, _RIM)])
    basis[0, 0, _RIM:-_RIM, _RIM:-_RIM] = 1 << _BITS - 3
    indices = np.arange(MAX_INDEX + 1, dtype=np.int32)[:, None, None]
    vectors = basis * indices + (corrections.astype(np.int32) << _BITS - CORRECTION_BITS)
    vectors[:, :1] = basis
    return simd.aligned(vectors)


def add_up(indices: Array, steps: Array, vectors: Array) -> Array:
    """The uint8 plane for indices (rows, columns, 64)."""
    rows, columns = indices.shape[:2]
    plane = np.empty((rows * 8 + 2 * _RIM, columns * 8 + 2 * _RIM), np.uint8)
    sums = np.full((SIDE, plane.shape[1]), _START, np.int32)
    _add_up(np.ascontiguousarray(indices), steps, vectors, sums, plane)
    return plane[_RIM:-_RIM, _RIM:-_RIM]


def _book(model: Model, number: int | None) -> Array:
    books = model.prepared(read_codebooks).corrections
    return code_vectors(np.zeros_like(books[0]) if number is None else books[number])


@kernel(inline=True)
def _add_block(indices: Array, steps: Array, vectors: Array, sums: Array, left: int) -> None:
    for place in range(64):
        index = simd.wide(indices[place])
        if index == 0:
            continue
        entry = abs(index) if abs(index) <= MAX_INDEX else 0
        factor = np.int32((index // entry if entry else index) * simd.wide(steps[place]))
        for y in range(SIDE):
            line = simd.load(vectors, ((place * (MAX_INDEX + 1) + entry) * SIDE + y) * SIDE, SIDE)
            at = y * sums.shape[1] + left
            simd.store(sums, at, simd.load(sums, at, SIDE) + line * factor)


@kernel
def _add_up(indices: Array, steps: Array, vectors: Array, sums: Array, plane: Array) -> None:
    """`sums` holds the 16 lines that a row of blocks reaches. Its upper half is then final."""
    half = sums.size // 2
    for row in range(len(indices) + 1):
        for column in range(indices.shape[1] if row < len(indices) else 0):
            _add_block(indices[row, column], steps, vectors, sums, column * 8)
        for at in range(0, half, 8):
            levels = simd.minimum(simd.maximum(simd.load(sums, at, 8) >> _BITS, 0), 255)
            simd.store(plane, row * half + at, simd.cast(levels, np.uint8))
            simd.store(sums, at, simd.load(sums, half + at, 8))
            simd.store(sums, half + at, simd.splat(np.int32(_START), 8))
