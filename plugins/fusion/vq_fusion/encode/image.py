"""Encodes an image's pixels to a whole payload."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqcore import Array, Model
from vqcore.toolkit import Rect, kernel, thread_count
from vqcore.toolkit import rangecoder as rc

from .. import layout as L
from ..decode import loading, payload
from ..decode.image import coded_rect, tiles_of
from ..decode.state import REGIONS
from ..decode.tile import TileSetup
from ..decode.workspace import WORKSPACES
from ..header import PayloadHeader
from ..rounding import round_up
from ..tasks import DependentTask, run_tasks
from . import filter_decision, texture_analysis
from . import tables as encoder_tables
from .plane import extend, write_plane
from .residual_moments import measure
from .search_state import SEARCH_STATES
from .texture_writer import write_texture
from .tuning import EncodingPlan

# An upper bound: it exceeds the least probable symbol and the longest escape code together.
_MAX_BYTES_PER_SAMPLE = 10


class CodedTile(NamedTuple):
    """A tile's bytes, and its `filter_decision.errors`."""

    stream: bytes
    errors: Array


class TileEncoder:
    """Encodes grey or RGB pixels (height, width, bands), one tile at a time."""

    def __init__(self, pixels: Array, plan: EncodingPlan, model: Model) -> None:
        self.pixels, self.plan, self.planes = pixels, plan, pixels.shape[2]
        self.model, self.tables = model, model.prepared(loading.load_tables)
        self.costs = model.prepared(encoder_tables.prepare)
        self._from_rgb = _from_rgb(plan.header, model, self.planes)

    def encode(self, bounds: Rect, state: Array, search: Array) -> bytes:
        """Return a tile's bytes.

        The source planes are left in `search`, and their reconstruction in `state`.
        """
        coder = self._start(bounds, state, search)
        for plane in range(self.planes):
            self._write(bounds, state, search, plane, coder)
        return rc.finish_encoding(coder)

    def by_planes(self, bounds: Rect, results: dict[Rect, CodedTile]) -> Iterator[None]:
        """Encode a tile into `results`, as a generator that yields between planes."""
        with WORKSPACES.borrowed() as space, SEARCH_STATES.borrowed() as search:
            coder = self._start(bounds, space.state, search)
            for plane in range(self.planes):
                if plane:
                    yield
                self._write(bounds, space.state, search, plane, coder)
            planes = space.planes(coded_rect(bounds._replace(top=0, left=0)))
            source = search["source"][0, : self.planes]
            errors = filter_decision.errors(
                self.model, self.plan.header, planes, source, space.work
            )
            results[bounds] = CodedTile(rc.finish_encoding(coder), errors)

    def _start(self, bounds: Rect, state: Array, search: Array) -> rc.Coder:
        for name, value in self.plan.effort._asdict().items():
            search[name] = value
        search["masking"] = self.plan.masking
        pixels = np.array(self.pixels[bounds.area], order="C")
        # A residual is centred on zero already, and is halved so that its range fits the planes.
        centre, scale = (0, 0.5) if self.plan.header.predicted else (128, 1)
        _to_planes(pixels, centre, self._from_rgb * np.float32(scale), search["source"][0])
        _set_regions(state, "offsets", self.plan.offsets, bounds)
        if self.plan.skipped is not None:
            _set_regions(state, "skipped", self.plan.skipped, bounds)
        samples = (bounds.height + L.REGION) * (bounds.width + L.REGION) * self.planes
        return rc.encoder(samples * _MAX_BYTES_PER_SAMPLE)

    def _write(
        self, bounds: Rect, state: Array, search: Array, plane: int, coder: rc.Coder
    ) -> None:
        setup = TileSetup(*bounds.shape, self.planes, self.plan.header)
        write_plane(self.tables, self.costs, state, search, setup, plane, coder)
        if plane == 0 and setup.header.textured:
            rows, columns = (round_up(side, L.REGION) for side in bounds.shape)
            source, decoded = (
                each[0, 0, :rows, :columns] for each in (search["source"], state["pixels"])
            )
            moments = measure(source, decoded, setup.header.step)
            step = setup.header.step / (1 << L.STEP_BITS)
            write_texture(state, coder, *texture_analysis.choose(moments, step, self.plan.texture))


def encode(
    pixels: Array, plan: EncodingPlan, model: Model, threads: int | None, *motion: bytes
) -> bytes:
    """Return the payload of grey or RGB pixels, or of a residual and its motion field's stream."""
    encoder, results = TileEncoder(np.atleast_3d(pixels), plan, model), dict[Rect, CodedTile]()
    order = tiles = tiles_of(*pixels.shape[:2])
    if len(tiles) > 2:
        order = tuple(sorted(tiles, key=lambda bounds: -_detail(encoder.pixels[bounds.area])))
    jobs = [encoder.by_planes(bounds, results) for bounds in order]
    run_tasks(_plane_tasks(jobs, encoder.planes, thread_count(threads)), threads)
    streams, errors = zip(*(results[bounds] for bounds in tiles), strict=True)
    unfiltered = plan.header.unfiltered or filter_decision.filter_is_harmful(errors)
    header = plan.header._replace(unfiltered=unfiltered)
    return header.payload(encoder.planes, (*motion, *streams))


def _set_regions(state: Array, name: str, values: Array, bounds: Rect) -> None:
    """Fill a field of a tile's state from an array with an entry for each region of the image."""
    own = values[bounds.top // L.REGION :, bounds.left // L.REGION :][:REGIONS, :REGIONS]
    state[name][0, : len(own), : own.shape[1]] = own


def _plane_tasks(jobs: list[Iterator[None]], planes: int, threads: int) -> list[DependentTask]:
    """Turn the tiles' generators, which are ordered slowest first, into tasks.

    The last few tiles are interleaved plane by plane, so that the threads finish together.
    """
    shared = jobs[-(2 * threads - 1) :] if len(jobs) > threads else []
    tasks = [DependentTask(functools.partial(list, job)) for job in jobs[: len(jobs) - len(shared)]]
    for plane in range(planes):
        for job in shared:
            previous_plane = [len(tasks) - len(shared)] if plane else []
            tasks.append(DependentTask(functools.partial(next, job, None), previous_plane))
    return tasks


def _detail(pixels: Array) -> float:
    """Return a measure of detail, which predicts how long these pixels take to encode."""
    rows = pixels[:: L.REGION, :, pixels.shape[2] // 2].astype(np.float32)
    return float(np.log1p(np.abs(np.diff(rows))).sum())


def _from_rgb(header: PayloadHeader, model: Model, planes: int) -> Array:
    """Return the matrix from bands to planes in fixed point."""
    index = model.prepared(loading.load_filter, header.tune).contents
    to_rgb = np.reshape(payload.to_rgb(header, index), (3, 3))
    matrix = np.linalg.pinv(to_rgb / (1 << L.COLOUR_BITS)) if planes > 1 else np.eye(3)
    return np.ascontiguousarray(matrix * (1 << L.PIXEL_BITS), np.float32)


@kernel(fastmath=True)
def _to_planes(pixels: Array, centre: int, matrix: Array, out: Array) -> None:
    height, width, bands = pixels.shape
    for plane in range(bands):
        for y in range(height):
            for x in range(width):
                value = np.float32(0)
                for band in range(bands):
                    value += matrix[plane, band] * (
                        np.float32(pixels[y, x, band]) - np.float32(centre)
                    )
                out[plane, y, x] = min(max(np.rint(value), -L.PIXEL_LIMIT), L.PIXEL_LIMIT)
        extend(out[plane], height, width)
