"""Keeps the tags that came from a TIFF true of an image that is cropped, shrunk or cut down."""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from vqcore import Edit, FileContents, LossKind
from vqcore.metadata import exif
from vqcore.metadata.ifd import DOUBLE, Tag, Tree, numbers

from . import descriptions, tags
from .tags import replace_tags

_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2
_STATISTICS = re.compile(rb' *<Item name="STATISTICS_[^<]*</Item>\n?')


def correct_tags(contents: FileContents, edit: Edit) -> None:
    """Correct or remove each tag that the edit would make untrue."""
    descriptions.correct(contents, edit)
    tree = exif.tags_of(contents.info.get("exif", b""))
    changes: dict[int, bytes | None] = {}
    if _STATISTICS.search(text := tags.text_of(tree, tags.GDAL_METADATA)):
        changes[tags.GDAL_METADATA] = _STATISTICS.sub(b"", text)  # GDAL computes them again.
    if edit.size != edit.old_size:
        for tag, values in list(_moved_geotags(tree, edit)):
            exif.overwrite(contents.info, tag, values)
        if exif.RPC in tree:
            changes[exif.RPC] = None
            contents.lose(LossKind.GEOTAGS, "its RPC georeferencing, which is for the old size")
    for number in tree.keys() & {*tags.INSTRUMENT_TAGS}:
        changes[number] = None
        contents.lose(LossKind.METADATA, f"its tag {exif.name_of(number)}, which is for the whole")
    replace_tags(contents, changes)


def _moved_geotags(tree: Tree, edit: Edit) -> Iterator[tuple[Tag, Sequence[float]]]:
    """Keep the image where it is on the earth."""
    keys = numbers(tree, exif.GEO_KEYS)
    is_point = (_RASTER_TYPE, _PIXEL_IS_POINT) in zip(keys[4::4], keys[7::4], strict=False)
    # From the old raster's coordinates to the new one's. A point counts from a pixel's centre.
    scale = np.array(edit.scale)
    offset = (0.5 if is_point else 0) * (scale - 1) - scale * edit.corner
    for number in (exif.PIXEL_SCALE, exif.TIE_POINTS, exif.TRANSFORMATION):
        tag = tree.get(number)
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
