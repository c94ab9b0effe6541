"""Limits that keep time and memory proportional to the size of the file.

The packer stores whatever exceeds a limit as compressed bytes, and the unpacker refuses it.
"""

from collections.abc import Iterable, Iterator, Sequence

from vqcore import FormatError
from vqcore.toolkit import jpeg

MAX_SCANS = 256
"""The limit for one image. Even a scan of a few bytes can take a pass over all blocks."""
MAX_RESYNCS = 16
"""How many times the packer resumes a scan after damage."""
_BYTES_PER_SCAN = 128
_BLOCKS_PER_BYTE, _EXTRA_BLOCKS = 8, 256
_PASSES = 32
_EXTRA_INTERVALS = 64
_SEGMENT_COST, _COST_PER_BYTE, _EXTRA_COST = 64, 8, 1 << 20
_SIDE_INFO_PER_BYTE, _EXTRA_SIDE_INFO = 2, 1 << 12


def damaged(why: str) -> FormatError:
    """Return the error for an invalid payload."""
    return FormatError(f"the payload is damaged: {why}")


def max_rows(scans: Sequence[jpeg.Scan]) -> int:
    """Return the limit on MCU rows for these scans, given that a block takes at least one bit."""
    blocks = _BLOCKS_PER_BYTE * sum(scan.stop - scan.start for scan in scans) + _EXTRA_BLOCKS
    frame = scans[0].frame
    return min(frame.mcus[0], blocks * _PASSES // max(len(scans), _PASSES) // frame.blocks_per_row)


def max_intervals(scan: jpeg.Scan) -> int:
    """Return how many restart intervals a scan may have."""
    return min(jpeg.units_in(scan) + _EXTRA_INTERVALS, 1 + (scan.stop - scan.start) // 2)


def max_side_bytes(size: int) -> int:
    """Return how long the side data of a file of this size may be."""
    return (1 + _SIDE_INFO_PER_BYTE) * size + _EXTRA_SIDE_INFO


class Budget:
    """The total parsing work that is allowed for all images in a file of `size` bytes."""

    def __init__(self, size: int, *, packing: bool = False) -> None:
        self.scans = MAX_SCANS + size // _BYTES_PER_SCAN + (0 if packing else MAX_RESYNCS)
        # The packer gets half the budget, so that the unpacker can always parse what it wrote.
        self._cost = (_EXTRA_COST + _COST_PER_BYTE * size) // (2 if packing else 1)

    @property
    def is_exhausted(self) -> bool:
        """Whether the budget has no room for another image."""
        return self._cost < 0 or self.scans <= 0

    def segments(self, data: bytes | bytearray, start: int, stop: int) -> Iterator[jpeg.Segment]:
        """Yield an image's segments, and raise `FormatError` once they exceed the budget."""
        self._cost -= _SEGMENT_COST
        return self._charged(jpeg.segments(data, start, stop), start)

    def _charged(self, segments: Iterable[jpeg.Segment], reached: int) -> Iterator[jpeg.Segment]:
        for segment in segments:
            self._cost -= _SEGMENT_COST + segment.stop - reached
            reached = segment.stop
            if self._cost < 0:
                raise damaged("its images have too many segments")
            yield segment
