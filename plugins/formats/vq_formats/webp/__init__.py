"""Reads and writes WebP. Pillow codes the pixels, and libwebp composes an animation's frames.

It may import vqcore's public names and this package's shared modules.
"""

from collections.abc import Iterator
from typing import IO

from vqcore import FileContents, OutputImage

from ..base import BundledFormat, Preference, example_image, is_timed
from ..pillow import saved, without_grey_profile
from ..png.writing import delay_of
from . import reading, writing


class Webp(BundledFormat):
    """WebP, still or animated. It is written exactly unless a quality is given."""

    name = "webp"
    signature = rb"RIFF....WEBP"
    suffixes = written_suffixes = (".webp",)
    longest_side = 16383

    def read(self, data: bytes) -> FileContents:
        return reading.read(data)

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        writing.write(out, without_grey_profile(image))

    def is_lossy(self, image: OutputImage) -> bool:
        return image.quality is not None

    def preference(self, image: OutputImage) -> int:
        """Offer to be the default only for durations that WebP can store and APNG cannot."""
        if not is_timed(image) or self.refusal(image):
            return Preference.NONE
        fits_png = all(delay_of(each) * 1000 == each for each in {*image.durations})
        fits = max(image.durations) <= writing.LONGEST_DURATION
        return Preference.HOLDS_MOST if fits and not fits_png else Preference.NONE

    def examples(self) -> Iterator[bytes]:
        yield saved(first := example_image("RGBA"), "WEBP", lossless=True)
        yield saved(first, "WEBP", append_images=[first.rotate(9)], duration=40)
