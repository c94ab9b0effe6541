"""Reopens a file that was written, and compares it with what was meant."""

import math
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from ..format import annotations
from . import exif
from .directories import Tag
from .frames import each_frame
from .losses import COLOUR_KEYS, NAMES, Kind, Loss
from .reading import opened
from .sources import take_inventory
from .writers.picture import Picture

_STRIP_PIXELS = 1 << 18
_SRGB = {
    "gamma": 0.45455,
    "chromaticity": (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    "cicp": (1, 13, 0, 1),
}
_MOST_NAMED = 5


class DifferenceError(Exception):
    """The output's pixels or frames are not those that were meant."""


class Fingerprint(NamedTuple):
    """What a frame looks like in any mode, in so few bytes that the frame need not be held."""

    size: tuple[int, int]
    samples: str
    """I;16, CMYK, or RGBA for all that convert to that exactly."""
    is_opaque: bool
    alpha: int
    colour: int

    @classmethod
    def of(cls, frame: Image.Image, only_visible: bool = False) -> "Fingerprint":
        """Take the checksums of a frame, if need be without the colours under clear pixels."""
        samples = (
            "I;16" if frame.mode.startswith("I") else "CMYK" if frame.mode == "CMYK" else "RGBA"
        )
        is_opaque, alpha, colour = True, 0, 0
        rows = max(_STRIP_PIXELS // frame.width, 1)
        for top in range(0, frame.height, rows):
            strip = frame.crop((0, top, frame.width, min(top + rows, frame.height)))
            values, alphas = _values_and_alphas(strip, samples)
            if only_visible:
                values = np.where(alphas[..., None] == 0, 0, values)
            is_opaque = is_opaque and bool(alphas.min() == 255)
            alpha, colour = zlib.crc32(alphas.tobytes(), alpha), zlib.crc32(values, colour)
        return cls(frame.size, samples, is_opaque, alpha, colour)


def _values_and_alphas(strip: Image.Image, samples: str) -> tuple[Any, Any]:
    if samples == "RGBA":
        values = np.asarray(strip.convert("RGBA"))
        return values, values[..., 3]
    values = np.atleast_3d(np.asarray(strip)).astype(np.int32)
    is_clear = values[..., 0] == strip.info.get("transparency", -1)
    return values, np.where(is_clear, np.uint8(0), np.uint8(255))


def check_output(
    data: bytes, kind: str, meant: Picture, prints: Mapping[int, Fingerprint], is_lossy: bool
) -> list[Loss]:
    """Raise a `DifferenceError` if pixels or frames differ, and return how the metadata does."""
    reader = {"MPO": "JPEG"}.get(kind, kind)
    found = take_inventory(data, reader)
    found.frames, durations = None, []
    with opened(found.data, reader) as image:
        for index, frame in enumerate(each_frame(image, found)):
            if index in prints:
                _check_frame(prints[index], Fingerprint.of(frame, kind == "GIF"), kind, is_lossy)
            durations.append(frame.info.get("duration", 0))
    if len(durations) != len(meant.durations):
        raise DifferenceError(
            f"it would have {len(durations)} of the {len(meant.durations)} frames"
        )
    return list(compare_metadata(meant, found.info, durations, kind))


def _check_frame(meant: Fingerprint, found: Fingerprint, kind: str, is_lossy: bool) -> None:
    if meant.size != found.size:
        raise DifferenceError("its size would become {}x{}".format(*found.size))
    if meant.samples != found.samples:
        raise DifferenceError(f"its mode would change from {meant.samples} to {found.samples}")
    # AVIF's quality applies to alpha too.
    is_alpha_kept = meant.alpha == found.alpha or (kind == "AVIF" and not found.is_opaque)
    if not is_alpha_kept:
        raise DifferenceError("its transparency (alpha) would be lost or changed")
    if meant.colour != found.colour and not is_lossy:
        raise DifferenceError("its pixels would change")


def compare_metadata(
    meant: Picture, found: Mapping[str, Any], durations: list[float], kind: str
) -> Iterator[Loss]:
    """Yield what the metadata and the durations found in a file lack."""
    info, why = meant.info, f", which this {kind} cannot hold"
    if (orientation := exif.orientation_of(info)) != exif.orientation_of(found):
        yield Kind.ORIENTATION.lost(f"its EXIF orientation {orientation}{why}: it will show turned")
    if exif.is_georeferenced(info) and kind != "TIFF":
        yield Kind.GEOTAGS.lost("its place on the map, since GeoTIFF tags count only in a TIFF")
    if meant.is_animated:
        if [round(duration) for duration in durations] != list(meant.durations):
            yield Kind.TIMING.lost(f"the exact durations of its frames{why}")
        if found.get("loop", 1) != meant.plays:
            yield Kind.TIMING.lost(f"its loop count{why}")
    for key, value in info.items():
        if key != "loop" and (what := _missing(key, value, found)):
            yield (Kind.COLOUR if key in COLOUR_KEYS else Kind.METADATA).lost(f"its {what}{why}")


def _missing(key: str, value: Any, found: Mapping[str, Any]) -> str | None:
    """Name what is missing of one key's value."""
    other = found.get(key)
    if key == "exif":
        return _missing_exif(value, other or b"")
    if key == "text":
        return _listed(
            key, [ascii(word) for word in value if value[word] != (other or {}).get(word)]
        )
    if key == "png_chunks":
        names = {name for name, _ in value} - {name for name, _ in other or ()}
        return _listed(key, sorted(ascii(name)[1:] for name in names))
    return None if _is_kept(key, value, found) else NAMES[key]


def _is_kept(key: str, value: Any, found: Mapping[str, Any]) -> bool:
    other = found.get(key)
    if key == "srgb" or (key in _SRGB and _are_close(value, _SRGB[key], 0.001)):
        # A picture that says nothing of its colours is taken for sRGB.
        return True
    if key == "dpi":
        in_exif = exif.dpi_of(exif.tags_of(found.get("exif", b"")))
        is_unknown = 0 in value or tuple(value) == (1, 1)
        return is_unknown or any(_are_close(value, dpi, 0.01) for dpi in (other, in_exif) if dpi)
    if other is None:
        return False
    if key in ("gamma", "chromaticity"):
        return _are_close(value, other, 0.001)
    if key == "photoshop":
        return dict(annotations.each_resource(annotations.pack_resources(value))) == other
    return value.rstrip(b"\0") == other.rstrip(b"\0") if key == "comment" else value == other


def _are_close(first: Any, second: Any, tolerance: float) -> bool:
    pairs = zip(np.ravel(first), np.ravel(second), strict=True)
    return all(math.isclose(a, b, rel_tol=tolerance) for a, b in pairs)


def _missing_exif(meant: bytes, found: bytes) -> str | None:
    """Compare tag by tag, since TIFF and AVIF lay the tags out anew."""
    if exif.bare(meant) == exif.bare(found):
        return None
    wanted, kept = (dict(exif.each_tag(exif.tags_of(block))) for block in (meant, found))
    if not wanted:
        is_empty = re.fullmatch(rb"(II|MM).{6}\0*", exif.bare(meant), re.DOTALL)
        return None if is_empty else NAMES["exif"]
    # The first two describe the file's own pixels, and the orientation has a check of its own.
    skipped = {(0, tag) for tag in (*exif.LAYOUT, *exif.RESOLUTION, Base.Orientation)}
    names = [
        exif.name_of(tag, group)
        for (group, tag), value in wanted.items()
        if (group, tag) not in skipped
        and exif.is_plain(value)
        and ((group, tag) not in kept or not _is_same_tag(value, kept[group, tag]))
    ]
    return NAMES["exif"] if names and not kept else _listed("exif", names)


def _is_same_tag(first: Tag, second: Tag) -> bool:
    if bytes(first.data).rstrip(b"\0") == bytes(second.data).rstrip(b"\0"):
        return True
    return first.numbers() == second.numbers()


def _listed(key: str, names: list[str]) -> str | None:
    if not names:
        return None
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"{NAMES[key]} {', '.join(names[:_MOST_NAMED])}{more}"
