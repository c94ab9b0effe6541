"""Writes a picture's scans from its blocks, for unpacking and for the packer's check."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vqcore import FormatError
from vqcore.toolkit import jpeg, map_threads

from .notes import Notes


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


def pieces(
    notes: Notes, blocks: Iterable[jpeg.Coefficients], max_threads: int | None
) -> Iterator[Piece]:
    """Yield all the coded data, given the blocks of each region. No piece leaves its scan's hole."""
    pairs = zip(notes.scans, notes.each, strict=True)
    writers = [jpeg.ScanWriter(scan, own.endings) for scan, own in pairs]
    reached = [scan.start for scan in notes.scans]
    for coefficients in blocks:
        for scan, data in _write_region(notes, writers, coefficients, max_threads):
            if reached[scan] + len(data) > notes.scans[scan].stop:
                raise RewritingError("a scan comes out too long", scan)
            yield Piece(scan, reached[scan], data)
            reached[scan] += len(data)
        # The next region's blocks are made before the loop would let go of these.
        del coefficients
    for scan, end in enumerate(reached):
        if end < notes.scans[scan].stop:
            raise RewritingError("a scan comes out too short", scan)


def _write_region(
    notes: Notes,
    writers: list[jpeg.ScanWriter],
    coefficients: jpeg.Coefficients,
    max_threads: int | None,
) -> list[tuple[int, memoryview]]:
    def write(job: tuple[int, jpeg.Band]) -> tuple[int, memoryview]:
        scan, band = job
        try:
            return scan, writers[scan].write(coefficients, band).data
        except FormatError as error:
            raise RewritingError(f"a scan cannot be written ({error})", scan) from error

    jobs = [(scan, band) for scan, own in enumerate(notes.each) for band in own.bands]
    jobs = [job for job in jobs if job[1].rows.start in coefficients.rows]
    # Band by band, so that later scans find the blocks in the cache.
    jobs.sort(key=lambda job: job[1].rows.start)
    return map_threads(write, jobs, max_threads)
