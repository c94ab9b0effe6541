"""Reads and writes GIF. Pillow codes the indices of each frame, and the rest is done here.

It may import vqcore's public names and this package's shared modules.
"""

from collections.abc import Iterator
from typing import IO

from vqcore import FileContents, Loss, OutputImage

from ..base import BundledFormat, example_image
from ..pillow import saved, without_grey_profile
from . import reading, writing


class Gif(BundledFormat):
    """GIF, with its frames drawn as browsers draw them."""

    name = "gif"
    signature = rb"GIF8[79]a"
    suffixes = written_suffixes = (".gif",)
    keeps_hidden_colour = False
    longest_side = 65535

    def read(self, data: bytes) -> FileContents:
        return reading.read(data)

    def write(self, out: IO[bytes], image: OutputImage) -> list[Loss]:
        return writing.write(out, without_grey_profile(image))

    def examples(self) -> Iterator[bytes]:
        yield saved(first := example_image("P"), "GIF", transparency=0)
        yield saved(first, "GIF", append_images=[first.rotate(9)], duration=40, disposal=2)
