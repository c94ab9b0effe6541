"""The metadata that saving keeps from a PIL image by default, because it affects the display."""

import contextlib
from collections.abc import Mapping
from typing import Any

from PIL import ExifTags, Image

from ..format import metadata


def appearance_of(image: Image.Image, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the colour metadata and orientation to keep. `given` is what the user passed."""
    image.load()  # This turns a TIFF upright, and reads what a PNG has after its pixels.
    info = image.info
    # LAB is converted to RGB, and a new profile replaces all that was known of the colours.
    has_other_colours = image.mode == "LAB" or (
        bool(given.get("icc_profile")) and given["icc_profile"] != info.get("icc_profile")
    )
    kept = {} if has_other_colours else metadata.colour_part(info)
    # Only the opened image has a format. One that was derived from it may have been turned by hand.
    if image.format is not None and "exif" not in given:
        kept["exif"] = _essential_exif(image, with_colour=not has_other_colours)
    return kept


def loop_count_of(image: Image.Image) -> int | None:
    """Return how often an animation plays."""
    loop = image.info.get("loop")
    # A GIF counts the repeats, and this format the plays.
    return min(loop + 1, metadata.MAX_LOOP) if image.format == "GIF" and loop else loop


def _essential_exif(image: Image.Image, with_colour: bool) -> bytes:
    from ..metadata import exif  # Saving an array needs none of it.

    orientation = 1
    # Pillow raises errors of many types for damaged EXIF, and shows such an image unturned.
    with contextlib.suppress(Exception):
        if (found := image.getexif()[ExifTags.Base.Orientation]) in exif.ORIENTATIONS:
            orientation = int(found)
    block = image.info.get("exif")
    colour = {"exif": block} if with_colour and isinstance(block, bytes) else {}
    return exif.essentials({**colour, **metadata.colour_part(image.info)}, orientation)
