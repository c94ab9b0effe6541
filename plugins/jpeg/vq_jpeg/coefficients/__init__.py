"""Codes the quantized DCT coefficients of a JPEG, with probabilities from a small network.

This package knows nothing of JPEG's syntax, and imports nothing from the rest of `vq_jpeg`.
`docs/bitstreams/jpeg-coefficients.md` defines the payload.
"""

from collections.abc import Sequence

import numpy as np

from vqcore import Model, VQError
from vqcore.toolkit import PayloadReader, PayloadWriter, map_threads, rangecoder, simd

from . import layout as L
from .bands import DctComponent, split, start_band
from .coding import code_band
from .tables import prepare

__all__ = ["DctComponent", "decode", "encode"]

FULL_EFFORT = 3
"""The lowest effort that uses the full method. Lower efforts use the quick method."""
# The output buffer's bytes for each block. The first size suffices for photographs. The second is
# the worst case, which is used if the first overflows.
_TYPICAL_BLOCK_BYTES = 48
_MAX_BLOCK_BYTES = 6 * L.POSITIONS


def encode(
    components: Sequence[DctComponent], effort: int, model: Model, max_threads: int | None
) -> bytes:
    """Return the payload that holds the blocks of one to four components."""
    method = L.FULL if effort >= FULL_EFFORT else L.QUICK
    # numba would compile the kernel a second time for read-only arrays.
    usable = [
        each._replace(blocks=np.require(each.blocks, None, ["C", "W"])) for each in components
    ]
    writer = PayloadWriter()
    writer.number(method)
    writer.parts(map_threads(lambda band: _write(band, method, model), split(usable), max_threads))
    return writer.finish()


def decode(
    payload: bytes, components: Sequence[DctComponent], model: Model, max_threads: int | None
) -> None:
    """Fill the zeroed blocks of the components from a payload, or raise `FormatError`."""
    reader, bands = PayloadReader(payload), split(components)
    method = reader.number()
    if method not in (L.QUICK, L.FULL):
        raise reader.damaged(f"its coefficients are coded by the unknown method {method}")

    def read(work: tuple[list[DctComponent], bytes]) -> None:
        coder = rangecoder.decoder(work[1])
        _code(coder, work[0], method, model, reading=True)
        rangecoder.finish_decoding(coder)

    map_threads(read, zip(bands, reader.parts(len(bands)), strict=True), max_threads)


def _write(components: Sequence[DctComponent], method: int, model: Model) -> bytes:
    """Return the coded bytes of one band."""
    blocks = sum(each.blocks.size for each in components) // L.POSITIONS

    def write(block_bytes: int) -> bytes:
        coder = rangecoder.encoder((blocks + 1) * block_bytes)
        _code(coder, components, method, model, reading=False)
        return rangecoder.finish_encoding(coder)

    try:
        return write(_TYPICAL_BLOCK_BYTES)
    except VQError:
        return write(_MAX_BLOCK_BYTES)


def _code(
    coder: rangecoder.Coder,
    components: Sequence[DctComponent],
    method: int,
    model: Model,
    reading: bool,
) -> None:
    """Encode or decode the components of one band, in order."""
    for index in range(len(components)):
        tables, network = model.prepared(prepare, method, min(index, 1))
        code_band(coder, start_band(components, index, tables), simd.aligned(network), reading)
