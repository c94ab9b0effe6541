"""Lists the pages, bands and tags of a TIFF. Descriptive and GeoTIFF tags are kept as EXIF."""

import contextlib
from typing import Any

from PIL import ExifTags, TiffTags
from PIL.ExifTags import Base

from ...format import exif
from ...format.ifd import LONG, Directories, Directory, Tag, Tree, number, numbers
from ...format.limits import MAX_FRAMES
from ..losses import Kind
from . import tiff_fields as fields
from . import tiff_samples
from .inventory import Inventory

_BLOCKS: dict[int, str] = {Base.InterColorProfile: "icc_profile", Base.XMLPacket: "xmp"}
OWN_KEYS = (*_BLOCKS, Base.ImageResources, Base.IPTCNAA)
"""The tags that have a key of `info` to themselves."""
_REDUCED, _MASK, _OLD_REDUCED = 1, 4, 2
_LAYERS = 37724
# These tags hold offsets, of data that would be left behind.
_POINTERS = (400, 34412, 50740)


def take_inventory(data: bytes) -> Inventory:
    """List what a TIFF holds."""
    found, file = Inventory(data, is_turned=True), Directories(data)
    pages = _pages(found, file)
    found.frames = [index for index, page in enumerate(pages) if not _is_side_page(page)]
    if not found.frames:
        # Some scanners mark every page as a small copy.
        found.frames = [index for index, page in enumerate(pages) if _size(page) == _size(pages[0])]
    main, chosen = pages[found.frames[0]], set(found.frames)
    bands, bits = number(main, Base.SamplesPerPixel, 1), number(main, Base.BitsPerSample, 1)
    kind = fields.type_name(number(main, Base.SampleFormat, fields.UNSIGNED), bits)
    found.summary = f"a TIFF of {bands}x{bits} bits a pixel, as {kind}, in a layout"
    tags, mode = file.tree(main), tiff_samples.mode_beyond_pillow(main)
    found.is_measurement = exif.describes_measurement(tags)
    _carry_tags(found, tags, tiff_samples.meaning_of(main, mode) if mode else {})
    if mode:
        _take_samples(found, [(index, pages[index]) for index in found.frames], mode)
    shared = dict(exif.each_tag(tags))
    for index, page in enumerate(pages):
        if index in chosen:
            if not mode:
                _refuse_if_misread(page, file.order)
                _check_samples(found, page)
            if _LAYERS in page:
                found.lose(Kind.PICTURES, "its Photoshop layers")
            _compare_tags(found, shared, file.tree(page))
        else:
            _lose_page(found, page, main)
        for at in numbers(page, Base.SubIFDs)[:MAX_FRAMES]:
            _lose_page(found, _child(file, at), page)
    if len(pages) == 1 and (planes := _plane_count(data, main)) > 1:
        found.lose(Kind.PAGES, f"{planes - 1} of its {planes} frames, which share one page")
    return found


def _take_samples(found: Inventory, pages: list[tuple[int, Directory]], mode: str) -> None:
    """Have tifffile read the pages that are like the first. It turns none."""
    layout = tiff_samples.Layout.of(pages[0][1])
    alike = [index for index, page in pages if tiff_samples.Layout.of(page) == layout]
    found.samples, found.is_turned = tiff_samples.samples_of(found.data, layout, mode, alike), False
    if len(alike) < len(pages):
        missing = f"{len(pages) - len(alike)} of its {len(pages)} frames"
        found.lose(Kind.PAGES, f"{missing}, which are not like the first")


def _pages(found: Inventory, file: Directories) -> list[Directory]:
    pages = []
    try:
        for page in file.pages():
            pages.append(page)
    except ValueError:
        if pages:
            found.lose(Kind.PAGES, f"the pages after its first {len(pages)}, which are damaged")
    if not pages:
        raise ValueError("its first directory of tags is missing or damaged")
    return pages


def _child(file: Directories, at: Any) -> Directory:
    try:
        return file.directory(int(at))
    except (ValueError, OverflowError):
        return {}


def _is_side_page(page: Directory) -> bool:
    """Return whether a page is marked as a small copy or a mask of another."""
    flags = int(number(page, Base.NewSubfileType, 0))
    return bool(flags & (_REDUCED | _MASK)) or number(page, Base.SubfileType) == _OLD_REDUCED


def _size(page: Directory) -> tuple[int, int]:
    return number(page, Base.ImageWidth, 0), number(page, Base.ImageLength, 0)


def _lose_page(found: Inventory, page: Directory, main: Directory) -> None:
    (width, height), (main_width, main_height) = _size(page), _size(main)
    # A slide's label is marked as a preview too, but has a shape of its own.
    skew = abs(width * main_height - height * main_width)
    is_copy = width < main_width and skew <= max(main_width + main_height, width * main_height / 4)
    if int(number(page, Base.NewSubfileType, 0)) & _MASK:
        found.lose(Kind.BANDS, "its transparency mask")
    elif not _is_side_page(page):
        found.lose(Kind.PAGES, f"a picture of {width}x{height} in a SubIFD, as raw files have")
    elif is_copy:
        found.lose(Kind.PREVIEW, "its preview pages, which are smaller copies")
    else:
        found.lose(Kind.PICTURES, f"its side page of {width}x{height}")


def _check_samples(found: Inventory, page: Directory) -> None:
    """Report what Pillow drops or changes as it reads a page."""
    bits = max(numbers(page, Base.BitsPerSample), default=1)
    bands, extras = number(page, Base.SamplesPerPixel, 1), numbers(page, Base.ExtraSamples)
    colour = number(page, Base.PhotometricInterpretation, fields.WHITE_IS_ZERO)
    read = fields.COLOUR_BANDS.get(colour, 1)
    if fields.has_alpha(colour, extras):
        read += 1
    if bands > read:
        found.lose(Kind.BANDS, f"{bands - read} of its {bands} bands")
    if bands > 1 and colour in fields.COLOUR_BANDS:
        found.lose_depth(bits)
    if extras[:1] == (fields.PREMULTIPLIED_ALPHA,):
        found.is_premultiplied = True
    if bits <= 8 and fields.SIGNED in numbers(page, Base.SampleFormat):
        found.lose(Kind.VALUES, "the sign of its samples, which Pillow reads as unsigned")
    if bits > 8 and colour == fields.WHITE_IS_ZERO:
        found.lose(Kind.VALUES, "the meaning of its samples: 0 is white, and will show as black")
    colours = numbers(page, Base.ColorMap) if colour == fields.INDEXED else ()
    if any(value % 256 and value % 257 for value in colours):
        found.lose(Kind.DEPTH, "the low bits of its 16-bit palette")


def _refuse_if_misread(page: Directory, order: str) -> None:
    """Pillow gives wrong samples for these layouts, and raises nothing."""
    bits, bands = number(page, Base.BitsPerSample, 1), number(page, Base.SamplesPerPixel, 1)
    if number(page, Base.PlanarConfiguration) == fields.PLANAR and bands > 1:
        if bits != 8 and not _is_compressed(page):
            raise ValueError(f"Pillow misreads {bits}-bit bands that are in uncompressed planes")
        if bands == 2 and number(page, Base.ExtraSamples):
            raise ValueError("Pillow misreads one band and alpha that are in separate planes")
    is_wide = bits > 16 or (bits == 16 and number(page, Base.SampleFormat) == fields.SIGNED)
    if is_wide and order == ">" and _is_compressed(page):
        raise ValueError("Pillow misreads signed or 32-bit samples, big-endian and compressed")


def descriptive(tree: Tree, group: int = 0) -> tuple[dict[int, Tag | Tree], list[str]]:
    """Part a page's tags into those that EXIF can carry, and the names of those that are lost."""
    kept: dict[int, Tag | Tree] = {}
    lost = []
    for tag, value in tree.items():
        if not group and tag in (*exif.LAYOUT, *OWN_KEYS, _LAYERS):
            continue
        if not isinstance(value, Tag):
            kept[tag], inner = descriptive(value, tag)
            lost += inner
        elif exif.is_plain(value) and (group or not _may_point(tag, value)):
            kept[tag] = value
        else:
            lost.append(exif.name_of(tag, group))
    return kept, lost


def _may_point(tag: int, value: Tag) -> bool:
    is_known = tag in ExifTags.TAGS or tag in TiffTags.TAGS
    return tag in _POINTERS or (value.kind == LONG and not is_known)


def _carry_tags(found: Inventory, tree: Tree, of_layout: Tree) -> None:
    for tag in OWN_KEYS:
        if isinstance(value := tree.get(tag), Tag):
            _carry_block(found, tag, value)
    kept, lost = descriptive(tree)
    for name in lost:
        found.lose(Kind.METADATA, f"its tag {name}")
    across, down = (number(tree, tag, 1) for tag in exif.RESOLUTION[:2])
    # Writers that know no resolution give one of 1.
    is_unknown = (across, down) == (1, 1) or not across or not down
    dpi = None if is_unknown else exif.dpi_of(tree)
    found.carry("dpi", dpi)
    if dpi or is_unknown:
        kept = {tag: value for tag, value in kept.items() if tag not in exif.RESOLUTION}
    found.carry("exif", exif.from_tags({**kept, **of_layout}))


def _carry_block(found: Inventory, tag: int, value: Tag) -> None:
    content = bytes(value.data)
    if not exif.is_plain(value):
        kind = Kind.COLOUR if tag == Base.InterColorProfile else Kind.METADATA
        found.lose(kind, f"its damaged tag {exif.name_of(tag)}")
    elif tag in _BLOCKS:
        found.carry(_BLOCKS[tag], content)
    elif tag == Base.ImageResources:
        found.carry_resources(content)
    else:
        found.carry_iptc(content)


def _compare_tags(found: Inventory, shared: dict[tuple[int, int], Tag], page: Tree) -> None:
    """Report the tags of a later page that are not those of the first, which stand for all."""
    for (group, tag), value in exif.each_tag(page):
        other = shared.get((group, tag))
        is_shared = other is not None and (other.at == value.at or other.data == value.data)
        if not is_shared and (group or tag not in (*exif.LAYOUT, Base.Orientation)):
            kind = Kind.COLOUR if tag == Base.InterColorProfile else Kind.METADATA
            found.lose(kind, f"the tag {exif.name_of(tag, group)} of its later pages")


def _plane_count(data: bytes, page: Directory) -> int:
    """Return how many pictures a lone page stands for, as in ImageJ's and MetaMorph's stacks."""
    depth = number(page, fields.IMAGE_DEPTH, 1)
    width, height = _size(page)
    bits = sum(numbers(page, Base.BitsPerSample))
    # Such stacks are not compressed, so most files are too small to be worth a second look.
    if depth > 1 or 8 * len(data) < 2 * width * height * bits or _is_compressed(page):
        return depth
    # What tifffile cannot make sense of is no stack that it knows, and Pillow may yet read it.
    with contextlib.suppress(Exception), tiff_samples.opened(data) as file:
        return max(each.size // each.keyframe.size for each in file.series)
    return 1


def _is_compressed(page: Directory) -> bool:
    return number(page, Base.Compression, 1) != 1
