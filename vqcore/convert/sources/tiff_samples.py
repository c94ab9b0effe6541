"""Reads a TIFF's plain bands, signed samples and 16-bit colour with tifffile."""

import io
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from PIL.ExifTags import Base

from ...arrays import Array
from ...format.ifd import Directory, Tag, number, numbers
from ...format.modes import BANDS
from ..reading import quieten
from . import tiff_fields as fields
from .samples import Samples

_DEEP_MODES = {
    (fields.BLACK_IS_ZERO, 2): "LA;16",
    (fields.RGB, 3): "RGB;16",
    (fields.RGB, 4): "RGBA;16",
    (fields.CMYK, 4): "CMYK;16",
}


class Layout(NamedTuple):
    """What a page's tags say of its samples. The frames of one picture have the same."""

    height: int
    width: int
    bands: int
    bits: frozenset[int]
    formats: frozenset[int]
    colour: int
    extras: tuple[int, ...]
    depth: int

    @classmethod
    def of(cls, page: Directory) -> "Layout":
        """Read the tags of a page."""
        return cls(
            number(page, Base.ImageLength, 0),
            number(page, Base.ImageWidth, 0),
            number(page, Base.SamplesPerPixel, 1),
            frozenset(numbers(page, Base.BitsPerSample) or [1]),
            frozenset(numbers(page, Base.SampleFormat) or [fields.UNSIGNED]),
            number(page, Base.PhotometricInterpretation, fields.WHITE_IS_ZERO),
            numbers(page, Base.ExtraSamples),
            number(page, fields.IMAGE_DEPTH, 1),
        )

    @property
    def dtype(self) -> str | None:
        """The type that holds its samples, if a `.vqi` file has one."""
        if len(self.bits) > 1 or len(self.formats) > 1:
            return None
        (bits,), (kind,) = self.bits, self.formats
        if kind == fields.UNSIGNED and 8 <= bits <= 16:
            return "uint8" if bits == 8 else "uint16"
        return f"int{bits}" if kind == fields.SIGNED and bits in (8, 16) else None


def mode_beyond_pillow(page: Directory) -> str | None:
    """Return the mode of a page that tifffile reads whole and Pillow does not."""
    layout = Layout.of(page)
    if layout.dtype is None or layout.colour not in fields.PLAIN_COLOURS or layout.depth != 1:
        return None
    shown = fields.COLOUR_BANDS.get(layout.colour, 1)
    if fields.has_alpha(layout.colour, layout.extras):
        shown += 1
    if layout.dtype.startswith("int") or layout.bands > shown:
        return BANDS
    if layout.bands == 1:
        return None
    is_usual = fields.PREMULTIPLIED_ALPHA not in layout.extras and layout.bits <= {8, 16}
    deep = _DEEP_MODES.get((layout.colour, layout.bands)) if is_usual else None
    if layout.dtype == "uint16":
        return deep or BANDS
    # Pillow misreads grey and alpha that are in separate planes.
    return "LA" if deep == "LA;16" and _is_planar(page) else None


def meaning_of(page: Directory, mode: str) -> Mapping[int, Tag]:
    """Return the tags of its layout that a TIFF of the same samples needs, to read alike."""
    layout, kept = Layout.of(page), []
    if _is_planar(page) and layout.bands > 1 and mode != "LA":
        kept.append(Base.PlanarConfiguration)
    if mode == BANDS and (layout.colour != fields.BLACK_IS_ZERO or any(layout.extras)):
        kept += [Base.PhotometricInterpretation, Base.ExtraSamples]
    return {tag: page[tag] for tag in kept if numbers(page, tag)}


def samples_of(data: bytes, layout: Layout, mode: str, indices: list[int]) -> Samples:
    """Return the pages with these indices, all of this layout."""
    shape = (layout.height, layout.width, layout.bands)[: 2 if layout.bands == 1 else 3]

    def read() -> Iterator[Array]:
        with opened(data) as file:
            for index in indices:
                yield _decoded(file.pages[index], shape, len(data))

    assert layout.dtype is not None
    return Samples(shape, layout.dtype, mode, read, [0] * len(indices))


def opened(data: bytes) -> Any:
    """Open a TIFF with tifffile, as a plain chain of pages."""
    import tifffile

    quieten("tifffile")
    quieten("imagecodecs")
    # OME's description may name other files, which must not be opened.
    options: dict[str, Any] = {"is_ome": False, "is_mmstack": False}
    return tifffile.TiffFile(io.BytesIO(data), **options)


def _decoded(page: Any, shape: tuple[int, ...], file_size: int) -> Array:
    page = page.aspage()
    planes, depth, height, width, interleaved = page.shaped
    if (depth, height, width, planes * interleaved) != (1, *shape, 1)[:4]:
        raise ValueError("its tags contradict one another")
    # tifffile would fill what is missing with zeros.
    places = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(places) < math.prod(page.chunked) or max(map(sum, places)) > file_size:
        raise ValueError("it is truncated, or some of its strips or tiles are missing")
    pixels = page.asarray(maxworkers=1).reshape(planes, height, width, interleaved)
    return np.moveaxis(pixels, 0, 2).reshape(shape)


def _is_planar(page: Directory) -> bool:
    return number(page, Base.PlanarConfiguration) == fields.PLANAR
