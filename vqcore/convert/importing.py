"""A file of any format that Pillow reads to a `.vqi` file, with its frames and metadata."""

import contextlib
import io
import math
from typing import Any, NamedTuple

from PIL import ExifTags, Image, ImageSequence

from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..errors import FileError
from ..files import StrPath
from ..format import container
from .reading import reading

# Their further frames are previews, depth maps or layers of the first.
_FIRST_IS_WHOLE = ("MPO", "PSD")
# A TIFF keeps these among the tags that lay out its own pixels.
_TIFF_TAGS = ("ImageDescription", "Make", "Model", "Software", "DateTime", "Artist", "Copyright")


class Converted(NamedTuple):
    """A finished file, and what its source had that it has not."""

    data: bytes
    losses: tuple[str, ...] = ()


def import_file(
    data: bytes, name: str, encoder: Encoder, allow_loss: bool, folder: StrPath | None = None
) -> Converted:
    """Encode a file's content. `name` is for messages, and `folder` holds a `.vqi`'s model."""
    if data.startswith(container.MAGIC):
        decoder = Decoder.open(data, folder=folder)
        frames = [decoder.image(index) for index in range(decoder.header.frame_count)]
        return Converted(encoder.encode(frames[0], append_images=frames[1:], **_carried(frames[0])))
    with reading(name):
        image = Image.open(io.BytesIO(data))
        losses, count = _depth_loss(image, data), getattr(image, "n_frames", 1)
        image.load()
        carried, frames = _carried(image), _frames(image)
    if len(frames) < count:
        losses.append(f"{count - 1} of its {count} frames, which are not like the first")
    grave = encoder.codec.exact or (len(frames) < count and image.format not in _FIRST_IS_WHOLE)
    if losses and grave and not allow_loss:
        raise FileError(f"{name} would lose {' and '.join(losses)}. --allow-loss accepts that")
    return Converted(encoder.encode(frames[0], append_images=frames[1:], **carried), (*losses,))


def _frames(image: Image.Image) -> list[Image.Image]:
    """All frames, or only the first where they cannot share a file."""
    if getattr(image, "n_frames", 1) == 1 or image.format in _FIRST_IS_WHOLE:
        return [image]
    frames = [frame.copy() for frame in ImageSequence.Iterator(image)]
    return frames if all(frame.size == frames[0].size for frame in frames) else frames[:1]


def _depth_loss(image: Any, data: bytes) -> list[str]:
    bits = _stored_bits(image, data)
    if bits <= 8 or image.mode.startswith(("I", "F")):
        return []
    return [f"the low bits of its {bits}-bit samples, which Pillow reads as 8-bit"]


def _stored_bits(image: Any, data: bytes) -> int:
    """The bits of a sample in the file, which Pillow does not tell. Call it before `load`."""
    if image.format == "PNG":
        return data[24]
    if image.format == "TIFF":
        return max(image.tag_v2.get(ExifTags.Base.BitsPerSample, (1,)))
    if image.format == "SGI":
        return 8 * data[3]
    if image.format == "PPM" and image.mode == "RGB" and image.tile[0].codec_name != "raw":
        return int(image.tile[0].args[-1]).bit_length()
    if image.format == "JPEG2000" and (at := data.find(b"\xff\x4f\xff\x51")) >= 0:
        return (data[at + 42] & 127) + 1
    if image.format == "AVIF" and (at := data.find(b"av1C")) >= 0:
        return 8 + 2 * (data[at + 6] & 0x60).bit_count()
    return 8


def _carried(image: Image.Image) -> dict[str, Any]:
    """The metadata that a save keeps only when it is passed."""
    info = image.info
    xmp = info.get("xmp") or info.get("XML:com.adobe.xmp")
    carried = {"exif": info.get("exif") or _scattered_exif(image), "xmp": xmp}
    dpi = tuple(map(float, info.get("dpi", ())))
    # Pillow gives a TIFF without a resolution one of 1, and a fraction may be 0/0.
    if len(dpi) == 2 and dpi != (1, 1) and all(0 < part < math.inf for part in dpi):
        carried["dpi"] = dpi
    return carried


def _scattered_exif(image: Image.Image) -> Image.Exif | None:
    """EXIF that a format keeps other than as one block."""
    if "Raw profile type exif" in image.info:
        with contextlib.suppress(ValueError, SyntaxError):
            return image.getexif()
    if image.format != "TIFF":
        return None
    found, exif = image.getexif(), Image.Exif()
    exif.update({tag: found[tag] for name in _TIFF_TAGS if (tag := ExifTags.Base[name]) in found})
    for group in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
        if group in found:
            exif[group] = found.get_ifd(group)
    return exif
