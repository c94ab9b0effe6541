"""Reads and writes the pixels of JPEG and MPO, through Pillow. The codec `jpeg` packs whole files.

It may import vqcore's public names and this package's shared modules.
"""

from collections.abc import Iterator
from typing import IO

from vqcore import FileContents, OutputImage

from ..base import ORDINARY_MODES, BundledFormat, example_image, refusal_of
from ..pillow import saved
from . import reading, writing


class Jpeg(BundledFormat):
    """JPEG of 8 bits, and the first image of an MPO."""

    name = "jpeg"
    signature = rb"\xff\xd8\xff"
    suffixes = written_suffixes = (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo")
    written_modes = (*ORDINARY_MODES, "CMYK")
    longest_side = 65500

    def read(self, data: bytes) -> FileContents:
        return reading.read(data)

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        writing.write(out, image)

    def refusal(self, image: OutputImage) -> str | None:
        return refusal_of(image, self.written_modes, image.suffix == ".mpo") or super().refusal(
            image
        )

    def is_lossy(self, image: OutputImage) -> bool:
        return True

    def examples(self) -> Iterator[bytes]:
        yield saved(example_image("L"), "JPEG", comment="An example.")
        yield saved(example_image(), "JPEG", progressive=True, dpi=(300, 300))
