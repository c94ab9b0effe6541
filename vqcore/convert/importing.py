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
from .losses import Converted, Loss
from .reading import check_pixel_count, reading

# Their further frames are previews, depth maps or layers of the first.
_FIRST_IS_WHOLE = ("MPO", "PSD")
# A TIFF keeps these among the tags that lay out its own pixels.
_TIFF_TAGS = ("ImageDescription", "Make", "Model", "Software", "DateTime", "Artist", "Copyright")


class Source(NamedTuple):
    """What a `.vqi` file can hold of another file, and what it cannot."""

    frames: list[Image.Image]
    durations: list[int]
    """Of each frame, in milliseconds."""
    info: dict[str, Any]
    """Keywords for `Encoder.encode`, or the `info` of `write_picture`."""
    losses: tuple[Loss, ...]


def import_file(
    data: bytes,
    name: str,
    encoder: Encoder,
    *,
    allow_loss: bool = False,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    folder: StrPath | None = None,
) -> Converted:
    """Encode a file's content. The other arguments are those of `read_source`."""
    frames, durations, info, losses = read_source(
        data, name, strip=strip, max_size=max_size, max_pixels=max_pixels, folder=folder
    )
    grave = [
        loss.detail
        for loss in losses
        if loss.of_pixels and (encoder.codec.exact or loss.kind == "pages")
    ]
    if grave and not allow_loss:
        raise FileError(f"{name} would lose pixels: {'; '.join(grave)}. --allow-loss accepts that")
    coded = encoder.encode(frames[0], append_images=frames[1:], duration=durations, **info)
    return Converted(coded, losses)


def read_source(
    data: bytes,
    name: str,
    *,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    folder: StrPath | None = None,
) -> Source:
    """Read a file's content. `name` is for messages, and `folder` holds a `.vqi`'s model."""
    losses: list[Loss] = []
    if data.startswith(container.MAGIC):
        decoder = Decoder.open(data, folder=folder)
        losses += check_pixel_count(decoder.header.width, decoder.header.height, name, max_pixels)
        frames = [decoder.image(index) for index in range(decoder.header.frame_count)]
        info = _carried(frames[0])
    else:
        with reading(name):
            image = Image.open(io.BytesIO(data))
            losses += check_pixel_count(*image.size, name, max_pixels)
            losses += [Loss("bit depth", text, True) for text in _depth_loss(image, data)]
            count = getattr(image, "n_frames", 1)
            image.load()
            info, frames = _carried(image), _frames(image)
        if len(frames) < count:
            kind = "further pictures" if image.format in _FIRST_IS_WHOLE else "pages"
            losses.append(Loss(kind, f"lost {count - 1} of its {count} frames", True))
    durations = [frame.info.get("duration", 0) for frame in frames] if frames[1:] else [0]
    if strip:
        info = {}
    if max_size is not None:
        for frame in frames:
            frame.thumbnail((max_size, max_size))
    return Source(frames, durations, info, tuple(losses))


def read_metadata(data: bytes, name: str) -> tuple[dict[str, Any], tuple[Loss, ...]]:
    """Return the `info` and the losses that `read_source` would, without decoding the pixels."""
    with reading(name):
        image = Image.open(io.BytesIO(data))
        found = {**_carried(image), "icc_profile": image.info.get("icc_profile")}
    return {key: value for key, value in found.items() if value}, ()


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
    return [f"lost the low bits of its {bits}-bit samples, which Pillow reads as 8-bit"]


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
