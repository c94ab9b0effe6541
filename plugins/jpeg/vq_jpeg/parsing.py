"""Decodes an image's scans one region at a time, and collects their side information."""

from collections.abc import Iterator, Sequence

from vqcore.toolkit import jpeg

from . import limits, regions
from .side_info import ScanSideInfo, SideInfo


class ParsedImage:
    """A decoded image's side information, with access to its blocks.

    The blocks stay in memory only if the image is a single region. Otherwise `blocks` decodes them
    again.
    """

    def __init__(self, data: bytes, scans: list[jpeg.Scan], reached: Sequence[int]) -> None:
        self._data = data
        self.side_info = SideInfo(scans, [], regions.regions_of(scans, reached))
        self._kept: jpeg.Coefficients | None = None
        readers = [jpeg.ScanReader(data, scan) for scan in scans]
        bands: list[list[jpeg.Band]] = [[] for _ in scans]
        for region in self.side_info.regions:
            coefficients = self._read(readers, region, bands)
            if len(self.side_info.regions) == 1:
                self._kept = coefficients
        for reader, scan_info in zip(readers, bands, strict=True):
            self.side_info.per_scan.append(
                ScanSideInfo(False, reader.rows_reached, reader.endings(), scan_info)
            )

    def blocks(self) -> Iterator[tuple[regions.Region, jpeg.Coefficients]]:
        """Yield each region with its blocks."""
        if self._kept is not None:
            yield self.side_info.regions[0], self._kept
            return
        readers = [jpeg.ScanReader(self._data, scan) for scan in self.side_info.scans]
        for region in self.side_info.regions:
            yield region, self._read(readers, region, [[] for _ in readers])

    def _read(
        self, readers: list[jpeg.ScanReader], region: regions.Region, bands: list[list[jpeg.Band]]
    ) -> jpeg.Coefficients:
        coefficients = jpeg.Coefficients(self.side_info.scans[0].frame, region.rows)
        for rows in region.bands:
            for reader, scan_info in zip(readers, bands, strict=True):
                scan_info.append(reader.read(coefficients, rows))
        return coefficients


def parse_image(data: bytes, scans: list[jpeg.Scan]) -> ParsedImage | None:
    """Decode an image. Return None if it has no blocks to model, or exceeds the limits."""
    rows = limits.max_rows(scans)
    if rows == 0 or any(_has_too_many_intervals(data, scan) for scan in scans):
        return None
    found = ParsedImage(data, regions.with_rows(scans, rows), [rows] * len(scans))
    reached = [each.rows_covered for each in found.side_info.per_scan]
    if max(reached) == 0:
        return None
    if min(reached) < rows:
        # Regions, and so checkpoints, depend on where the scans end. Decode again now that the ends
        # are known.
        del found
        found = ParsedImage(data, regions.with_rows(scans, max(reached)), reached)
    pairs = zip(found.side_info.scans, found.side_info.per_scan, strict=True)
    fits = all(len(each.endings.rows) <= limits.max_intervals(scan) for scan, each in pairs)
    return found if fits else None


def _has_too_many_intervals(data: bytes, scan: jpeg.Scan) -> bool:
    """Count the restart intervals before any memory is allocated for them."""
    return jpeg.count_intervals(data, scan) > limits.max_intervals(scan)
