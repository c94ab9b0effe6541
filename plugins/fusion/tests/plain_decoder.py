"""A slow decoder for `fusion`, written from its pages in docs/bitstreams alone, for valid files.

It shows that the pages are complete. So change it to follow them, never to follow the product.
This module holds what the versions share: the payload, the post-filter and the bands.
"""

import io
import itertools
from collections import namedtuple

import numpy as np

from . import plain_blocks, plain_blocks_2
from .plain_blocks import direction, log16
from .plain_formats import RangeDecoder, clip, number, parts, read_vqi, read_vqm, spans
from .plain_motion import Field
from .plain_texture import add_texture

# By whether a cell touches the start of its block, and then the end.
PLACES = ((3, 3, 3, 3), (3, 4, 5, 6)), ((0, 1, 2, 3), (0, 1, 5, 6))
TILES = {1: plain_blocks.Tile, 2: plain_blocks_2.Tile}

Header = namedtuple(
    "Header",
    "base tune adaptive_step emphasis_strength screen cosine sine unfiltered textured predicted "
    "overlapped skipped",
    defaults=[()],  # `skipped` holds the corners of a tile's regions that have no symbols.
)


def moved(p, y, x, down, across):
    """For each offset, the 4×4 pixels at that offset from the cell at (y, x), edges replicated."""
    rows = np.add.outer(np.arange(y, y + 4), down).clip(0, p.shape[0] - 1)
    columns = np.add.outer(np.arange(x, x + 4), across).clip(0, p.shape[1] - 1)
    return p[rows[:, None], columns]


def filter_class_of(p, y, x, cell):
    right, left, below, above = moved(p, y, x, (0, 0, 1, -1), (1, -1, 0, 0)).transpose(2, 0, 1)
    dx, dy = right - left, below - above
    xx, yy = (dx**2).reshape(8, 2).sum(axis=1), (dy**2).reshape(8, 2).sum(axis=1)
    energy = ((xx + yy) >> 1).sum()
    strength = clip(((log16(energy + 1) - 2 * log16(cell.step) + 136) * 9) >> 8, 0, 5)
    angle = direction(((xx - yy) >> 1).sum(), (dx * dy).sum(), energy)
    plain = strength <= 1 or angle is None
    orientation = strength if plain else 8 * strength - 10 + ((angle + 2) >> 2) % 8
    return 2 * orientation + (cell.activity > 2)


def filter_cell(p, y, x, cell, role, filters, taps, version):
    own, axes = p[y : y + 4, x : x + 4], ((y, cell.h), (x, cell.w))
    rows, columns = (PLACES[at % side == 0][(at + 4) % side == 0] for at, side in axes)
    if cell.skip_filter or (rows == columns == (3, 3, 3, 3) and (role == 1 or cell.activity == 0)):
        return own
    if version == 2 and (role, cell.h, cell.w, cell.activity) == (1, 32, 32, 0):
        return own
    w = filters[role, filter_class_of(p, y, x, cell)]
    n = next(n for n in itertools.count(0, 4) if not w[:, :, n:].any())
    if version == 2:
        n = 4 * sum(bool(w[:, :, k : k + 4].any()) for k in range(0, len(taps), 4))
    limit = np.clip((cell.step * taps[:, 2]) >> 5, 1, 8191)
    shift = 14 - int(limit.max()).bit_length()
    around = moved(p, y, x, taps[:, 0], taps[:, 1])
    d = np.clip(around - own[:, :, None], -limit, limit)
    terms = (d * 2**shift * w[np.ix_(rows, columns)]) >> 10
    return own + (plain_blocks.wrap16(((n + 2**shift) >> 1) + terms.sum(axis=2)) >> shift)


def post_filter(planes, cells, header, model):
    if header.unfiltered:
        return planes
    filtered = np.zeros_like(planes)
    for (plane, y, x), cell in cells.items():
        filter = model["filters"][header.tune], model["taps"], version_of(model)
        pixels = filter_cell(planes[plane], y, x, cell, min(plane, 1), *filter)
        filtered[plane, y : y + 4, x : x + 4] = pixels
    return filtered


def sums_of_bands(planes, header, model):
    matrix = np.array([[4096]])
    if len(planes) == 3:
        rotation = (64, 0, 0), (0, header.cosine, -header.sine), (0, header.sine, header.cosine)
        matrix = (model["colours"][header.tune] @ rotation + 32) >> 6
    return np.einsum("bk,kyx->yxb", matrix, planes)


def read_header(source, planes):
    base, flags = number(source), number(source)
    cosine, sine = np.frombuffer(source.read(2), np.int8).tolist() if planes == 3 else (64, 0)
    fields = flags & 1, flags >> 1 & 1, flags >> 2 & 31, flags >> 7 & 1
    return Header(base, *fields, cosine, sine, *(flags >> bit & 1 for bit in range(8, 12)))


def version_of(model):
    return 2 if "points" in model else 1


def decode_payload(payload, shape, model, tile_type=None, previous=None):
    tile_type = tile_type or TILES[version_of(model)]
    height, width, count = shape
    source = io.BytesIO(payload)
    header = read_header(source, count)
    planes, cells = np.zeros((count, -(-height // 4) * 4, -(-width // 4) * 4), np.int64), {}
    squares = {}
    tiles = list(itertools.product(spans(height, 768, 32), spans(width, 768, 32)))
    streams, regions = list(parts(source, len(tiles) + header.predicted)), {}
    if header.predicted:
        field = Field(RangeDecoder(streams.pop(0)), height, width)
        field.coder.finish()
        regions = field.regions
    for ((top, bottom), (left, right)), part in zip(tiles, streams, strict=True):
        skipped = {(32 * y - top, 32 * x - left) for (y, x), kind in regions.items() if kind < 2}
        size = bottom - top, right - left, count
        tile = tile_type(RangeDecoder(part), size, header._replace(skipped=skipped), model)
        tile.coder.finish()
        planes[:, top : top + tile.height, left : left + tile.width] = tile.pixels
        for (plane, row, column), cell in tile.cells.items():
            cells[plane, top + 4 * row, left + 4 * column] = cell
        squares |= {(top + y, left + x): each for (y, x), each in tile.texture.items()}
    planes = post_filter(planes, cells, header, model)
    if header.textured:
        add_texture(planes[0], squares, header.base, log16)
    sums = sums_of_bands(planes, header, model)[:height, :width]
    pixels = np.clip((sums + 257 * 2**15) >> 16, 0, 255).astype(np.uint8)
    if header.predicted:
        pixels = field.add_residual(np.atleast_3d(previous), header.overlapped, sums)
    return pixels if count == 3 else pixels[:, :, 0]


def decode(vqi, vqm, *bases):
    """The pixels, from the bytes of a `.vqi` file, of its model, and of each base in turn."""
    shape, codec, wanted_id, payload = read_vqi(vqi)
    model_id, model = read_vqm(vqm, *bases)
    assert (codec[0], min(codec[1], 2), wanted_id) == ("fusion", version_of(model), model_id)
    return decode_payload(payload, shape, model)
