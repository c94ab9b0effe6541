"""Keeps time and memory in proportion to a file's size. What is past a limit stays as bytes."""

from collections.abc import Iterable, Iterator, Sequence

from vqcore import FormatError
from vqcore.toolkit import jpeg

MAX_SCANS = 256
"""In one picture. Each can cost a pass over all its blocks, however few its bytes."""
MAX_RESYNCS = 16
"""How often the packer goes on after damage in a scan."""
_BYTES_PER_SCAN = 128
_BLOCKS_PER_BYTE, _EXTRA_BLOCKS = 8, 256
_PASSES = 32
_EXTRA_INTERVALS = 64
_SEGMENT_COST, _COST_PER_BYTE, _EXTRA_COST = 64, 8, 1 << 20
_SIDE_INFO_PER_BYTE, _EXTRA_SIDE_INFO = 2, 1 << 12


def damaged(why: str) -> FormatError:
    """Return the error for a payload that cannot be right."""
    return FormatError(f"the payload is damaged: {why}")


def max_rows(scans: Sequence[jpeg.Scan]) -> int:
    """Return how many rows of MCUs these scans may have, as each block takes a bit or more."""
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
    """The work that all the pictures in a file of some size may cause together."""

    def __init__(self, size: int, *, packing: bool = False) -> None:
        self.scans = MAX_SCANS + size // _BYTES_PER_SCAN + (0 if packing else MAX_RESYNCS)
        # The packer stops at half, so that what it has parsed can always be parsed again.
        self._cost = (_EXTRA_COST + _COST_PER_BYTE * size) // (2 if packing else 1)

    @property
    def is_exhausted(self) -> bool:
        """Whether no further picture can be afforded."""
        return self._cost < 0 or self.scans <= 0

    def segments(self, data: bytes | bytearray, start: int, stop: int) -> Iterator[jpeg.Segment]:
        """Yield a picture's segments, and raise `FormatError` when they have cost too much."""
        self._cost -= _SEGMENT_COST
        return self._charged(jpeg.segments(data, start, stop), start)

    def _charged(self, segments: Iterable[jpeg.Segment], reached: int) -> Iterator[jpeg.Segment]:
        for segment in segments:
            self._cost -= _SEGMENT_COST + segment.stop - reached
            reached = segment.stop
            if self._cost < 0:
                raise damaged("its images have too many segments")
            yield segment
