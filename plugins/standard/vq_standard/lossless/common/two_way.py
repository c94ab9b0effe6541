"""A range coder for the kernels that both encode and decode."""

from typing import NamedTuple

import numpy as np

from vqcore import Array
from vqcore.toolkit import kernel
from vqcore.toolkit import rangecoder as rc

FIELDS = {"coder": (np.int64, 4), "no_output": (np.uint8, 1)}
"""The fields of a record that `start_decoding` takes."""
NO_INPUT = np.frombuffer(b"", np.uint8)


class TwoWayCoder(NamedTuple):
    """A decoder and an encoder, of which only one is in use.

    One `Coder` cannot be both, since a payload is read-only and the output of an encoder is not.
    """

    decoder: rc.Coder
    encoder: rc.Coder


def for_encoding(capacity: int) -> TwoWayCoder:
    """Return a coder whose encoder has room for `capacity` bytes."""
    encoder = rc.encoder(capacity)
    return TwoWayCoder(rc.Coder(encoder.state, NO_INPUT), encoder)


@kernel(inline=True)
def start_decoding(state: Array, data: Array) -> TwoWayCoder:
    """Return a coder that decodes `data`. `state` is an array of one record with `FIELDS`."""
    own = state[0]
    decoder = rc.Coder(own.coder[:], data)
    rc.start_decoding(decoder)
    return TwoWayCoder(decoder, rc.Coder(own.coder[:], own.no_output[:]))
