"""Lists what Pillow finds in a file of any other format, and the depth that it does not tell."""

import math
from typing import Any

from ..losses import Kind
from ..reading import opened
from .inventory import Inventory


def take_inventory(data: bytes, kind: str | None) -> Inventory:
    """List what a file holds, as far as Pillow shows it."""
    found = Inventory(data)
    with opened(data, kind) as image:
        for key in ("icc_profile", "exif", "xmp", "comment"):
            value = image.info.get(key)
            if isinstance(value, bytes | str):
                found.carry(key, value.encode() if isinstance(value, str) else value)
        found.carry("dpi", _dpi(image.info.get("dpi")))
        if not image.mode.startswith(("I", "F")):
            found.lose_depth(_stored_bits(image, data))
        if len(image.info.get("sizes", ())) > 1:
            found.lose(Kind.PICTURES, "all but the largest of its icon's sizes")
        if image.format == "PSD":
            _read_psd(found, image)
    return found


def _dpi(value: Any) -> tuple[float, ...] | None:
    dpi = tuple(map(float, value if isinstance(value, tuple) else (value or 0,) * 2))
    return dpi if len(dpi) == 2 and all(0 < part < math.inf for part in dpi) else None


def _read_psd(found: Inventory, image: Any) -> None:
    """Pillow opens a PSD at the whole picture, and gives its layers as the frames."""
    found.frames = [image.tell()]
    if image.n_frames > 1:
        found.lose(Kind.PICTURES, f"its {image.n_frames} layers, which are kept merged")
    bands = int.from_bytes(found.data[12:14])
    if bands > (read := len(image.getbands())):
        found.lose(Kind.BANDS, f"{bands - read} of its {bands} bands")


def _stored_bits(image: Any, data: bytes) -> int:
    if image.format == "SGI":
        return 8 * data[3]
    if image.format == "PPM" and image.mode == "RGB" and image.tile[0].codec_name != "raw":
        return int(image.tile[0].args[-1]).bit_length()
    if image.format == "JPEG2000" and (at := data.find(b"\xff\x4f\xff\x51")) >= 0:
        return (data[at + 42] & 127) + 1
    return 8
