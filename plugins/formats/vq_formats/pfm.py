"""The Portable Float Map, which holds one or three bands of float32."""

import math
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from vqcore import FileContents, FileFrame, LossKind, OutputImage

from .base import BANDS, BundledFormat
from .inventory import Inventory

_HEADER = re.compile(rb"P([Ff])\s++(\d{1,10})\s++(\d{1,10})\s++(\S{1,64})\s")
_SAMPLE_BYTES = 4


class Pfm(BundledFormat):
    """PFM. Its rows run from the bottom up, and the sign of its scale gives the byte order."""

    name = "pfm"
    signature = rb"P[Ff]\s"
    suffixes = written_suffixes = (".pfm",)
    written_modes = (BANDS,)
    holds_frames = False

    def read(self, data: bytes) -> FileContents:
        if (header := _HEADER.match(data)) is None:
            raise ValueError("its header is cut short or damaged")
        shape = (int(header[3]), int(header[2]), 3)[: 3 if header[1] == b"F" else 2]
        scale, count = float(header[4]), math.prod(shape)
        if not 0 < abs(scale) < math.inf:
            raise ValueError(f"its scale is {scale}")
        end = header.end() + count * _SAMPLE_BYTES

        def frames() -> Iterator[FileFrame]:
            if end > len(data):
                raise ValueError(f"it is truncated: it has {len(data):,} of its {end:,} bytes")
            samples = np.frombuffer(data, "<f4" if scale < 0 else ">f4", count, header.end())
            yield FileFrame(samples.reshape(shape)[::-1])

        contents = Inventory(shape, frames, "float32", BANDS, is_measurement=True)
        if abs(scale) != 1:
            contents.lose(LossKind.METADATA, f"its scale of {abs(scale):g}")
        contents.lose_trailer(data[end:])
        return contents

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        samples = image.load(0)
        if samples.shape[2:] not in ((), (1,), (3,)):
            raise ValueError(f"it holds 1 or 3 bands, not {samples.shape[2]}")
        kind = b"F" if samples.shape[2:] == (3,) else b"f"
        out.write(b"P%s\n%d %d\n-1.0\n" % (kind, *image.size))
        out.write(samples[::-1].astype("<f4").tobytes())

    def refusal(self, image: OutputImage) -> str | None:
        if image.mode != BANDS or image.dtype != "float32":
            return "it holds only float32"
        return super().refusal(image)

    def examples(self) -> Iterator[bytes]:
        yield b"Pf\n3 2\n-1.0\n" + np.linspace(-1, 1, 6, dtype="<f4").tobytes()
        yield b"PF\n3 2\n1.0\n" + np.linspace(0, 9, 18, dtype=">f4").tobytes()
