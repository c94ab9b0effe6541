"""Lists the pages and tags of a TIFF. Descriptive and GeoTIFF tags are kept as EXIF."""

import contextlib
from collections.abc import Iterator
from typing import Any

from PIL import Image
from PIL.ExifTags import Base

from vqcore import Edit, FileFrame, LossKind
from vqcore.metadata import exif
from vqcore.metadata.ifd import Directories, Directory, Tag, Tree, number, numbers

from ..base import BANDS
from ..inventory import Inventory
from . import descriptions, fields, segments, tags
from .layout import Layout
from .pages import choose_pages

_BLOCKS: dict[int, str] = {Base.InterColorProfile: "icc_profile", Base.XMLPacket: "xmp"}
_SAMPLE_RANGE = (Base.MinSampleValue, Base.MaxSampleValue, 340, 341)
_T = Image.Transpose
_UPRIGHT = {
    **{2: _T.FLIP_LEFT_RIGHT, 3: _T.ROTATE_180, 4: _T.FLIP_TOP_BOTTOM, 5: _T.TRANSPOSE},
    **{6: _T.ROTATE_270, 7: _T.TRANSVERSE, 8: _T.ROTATE_90},
}
_FIRST_SIDEWAYS = 5
# tifffile would otherwise read only some tags of the later pages of these files.
_PLAIN_PAGES = {"is_lsm": False, "is_scanimage": False}


def read(data: bytes, upright: bool = True) -> Inventory:
    """List what a TIFF holds. With `upright`, an ordinary image is turned as viewers show it."""
    contents, file = Inventory(), Directories(data)
    pages = choose_pages(contents, file)
    main = next(iter(pages.values()))
    tree = file.tree(main)
    contents.is_measurement, contents.no_data = tags.describe_measurement(tree), tags.no_data(tree)
    layout = Layout.of(main, contents.is_measurement)
    if layout.refusal:
        raise ValueError(layout.refusal)
    _carry_tags(contents, tree, _tags_of_layout(main, layout), layout)
    contents.is_measurement |= exif.has_own_look(contents.info)
    shared = dict(exif.each_tag(tree))
    for page in pages.values():
        _compare_tags(contents, shared, file.tree(page))
    _lose_repeated_tags(contents, file)
    if (planes := _plane_count(data, main, len(pages))) > 1:
        contents.lose(LossKind.PAGES, f"{planes - 1} of its {planes} frames, which share one page")
        descriptions.correct(contents, _as_only_frame(layout))
    contents.shape, contents.dtype, contents.mode = layout.shape, layout.dtype, layout.mode
    contents.frame_count = len(pages)
    # Geotags refer to the rows as they are stored.
    is_turned = upright and not layout.is_array and not exif.is_georeferenced(contents.info)
    orientation = _turn(contents) if is_turned else 1
    contents.frames = lambda: _frames(contents, data, pages, layout, orientation)
    return contents


def _frames(
    contents: Inventory, data: bytes, pages: dict[int, Directory], first: Layout, orientation: int
) -> Iterator[FileFrame]:
    """Decode the pages that can share a file with the first."""
    with segments.opened(data, **_PLAIN_PAGES) as file:
        for index, tags_of_page in pages.items():
            layout = Layout.of(tags_of_page, first.is_measurement)
            is_alike = layout == first or not (layout.is_array or first.is_array)
            if is_alike and layout.shape[:2] == first.shape[:2] and not layout.refusal:
                frame = layout.frame_of(
                    _samples(contents, file.pages[index].aspage(), data, layout)
                )
                yield FileFrame(
                    frame.transpose(_UPRIGHT[orientation]) if orientation > 1 else frame
                )


def _samples(contents: Inventory, page: Any, data: bytes, layout: Layout) -> Any:
    planes, _, height, width, interleaved = page.shaped
    if (height, width, planes * interleaved) != (layout.height, layout.width, layout.bands):
        raise ValueError("its tags contradict one another")
    samples = segments.samples_of(page, data, contents.no_data)
    if layout.colour == fields.YCBCR and layout.mode == "RGB" and not segments.is_jpeg(page):
        contents.lose(LossKind.VALUES, "its exact YCbCr values, rounded to RGB")
        return segments.ycbcr_as_rgb(page, samples)
    return samples


def _turn(contents: Inventory) -> int:
    """Correct the metadata for frames that are turned upright, and return their orientation."""
    orientation = exif.orientation_of(contents.info)
    exif.reset_orientation(contents.info)
    tags.replace_tags(contents, {Base.Orientation: None})
    if orientation >= _FIRST_SIDEWAYS:
        height, width, *bands = contents.shape
        contents.shape = (width, height, *bands)
        descriptions.correct(contents, Edit((width, height), (height, width)))
    return orientation


def _as_only_frame(layout: Layout) -> Edit:
    size = layout.width, layout.height
    return Edit(size, size, drops_frames=True, frame=0)


def _tags_of_layout(page: Directory, layout: Layout) -> Tree:
    """Return the tags of its layout that a TIFF of the same frame needs, in order to read alike."""
    kept = []
    if layout.bands > 1 and number(page, Base.PlanarConfiguration) == fields.PLANAR:
        kept.append(Base.PlanarConfiguration)
    is_plain_grey = layout.colour == fields.BLACK_IS_ZERO and not any(layout.extras)
    # JPEG's YCbCr has become RGB.
    if layout.mode == BANDS and not is_plain_grey and layout.colour != fields.YCBCR:
        kept += [Base.PhotometricInterpretation, Base.ExtraSamples]
    if layout.has_fine_colour_map:
        kept += [Base.PhotometricInterpretation, Base.ColorMap]
    return {tag: page[tag] for tag in kept if numbers(page, tag)}


def _carry_tags(contents: Inventory, tree: Tree, of_layout: Tree, layout: Layout) -> None:
    for tag in tags.OWN_KEYS:
        if isinstance(value := tree.get(tag), Tag):
            _carry_block(contents, tag, value)
    kept, lost = tags.descriptive(tree)
    for name in lost:
        contents.lose(LossKind.METADATA, f"its tag {name}")
    across, down = (number(tree, tag, 1) for tag in exif.RESOLUTION[:2])
    # Writers that know no resolution give one of 1.
    is_unknown = (across, down) == (1, 1) or not across or not down
    dpi = None if is_unknown else exif.dpi_of(tree)
    contents.carry("dpi", dpi)
    is_changed = layout.is_rescaled or (
        layout.colour == fields.WHITE_IS_ZERO and layout.mode == "L"
    )
    untrue = (
        *(exif.RESOLUTION if dpi or is_unknown else ()),
        *(_SAMPLE_RANGE if is_changed else ()),
    )
    kept = {tag: value for tag, value in kept.items() if tag not in untrue}
    contents.carry("exif", exif.from_tags({**kept, **of_layout}))


def _carry_block(contents: Inventory, tag: int, value: Tag) -> None:
    content = bytes(value.data)
    if not exif.is_plain(value):
        kind = LossKind.COLOUR if tag == Base.InterColorProfile else LossKind.METADATA
        contents.lose(kind, f"its damaged tag {exif.name_of(tag)}")
    elif tag in _BLOCKS:
        contents.carry(_BLOCKS[tag], content)
    elif tag == Base.ImageResources:
        contents.carry_resources(content)
    else:
        contents.carry_iptc(content)


def _compare_tags(contents: Inventory, shared: dict[tuple[int, int], Tag], page: Tree) -> None:
    """Report the tags of a later page that are not those of the first, which stand for all."""
    for (group, tag), value in exif.each_tag(page):
        other = shared.get((group, tag))
        is_shared = other is not None and (other.at == value.at or other.data == value.data)
        if not is_shared and (group or tag not in exif.LAYOUT):
            kind = LossKind.COLOUR if tag == Base.InterColorProfile else LossKind.METADATA
            contents.lose(kind, f"the tag {exif.name_of(tag, group)} of its later pages")


def _lose_repeated_tags(contents: Inventory, file: Directories) -> None:
    for tag, value in file.repeated:
        # tifffile adds the array's shape as a second description.
        if not descriptions.is_only_a_shape(bytes(value.data)):
            contents.lose(LossKind.METADATA, f"a second, different tag {exif.name_of(tag)}")


def _plane_count(data: bytes, page: Directory, page_count: int) -> int:
    """Return how many images a lone page stands for, as in ImageJ's and MetaMorph's stacks."""
    depth = number(page, fields.IMAGE_DEPTH, 1)
    pixels = number(page, Base.ImageWidth, 0) * number(page, Base.ImageLength, 0)
    is_compressed = number(page, Base.Compression, fields.UNCOMPRESSED) != fields.UNCOMPRESSED
    # Such stacks are not compressed, so most files are too small to be worth a second look.
    is_small = 8 * len(data) < 2 * pixels * sum(numbers(page, Base.BitsPerSample))
    if depth > 1 or page_count > 1 or is_small or is_compressed:
        return depth
    # What tifffile cannot make a series of is no stack that it knows.
    with contextlib.suppress(Exception), segments.opened(data) as file:
        return max(each.size // each.keyframe.size for each in file.series)
    return 1
