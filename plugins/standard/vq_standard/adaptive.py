"""Adaptive range coding: each context has a binary tree of probabilities over the alphabet."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc

_MAX_STATE_BITS = 22


def encode(symbols: Array, alphabet: int, contexts: Array) -> bytes:
    """Return the range coder's bytes for the symbols, without a header."""
    bits, states, bases = _trees(alphabet, contexts)
    # No bit costs over 12 bits, since probabilities never come close to 0 or 1.
    coder = rc.encoder(len(symbols) * bits * 2)
    _encode(coder, states, bases, bits, symbols)
    return rc.finish_encoding(coder)


def decode(data: bytes, alphabet: int, contexts: Array) -> Array:
    """Decode one symbol for each entry of `contexts`."""
    bits, states, bases = _trees(alphabet, contexts)
    coder, symbols = rc.decoder(data), np.zeros(len(contexts), np.int32)
    _decode(coder, states, bases, bits, symbols)
    rc.finish_decoding(coder)
    return symbols


def _trees(alphabet: int, contexts: Array) -> tuple[int, Array, Array]:
    """Return the depth of a tree, the states of all trees, and where each symbol's tree starts."""
    bits = (alphabet - 1).bit_length()
    # Past a bound on memory, contexts share trees.
    bases = (contexts << bits) & ((1 << _MAX_STATE_BITS) - 1)
    return bits, rc.adaptive_bits(int(bases.max(initial=0)) + (1 << bits)), bases


@kernel
def _encode(coder: rc.Coder, states: Array, bases: Array, bits: int, symbols: Array) -> None:
    for index in range(len(symbols)):
        rc.encode_tree(coder, states, bases[index], symbols[index], bits)


@kernel
def _decode(coder: rc.Coder, states: Array, bases: Array, bits: int, symbols: Array) -> None:
    for index in range(len(symbols)):
        if rc.exhausted(coder):
            return
        symbols[index] = rc.decode_tree(coder, states, bases[index], bits)
