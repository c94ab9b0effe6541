"""numpy's `.npy`, which holds one array and no metadata."""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

import numpy as np

from vqcore import FileContents, FileFrame, OutputImage

from .base import BANDS, BundledFormat, Preference
from .inventory import Inventory


class Npy(BundledFormat):
    """One array of numpy's. Nothing is unpickled."""

    name = "npy"
    signature = rb"\x93NUMPY"
    suffixes = written_suffixes = (".npy",)
    takes_arrays = True
    header_bytes = 1 << 14

    def read(self, data: bytes) -> FileContents:
        shape, dtype, end = _read_header(data)
        return _contents(data, shape, dtype, end, lambda: [FileFrame(_array(data))])

    def read_stack(self, data: bytes) -> FileContents:
        shape, dtype, end = _read_header(data)
        if len(shape) not in (3, 4) or not shape[0]:
            raise ValueError(f"a stack must be (frames, height, width[, bands]), not {shape}")
        contents = _contents(data, shape[1:], dtype, end, lambda: map(FileFrame, _array(data)))
        contents.frame_count, contents.is_stack = shape[0], True
        return contents

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        for index, frame in enumerate(image.frames()):
            if not index:
                header = np.lib.format.header_data_from_array_1_0(frame)
                header["shape"] = (len(image.durations),) * _is_stacked(image) + frame.shape
                np.lib.format.write_array_header_1_0(out, header)
            out.write(frame.tobytes())

    def read_back(self, data: bytes, image: OutputImage) -> FileContents:
        return self.read_stack(data) if _is_stacked(image) else self.read(data)

    def refusal(self, image: OutputImage) -> str | None:
        return None

    def preference(self, image: OutputImage) -> int:
        if image.is_stack and not image.info:
            return Preference.HOLDS_THE_STACK
        return Preference.LAST_RESORT if image.mode == BANDS else Preference.NONE

    def examples(self) -> Iterator[bytes]:
        values = np.arange(120, dtype=">i2").reshape(4, 6, 5)
        for array in (values, values[..., 0].astype(np.uint8), values[..., 0] > 50, values / 7):
            np.save(stream := io.BytesIO(), array)
            yield stream.getvalue()


def _is_stacked(image: OutputImage) -> bool:
    return image.is_stack or image.is_animated


def _read_header(data: bytes) -> tuple[tuple[int, ...], np.dtype[Any], int]:
    """Return the array's shape and type, and the offset at which its samples end."""
    stream, reader = io.BytesIO(data), np.lib.format
    major, _ = reader.read_magic(stream)
    read_header = reader.read_array_header_1_0 if major == 1 else reader.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    return shape, dtype, stream.tell() + math.prod(shape) * dtype.itemsize


def _array(data: bytes) -> Any:
    if (end := _read_header(data)[2]) > len(data):
        raise ValueError(f"it is truncated: it has {len(data):,} of its {end:,} bytes")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _contents(
    data: bytes,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    end: int,
    frames: Callable[[], Iterable[FileFrame]],
) -> FileContents:
    # Any other mode would drop an axis of length 1.
    mode = BANDS if shape[2:] == (1,) else None
    contents = Inventory(shape, frames, dtype.name, mode, is_measurement=True)
    contents.lose_trailer(data[end:])
    return contents
