"""AVIF. Pillow codes the pixels."""

import io
import math
import struct
from collections.abc import Iterator
from typing import IO

from PIL import Image
from PIL.ExifTags import Base

from vqcore import FileContents, LossKind, OutputImage

from ..base import BundledFormat, example_image
from ..inventory import Inventory
from ..pillow import (
    in_colour,
    lossy_options,
    read_with_pillow,
    save_frames,
    saved,
    without_grey_profile,
)
from . import boxes

MAX_FRAME_PIXELS, MAX_PIXELS = 1 << 24, 1 << 28
"""For an animation, whose encoder holds dozens of frames: in each frame, and in all."""
_DEFAULT_QUALITY = 90


class Avif(BundledFormat):
    """AVIF, still or animated, at 8 bits."""

    name = "avif"
    suffixes = written_suffixes = (".avif", ".avifs")
    longest_side = 32768

    def recognises(self, data: bytes) -> bool:
        return not boxes.brands(data).isdisjoint((b"avif", b"avis"))

    def read(self, data: bytes) -> FileContents:
        contents = Inventory()
        # Pillow joins the pieces of these, and puts the rotation into the EXIF.
        info = read_with_pillow(contents, data, "AVIF")
        for key in ("icc_profile", "exif", "xmp"):
            contents.carry(key, info.get(key))
        by_name = boxes.account_for(contents, data)
        for body in by_name[b"colr"]:
            if bytes(body[:4]) == b"nclx":
                boxes.carry_colour_space(contents, *struct.unpack_from(">HH", body, 4))
        for body in by_name[b"av1C"]:
            contents.lose_depth(8 + 2 * (body[2] & 0x60).bit_count())
        if by_name[b"clap"]:
            contents.lose(LossKind.SHAPE, "its crop (clap), so that the whole picture shows")
        if len(by_name[b"trak"]) > 1 + len(by_name[b"auxi"]):
            contents.lose(LossKind.PICTURES, "its further tracks of pictures or sound")
        if contents.frame_count > 1:
            contents.carry_plays(boxes.plays(by_name))
        return contents

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        has_alpha = image.mode.endswith("A") or image.transparency is not None
        image = without_grey_profile(image) if has_alpha else image
        info, options = image.info, lossy_options(image, _DEFAULT_QUALITY)
        options.update({key: info[key] for key in ("icc_profile", "exif", "xmp") if key in info})
        if image.is_animated and "exif" in info:
            # libavif crashes on an animation that has an orientation.
            options["exif"] = tags = Image.Exif()
            tags.load(info["exif"])
            tags.pop(Base.Orientation, None)
        if has_alpha:
            options["advanced"] = {"alpha:lossless": "1"}
        elif image.mode in ("1", "L"):
            del options["subsampling"]
        options["duration"] = list(image.durations)
        save_frames(stream := io.BytesIO(), image, "AVIF", _grey_or_colour, options)
        with stream.getbuffer() as view:
            _complete(view, image)
            out.write(view)

    def refusal(self, image: OutputImage) -> str | None:
        pixels = math.prod(image.size)
        is_too_large = pixels > MAX_FRAME_PIXELS or pixels * len(image.durations) > MAX_PIXELS
        if image.is_animated and is_too_large:
            return (
                f"its frames would not fit in memory: the limits are {MAX_FRAME_PIXELS:,} pixels "
                f"in each and {MAX_PIXELS:,} in all"
            )
        return super().refusal(image)

    def is_lossy(self, image: OutputImage) -> bool:
        return True

    def examples(self) -> Iterator[bytes]:
        yield saved(first := example_image("RGBA"), "AVIF")
        yield saved(first, "AVIF", append_images=[first.rotate(9)], duration=40)


def _grey_or_colour(frame: Image.Image) -> Image.Image:
    if frame.mode in ("1", "L") and not frame.has_transparency_data:
        return frame.convert("L")
    return in_colour(frame)


def _complete(view: memoryview, image: OutputImage) -> None:
    """Set the colour space and the count of plays, for which Pillow has no option."""
    found = list(boxes.each_box(view))
    edits = [body for name, body in found if name == b"elst"]
    for name, body in found:
        if name == b"colr" and bytes(body[:4]) == b"nclx" and "cicp" in image.info:
            struct.pack_into(">HH", body, 4, *image.info["cicp"][:2])
        elif name in (b"tkhd", b"mvhd") and edits and image.plays:
            field = body[boxes.duration_field(name, body)]
            field[:] = (image.plays * boxes.play_duration(edits[0])).to_bytes(len(field))
