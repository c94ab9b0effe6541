"""The steps of decoding a payload, as kernels that allocate nothing.

`image` shares these steps among threads, and `portable` runs them in turn.
"""

from vqcore import Array
from vqcore.toolkit import Record, Rect, kernel
from vqcore.toolkit import rangecoder as rc
from vqcore.toolkit.parsing import find_part, tile_at, tiles_along

from .. import layout as L
from ..header import PayloadHeader
from . import compensation, motion, output, reduction
from .entry import NO_TILE, Frame
from .motion import MotionField
from .payload import BAD_END, BAD_LENGTHS, NO_PREVIOUS, VALID, read_header, to_rgb
from .planes import DecodedPlanes, copy_planes
from .reader import STOPPED_EARLY, read_tile
from .tile import TileSetup


@kernel(inner=True)
def _find_part(frame: Frame, header: PayloadHeader, at: int, index: int) -> tuple[int, int]:
    """Find one of the parts that follow the header: any motion field, and then the tiles."""
    down = tiles_along(frame.height, L.TILE, L.REGION)
    count = down * tiles_along(frame.width, L.TILE, L.REGION) + header.predicted
    return find_part(frame.payload, at, count, index)


@kernel
def predict(frame: Frame, field: MotionField, state: Array, previous: Array) -> int:
    """Read any motion field, and put the prediction in `frame.pixels`. Return an error's code."""
    error, header, at = read_header(frame.payload, frame.planes, frame.version)
    if error or not header.predicted:
        return error
    start, end = _find_part(frame, header, at, 0)
    if start < 0:
        return BAD_LENGTHS
    if not motion.read_field(field, frame.payload[start:end]):
        return BAD_END
    compensation.compensate(state, previous, field, header.overlapped, frame.pixels)
    return VALID


@kernel(inner=True)
def _mark_skipped_regions(tile: Record, regions: Array, bounds: Rect) -> None:
    for y in range(0, bounds.height, L.REGION):
        for x in range(0, bounds.width, L.REGION):
            kind = regions[(bounds.top + y) // L.REGION, (bounds.left + x) // L.REGION]
            tile.skipped[y // L.REGION, x // L.REGION] = kind < L.CODED_MOTION


@kernel(inner=True)
def _read(
    frame: Frame, header: PayloadHeader, stream: Array, tile: Record, bounds: Rect, needed: Rect
) -> int:
    """Decode a tile into its state, at least as far as `needed` requires."""
    coder = rc.Coder(tile.coder[:], stream)
    rc.start_decoding(coder)
    if header.predicted:
        _mark_skipped_regions(tile, frame.regions, bounds)
    setup = TileSetup(bounds.height, bounds.width, frame.planes, header)
    bottom = min(needed.top + needed.height - bounds.top, bounds.height)
    right = needed.left + needed.width - bounds.left
    outcome = read_tile(frame.tables.blocks, tile, setup, coder, bottom, right)
    if outcome == STOPPED_EARLY:
        return VALID
    return outcome if outcome or rc.has_ended(coder) else BAD_END


@kernel(inline=True)
def _planes_of(tile: Record, rect: Rect) -> DecodedPlanes:
    height, width = (rect.height + L.CELL - 1) & -L.CELL, (rect.width + L.CELL - 1) & -L.CELL
    coded = Rect(rect.top, rect.left, height, width)
    return DecodedPlanes(coded, tile.pixels[:], tile.cells[:], tile.offsets[:], tile.texture[:])


@kernel(inner=True)
def _finish(
    frame: Frame,
    header: PayloadHeader,
    work: Array,
    planes: DecodedPlanes,
    rect: Rect,
    top: int,
    left: int,
) -> None:
    """Write `rect` of the planes to `frame.pixels`, whose corner is at (top, left) among them."""
    filter = frame.tables.filters[header.tune]
    matrix, unfiltered = to_rgb(header, filter.contents), header.unfiltered or frame.reduction > 1
    noise = frame.noise[: len(frame.noise) * header.textured]
    kinds = frame.kinds[: len(frame.kinds) * header.predicted]
    target = output.PixelTarget(
        frame.pixels, top, left, header.step, unfiltered, matrix, noise, kinds
    )
    output.finish(work[0], filter, planes, rect, target)


@kernel(inner=True)
def _finish_reduced(
    frame: Frame, header: PayloadHeader, tile: Record, work: Array, bounds: Rect
) -> None:
    factor = frame.reduction
    reduction.reduce(tile.pixels[:], frame.planes, bounds.height, bounds.width, factor)
    small = Rect(
        0, 0, (bounds.height + factor - 1) // factor, (bounds.width + factor - 1) // factor
    )
    # The reduced tile stays at the corner of its planes, so the target is moved instead.
    top, left = -bounds.top // factor, -bounds.left // factor
    _finish(frame, header, work, _planes_of(tile, small), small, top, left)


@kernel(inner=True)
def run_step(
    frame: Frame, state: Array, work: Array, band: DecodedPlanes, index: int, rect: Rect
) -> int:
    """Run one step, and return an error's code. It is one kernel, so that it is compiled once.

    With `NO_TILE` for `index`, it turns `rect` of the band into pixels. Otherwise it reads that
    tile as far as `band.rect` needs, and copies it into the band. If the band has no planes, it
    instead turns `rect` of the tile into pixels, or all of the tile in a reduced image.
    Every step first checks the header and the lengths of the parts.
    """
    error, header, at = read_header(frame.payload, frame.planes, frame.version)
    if error or (header.predicted and not len(frame.kinds)):
        return error if error else NO_PREVIOUS
    start, end = _find_part(frame, header, at, max(index, 0) + header.predicted)
    if start < 0:
        return BAD_LENGTHS
    if index == NO_TILE:
        _finish(frame, header, work, band, rect, frame.top, frame.left)
        return VALID
    tile, bounds = state[0], tile_at(frame.height, frame.width, L.TILE, L.REGION, index)
    error = _read(frame, header, frame.payload[start:end], tile, bounds, band.rect)
    if error:
        return error
    if len(band.pixels):
        copy_planes(_planes_of(tile, bounds), band)
    elif frame.reduction > 1:
        _finish_reduced(frame, header, tile, work, bounds)
    else:
        _finish(frame, header, work, _planes_of(tile, bounds), rect, frame.top, frame.left)
    return VALID
