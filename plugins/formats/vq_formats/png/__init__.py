"""Reads and writes PNG and APNG. Pillow codes each frame's pixels, or libpng for 16-bit colour.

It may import vqcore's public names and this package's shared modules.
"""

import re
from collections.abc import Iterator
from typing import IO

from PIL import PngImagePlugin

from vqcore import Edit, FileContents, LossKind, OutputImage

from ..base import DEEP_MODES, ORDINARY_MODES, BundledFormat, Preference, example_image, is_timed
from ..pillow import saved
from . import reading, writing
from .chunks import MAGIC

# These chunks hold distances in pixels, so resizing makes them wrong.
_SIZED_CHUNKS = (b"oFFs", b"sCAL", b"vpAg", b"caNv", b"sTER")
_ONLY_IN_PNG = ("text", "gamma", "chromaticity", "cicp", "png_chunks")


class Png(BundledFormat):
    """PNG and APNG of any depth."""

    name = "png"
    signature = re.escape(MAGIC)
    suffixes = written_suffixes = (".png", ".apng")
    written_modes = (*ORDINARY_MODES, *DEEP_MODES)

    def read(self, data: bytes) -> FileContents:
        return reading.read(data)

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        writing.write(out, image)

    def preference(self, image: OutputImage) -> int:
        if self.refusal(image):
            return Preference.NONE
        info, is_deep = image.info, image.mode in DEEP_MODES
        if is_timed(image) or (is_deep and image.transparency is not None):
            return Preference.HOLDS_MORE
        # Pillow refuses to open a PNG with a longer profile.
        has_long_profile = len(info.get("icc_profile", b"")) > PngImagePlugin.MAX_TEXT_CHUNK
        is_stack = is_deep and image.is_animated and info.keys().isdisjoint(_ONLY_IN_PNG)
        is_awkward = image.mode == "PA" or is_stack or has_long_profile
        return Preference.LAST_RESORT if is_awkward else Preference.USUAL

    def correct_metadata(self, contents: FileContents, edit: Edit) -> None:
        if edit.size == edit.old_size:
            return
        chunks = contents.info.pop("png_chunks", ())
        kept = tuple(chunk for chunk in chunks if chunk[0] not in _SIZED_CHUNKS)
        contents.carry("png_chunks", kept or None)
        for name in (name.decode() for name, _ in chunks if name in _SIZED_CHUNKS):
            contents.lose(LossKind.METADATA, f"its chunk {name!r}, which is for the old size")

    def examples(self) -> Iterator[bytes]:
        yield from (saved(example_image(mode), "PNG") for mode in ("1", "P", "RGB", "I;16"))
        first = example_image("RGBA")
        yield saved(first, "PNG", append_images=[first.rotate(9)], blend=1, duration=40)
