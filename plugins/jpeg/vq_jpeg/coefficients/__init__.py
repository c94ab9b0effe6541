"""Codes the quantized DCT coefficients of a JPEG, with adaptive bits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import kernel, rangecoder
from vqcore.toolkit.simd import bit_length, wide


class Component(NamedTuple):
    """One colour component of a JPEG."""

    blocks: Array
    steps: Array
    sampling: tuple[int, int]


@kernel(inner=True)
def _bit(coder: rangecoder.Coder, states: Array, at: int, bit: int, reading: bool) -> int:
    if reading:
        return rangecoder.decode_adaptive(coder, states, at)
    rangecoder.encode_adaptive(coder, states, at, bit)
    return bit


@kernel
def _code(coder: rangecoder.Coder, states: Array, blocks: Array, reading: bool) -> None:
    for y in range(blocks.shape[0]):
        for x in range(blocks.shape[1]):
            recent = 0
            for k in range(64):
                above = wide(blocks[y - 1, x, k]) if y else 0
                left = wide(blocks[y, x - 1, k]) if x else 0
                base = 0 if k else left
                near = min(bit_length(2 * (abs(above - base) + abs(left - base)) + recent), 11)
                value = ((wide(blocks[y, x, k]) - base + 32768) & 65535) - 32768
                at, size = (k * 12 + near) * 32, 0
                while size < 16 and _bit(
                    coder, states, at + size, wide(abs(value) >> size > 0), reading
                ):
                    size += 1
                found = min(size, 1)
                for place in range(size - 2, -1, -1):
                    found = 2 * found + _bit(
                        coder, states, at + 17 + place, (abs(value) >> place) & 1, reading
                    )
                recent = recent // 2 + (2 * found if k else 0)
                if size and _bit(coder, states, at + 16, wide(value < 0), reading):
                    found = -found
                if reading:
                    blocks[y, x, k] = ((found + base + 32768) & 65535) - 32768


def encode(
    components: Sequence[Component], effort: int, model: Model, max_threads: int | None
) -> bytes:
    """Return the payload that holds the blocks of all components."""
    coder = rangecoder.encoder(sum(8 * each.blocks.size for each in components))
    for each in components:
        _code(coder, rangecoder.adaptive_bits(64, 12, 32), each.blocks, False)
    return rangecoder.finish_encoding(coder)


def decode(
    payload: bytes, components: Sequence[Component], model: Model, max_threads: int | None
) -> None:
    """Fill the zeroed blocks of the components from a payload."""
    coder = rangecoder.decoder(payload)
    for each in components:
        _code(coder, rangecoder.adaptive_bits(64, 12, 32), each.blocks, True)
    rangecoder.finish_decoding(coder)
