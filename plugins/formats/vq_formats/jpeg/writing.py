"""Writes a JPEG or an MPO, with the metadata that its segments have room for."""

import struct
from typing import IO

from PIL import Image

from vqcore import OutputImage
from vqcore.metadata import exif, photoshop

from ..pillow import lossy_options, save_frames, without_key
from .reading import APP13, PHOTOSHOP, XMP

DEFAULT_QUALITY = 95
_LONGEST_SEGMENT = 65533
_LONGEST_PROFILE = 255 * (_LONGEST_SEGMENT - 14)


def write(out: IO[bytes], image: OutputImage) -> None:
    """Write the image. Only an MPO has several frames."""
    info, options = image.info, lossy_options(image, DEFAULT_QUALITY)
    if "exif" in info:
        block = exif.PREFIX + exif.bare(info["exif"])
        options["exif"] = block if len(block) <= _LONGEST_SEGMENT else exif.essentials(info)
    for key, room in (
        ("icc_profile", _LONGEST_PROFILE),
        ("xmp", _LONGEST_SEGMENT - len(XMP)),
        ("comment", _LONGEST_SEGMENT),
    ):
        if key in info and len(info[key]) <= room:
            options[key] = info[key]
    if "dpi" in info and all(1 <= round(part) <= 65535 for part in info["dpi"]):
        options["dpi"] = info["dpi"]
    # Pillow's MPO writer uses this option for its own index.
    if "photoshop" in info and not image.is_animated:
        options["extra"] = _photoshop_segments(photoshop.pack_resources(info["photoshop"]))
    save_frames(out, image, "MPO" if image.is_animated else "JPEG", _opaque, options)


def _opaque(frame: Image.Image) -> Image.Image:
    """Return a frame as L, RGB or CMYK. The check of the output finds any alpha that mattered."""
    mode = {"1": "L", "L": "L", "LA": "L", "CMYK": "CMYK"}.get(frame.mode, "RGB")
    return frame if frame.mode == mode else without_key(frame).convert(mode)


def _photoshop_segments(block: bytes) -> bytes:
    room = _LONGEST_SEGMENT - len(PHOTOSHOP)
    bodies = (PHOTOSHOP + block[at : at + room] for at in range(0, len(block), room))
    return b"".join(struct.pack(">BBH", 0xFF, APP13, len(body) + 2) + body for body in bodies)
