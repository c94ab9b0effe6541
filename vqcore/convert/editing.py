"""Changes an image's metadata: strips it, or keeps it true after a crop or a change of size."""

import struct
from collections.abc import Iterator
from typing import Any

from PIL.ExifTags import IFD, Base

from ..format import metadata
from ..metadata import exif, photoshop
from ..metadata.ifd import Tag, Tree
from ..plugin.file_format import Edit, FileContents
from ..plugin.losses import LossKind
from .choosing import installed

# A user who strips a file intends these losses, so they are not reported.
_STRIPPED = (LossKind.METADATA, LossKind.PREVIEW, LossKind.GEOTAGS)


def strip_metadata(contents: FileContents) -> None:
    """Leave out all metadata but colour, orientation and the loop count."""
    info, contents.info = contents.info, metadata.colour_part(contents.info)
    contents.carry("loop", info.get("loop"))
    contents.carry("exif", exif.essentials(info))
    contents.losses = [loss for loss in contents.losses if loss.kind not in _STRIPPED]


def correct_metadata(contents: FileContents, edit: Edit) -> None:
    """Correct the metadata that all formats share, and have each format correct its own."""
    if edit.size != edit.old_size:
        _scale_resolution(contents.info, *edit.scale)
        _scale_exif(contents, edit)
    for each in installed():
        each.correct_metadata(contents, edit)


def _scale_resolution(info: dict[str, Any], across: float, down: float) -> None:
    """Keep the size on paper."""
    if "dpi" in info:
        info["dpi"] = info["dpi"][0] * across, info["dpi"][1] * down
    if isinstance(resource := info.get("photoshop", {}).get(photoshop.RESOLUTION), dict):
        resource["XResolution"] *= across
        resource["YResolution"] *= down


def _scale_exif(contents: FileContents, edit: Edit) -> None:
    for tag, value in list(_scaled_tags(exif.tags_of(contents.info.get("exif", b"")), edit)):
        try:
            exif.overwrite(contents.info, tag, [value])
        except (struct.error, ValueError, OverflowError):
            contents.lose(
                LossKind.METADATA, "the truth of an EXIF tag, whose type cannot take the new size"
            )


def _scaled_tags(tags: Tree, edit: Edit) -> Iterator[tuple[Tag, float]]:
    details = exif.group_of(tags, IFD.Exif)
    for tree, pair, is_size in (
        (tags, (Base.ImageWidth, Base.ImageLength), True),
        (details, (Base.ExifImageWidth, Base.ExifImageHeight), True),
        (tags, (Base.XResolution, Base.YResolution), False),
        (details, (Base.FocalPlaneXResolution, Base.FocalPlaneYResolution), False),
    ):
        for number, side, scale in zip(pair, edit.size, edit.scale, strict=True):
            if isinstance(tag := tree.get(number), Tag) and len(old := tag.numbers()) == 1:
                yield tag, side if is_size else old[0] * scale
