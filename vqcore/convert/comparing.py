"""Compares a written file's metadata with the intended metadata, and names what is missing."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from ..format.metadata import COLOUR_KEYS
from ..format.modes import BANDS
from ..metadata import exif, photoshop
from ..metadata.ifd import Tag
from ..plugin.file_format import FileContents, OutputImage
from ..plugin.losses import METADATA_NAMES, Loss, LossKind

_SRGB = {
    "gamma": 0.45455,
    "chromaticity": (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    "cicp": (1, 13, 0, 1),
}
_MAX_NAMES_LISTED = 5


def compare_metadata(
    meant: OutputImage, written: FileContents, durations: list[float]
) -> Iterator[Loss]:
    """Yield a loss for each piece of metadata or timing that the written file lacks."""
    info, found, why = meant.info, written.info, f", which this {meant.suffix} file cannot hold"
    if (orientation := exif.orientation_of(info)) != exif.orientation_of(found):
        yield LossKind.ORIENTATION.lost(
            f"its EXIF orientation {orientation}{why}: it will show turned"
        )
    # Many formats keep these tags within EXIF, where no program looks for them.
    if exif.is_georeferenced(info) and not (
        written.is_measurement and exif.is_georeferenced(found)
    ):
        yield LossKind.GEOTAGS.lost(f"its place on the map{why}")
    has_own_look = meant.mode in ("L", "I;16", "P", BANDS) and exif.has_own_look(info)
    if has_own_look and not (written.is_measurement and exif.has_own_look(found)):
        yield LossKind.COLOUR.lost(f"the tags that say how its values are shown{why}")
    if meant.is_animated:
        if [round(duration) for duration in durations] != list(meant.durations):
            yield LossKind.TIMING.lost(f"the exact durations of its frames{why}")
        if found.get("loop", 1) != meant.plays:
            yield LossKind.TIMING.lost(f"its loop count{why}")
    for key, value in info.items():
        if key != "loop" and (what := _missing(key, value, found)):
            yield (LossKind.COLOUR if key in COLOUR_KEYS else LossKind.METADATA).lost(
                f"its {what}{why}"
            )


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
    return None if _is_kept(key, value, found) else METADATA_NAMES[key]


def _is_kept(key: str, value: Any, found: Mapping[str, Any]) -> bool:
    other = found.get(key)
    if key == "srgb" or (key in _SRGB and _are_close(value, _SRGB[key], 0.001)):
        # An image without colour metadata is taken to be sRGB, so nothing is lost.
        return True
    if key == "dpi":
        in_exif = exif.dpi_of(exif.tags_of(found.get("exif", b"")))
        is_unknown = 0 in value or tuple(value) == (1, 1)
        return is_unknown or any(_are_close(value, dpi, 0.01) for dpi in (other, in_exif) if dpi)
    if key == "comment":
        description = exif.tags_of(found.get("exif", b"")).get(Base.ImageDescription)
        places = [other or b"", bytes(description.data) if isinstance(description, Tag) else b""]
        return value.rstrip(b"\0") in [text.rstrip(b"\0") for text in places]
    if other is None:
        return False
    if key in ("gamma", "chromaticity"):
        return _are_close(value, other, 0.001)
    if key == "photoshop":
        return dict(photoshop.each_resource(photoshop.pack_resources(value))) == other
    return value == other


def _are_close(first: Any, second: Any, tolerance: float) -> bool:
    pairs = zip(np.ravel(first), np.ravel(second), strict=True)
    return all(math.isclose(a, b, rel_tol=tolerance) for a, b in pairs)


def _missing_exif(meant: bytes, found: bytes) -> str | None:
    """Compare tag by tag, since some formats lay the tags out anew."""
    if exif.bare(meant) == exif.bare(found):
        return None
    wanted, kept = (dict(exif.each_tag(exif.tags_of(block))) for block in (meant, found))
    if not wanted:
        is_empty = re.fullmatch(rb"(II|MM).{6}\0*", exif.bare(meant), re.DOTALL)
        return None if is_empty else METADATA_NAMES["exif"]
    # Layout and resolution tags describe the output's own pixels. Orientation is checked
    # separately.
    skipped = {(0, tag) for tag in (*exif.LAYOUT, *exif.RESOLUTION, Base.Orientation)}
    names = [
        exif.name_of(tag, group)
        for (group, tag), value in wanted.items()
        if (group, tag) not in skipped
        and exif.is_plain(value)
        and ((group, tag) not in kept or not _is_same_tag(value, kept[group, tag]))
    ]
    return METADATA_NAMES["exif"] if names and not kept else _listed("exif", names)


def _is_same_tag(first: Tag, second: Tag) -> bool:
    if bytes(first.data).rstrip(b"\0") == bytes(second.data).rstrip(b"\0"):
        return True
    return first.numbers() == second.numbers()


def _listed(key: str, names: list[str]) -> str | None:
    if not names:
        return None
    more = f" and {len(names) - _MAX_NAMES_LISTED} more" if len(names) > _MAX_NAMES_LISTED else ""
    return f"{METADATA_NAMES[key]} {', '.join(names[:_MAX_NAMES_LISTED])}{more}"
