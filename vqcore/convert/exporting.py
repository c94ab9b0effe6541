"""A `.vqi` file to any format that Pillow writes, with its frames and metadata."""

import io
from typing import Any

from PIL import ExifTags, Image, PngImagePlugin

from ..coding.decoder import Decoder
from ..errors import FileError, OptionError
from ..format.container import Header

# Pillow's other writers refuse 16 bits, or clip them.
_DEEP = ("PNG", "TIFF", "JPEG2000", "PPM", "IM")
# Pillow's writers of these drop alpha without a word.
_OPAQUE = ("PPM", "PCX", "EPS")


def exact_suffix(header: Header) -> str:
    """The extension of a common format that holds the file exactly."""
    return ".tif" if header.mode in ("CMYK", "PA") else ".png"


def format_of(suffix: str) -> str:
    """Pillow's name for the format that it writes with this extension."""
    kind = Image.registered_extensions().get(suffix.lower())
    if kind is None or kind not in Image.SAVE:
        raise OptionError(f"Pillow writes no format with the extension {suffix!r}")
    return kind


def export_file(decoder: Decoder, suffix: str, frame: int | None = None) -> bytes:
    """One frame, or all, as a file with this extension."""
    kind, header = format_of(suffix), decoder.header
    indices = range(header.frame_count) if frame is None else [frame]
    if len(indices) > 1 and kind not in Image.SAVE_ALL:
        raise FileError(f"{kind} holds one frame, not {len(indices)}: choose one with --frame")
    first, *rest = (_fitted(decoder.image(index), kind) for index in indices)
    advice = f"write a {exact_suffix(header)} file"
    if header.mode == "I;16" and kind not in _DEEP:
        raise FileError(f"{kind} cannot hold mode I;16: {advice}")
    if first.has_transparency_data and kind in _OPAQUE:
        raise FileError(f"{kind} cannot hold transparency: {advice}")
    options = _metadata(first.info, kind)
    if rest:
        options.update(save_all=True, append_images=rest, duration=list(header.durations))
    stream = io.BytesIO()
    try:
        first.save(stream, kind, **options)
    except (OSError, ValueError, SyntaxError, RuntimeError) as error:
        raise FileError(f"{error}: {advice}") from error
    return stream.getvalue()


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
