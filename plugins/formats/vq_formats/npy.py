"""numpy's `.npy`, which holds one array and no metadata."""

import io
import math
from collections.abc import Iterator
from typing import IO

import numpy as np

from vqcore import FileContents, FileFrame, OutputImage

from .base import BANDS, BundledFormat, Preference, refusal_of
from .inventory import Inventory


class Npy(BundledFormat):
    """One array of numpy's. Nothing is unpickled."""

    name = "npy"
    signature = rb"\x93NUMPY"
    suffixes = written_suffixes = (".npy",)
    takes_arrays = True
    header_bytes = 1 << 14

    def read(self, data: bytes) -> FileContents:
        stream, reader = io.BytesIO(data), np.lib.format
        major, _ = reader.read_magic(stream)
        read_header = reader.read_array_header_1_0 if major == 1 else reader.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        end = stream.tell() + math.prod(shape) * dtype.itemsize

        def frames() -> Iterator[FileFrame]:
            if end > len(data):
                raise ValueError(f"it is truncated: it has {len(data):,} of its {end:,} bytes")
            yield FileFrame(np.load(io.BytesIO(data), allow_pickle=False))

        # Any other mode would drop an axis of length 1.
        mode = BANDS if shape[2:] == (1,) and dtype.name != "bool" else None
        contents = Inventory(shape, frames, dtype.name, mode, is_measurement=True)
        contents.lose_trailer(data[end:])
        return contents

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        np.save(out, image.load(0), allow_pickle=False)

    def refusal(self, image: OutputImage) -> str | None:
        return refusal_of(image, (image.mode,), holds_frames=False)

    def preference(self, image: OutputImage) -> int:
        return Preference.LAST_RESORT if image.mode == BANDS else Preference.NONE

    def examples(self) -> Iterator[bytes]:
        values = np.arange(120, dtype=">i2").reshape(4, 6, 5)
        for array in (values, values[..., 0].astype(np.uint8), values[..., 0] > 50):
            np.save(stream := io.BytesIO(), array)
            yield stream.getvalue()
