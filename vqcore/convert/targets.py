"""What each output format holds, and so which one suits a picture."""

from PIL import Image, PngImagePlugin

from ..errors import OptionError
from ..format import exif
from ..format.modes import BANDS, DEEP_COLOUR
from .checking import DifferenceError
from .sources import npy
from .writers import png, webp
from .writers.picture import OutputPicture

_LONGEST_SIDE = {"WEBP": 16383, "GIF": 65535, "JPEG": 65500, "MPO": 65500, "AVIF": 32768}
# Pillow's other writers refuse these modes, or convert them without a word.
HOLDERS = {
    "I;16": ("PNG", "TIFF", "JPEG2000", "PPM", "IM"),
    "CMYK": ("TIFF", "JPEG", "MPO", "JPEG2000", "IM", "PDF", "EPS"),
    **dict.fromkeys(DEEP_COLOUR, ("PNG", "TIFF")),
    **dict.fromkeys(("CMYK;16", BANDS), ("TIFF",)),
}
_ONLY_IN_PNG = ("text", "gamma", "chromaticity", "cicp", "png_chunks")


def format_of(suffix: str) -> str:
    """Return the name of the format that is written with this extension: Pillow's, or "NPY"."""
    if suffix.lower() == npy.SUFFIX:
        return npy.KIND
    kind = Image.registered_extensions().get(suffix.lower())
    if kind is None or kind not in Image.SAVE:
        raise OptionError(f"Pillow writes no format with the extension {suffix!r}")
    return kind


def best_suffix(picture: OutputPicture) -> str:
    """Return the extension of the common format that loses least of a picture."""
    size, mode, is_keyed, durations, info, _ = picture
    is_timed = len(durations) > 1 and (any(durations) or "loop" in info)
    if "PNG" not in HOLDERS.get(mode, ("PNG",)):
        return ".tif"
    is_deep = mode == "I;16" or mode in DEEP_COLOUR
    if is_timed:
        fits_png = all(png.delay_of(duration) * 1000 == duration for duration in {*durations})
        fits_webp = max(durations) <= webp.LONGEST_DURATION and max(size) <= _LONGEST_SIDE["WEBP"]
        return ".webp" if not fits_png and fits_webp and not is_deep else ".png"
    if is_deep and is_keyed:
        return ".png"
    # Pillow refuses to open a PNG with a longer profile.
    has_long_profile = len(info.get("icc_profile", b"")) > PngImagePlugin.MAX_TEXT_CHUNK
    is_stack = is_deep and len(durations) > 1 and info.keys().isdisjoint(_ONLY_IN_PNG)
    is_for_tiff = mode == "PA" or is_stack or has_long_profile or exif.is_georeferenced(info)
    return ".tif" if is_for_tiff else ".png"


def check_room(picture: OutputPicture, kind: str) -> None:
    """Raise a `DifferenceError` for what a format is known not to hold, before any work."""
    if picture.is_animated and kind not in Image.SAVE_ALL:
        raise DifferenceError(f"it holds one frame, not {len(picture.durations)}")
    if kind not in (npy.KIND, *HOLDERS.get(picture.mode, (kind,))):
        what = "plain bands" if picture.mode == BANDS else f"mode {picture.mode}"
        raise DifferenceError(f"it has no {what}")
    if max(picture.size) > _LONGEST_SIDE.get(kind, max(picture.size)):
        raise DifferenceError(f"its sides are at most {_LONGEST_SIDE[kind]} pixels")
