"""Shrinks a picture, and corrects the metadata of one that was shrunk or cropped."""

import contextlib
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from ..arrays import Array
from ..coding.boxes import Box
from ..coding.label_maps import is_label_map
from ..coding.stills import Still
from ..format import exif
from ..format.annotations import RESOLUTION
from ..format.ifd import DOUBLE, Tag, Tree, numbers
from .losses import Kind
from .sources import Inventory
from .sources.tiff import descriptive
from .writers.picture import Frame

_FILTER = Image.Resampling.LANCZOS
# These measure in the old pixels.
_SIZED_CHUNKS = (b"oFFs", b"sCAL", b"vpAg", b"caNv", b"sTER")
# tifffile and OME describe the array in this tag.
_SIZED_DESCRIPTION = re.compile(rb'"shape": |SizeX=')
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2


def shrink(frames: list[Frame], found: Inventory, side: int) -> list[Frame]:
    """Return the frames fitted into a square, unless they fit already, and correct `found`."""
    if max(frames[0].size) <= side:
        return frames
    return list(map(Shrinker(found, frames[0], side), frames))


class Shrinker:
    """Fits each frame of one image into a square. Making it corrects the metadata in `found`."""

    def __init__(self, found: Inventory, first: Frame, side: int) -> None:
        width, height = first.size
        scale = side / max(width, height)
        self.size = max(round(width * scale), 1), max(round(height * scale), 1)
        # A filter would invent labels, and mix the value for "no data" into the others.
        has_no_data = exif.no_data_of(found.info) is not None
        self._keeps_values = has_no_data or _has_labels(Still.of(first, None, exact=False))
        scales = self.size[0] / width, self.size[1] / height
        _scale_resolution(found.info, *scales)
        _scale_exif(found, self.size, scales)
        _drop_sized_chunks(found)

    def __call__(self, frame: Frame) -> Frame:
        if isinstance(frame, Still):
            return _resized_samples(frame, self.size, self._keeps_values)
        if self._keeps_values:
            return frame.resize(self.size, Image.Resampling.NEAREST)
        return _resized(frame, self.size)


def _has_labels(still: Still) -> bool:
    """Tell a label map from the rest. Two values are more often a scan, which needs filtering."""
    if not is_label_map([still]):
        return False
    values = np.atleast_3d(still.pixels)[..., 0]
    return bool(((values != values.min()) & (values != values.max())).any())


def correct_for_crop(found: Inventory, box: Box) -> None:
    """Correct the metadata of a picture of which only a box is kept."""
    _scale_exif(found, box.size[::-1], (1, 1), (box.left, box.top))
    _drop_sized_chunks(found)


def _resized(frame: Image.Image, size: tuple[int, int]) -> Image.Image:
    is_keyed = "transparency" in frame.info
    if frame.mode == "I;16" and is_keyed:
        # No mode has 16 bits and alpha, and a filter would mix the clear value into the others.
        return frame.resize(size, Image.Resampling.NEAREST)
    if frame.mode == "I;16":
        values = _resized_band(np.asarray(frame), size, _FILTER)
        return Image.fromarray(values.round().clip(0, 65535).astype("<u2"))
    mode = {"1": "L", "P": "RGB", "PA": "RGBA"}.get(frame.mode, frame.mode)
    if frame.has_transparency_data and mode in ("L", "RGB"):
        frame, mode = frame.convert("RGBA"), f"{mode}A"
    return (frame if frame.mode == mode else frame.convert(mode)).resize(size, _FILTER)


def _resized_samples(still: Still, size: tuple[int, int], keeps_values: bool) -> Still:
    # A filter would mix a value that means "clear" into the others.
    how = Image.Resampling.NEAREST if keeps_values or still.transparency else _FILTER
    bands, ends = np.moveaxis(np.atleast_3d(still.pixels), 2, 0), np.iinfo(still.pixels.dtype)
    if still.mode in ("LA;16", "RGBA;16"):
        # As Pillow does, weigh each colour by how much of it is seen.
        alpha, weights = _resized_band(bands[-1], size, how), bands[-1].astype(np.float32)
        small = [_resized_band(band * weights, size, how) / alpha.clip(0.5) for band in bands[:-1]]
        small.append(alpha)
    else:
        small = [_resized_band(band, size, how) for band in bands]
    pixels = np.dstack(small).round().clip(ends.min, ends.max).astype(still.pixels.dtype)
    return still._replace(pixels=pixels.reshape(still.layout.shape(*size[::-1])))


def _resized_band(band: Array, size: tuple[int, int], how: Image.Resampling) -> Array:
    return np.asarray(Image.fromarray(band.astype(np.float32)).resize(size, how))


def _scale_resolution(info: dict[str, Any], across: float, down: float) -> None:
    """Keep the size on paper."""
    if "dpi" in info:
        info["dpi"] = info["dpi"][0] * across, info["dpi"][1] * down
    if isinstance(resource := info.get("photoshop", {}).get(RESOLUTION), dict):
        resource["XResolution"] *= across
        resource["YResolution"] *= down


def _drop_sized_chunks(found: Inventory) -> None:
    chunks = found.info.pop("png_chunks", ())
    found.carry(
        "png_chunks", tuple(each for each in chunks if each[0] not in _SIZED_CHUNKS) or None
    )
    for name, _ in chunks:
        if name in _SIZED_CHUNKS:
            found.lose(Kind.METADATA, f"its chunk {name.decode()!r}, which is for the old size")


def _scale_exif(
    found: Inventory,
    size: tuple[int, int],
    scales: tuple[float, float],
    corner: tuple[int, int] = (0, 0),
) -> None:
    """Change the values where they lie, since a maker's note may hold offsets into the block."""
    tags = exif.tags_of(found.info.get("exif", b""))
    if exif.RPC in tags:
        del tags[exif.RPC]
        del found.info["exif"]
        found.carry("exif", exif.from_tags(descriptive(tags)[0]))
        found.lose(Kind.GEOTAGS, "its RPC georeferencing, which is for the old size")
        tags = exif.tags_of(found.info.get("exif", b""))
    description = tags.get(Base.ImageDescription)
    if isinstance(description, Tag) and _SIZED_DESCRIPTION.search(description.data):
        found.lose(Kind.METADATA, "the truth of its ImageDescription, which gives the old size")
    if not tags:
        return
    block = bytearray(exif.bare(found.info["exif"]))
    for tag, values in [*_scaled_tags(tags, size, scales), *_scaled_geotags(tags, scales, corner)]:
        try:
            data = Tag.of(tag.kind, values, tag.order).data
        except (struct.error, ValueError, OverflowError):
            found.lose(
                Kind.METADATA, "the truth of an EXIF tag, whose type cannot take the new size"
            )
        else:
            block[tag.at : tag.at + len(data)] = data
    found.info["exif"] = exif.PREFIX + bytes(block)


def _scaled_tags(
    tags: Tree, size: tuple[int, int], scales: tuple[float, float]
) -> Iterator[tuple[Tag, Sequence[float]]]:
    details = exif.group_of(tags, IFD.Exif)
    for tree, pair, is_size in (
        (tags, (Base.ImageWidth, Base.ImageLength), True),
        (details, (Base.ExifImageWidth, Base.ExifImageHeight), True),
        (tags, (Base.XResolution, Base.YResolution), False),
        (details, (Base.FocalPlaneXResolution, Base.FocalPlaneYResolution), False),
    ):
        for number, side, scale in zip(pair, size, scales, strict=True):
            if isinstance(tag := tree.get(number), Tag) and len(old := tag.numbers()) == 1:
                yield tag, [side if is_size else old[0] * scale]


def _scaled_geotags(
    tags: Tree, scales: tuple[float, float], corner: tuple[int, int]
) -> Iterator[tuple[Tag, Sequence[float]]]:
    """Keep the picture where it is on the earth. `corner` is the new origin, in new pixels."""
    keys = numbers(tags, exif.GEO_KEYS)
    is_point = (_RASTER_TYPE, _PIXEL_IS_POINT) in zip(keys[4::4], keys[7::4], strict=False)
    # From the old raster's coordinates to the new one's. A point counts from a pixel's centre.
    shift = 0.5 if is_point else 0
    scale = np.array(scales)
    offset = shift * (scale - 1) - corner
    for number in (exif.PIXEL_SCALE, exif.TIE_POINTS, exif.TRANSFORMATION):
        tag = tags.get(number)
        if not isinstance(tag, Tag) or tag.kind != DOUBLE:
            continue
        values = np.array(tag.numbers(), float)
        # A tag with the wrong count of values places nothing, before or after.
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            if number == exif.PIXEL_SCALE:
                values[:2] /= scale
            elif number == exif.TIE_POINTS:
                points = values.reshape(-1, 6)[:, :2]
                points[:] = points * scale + offset
            else:
                matrix = values.reshape(4, 4)
                matrix[:, :2] /= scale
                matrix[:, 3] -= matrix[:, :2] @ offset
            yield tag, values.tolist()
