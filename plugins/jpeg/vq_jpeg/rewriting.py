"""Writes a picture's scans from its blocks, for unpacking and for the packer's check."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from vqcore import FormatError
from vqcore.toolkit import jpeg, map_threads, thread_count

from .notes import Notes

Source = Callable[[int], jpeg.Coefficients]
"""Gives the blocks of a region, using as many threads as it is told to."""


class Piece(NamedTuple):
    """Some coded data, and its place in the file."""

    scan: int
    start: int
    data: memoryview


class RewritingError(FormatError):
    """A scan does not come out as it should."""

    def __init__(self, why: str, scan: int = 0) -> None:
        super().__init__(f"the payload is damaged: {why}")
        self.scan = scan


def held(sources: Iterable[Source], max_threads: int | None) -> list[jpeg.Coefficients]:
    """Return the blocks of all regions at once, which only a small picture can afford."""
    return [source(thread_count(max_threads)) for source in sources]


def source_of(blocks: jpeg.Coefficients) -> Source:
    """Return the source of blocks that are at hand."""
    return lambda threads: blocks


def pieces(notes: Notes, sources: Iterable[Source], max_threads: int | None) -> Iterator[Piece]:
    """Yield all the coded data, given each region's source. No piece leaves its scan's hole."""
    reached = [scan.start for scan in notes.scans]
    for scan, data in _written(notes, iter(sources), thread_count(max_threads)):
        if reached[scan] + len(data) > notes.scans[scan].stop:
            raise RewritingError("a scan comes out too long", scan)
        yield Piece(scan, reached[scan], data)
        reached[scan] += len(data)
    for scan, end in enumerate(reached):
        if end < notes.scans[scan].stop:
            raise RewritingError("a scan comes out too short", scan)


def _written(
    notes: Notes, sources: Iterator[Source], threads: int
) -> Iterator[tuple[int, memoryview]]:
    """Write a region on each thread. When there are fewer regions, each gets several threads."""
    pairs = zip(notes.scans, notes.each, strict=True)
    writers = [jpeg.ScanWriter(scan, own.endings) for scan, own in pairs]
    # However many cores there are, half of the picture is enough: a region can keep two busy.
    at_once = min(threads, -(-len(notes.regions) // 2))
    while batch := list(itertools.islice(sources, at_once)):
        write = functools.partial(_write_region, notes, writers, threads // len(batch))
        written = map_threads(write, batch, threads)
        # The next regions' blocks would be made while these were still held.
        del batch
        yield from itertools.chain.from_iterable(written)


def _write_region(
    notes: Notes, writers: list[jpeg.ScanWriter], threads: int, source: Source
) -> list[tuple[int, memoryview]]:
    coefficients = source(threads)

    def write(job: tuple[int, jpeg.Band]) -> tuple[int, memoryview]:
        scan, band = job
        try:
            return scan, writers[scan].write(coefficients, band).data
        except FormatError as error:
            raise RewritingError(f"a scan cannot be written ({error})", scan) from error

    # Band by band, so that later scans find the blocks in the cache.
    by_band = zip(*(own.bands for own in notes.each), strict=True)
    wanted = (bands for bands in by_band if bands[0].rows.start in coefficients.rows)
    return map_threads(write, [job for bands in wanted for job in enumerate(bands)], threads)
