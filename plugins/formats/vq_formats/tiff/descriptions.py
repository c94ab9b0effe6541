"""Corrects the descriptions in which ImageJ, OME and tifffile state an image's dimensions."""

import json
import math
import re
from xml.etree import ElementTree

from PIL.ExifTags import Base

from vqcore import Edit, FileContents, LossKind
from vqcore.metadata import exif
from vqcore.metadata.ifd import RATIONAL, SHORT, Tag, Tree

from . import ome, tags

_ONLY_A_SHAPE = re.compile(rb'\{"shape": \[[\d, ]*\]\}[\0 ]*')
_OME = re.compile(rb"<(\w+:)?OME\b")
_OF_IMAGEJ_STACK = ("channels", "slices", "frames", "hyperstack", "mode", "loop", "fps")
_NO_UNIT = 1


def is_only_a_shape(description: bytes) -> bool:
    """Tell whether a description says no more than the shape of its array."""
    return _ONLY_A_SHAPE.fullmatch(description) is not None


def correct(contents: FileContents, edit: Edit) -> None:
    """Rewrite the description for an edited image. One that cannot be made true is removed."""
    tree = exif.tags_of(contents.info.get("exif", b""))
    text = tags.text_of(tree, Base.ImageDescription)
    try:
        if text.startswith((b"ImageJ=", b"SCIFIO=")):
            tags.replace_tags(contents, _imagej_tags(contents, tree, edit))
        elif _OME.search(text):
            tags.replace_tags(
                contents, {Base.ImageDescription: ome.corrected(text, edit, contents)}
            )
        elif text.startswith(b"{") and b'"shape":' in text:
            tags.replace_tags(contents, {Base.ImageDescription: _shaped(text, edit)})
        elif tags.MICROSCOPE_TEXT.search(text) and edit.size != edit.old_size:
            raise ValueError("its form is not known")
    except (ValueError, LookupError, TypeError, ArithmeticError, ElementTree.ParseError):
        tags.replace_tags(contents, {Base.ImageDescription: None})
        if not is_only_a_shape(text):
            contents.lose(LossKind.METADATA, "its ImageDescription, which is for the whole image")


def _imagej_tags(contents: FileContents, tree: Tree, edit: Edit) -> dict[int, Tag | bytes | None]:
    """Return the tags to change. The description has a `key=value` on each line."""
    lines = tags.text_of(tree, Base.ImageDescription).decode("latin-1").splitlines()
    values = dict(line.split("=", 1) for line in lines if "=" in line)
    if edit.drops_frames:
        if edit.frame is None:
            raise ValueError("it is not known which frames are left")
        # The display range is that of the first channel.
        is_other_channel = edit.frame % int(values.get("channels", 1))
        dropped = (*_OF_IMAGEJ_STACK, *(("min", "max") if is_other_channel else ()))
        values = {key: value for key, value in values.items() if key not in dropped}
        values["images"] = "1"
    for key, start, scale in zip(("xorigin", "yorigin"), edit.corner, edit.scale, strict=True):
        if key in values or start:
            values[key] = repr((float(values.get(key, 0)) - start) * scale)
    text = "".join(f"{key}={value}\n" for key, value in values.items())
    changes: dict[int, Tag | bytes | None] = {Base.ImageDescription: text.encode("latin-1")}
    if "unit" in values and edit.scale != (1, 1) and not {*exif.RESOLUTION} & tree.keys():
        changes |= {} if "dpi" in contents.info else _resolution(edit.scale, tags.order_of(tree))
    extra = tags.text_of(tree, tags.IMAGEJ_METADATA[1])
    # It has a label, a range and a colour table for each frame, and may have shapes on the image.
    if extra and (edit.drops_frames or re.search(rb"roi | ior|over|revo", extra[:128])):
        changes |= dict.fromkeys(tags.IMAGEJ_METADATA)
        contents.lose(LossKind.METADATA, "ImageJ's labels, colour tables and overlays")
    return changes


def _resolution(scale: tuple[float, float], order: str) -> dict[int, Tag | bytes | None]:
    """Return the resolution of a shrunk image that had one pixel to its unit."""
    across, down = (Tag.of(RATIONAL, [each], order) for each in scale)
    return dict(zip(exif.RESOLUTION, (across, down, Tag.of(SHORT, [_NO_UNIT], order)), strict=True))


def _shaped(text: bytes, edit: Edit) -> bytes:
    """Correct tifffile's JSON, whose shape ends in the height and width, or in those and bands."""
    values = json.loads(text)
    shape, (width, height) = values["shape"], edit.old_size
    at = max(i for i in range(len(shape) - 1) if shape[i : i + 2] == [height, width])
    shape[at : at + 2] = edit.size[::-1]
    if edit.drops_frames:
        axes = values.get("axes", "")
        if edit.frame is None or (not axes and math.prod(shape[:at]) > 1):
            raise ValueError("it is not known which axes are those of the frames")
        kept = [i for i in range(len(shape)) if i >= at or axes[i : i + 1] == "S"]
        values["shape"] = [shape[i] for i in kept]
        if axes:
            values["axes"] = "".join(axes[i] for i in kept)
        values.pop("truncated", None)
    return json.dumps(values).encode()
