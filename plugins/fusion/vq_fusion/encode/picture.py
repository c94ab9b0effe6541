"""Pixels to a whole payload."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Tile, kernel, thread_count
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from .. import parts
from ..decode import tables as decoder_tables
from ..decode.picture import tiles_of
from ..decode.state import STATE, TileSetup
from ..settings import Settings
from ..steps import Step, run_steps
from . import tables
from .quadtree import extend, write_plane
from .tuning import Plan

# Above what the rarest symbol and the longest escape take together.
_MAX_BYTES_PER_SAMPLE = 10


def encode(pixels: Array, plan: Plan, model: Model, threads: int | None) -> bytes:
    """The payload of grey or RGB pixels."""
    pixels = np.atleast_3d(pixels)
    # Prepared here, so that the threads do not each do it.
    model.prepared(decoder_tables.prepare)
    model.prepared(tables.prepare)

    streams: dict[Tile, bytes] = {}

    def write(area: Tile) -> Iterator[None]:
        with STATE.borrowed() as state, tables.SEARCH.borrowed() as search:
            coder, write_one = _start(pixels, area, plan, model, state, search)
            for plane in range(pixels.shape[2]):
                if plane:
                    yield
                write_one(plane)
            streams[area] = rc.finish_encoding(coder)

    order = areas = tiles_of(*pixels.shape[:2])
    if len(areas) > 2:
        order = tuple(sorted(areas, key=lambda area: -_detail(pixels[area.area])))
    jobs = [write(area) for area in order]
    run_steps(_plane_steps(jobs, pixels.shape[2], thread_count(threads)), threads)
    return plan.settings.payload(pixels.shape[2], [streams[area] for area in areas])


def _plane_steps(jobs: list[Iterator[None]], planes: int, threads: int) -> list[Step]:
    """Order the work of tiles, which come slowest first and pause after each plane.

    The last few tiles take turns by plane, so that the threads end together.
    """
    shared = jobs[-(2 * threads - 1) :] if len(jobs) > threads else []
    steps = [Step(functools.partial(list, job)) for job in jobs[: len(jobs) - len(shared)]]
    for plane in range(planes):
        for job in shared:
            previous_plane = [len(steps) - len(shared)] if plane else []
            steps.append(Step(functools.partial(next, job, None), previous_plane))
    return steps


def _detail(pixels: Array) -> float:
    """A number that grows with the time that coding these pixels takes."""
    rows = pixels[:: L.REGION, :, pixels.shape[2] // 2].astype(np.float32)
    return float(np.log1p(np.abs(np.diff(rows))).sum())


def encode_tile(
    pixels: Array, tile: Tile, plan: Plan, model: Model, state: Array, search: Array
) -> bytes:
    """One tile's bytes. Its source planes are left in `search`, and their decoding in `state`."""
    coder, write_one = _start(pixels, tile, plan, model, state, search)
    for plane in range(pixels.shape[2]):
        write_one(plane)
    return rc.finish_encoding(coder)


def _start(
    pixels: Array, tile: Tile, plan: Plan, model: Model, state: Array, search: Array
) -> tuple[rc.Coder, Callable[[int], None]]:
    """Load a tile. Returns its coder, and the call that writes each plane to it in turn."""
    planes = pixels.shape[2]
    for name, value in plan.effort._asdict().items():
        search[name] = value
    _to_planes(
        np.array(pixels[tile.area], order="C"),
        _from_rgb(plan.settings, model, planes),
        search["source"][0],
    )
    offsets = plan.offsets[tile.top // L.REGION :, tile.left // L.REGION :]
    offsets = offsets[: L.TILE // L.REGION, : L.TILE // L.REGION]
    state["offsets"][0, : len(offsets), : offsets.shape[1]] = offsets
    coder = rc.encoder((tile.height + 32) * (tile.width + 32) * planes * _MAX_BYTES_PER_SAMPLE)
    records = model.prepared(decoder_tables.prepare), model.prepared(tables.prepare), state, search
    setup = TileSetup.of(tile, planes, plan.settings)
    return coder, lambda plane: write_plane(records, setup, plane, coder)


def _from_rgb(settings: Settings, model: Model, planes: int) -> Array:
    """The matrix from bands to planes in fixed point."""
    to_rgb = settings.to_rgb(model.prepared(parts.read).colours) / (1 << L.COLOUR_BITS)
    matrix = np.linalg.pinv(to_rgb) if planes > 1 else np.eye(3)
    return np.ascontiguousarray(matrix * (1 << L.PIXEL_BITS), np.float32)


@kernel(fastmath=True)
def _to_planes(pixels: Array, matrix: Array, out: Array) -> None:
    height, width, bands = pixels.shape
    for plane in range(bands):
        for y in range(height):
            for x in range(width):
                value = np.float32(0)
                for band in range(bands):
                    value += matrix[plane, band] * (
                        np.float32(pixels[y, x, band]) - np.float32(128)
                    )
                out[plane, y, x] = min(max(np.rint(value), -L.PIXEL_LIMIT), L.PIXEL_LIMIT)
        extend(out[plane], height, width)
