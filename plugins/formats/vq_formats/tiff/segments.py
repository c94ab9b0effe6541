"""Decodes the strips or tiles of a page into its stored samples.

tifffile finds and decompresses them. Where it departs from the standard or from libtiff, which is
in JPEG's colours and in subsampled YCbCr, this module decodes a segment itself.
"""

import io
import math
from typing import Any

import numpy as np

from vqcore import Array, optional_imports

from ..base import quieten
from . import fields

_TRUNCATED = "it is truncated, or some of its strips or tiles are missing"
_SMALL_TILE_SAMPLES, _MOST_TILE_OVERHANG = 1 << 26, 4
_JPEG_STREAM = 513
_LUMA_WEIGHTS, _REFERENCE_LEVELS = 529, 532
_NO_CONVERSION = {3: "RGB", 4: "CMYK"}
"""With the same colour space as input and output, libjpeg does not convert the components."""


def opened(data: bytes, **options: Any) -> Any:
    """Open a TIFF with tifffile. It opens no other file, though OME's description may name some."""
    with optional_imports("reading TIFF"):
        import tifffile

    quieten("tifffile", "imagecodecs")
    return tifffile.TiffFile(io.BytesIO(data), is_ome=False, is_mmstack=False, **options)


def samples_of(page: Any, data: bytes, fill: float | None) -> Array:
    """Return a page's first plane as (height, width, bands). Absent segments get `fill`, or 0."""
    planes, _, height, width, interleaved = page.shaped
    if page.dtype is None:
        raise ValueError(f"its samples of {page.bitspersample} bits are of no known type")
    if math.prod(page.chunks) > max(_SMALL_TILE_SAMPLES, _MOST_TILE_OVERHANG * page.size):
        raise ValueError("its tiles are far larger than the image")
    if page.compression == fields.OLD_JPEG and _JPEG_STREAM in page.tags:
        return _old_jpeg(page, data)
    if page.compression == fields.UNCOMPRESSED:
        page.predictor = 1  # The tag means nothing without compression.
    samples = np.zeros((planes, height, width, interleaved), page.dtype)
    if fill and _holds(page.dtype, fill):
        samples[...] = fill
    places = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(places) < (count := math.prod(page.chunked)):
        raise ValueError(_TRUNCATED)
    locate = _locator(page)
    for index, (offset, size) in enumerate(places[:count]):
        plane, depth, top, left, shape = locate(index)
        if depth == 0 and offset and (size or page.compression == fields.UNCOMPRESSED):
            segment = _decoded(page, _stored(page, data, offset, size, shape), index, shape)
            area = samples[plane, top : top + shape[0], left : left + shape[1]]
            area[...] = segment[: area.shape[0], : area.shape[1]]
    return np.moveaxis(samples, 0, 2).reshape(height, width, -1)


def _holds(dtype: np.dtype[Any], value: float) -> bool:
    """Tell whether a type has this value. A float type may round it."""
    with np.errstate(all="ignore"):
        stored = np.float64(value).astype(dtype)
    return bool(np.isinf(stored) == math.isinf(value) if dtype.kind == "f" else stored == value)


def _locator(page: Any) -> Any:
    """Return a function that gives a segment's plane, depth, top, left and shape."""
    _, depth, height, width, bands = page.shaped
    rows, columns = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    grid = math.ceil(depth / page.tiledepth), math.ceil(height / rows), math.ceil(width / columns)

    def locate(index: int) -> tuple[int, int, int, int, tuple[int, int, int]]:
        plane, rest = divmod(index, math.prod(grid))
        layer, row, column = map(int, np.unravel_index(rest, grid))
        own_rows = rows if page.is_tiled else min(rows, height - row * rows)
        return plane, layer, row * rows, column * columns, (own_rows, columns, bands)

    return locate


def _stored(page: Any, data: bytes, offset: int, size: int, shape: tuple[int, int, int]) -> bytes:
    if page.compression == fields.UNCOMPRESSED and not page.is_tiled and not _is_ycbcr(page):
        # Many old writers state a wrong byte count here. The size follows from the shape anyway.
        depths = np.resize(page.bitspersample, shape[2])
        size = shape[0] * math.ceil(shape[1] * int(depths.sum()) / 8)
    if offset + size > len(data):
        raise ValueError(_TRUNCATED)
    return data[offset : offset + size]


def _is_ycbcr(page: Any) -> bool:
    return page.photometric == fields.YCBCR and page.samplesperpixel == 3


def _decoded(page: Any, stored: bytes, index: int, shape: tuple[int, int, int]) -> Array:
    if page.compression == fields.JPEG:
        return _jpeg(page, stored, shape)
    if _is_ycbcr(page) and page.planarconfig == fields.INTERLEAVED and not is_jpeg(page):
        return _subsampled(page, stored, shape)
    if page.compression == fields.LERC and page.dtype.kind == "f":
        return _lerc_floats(stored, shape)
    return page.decode(stored, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0][0]


def _lerc_floats(stored: bytes, shape: tuple[int, int, int]) -> Array:
    """libtiff stores NaN as LERC's mask of valid pixels, which tifffile ignores."""
    with optional_imports("reading TIFF"):
        import imagecodecs

    samples, is_valid = imagecodecs.lerc_decode(stored, masks=True)
    if is_valid is not None:
        samples[~is_valid] = np.nan
    # If their NaNs differ, the bands are stored one after the other, each with a mask.
    is_by_band = is_valid is not None and is_valid.ndim == 3
    return (np.moveaxis(samples, 0, 2) if is_by_band else samples).reshape(-1, *shape[1:])


def is_jpeg(page: Any) -> bool:
    """Tell whether a page's YCbCr is JPEG's own, and so has been turned into RGB."""
    return (
        page.compression in (fields.OLD_JPEG, fields.JPEG)
        and page.planarconfig == fields.INTERLEAVED
    )


def _jpeg(page: Any, stored: bytes, shape: tuple[int, int, int]) -> Array:
    """Only the photometric interpretation says that a stream is YCbCr: see TIFF's note 2."""
    with optional_imports("reading TIFF"):
        import imagecodecs

    wanted = _NO_CONVERSION.get(shape[2])
    is_ycbcr = page.photometric == fields.YCBCR and shape[2] == 3
    return np.atleast_3d(
        imagecodecs.jpeg_decode(
            stored,
            bitspersample=page.bitspersample,
            tables=page.jpegtables,
            header=page.jpegheader,
            colorspace="YCBCR" if is_ycbcr else wanted,
            outcolorspace=wanted,
            shape=shape[:2],
        )
    )


def _old_jpeg(page: Any, data: bytes) -> Array:
    """Decode a page of TIFF 6.0's JPEG, whose strips are the scan of one stream, or all of it."""
    with optional_imports("reading TIFF"):
        import imagecodecs

    start = int(np.ravel(page.tags[_JPEG_STREAM].value)[0])
    head = data[start : start + int(np.ravel(page.tags.valueof(_JPEG_STREAM + 1, len(data)))[0])]
    places = zip(page.dataoffsets, page.databytecounts, strict=False)
    strips = [data[at : at + size] for at, size in places if not start <= at < start + len(head)]
    # The strips of a scan are its restart intervals, without the markers between them.
    scan = b"".join(
        (bytes([0xFF, 0xD0 + (index - 1) % 8]) if index else b"") + strip
        for index, strip in enumerate(strips)
    )
    samples = np.atleast_3d(imagecodecs.jpeg_decode(head + scan + b"\xff\xd9"))
    return samples[: page.imagelength, : page.imagewidth]


def _subsampled(page: Any, stored: bytes, shape: tuple[int, int, int]) -> Array:
    """Decode YCbCr, which comes in blocks: the luma of a few pixels, and then their Cb and Cr."""
    import tifffile

    across, down = page.subsampling or (2, 2)
    rows, columns = math.ceil(shape[0] / down), math.ceil(shape[1] / across)
    size = rows * columns * (across * down + 2)
    if page.compression != fields.UNCOMPRESSED:
        stored = tifffile.TIFF.DECOMPRESSORS[page.compression](stored)
    blocks = np.frombuffer(stored, np.uint8, size).reshape(rows, columns, -1)
    if page.predictor != 1:
        blocks = blocks.reshape(rows, -1, 3).cumsum(axis=1, dtype=np.uint8).reshape(blocks.shape)
    luma = blocks[..., :-2].reshape(rows, columns, down, across).swapaxes(1, 2)
    chroma = blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)
    return np.dstack([luma.reshape(rows * down, columns * across), chroma])


def ycbcr_as_rgb(page: Any, samples: Array) -> Array:
    """Convert 8-bit YCbCr by the page's own weights and reference levels."""
    red, green, blue = _fractions(page, _LUMA_WEIGHTS) or (0.299, 0.587, 0.114)
    levels = np.reshape(_fractions(page, _REFERENCE_LEVELS) or (0, 255, 128, 255, 128, 255), (3, 2))
    if not green or (levels[:, 0] == levels[:, 1]).any():
        raise ValueError("its YCbCr weights or reference levels are damaged")
    scales = np.array([255, 127, 127]) / (levels[:, 1] - levels[:, 0])
    y, cb, cr = (
        (samples[..., i] - np.float32(levels[i, 0])) * np.float32(scales[i]) for i in range(3)
    )
    r, b = y + cr * (2 - 2 * red), y + cb * (2 - 2 * blue)
    return np.dstack([r, (y - red * r - blue * b) / green, b]).round().clip(0, 255).astype(np.uint8)


def _fractions(page: Any, tag: int) -> list[float]:
    parts = page.tags.valueof(tag, ())
    return [top / bottom for top, bottom in zip(parts[::2], parts[1::2], strict=True)]
