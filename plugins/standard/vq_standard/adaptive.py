"""Adaptive range coding: each context has a binary tree of probabilities over the alphabet."""

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc

_MAX_STATE_BITS = 22
# The weights that a stream can give to the counts from training, as a number of bits already seen.
# None ignores the counts. Images differ from the training set, so each stream starts with its
# choice.
_PRIOR_WEIGHTS = (None, 1, 4, 20)
_TRIAL_SYMBOLS = 1 << 14


class InitialTrees:
    """The initial probability trees for each prior weight, built from the counts on first use."""

    def __init__(self, counts: Array) -> None:
        self.alphabet, self._counts = counts.shape[1], counts
        self._trees: dict[int, Array] = {}

    def __getitem__(self, choice: int) -> Array | None:
        if (prior_weight := _PRIOR_WEIGHTS[choice]) is None:
            return None
        if choice not in self._trees:
            self._trees[choice] = rc.counted_trees(self._counts, prior_weight)
        return self._trees[choice]


def encode(
    symbols: Array, alphabet: int, contexts: Array, initial_trees: InitialTrees | None = None
) -> bytes:
    """Return the range coder's bytes for the symbols, without a header."""
    if initial_trees is None or not len(symbols):
        coder = _encoder(len(symbols), alphabet)
        _write(coder, symbols, alphabet, contexts)
        return rc.finish_encoding(coder)

    def stream(choice: int, count: int) -> bytes:
        coder = _encoder(count, alphabet)
        _write(coder, np.array([choice], np.int32), len(_PRIOR_WEIGHTS), np.zeros(1, np.int32))
        _write(coder, symbols[:count], alphabet, contexts[:count], initial_trees[choice])
        return rc.finish_encoding(coder)

    tried = min(len(symbols), _TRIAL_SYMBOLS)
    trials = [stream(choice, tried) for choice in range(len(_PRIOR_WEIGHTS))]
    best = min(trials, key=len)
    return best if tried == len(symbols) else stream(trials.index(best), len(symbols))


def decode(
    data: bytes, alphabet: int, contexts: Array, initial_trees: InitialTrees | None = None
) -> Array:
    """Decode one symbol for each entry of `contexts`."""
    coder, start = rc.decoder(data), None
    if initial_trees is not None and len(contexts):
        start = initial_trees[int(_read(coder, len(_PRIOR_WEIGHTS), np.zeros(1, np.int32))[0])]
    symbols = _read(coder, alphabet, contexts, start)
    rc.finish_decoding(coder)
    return symbols


def _encoder(count: int, alphabet: int) -> rc.Coder:
    # Probabilities are bounded away from 0 and 1, so a binary decision costs at most 12 bits.
    return rc.encoder(count * (alphabet - 1).bit_length() * 2)


def _write(
    coder: rc.Coder, symbols: Array, alphabet: int, contexts: Array, start: Array | None = None
) -> None:
    bits, states, bases = _trees(alphabet, contexts, start)
    _encode(coder, states, bases, bits, symbols)


def _read(coder: rc.Coder, alphabet: int, contexts: Array, start: Array | None = None) -> Array:
    bits, states, bases = _trees(alphabet, contexts, start)
    symbols = np.zeros(len(contexts), np.int32)
    _decode(coder, states, bases, bits, symbols)
    return symbols


def _trees(alphabet: int, contexts: Array, start: Array | None) -> tuple[int, Array, Array]:
    """Return the depth of a tree, the states of all trees, and where each symbol's tree starts."""
    bits = (alphabet - 1).bit_length()
    # To bound the memory, contexts beyond the limit share trees.
    bases = (contexts << bits) & ((1 << _MAX_STATE_BITS) - 1)
    count = (int(bases.max(initial=0)) >> bits) + 1
    if start is None:
        return bits, rc.adaptive_bits(count << bits), bases
    # Contexts without counts are clipped to the last tree, which is pooled over all contexts.
    return bits, start.take(np.arange(count), axis=0, mode="clip").reshape(-1), bases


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
