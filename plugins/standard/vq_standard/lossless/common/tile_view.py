"""A tile within the bytes of an image, so that one compiled kernel serves 8 and 16 bits."""

from typing import NamedTuple

from vqcore import Array
from vqcore.toolkit import Rect, kernel
from vqcore.toolkit.simd import wide

from .memory import copy_run


class TileShape(NamedTuple):
    """The size of a tile, and the bits of its samples as they are coded."""

    height: int
    width: int
    bands: int
    depth: int

    @classmethod
    def of(cls, tile: Array) -> "TileShape":
        """Describe an array (height, width, bands) of uint8 or uint16."""
        height, width, bands = tile.shape
        return cls(height, width, bands, 8 * tile.itemsize)


class TileView(NamedTuple):
    """Some successive bands of a rectangle of an image."""

    data: Array
    """The image, as C-contiguous uint8 (height, width, bytes in a pixel), little-endian."""
    start: int
    """The flat offset of the first sample."""
    sample_bytes: int
    """This exceeds the depth where indices of 8 bits stand in for samples of 16."""
    shape: TileShape


@kernel(inline=True)
def view_of(data: Array, area: Rect, sample_bytes: int) -> TileView:
    """Return all the bands of a rectangle."""
    shape = TileShape(area.height, area.width, data.shape[2] // sample_bytes, 8 * sample_bytes)
    start = (area.top * data.shape[1] + area.left) * data.shape[2]
    return TileView(data, start, sample_bytes, shape)


@kernel(inline=True)
def band_of(tile: TileView, band: int) -> TileView:
    """Return one band of a tile."""
    shape = TileShape(tile.shape.height, tile.shape.width, 1, tile.shape.depth)
    return TileView(tile.data, offset_of(tile, 0, 0, band), tile.sample_bytes, shape)


@kernel(inline=True)
def with_depth(tile: TileView, depth: int) -> TileView:
    """Return the same tile, to be coded with this many bits."""
    shape = TileShape(tile.shape.height, tile.shape.width, tile.shape.bands, depth)
    return TileView(tile.data, tile.start, tile.sample_bytes, shape)


@kernel(inline=True)
def band_in_turn(bands: int, turn: int) -> int:
    """Return the band to code in a turn. Green goes first, since it best predicts red and blue."""
    return 1 - turn if turn < 2 and 3 <= bands <= 4 else turn


@kernel(inline=True)
def offset_of(tile: TileView, y: int, x: int, band: int) -> int:
    """Return the flat offset of a sample."""
    pixel: int = (y * tile.data.shape[1] + x) * tile.data.shape[2]
    return tile.start + pixel + band * tile.sample_bytes


@kernel(inline=True)
def read_sample(data: Array, at: int, size: int) -> int:
    """Return the sample of one or two bytes at a flat offset."""
    flat = data.flat
    return wide(flat[at]) | wide(flat[at + 1]) << 8 if size == 2 else wide(flat[at])


@kernel(inline=True)
def write_sample(tile: TileView, at: int, value: int) -> None:
    """Set the sample at a flat offset."""
    flat = tile.data.flat
    flat[at] = value & 255
    if tile.sample_bytes == 2:
        flat[at + 1] = value >> 8


@kernel(inner=True)
def fill_band(tile: TileView, band: int, value: int) -> None:
    """Set all the samples of a band."""
    for y in range(tile.shape.height):
        for x in range(tile.shape.width):
            write_sample(tile, offset_of(tile, y, x, band), value)


@kernel(inner=True)
def copy_rows(source: Array, start: int, pitch: int, tile: TileView) -> None:
    """Fill a tile from rows of samples of its depth, which are `pitch` bytes apart in `source`."""
    height, width, bands, depth = tile.shape
    size = depth >> 3
    for y in range(height):
        at = start + y * pitch
        if bands * size == tile.data.shape[2]:
            copy_run(source, at, tile.data, offset_of(tile, y, 0, 0), width * bands * size)
            continue
        for x in range(width):
            for band in range(bands):
                sample = read_sample(source, at + (x * bands + band) * size, size)
                write_sample(tile, offset_of(tile, y, x, band), sample)


@kernel(inner=True)
def repeat_pixel(source: Array, tile: TileView) -> None:
    """Fill a tile with the pixel in `source`, whose samples have the tile's depth."""
    height, width, bands, depth = tile.shape
    size, pixel_bytes = depth >> 3, tile.data.shape[2]
    # Whole rows can be copied only if the tile has all the bands of the image.
    rows = 1 if bands * tile.sample_bytes == pixel_bytes else height
    top = TileView(tile.data, tile.start, tile.sample_bytes, TileShape(rows, width, bands, depth))
    for band in range(bands):
        fill_band(top, band, read_sample(source, band * size, size))
    for y in range(rows, height):
        copy_run(tile.data, tile.start, tile.data, offset_of(tile, y, 0, 0), width * pixel_bytes)
