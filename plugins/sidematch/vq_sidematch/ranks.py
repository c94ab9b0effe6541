"""Writes and reads the codeword ranks of both codecs.

A codeword's rank is its position when the codebook is sorted by side-match distortion.
"""

import numpy as np

from vqcore import Array, toolkit


def write(writer: toolkit.PayloadWriter, ranks: Array, limits: Array, contexts: Array) -> None:
    """Add a stream for each distinct limit, so that fixed-length codes waste no bits."""
    for limit in _distinct(limits):
        chosen = limits == limit
        toolkit.write_numbers(writer, ranks[chosen], limit, contexts[chosen])


def read(reader: toolkit.PayloadReader, limits: Array, contexts: Array) -> Array:
    """Read one rank for each of `limits`. Every rank is below its limit."""
    ranks = np.zeros(len(limits), np.int32)
    for limit in _distinct(limits):
        chosen = np.flatnonzero(limits == limit)
        ranks[chosen] = toolkit.read_numbers(reader, len(chosen), limit, contexts[chosen])
    return ranks


def _distinct(limits: Array) -> list[int]:
    return np.flatnonzero(np.bincount(limits)).tolist()
