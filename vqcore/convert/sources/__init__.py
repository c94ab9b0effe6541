"""Lists what a file holds. Each module knows the parts of one format."""

import re

from . import avif, gif, jpeg, npy, other, png, png_chunks, tiff, webp
from .inventory import Inventory
from .samples import Samples

__all__ = ["Inventory", "samples_in", "take_inventory"]

_TIFF = rb"II[*+]\0|MM\0[*+]|II\0\*|MM\*\0"
_DEEP_PNG = re.escape(png_chunks.MAGIC) + rb".{16}\x10[^\0]"
_FORMATS = (
    (rb"\xff\xd8\xff", jpeg.take_inventory),
    (re.escape(png_chunks.MAGIC), png.take_inventory),
    (_TIFF, tiff.take_inventory),
    (re.escape(npy.MAGIC), npy.take_inventory),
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


def samples_in(data: bytes) -> Samples | None:
    """Return a file's frames, if it is one of those that Pillow does not read whole."""
    may_have = re.match(b"|".join([_TIFF, _DEEP_PNG, re.escape(npy.MAGIC)]), data, re.DOTALL)
    return take_inventory(data).samples if may_have else None
