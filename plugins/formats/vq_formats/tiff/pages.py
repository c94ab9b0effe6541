"""Tells the pages of a TIFF that are frames from its previews, masks and other side pages."""

from typing import Any

from PIL.ExifTags import Base

from vqcore import LossKind
from vqcore.metadata.ifd import Directories, Directory, number, numbers

from ..inventory import Inventory
from .tags import LAYERS

_REDUCED, _MASK, _OLD_REDUCED = 1, 4, 2
_MOST_SUB_PAGES = 1 << 16


def choose_pages(contents: Inventory, file: Directories) -> dict[int, Directory]:
    """Return the pages that are frames, by their indices, and report the others."""
    pages = _all_pages(contents, file)
    chosen = {index: page for index, page in enumerate(pages) if not _is_side_page(page)}
    # Some scanners mark every page as a small copy.
    chosen = chosen or {i: page for i, page in enumerate(pages) if _size(page) == _size(pages[0])}
    main = next(iter(chosen.values()))
    for index, page in enumerate(pages):
        if index not in chosen:
            _lose_page(contents, page, main)
        elif LAYERS in page:
            contents.lose(LossKind.PICTURES, "its Photoshop layers")
        for at in numbers(page, Base.SubIFDs)[:_MOST_SUB_PAGES]:
            _lose_page(contents, _child(file, at), page)
    return chosen


def _all_pages(contents: Inventory, file: Directories) -> list[Directory]:
    pages = []
    try:
        for page in file.pages():
            pages.append(page)
    except ValueError:
        if pages:
            contents.lose(
                LossKind.PAGES, f"the pages after its first {len(pages)}, which are damaged"
            )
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


def _lose_page(contents: Inventory, page: Directory, main: Directory) -> None:
    (width, height), (main_width, main_height) = _size(page), _size(main)
    # A slide's label is marked as a preview too, but has a shape of its own.
    skew = abs(width * main_height - height * main_width)
    is_copy = width < main_width and skew <= max(main_width + main_height, width * main_height / 4)
    if int(number(page, Base.NewSubfileType, 0)) & _MASK:
        contents.lose(LossKind.BANDS, "its transparency mask")
    elif not _is_side_page(page):
        contents.lose(
            LossKind.PAGES, f"a picture of {width}x{height} in a SubIFD, as raw files have"
        )
    elif is_copy:
        contents.lose(LossKind.PREVIEW, "its preview pages, which are smaller copies")
    else:
        contents.lose(LossKind.PICTURES, f"its side page of {width}x{height}")
