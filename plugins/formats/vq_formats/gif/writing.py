"""Writes a GIF one frame at a time. Pillow only compresses each frame's indices.

Pillow's own GIF writer holds all frames in memory, merges equal ones, and lets a frame show through
the next.
"""

import struct
from typing import IO, Any

import numpy as np
from PIL import GifImagePlugin, Image

from vqcore import Loss, LossKind, OutputImage

from ..pillow import in_colour
from . import reading as gif

COLOURS = 256
_LONGEST_DELAY = 65535
_FULL_TABLE = 0xF7


def write(out: IO[bytes], image: OutputImage) -> list[Loss]:
    """Write the image, and report if its colours had to be reduced."""
    shared, is_reduced = None, False
    for (frame, is_exact), duration in zip(
        map(_indexed, image.frames()), image.durations, strict=True
    ):
        is_reduced = is_reduced or not is_exact
        palette = bytes(frame.getpalette() or ()).ljust(3 * COLOURS, b"\0")
        if shared is None:
            shared = palette
            out.write(b"GIF89a" + struct.pack("<HHB2x", *image.size, _FULL_TABLE) + palette)
            out.write(_extensions(image))
        options: dict[str, Any] = {"include_color_table": palette != shared}
        if "transparency" in frame.info:
            options["transparency"] = frame.info["transparency"]
        if image.is_animated:
            options["duration"] = 10 * min(round(duration / 10), _LONGEST_DELAY)
            options["disposal"] = gif.RESTORE_BACKGROUND
        out.writelines(GifImagePlugin.getdata(frame, **options))
    out.write(b";")
    reduced = LossKind.DEPTH.lost(f"colours, since a GIF's frame holds only {COLOURS}")
    return [reduced] if is_reduced else []


def _indexed(frame: Image.Image) -> tuple[Image.Image, bool]:
    """Return a frame with a palette and at most one transparent index, and whether it is exact.

    A pixel that is partly transparent raises a `ValueError`.
    """
    if frame.mode in ("P", "L") and frame.info.get("transparency", 0) in range(COLOURS):
        return frame.convert("P"), True
    frame = in_colour(frame)
    if frame.mode == "RGB":
        return _with_palette(frame, COLOURS)
    alpha = np.asarray(frame.getchannel("A"))
    clear = alpha == 0
    if np.any(alpha[~clear] != 255):
        raise ValueError("its alpha is partly transparent, and a GIF's pixels are clear or opaque")
    colours = np.array(frame.convert("RGB"))
    # Hidden colours would take up the palette.
    colours[clear] = colours[np.unravel_index(alpha.argmax(), alpha.shape)]
    result, is_exact = _with_palette(
        Image.fromarray(colours), COLOURS - 1 if clear.any() else COLOURS
    )
    palette = result.getpalette() or []
    # The index is set even if no pixel uses it, or Pillow would miss the next frame's transparency.
    if (free := len(palette) // 3) < COLOURS:
        result.putpalette([*palette, 0, 0, 0])
        result.paste(free, mask=Image.fromarray(clear))
        result.info["transparency"] = free
    return result, is_exact


def _with_palette(frame: Image.Image, most: int) -> tuple[Image.Image, bool]:
    if frame.getcolors(most) is None:
        return frame.quantize(most), False
    packed = np.asarray(frame.convert("RGBX")).view("<u4")[..., 0]
    # The greys descend, because Pillow takes an ascending ramp for a file without a palette.
    inverted, indices = np.unique(~packed, return_inverse=True)
    result = Image.fromarray(indices.reshape(packed.shape).astype(np.uint8))
    result.putpalette((~inverted).astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
    return result, True


def _extensions(image: OutputImage) -> bytes:
    info, blocks = image.info, []
    if image.is_animated and image.plays != 1:
        repeats = struct.pack("<BH", 1, max(image.plays - 1, 0))
        blocks.append(_application(gif.LOOP) + _sub_blocks(repeats))
    if "icc_profile" in info:
        blocks.append(_application(gif.ICC) + _sub_blocks(info["icc_profile"]))
    if "xmp" in info and b"\0" not in info["xmp"]:
        blocks.append(_application(gif.XMP) + info["xmp"] + gif.XMP_TRAILER)
    if "comment" in info:
        blocks.append(b"!" + bytes([gif.COMMENT]) + _sub_blocks(info["comment"]))
    return b"".join(blocks)


def _application(name: bytes) -> bytes:
    return b"!" + bytes([gif.APPLICATION, len(name)]) + name


def _sub_blocks(data: bytes) -> bytes:
    pieces = (data[at : at + 255] for at in range(0, len(data), 255))
    return b"".join(bytes([len(piece)]) + piece for piece in pieces) + b"\0"
