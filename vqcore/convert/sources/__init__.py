"""Lists what a file holds. Each module knows the parts of one format."""

import re

from . import avif, gif, jpeg, other, png, png_chunks, tiff, webp
from .inventory import Inventory

__all__ = ["Inventory", "take_inventory"]

_FORMATS = (
    (rb"\xff\xd8\xff", jpeg.take_inventory),
    (re.escape(png_chunks.MAGIC), png.take_inventory),
    (rb"II[*+]\0|MM\0[*+]|II\0\*|MM\*\0", tiff.take_inventory),
    (rb"RIFF....WEBP", webp.take_inventory),
    (rb"GIF8[79]a", gif.take_inventory),
    (rb"....ftyp(avif|avis|mif1|msf1)", avif.take_inventory),
)


def take_inventory(data: bytes, kind: str | None = None) -> Inventory:
    """List what a file holds. Call it within `reading`, which names the errors.

    `kind` is Pillow's name for the format, if that is known: some have no magic bytes.
    """
    for start, take in _FORMATS:
        if re.match(start, data, re.DOTALL):
            return take(data)
    return other.take_inventory(data, kind)
