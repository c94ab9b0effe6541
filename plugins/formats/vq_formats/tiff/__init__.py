"""Reads and writes TIFF. tifffile decodes the pixels, and tags are carried as raw bytes.

It may import vqcore's public names and this package's shared modules.
"""

from collections.abc import Iterator
from typing import IO

from vqcore import Edit, FileContents, OutputImage
from vqcore.metadata import exif

from ..base import BANDS, DEEP_MODES, ORDINARY_MODES, BundledFormat, Preference, example_image
from ..pillow import saved
from . import editing, reading, tags, writing


class Tiff(BundledFormat):
    """TIFF and BigTIFF, with the tags of maps and microscopes."""

    name = "tiff"
    signature = rb"II[*+]\0|MM\0[*+]|II\0\*|MM\*\0"
    suffixes = written_suffixes = (".tif", ".tiff")
    written_modes = (*ORDINARY_MODES, *DEEP_MODES, "CMYK", "CMYK;16", BANDS)

    def read(self, data: bytes) -> FileContents:
        return reading.read(data)

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        writing.write(out, image)

    def read_back(self, data: bytes, image: OutputImage) -> FileContents:
        return reading.read(data, upright=False)

    def refusal(self, image: OutputImage) -> str | None:
        return "it has no plain bands of bool" if _is_bool(image) else super().refusal(image)

    def preference(self, image: OutputImage) -> int:
        if _is_bool(image):
            return Preference.NONE
        has_own_look = image.mode in ("L", "I;16", "P") and exif.has_own_look(image.info)
        needs_tags = has_own_look or exif.is_georeferenced(image.info)
        return Preference.HOLDS_ITS_TAGS if needs_tags else Preference.HOLDS_THE_PIXELS

    def interpret(self, contents: FileContents) -> None:
        found = exif.tags_of(contents.info.get("exif", b""))
        contents.is_measurement |= tags.describe_measurement(found)
        if contents.no_data is None:
            contents.no_data = tags.no_data(found)

    def correct_metadata(self, contents: FileContents, edit: Edit) -> None:
        editing.correct_tags(contents, edit)

    def examples(self) -> Iterator[bytes]:
        yield saved(example_image("1"), "TIFF", compression="group4")
        yield saved(example_image("P"), "TIFF", compression="tiff_lzw")
        yield saved(example_image(), "TIFF", compression="jpeg")
        yield saved(deep := example_image("I;16"), "TIFF", append_images=[deep])
        yield saved(example_image("F"), "TIFF", compression="tiff_adobe_deflate")


def _is_bool(image: OutputImage) -> bool:
    return image.mode == BANDS and image.dtype == "bool"
