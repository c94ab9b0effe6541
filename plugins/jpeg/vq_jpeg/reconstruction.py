"""Reconstructs an image's scans from its blocks, both to unpack and to verify while packing."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from vqcore import FormatError
from vqcore.toolkit import jpeg, map_threads, thread_count

from .side_info import SideInfo

BlockSource = Callable[[int], jpeg.Coefficients]
"""A function that takes a number of threads and returns the blocks of one region."""


class ScanFragment(NamedTuple):
    """Part of the entropy-coded data of a scan, with its offset in the file."""

    scan: int
    start: int
    data: memoryview


class ReconstructionError(FormatError):
    """The scan with index `scan` cannot be reconstructed exactly."""

    def __init__(self, why: str, scan: int = 0) -> None:
        super().__init__(f"the payload is damaged: {why}")
        self.scan = scan


def load_all(sources: Iterable[BlockSource], max_threads: int | None) -> list[jpeg.Coefficients]:
    """Return the blocks of all regions at once. Use it only for small images."""
    return [source(thread_count(max_threads)) for source in sources]


def source_of(blocks: jpeg.Coefficients) -> BlockSource:
    """Return a `BlockSource` for blocks that are already in memory."""
    return lambda threads: blocks


def scan_fragments(
    side_info: SideInfo, sources: Iterable[BlockSource], max_threads: int | None
) -> Iterator[ScanFragment]:
    """Yield the entropy-coded data of all scans, given a source for each region.

    Raise `ReconstructionError` unless the fragments fill each scan's hole exactly.
    """
    reached = [scan.start for scan in side_info.scans]
    for scan, data in _write_regions(side_info, iter(sources), thread_count(max_threads)):
        if reached[scan] + len(data) > side_info.scans[scan].stop:
            raise ReconstructionError("a reconstructed scan is too long", scan)
        yield ScanFragment(scan, reached[scan], data)
        reached[scan] += len(data)
    for scan, end in enumerate(reached):
        if end < side_info.scans[scan].stop:
            raise ReconstructionError("a reconstructed scan is too short", scan)


def _write_regions(
    side_info: SideInfo, sources: Iterator[BlockSource], threads: int
) -> Iterator[tuple[int, memoryview]]:
    """Write one region on each thread. Threads that are left over are shared among the regions."""
    pairs = zip(side_info.scans, side_info.per_scan, strict=True)
    writers = [jpeg.ScanWriter(scan, scan_info.endings) for scan, scan_info in pairs]
    # One region can keep two cores busy, so at most half the regions need to be in memory.
    at_once = min(threads, -(-len(side_info.regions) // 2))
    while batch := list(itertools.islice(sources, at_once)):
        write = functools.partial(_write_region, side_info, writers, threads // len(batch))
        written = map_threads(write, batch, threads)
        # Free these blocks before the next batch allocates its own.
        del batch
        yield from itertools.chain.from_iterable(written)


def _write_region(
    side_info: SideInfo, writers: list[jpeg.ScanWriter], threads: int, source: BlockSource
) -> list[tuple[int, memoryview]]:
    coefficients = source(threads)

    def write(job: tuple[int, jpeg.Band]) -> tuple[int, memoryview]:
        scan, band = job
        try:
            return scan, writers[scan].write(coefficients, band).data
        except FormatError as error:
            raise ReconstructionError(f"a scan cannot be written ({error})", scan) from error

    # Order the jobs by band, so that later scans find the blocks in the processor's cache.
    by_band = zip(*(scan_info.bands for scan_info in side_info.per_scan), strict=True)
    wanted = (bands for bands in by_band if bands[0].rows.start in coefficients.rows)
    return map_threads(write, [job for bands in wanted for job in enumerate(bands)], threads)
