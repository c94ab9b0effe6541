"""Reads a picture's scans a region at a time, and takes the notes that writing them needs."""

from collections.abc import Iterator, Sequence

from vqcore.toolkit import jpeg

from . import limits, regions
from .notes import Notes, ScanNotes


class Survey:
    """A picture as it was read. Its blocks are kept only if they make up one region."""

    def __init__(self, data: bytes, scans: list[jpeg.Scan], reached: Sequence[int]) -> None:
        self._data = data
        self.notes = Notes(scans, [], regions.regions_of(scans, reached))
        self._kept: jpeg.Coefficients | None = None
        readers = [jpeg.ScanReader(data, scan) for scan in scans]
        bands: list[list[jpeg.Band]] = [[] for _ in scans]
        for region in self.notes.regions:
            coefficients = self._read(readers, region, bands)
            if len(self.notes.regions) == 1:
                self._kept = coefficients
        for reader, own in zip(readers, bands, strict=True):
            self.notes.each.append(ScanNotes(False, reader.rows_reached, reader.endings(), own))

    def blocks(self) -> Iterator[tuple[regions.Region, jpeg.Coefficients]]:
        """Yield each region with its blocks."""
        if self._kept is not None:
            yield self.notes.regions[0], self._kept
            return
        readers = [jpeg.ScanReader(self._data, scan) for scan in self.notes.scans]
        for region in self.notes.regions:
            yield region, self._read(readers, region, [[] for _ in readers])

    def _read(
        self, readers: list[jpeg.ScanReader], region: regions.Region, bands: list[list[jpeg.Band]]
    ) -> jpeg.Coefficients:
        coefficients = jpeg.Coefficients(self.notes.scans[0].frame, region.rows)
        for rows in region.bands:
            for reader, own in zip(readers, bands, strict=True):
                own.append(reader.read(coefficients, rows))
        return coefficients


def survey(data: bytes, scans: list[jpeg.Scan]) -> Survey | None:
    """Read a picture. Return None if it has no blocks to model, or is past the limits."""
    rows = limits.most_rows(scans)
    if rows == 0 or any(_has_too_many_intervals(data, scan) for scan in scans):
        return None
    found = Survey(data, regions.with_rows(scans, rows), [rows] * len(scans))
    reached = [each.reached for each in found.notes.each]
    if max(reached) == 0:
        return None
    if min(reached) < rows:
        # Where the scans stop decides the regions, and so where the checkpoints are.
        del found
        found = Survey(data, regions.with_rows(scans, max(reached)), reached)
    pairs = zip(found.notes.scans, found.notes.each, strict=True)
    fits = all(len(each.endings.rows) <= limits.most_intervals(scan) for scan, each in pairs)
    return found if fits else None


def _has_too_many_intervals(data: bytes, scan: jpeg.Scan) -> bool:
    """Tell so before any memory is spent on them."""
    return jpeg.count_intervals(data, scan) > limits.most_intervals(scan)
