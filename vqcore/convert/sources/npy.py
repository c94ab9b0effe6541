"""Lists what a `.npy` file holds: one array, and no metadata."""

import io
import math

import numpy as np

from ...arrays import Array
from ...format.modes import BANDS
from .inventory import Inventory
from .samples import Samples

MAGIC = b"\x93NUMPY"
SUFFIX, KIND = ".npy", "NPY"


def take_inventory(data: bytes) -> Inventory:
    """List what the file holds."""
    samples, end = samples_of(data)
    found = Inventory(data, samples=samples, is_measurement=True)
    found.lose_trailer(data[end:])
    return found


def samples_of(data: bytes) -> tuple[Samples, int]:
    """Return the array, and where it ends. One of objects is refused by type, and not unpickled."""
    stream = io.BytesIO(data)
    major, _ = np.lib.format.read_magic(stream)
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(stream)
    end = stream.tell() + math.prod(shape) * dtype.itemsize

    def load() -> Array:
        if end > len(data):
            raise ValueError(f"it is truncated: it has {len(data):,} of its {end:,} bytes")
        return np.load(io.BytesIO(data), allow_pickle=False)

    # Any other mode would drop an axis of length 1.
    mode = BANDS if shape[2:] == (1,) and dtype.name != "bool" else None
    return Samples(shape, dtype.name, mode, lambda: iter([load()])), end
