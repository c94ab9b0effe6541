"""Writes the formats that Pillow's own writers are trusted with, JPEG and AVIF among them."""

import io
import math
import struct
from collections.abc import Callable
from typing import Any

from PIL import Image
from PIL.ExifTags import Base

from ...format import exif
from ...format.annotations import pack_resources
from ..sources import avif, jpeg
from .picture import Load, OutputPicture, TooLargeError, in_colour, without_key

MAX_AVIF_FRAME_PIXELS, MAX_AVIF_PIXELS = 1 << 24, 1 << 28
"""For an animation, whose encoder holds dozens of frames: in each frame, and in all."""
_JPEG_QUALITY, _AVIF_QUALITY = 95, 90
_LONGEST_SEGMENT = 65533
_LONGEST_PROFILE = 255 * (_LONGEST_SEGMENT - 14)
_Fit = Callable[[Image.Image], Image.Image]


class _Frames(Image.Image):
    """Looks to Pillow's writers like an opened animation, of which one frame is loaded."""

    def __init__(self, load: Load, count: int) -> None:
        super().__init__()
        self._load, self._index = load, -1
        self.n_frames, self.is_animated = count, True
        self.seek(0)

    def seek(self, frame: int) -> None:
        if frame >= self.n_frames:
            raise EOFError("there are no more frames")
        if frame != self._index:
            image, self._index = self._load(frame), frame
            image.load()
            self.im, self._mode, self._size = image.im, image.mode, image.size
            self.palette, self.info = image.palette, image.info

    def tell(self) -> int:
        return self._index


def write_jpeg(out: io.BytesIO, picture: OutputPicture, load: Load, kind: str = "JPEG") -> None:
    """Write a JPEG or an MPO, with the metadata that its segments have room for."""
    info = picture.info
    options = _lossy_options(picture, _JPEG_QUALITY)
    if "exif" in info:
        block = exif.PREFIX + exif.bare(info["exif"])
        options["exif"] = block if len(block) <= _LONGEST_SEGMENT else exif.essentials(info)
    for key, room in (
        ("icc_profile", _LONGEST_PROFILE),
        ("xmp", _LONGEST_SEGMENT - len(jpeg.XMP)),
        ("comment", _LONGEST_SEGMENT),
    ):
        if key in info and len(info[key]) <= room:
            options[key] = info[key]
    if "dpi" in info and all(1 <= round(part) <= 65535 for part in info["dpi"]):
        options["dpi"] = info["dpi"]
    # Pillow's MPO writer uses this option for its own index.
    if "photoshop" in info and not picture.is_animated:
        options["extra"] = _photoshop_segments(pack_resources(info["photoshop"]))
    _save(out, picture, load, kind, _opaque, options)


def write_avif(out: io.BytesIO, picture: OutputPicture, load: Load) -> None:
    """Write an AVIF, and then set in it what Pillow has no option for."""
    if picture.is_animated:
        _check_avif_animation(picture)
    info = picture.info
    options = _lossy_options(picture, _AVIF_QUALITY)
    options.update({key: info[key] for key in ("icc_profile", "exif", "xmp") if key in info})
    if picture.is_animated and "exif" in info:
        # libavif crashes on an animation that has an orientation.
        options["exif"] = tags = Image.Exif()
        tags.load(info["exif"])
        tags.pop(Base.Orientation, None)
    if picture.mode.endswith("A") or picture.is_keyed:
        options["advanced"] = {"alpha:lossless": "1"}
    elif picture.mode in ("1", "L"):
        del options["subsampling"]
    _save(
        out,
        picture,
        load,
        "AVIF",
        _grey_or_colour,
        {**options, "duration": list(picture.durations)},
    )
    with out.getbuffer() as view:
        _complete_avif(view, picture)


def write_other(
    out: io.BytesIO, picture: OutputPicture, load: Load, kind: str, widen: bool
) -> None:
    """Write any other format, in the picture's own mode, or with `widen` as RGB or RGBA."""
    keys = ("icc_profile", "exif", "xmp", "dpi", "comment")
    options = {key: picture.info[key] for key in keys if key in picture.info}
    if kind == "ICO":
        options["sizes"] = [picture.size]
    if kind == "PDF":
        options["quality"] = _JPEG_QUALITY if picture.quality is None else picture.quality
    _save(out, picture, load, kind, _widened if widen else without_key, options)


def _save(
    out: io.BytesIO,
    picture: OutputPicture,
    load: Load,
    kind: str,
    fit: _Fit,
    options: dict[str, Any],
) -> None:
    if picture.is_animated:
        frames = _Frames(lambda index: fit(load(index)), len(picture.durations))
        frames.save(out, kind, save_all=True, **options)
    else:
        fit(load(0)).save(out, kind, **options)


def _check_avif_animation(picture: OutputPicture) -> None:
    pixels = math.prod(picture.size)
    if pixels > MAX_AVIF_FRAME_PIXELS or pixels * len(picture.durations) > MAX_AVIF_PIXELS:
        raise TooLargeError(
            f"its frames would not fit in memory: the limits are {MAX_AVIF_FRAME_PIXELS:,} pixels "
            f"in each and {MAX_AVIF_PIXELS:,} in all"
        )


def _lossy_options(picture: OutputPicture, default_quality: int) -> dict[str, Any]:
    quality = default_quality if picture.quality is None else picture.quality
    # Halved chroma would limit a high quality more than the quantizer does.
    return {"quality": quality, "subsampling": "4:4:4" if quality >= 90 else "4:2:0"}


def _grey_or_colour(frame: Image.Image) -> Image.Image:
    if frame.mode in ("1", "L") and not frame.has_transparency_data:
        return frame.convert("L")
    return in_colour(frame)


def _opaque(frame: Image.Image) -> Image.Image:
    """Return a frame as L, RGB or CMYK. The check of the output finds any alpha that mattered."""
    mode = {"1": "L", "L": "L", "LA": "L", "CMYK": "CMYK"}.get(frame.mode, "RGB")
    return frame if frame.mode == mode else without_key(frame).convert(mode)


def _widened(frame: Image.Image) -> Image.Image:
    frame = in_colour(frame)
    is_opaque = frame.mode == "RGBA" and frame.getchannel("A").getextrema() == (255, 255)
    return frame.convert("RGB") if is_opaque else frame


def _photoshop_segments(block: bytes) -> bytes:
    room = _LONGEST_SEGMENT - len(jpeg.PHOTOSHOP)
    bodies = (jpeg.PHOTOSHOP + block[at : at + room] for at in range(0, len(block), room))
    return b"".join(struct.pack(">BBH", 0xFF, jpeg.APP13, len(body) + 2) + body for body in bodies)


def _complete_avif(view: memoryview, picture: OutputPicture) -> None:
    """Set the colour space and the count of plays, in boxes that are there already."""
    boxes = list(avif.each_box(view))
    edits = [body for name, body in boxes if name == b"elst"]
    for name, body in boxes:
        if name == b"colr" and bytes(body[:4]) == b"nclx" and "cicp" in picture.info:
            struct.pack_into(">HH", body, 4, *picture.info["cicp"][:2])
        elif name in (b"tkhd", b"mvhd") and edits and picture.plays:
            field = body[avif.duration_field(name, body)]
            field[:] = (picture.plays * avif.play_duration(edits[0])).to_bytes(len(field))
