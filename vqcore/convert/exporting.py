"""A `.vqi` file to any format that Pillow writes, with its frames and metadata."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from PIL import ExifTags, Image, PngImagePlugin

from ..coding.decoder import Decoder
from ..errors import FileError, OptionError
from ..format.container import Header
from .losses import Converted

# Pillow's other writers refuse 16 bits, or clip them.
_DEEP = ("PNG", "TIFF", "JPEG2000", "PPM", "IM")
# Pillow's writers of these drop alpha without a word.
_OPAQUE = ("PPM", "PCX", "EPS")


def default_suffix(header: Header) -> str:
    """The extension of a common format that holds the file exactly."""
    return ".tif" if header.mode in ("CMYK", "PA") else ".png"


def format_of(suffix: str) -> str:
    """Pillow's name for the format that it writes with this extension."""
    kind = Image.registered_extensions().get(suffix.lower())
    if kind is None or kind not in Image.SAVE:
        raise OptionError(f"Pillow writes no format with the extension {suffix!r}")
    return kind


def export_file(
    decoder: Decoder, suffix: str, frame: int | None = None, *, quality: float | None = None
) -> Converted:
    """Write one frame, or all, as a file with this extension."""
    header = decoder.header
    indices = range(header.frame_count) if frame is None else [frame]
    frames = [decoder.image(index) for index in indices]
    return write_picture(frames, header.info, suffix, durations=header.durations, quality=quality)


def write_picture(
    frames: Sequence[Image.Image],
    info: Mapping[str, Any],
    suffix: str,
    *,
    durations: Sequence[int] = (),
    quality: float | None = None,
) -> Converted:
    """Write frames, with metadata as `read_source` gives it, as a file with this extension."""
    kind, mode = format_of(suffix), frames[0].mode
    if len(frames) > 1 and kind not in Image.SAVE_ALL:
        raise FileError(f"{kind} holds one frame, not {len(frames)}: choose one with --frame")
    first, *rest = (_fitted(frame, kind) for frame in frames)
    advice = f"write a {'.tif' if mode in ('CMYK', 'PA') else '.png'} file"
    if mode == "I;16" and kind not in _DEEP:
        raise FileError(f"{kind} cannot hold mode I;16: {advice}")
    if first.has_transparency_data and kind in _OPAQUE:
        raise FileError(f"{kind} cannot hold transparency: {advice}")
    options = _metadata(dict(info), kind)
    if quality is not None:
        options["quality"] = round(quality)
    if rest:
        options.update(save_all=True, append_images=rest, duration=list(durations))
    stream = io.BytesIO()
    try:
        first.save(stream, kind, **options)
    except (OSError, ValueError, SyntaxError, RuntimeError) as error:
        raise FileError(f"{error}: {advice}") from error
    return Converted(stream.getvalue())


def _fitted(image: Image.Image, kind: str) -> Image.Image:
    """The same colours in a mode that the format takes."""
    keyed = "transparency" in image.info and kind not in ("PNG", "GIF") and image.mode != "I;16"
    if keyed or (image.mode == "PA" and kind != "TIFF"):
        return image.convert("RGBA")
    return image.convert("RGB") if image.mode == "P" and kind in ("JPEG", "PPM") else image


def _metadata(info: dict[Any, Any], kind: str) -> dict[str, Any]:
    keys = ("icc_profile", "exif", "xmp", "dpi", "loop")
    options = {key: info[key] for key in keys if key in info}
    if kind in ("PNG", "WEBP"):
        options.setdefault("loop", 1)  # Their writers would loop for ever.
    if "xmp" in info and kind == "PNG":
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", info["xmp"])
    if "xmp" in info and kind == "TIFF":
        options["exif"] = exif = Image.Exif()
        exif.load(info.get("exif", b""))
        exif[ExifTags.Base.XMLPacket] = info["xmp"]
    return options
