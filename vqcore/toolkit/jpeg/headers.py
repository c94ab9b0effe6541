"""Parses a JPEG's frame header and scan headers."""

import functools
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...arrays import Array
from . import markers, tables
from .markers import Segment, damaged, not_handled
from .tables import AC, BLOCK

MAX_COMPONENTS = 4
_MAX_SAMPLING = 4
_MAX_SHIFT = 13
_SIDE = 8
_PROGRESSIVE = (markers.PROGRESSIVE, markers.ARITHMETIC_PROGRESSIVE)
_ARITHMETIC = (markers.ARITHMETIC, markers.ARITHMETIC_PROGRESSIVE)
_FRAMES = (markers.BASELINE, markers.EXTENDED, markers.PROGRESSIVE, *_ARITHMETIC)
_OTHER_FRAMES = {
    **dict.fromkeys((0xC3, 0xCB), "lossless"),
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical"),
    0xF7: "JPEG-LS",
}
_DEFAULT_DC_CONDITIONING, _DEFAULT_AC_CONDITIONING = 0x10, 5


class FrameComponent(NamedTuple):
    """A colour component, as the frame header declares it."""

    name: int
    sampling: tuple[int, int]
    """The vertical and horizontal sampling factors. They are (1, 1) in a one-component frame."""
    table: int
    """The number of its quantization table."""


class Frame(NamedTuple):
    """A frame header."""

    progressive: bool
    arithmetic: bool
    precision: int
    height: int
    """0 if a DNL segment after the first scan gives the height."""
    width: int
    components: tuple[FrameComponent, ...]

    @property
    def most_sampling(self) -> tuple[int, int]:
        """The largest vertical and horizontal sampling factors: an MCU's size in blocks."""
        return _max_sampling(self.components)

    @property
    def mcus(self) -> tuple[int, int]:
        """The number of MCU rows and columns that cover the image."""
        return self._grid((1, 1))

    @property
    def blocks_per_row(self) -> int:
        """The number of blocks in one MCU row, over all components."""
        return self.mcus[1] * sum(each.sampling[0] * each.sampling[1] for each in self.components)

    def blocks(self, component: int) -> tuple[int, int]:
        """Return a component's block rows and columns, without the padding to whole MCUs."""
        return self._grid(self.components[component].sampling)

    def _grid(self, sampling: tuple[int, int]) -> tuple[int, int]:
        down, across = self.most_sampling
        rows = -(-self.height * sampling[0] // (_SIDE * down))
        return rows, -(-self.width * sampling[1] // (_SIDE * across))


@functools.lru_cache
def _max_sampling(components: tuple[FrameComponent, ...]) -> tuple[int, int]:
    down, across = zip(*(each.sampling for each in components), strict=True)
    return max(down), max(across)


class ScanComponent(NamedTuple):
    """A component of a scan, with the tables that are in effect for that scan."""

    component: int
    """The component's index in the frame."""
    names: tuple[int, int]
    """The identifiers of the DC and AC tables."""
    tables: tuple[bytes, bytes]
    """The DC and AC tables. A table that the scan does not use is empty. With arithmetic coding,
    each table is a single conditioning byte."""
    offsets: tuple[int | None, int | None]
    """The offset of each Huffman table in the file, or None if the file does not define it."""
    steps: Array | None
    """The quantization table, or None if it has not been defined yet."""


class Scan(NamedTuple):
    """A scan's header. Its coded data is `data[start:stop]`, with any fill bytes after it."""

    frame: Frame
    members: tuple[ScanComponent, ...]
    first: int
    last: int
    """T.81's Ss and Se: the scan codes the zigzag positions `first` to `last`, inclusive."""
    earlier_shift: int
    """T.81's Ah: 0, or the `shift` of the scan that this one refines."""
    shift: int
    """T.81's Al: the number of low bits that are left for later scans."""
    restart_interval: int
    start: int
    stop: int


def scans(segments: Iterable[Segment]) -> Iterator[Scan]:
    """Yield the scans of a DCT-based JPEG, and raise `FormatError` at the first invalid segment."""
    parser = _Parser()
    pending: Scan | None = None
    for segment in segments:
        if pending is not None:
            parser.frame = _with_line_count(pending.frame, segment)
            yield pending._replace(frame=parser.frame)
            pending = None
        elif segment.marker != markers.SCAN:
            parser.parse_segment(segment)
        elif (scan := parser.scan(segment)).frame.height:
            yield scan
        else:
            pending = scan
    if pending is not None:
        raise damaged("it gives no height")


def _with_line_count(frame: Frame, segment: Segment) -> Frame:
    if segment.marker != markers.LINE_COUNT or len(segment.body) != 2 or not any(segment.body):
        raise damaged("it gives no height")
    return frame._replace(height=int.from_bytes(segment.body))


def read_frame(segment: Segment) -> Frame | None:
    """Return the frame that a segment declares, or None if the segment is not a frame header."""
    marker, body = segment.marker, segment.body
    if marker in _OTHER_FRAMES:
        raise not_handled(f"it is {_OTHER_FRAMES[marker]}, not made of plain DCT blocks")
    if marker not in _FRAMES:
        return None
    if len(body) < 6 or len(body) != 6 + 3 * body[5]:
        raise damaged("its frame header has the wrong length")
    precision, height, width, count = struct.unpack_from(">BHHB", body)
    if not 1 <= count <= MAX_COMPONENTS:
        raise not_handled(f"it has {count} components")
    if not width:
        raise damaged("its width is zero")
    components = []
    for name, sampling, table in struct.iter_unpack("BBB", body[6:]):
        across, down = divmod(sampling, 16)
        if not (1 <= down <= _MAX_SAMPLING and 1 <= across <= _MAX_SAMPLING):
            raise damaged(f"a sampling factor is outside 1 to {_MAX_SAMPLING}")
        components.append(FrameComponent(name, (down, across) if count > 1 else (1, 1), table))
    kind = marker in _PROGRESSIVE, marker in _ARITHMETIC
    return Frame(*kind, precision, height, width, tuple(components))


class _Parser:
    """Tracks the frame and the tables that the segments so far have defined."""

    def __init__(self) -> None:
        self.frame: Frame | None = None
        self._steps: dict[int, Array] = {}
        self._codes = dict(tables.STANDARD_TABLES)
        self._offsets: dict[int, int] = {}
        self._conditioning: dict[int, int] = {}
        self._restart_interval = 0

    def parse_segment(self, segment: Segment) -> None:
        """Update the state from any segment other than a scan header."""
        marker, body = segment.marker, segment.body
        if marker == markers.QUANTIZATION_TABLES:
            self._steps.update(tables.quantization_tables(body))
        elif marker == markers.HUFFMAN_TABLES:
            offset = segment.end - len(body)
            for name, table in tables.huffman_tables(body):
                self._codes[name], self._offsets[name] = table, offset + 1
                offset += 1 + len(table)
        elif marker == markers.CONDITIONING:
            self._conditioning.update(zip(body[::2], body[1::2], strict=False))
        elif marker == markers.RESTART_INTERVAL:
            if len(body) != 2:
                raise damaged("its restart interval has the wrong length")
            self._restart_interval = int.from_bytes(body)
        elif frame := read_frame(segment):
            if self.frame is not None:
                raise damaged("it has more than one frame header")
            self.frame = frame

    def scan(self, segment: Segment) -> Scan:
        """Read a scan's header."""
        frame, body = self.frame, segment.body
        if frame is None:
            raise damaged("it has a scan before any frame header")
        if len(body) < 6 or len(body) != 4 + 2 * body[0]:
            raise damaged("a scan's header has the wrong length")
        # A sequential scan ignores Ss, Se, Ah and Al, and some cameras leave them zero.
        spectral = _progressive_parameters(body) if frame.progressive else (0, BLOCK - 1, 0, 0)
        first, last, earlier_shift, _ = spectral
        uses = first == 0 and not earlier_shift, last > 0
        members = []
        for index, pair in zip(_component_indices(frame, body[1:-3:2]), body[2:-3:2], strict=True):
            names = pair >> 4, AC + (pair & 15)
            dc, ac = (self._table(frame, names[kind]) if uses[kind] else b"" for kind in (0, 1))
            steps = self._steps.get(frame.components[index].table)
            offsets = self._offsets.get(names[0]), self._offsets.get(names[1])
            members.append(ScanComponent(index, names, (dc, ac), offsets, steps))
        return Scan(
            frame, tuple(members), *spectral, self._restart_interval, segment.end, segment.stop
        )

    def _table(self, frame: Frame, name: int) -> bytes:
        if frame.arithmetic:
            default = _DEFAULT_AC_CONDITIONING if name >= AC else _DEFAULT_DC_CONDITIONING
            return bytes([self._conditioning.get(name, default)])
        if name not in self._codes:
            raise damaged("a scan names a Huffman table that is not there")
        if tables.has_too_many_codes(self._codes[name]):
            raise damaged("a Huffman table has too many codes")
        return self._codes[name]


def _component_indices(frame: Frame, names: bytes) -> list[int]:
    """Return the frame index of each component that a scan names.

    Some encoders give two components the same identifier. Those are matched in order.
    """
    unused: list[int | None] = [each.name for each in frame.components]
    indices = []
    for name in names:
        if name not in unused:
            raise damaged("a scan names a component that is not there")
        indices.append(unused.index(name))
        unused[indices[-1]] = None
    return indices


def _progressive_parameters(header: bytes) -> tuple[int, int, int, int]:
    """Return a scan's `first`, `last`, `earlier_shift` and `shift`."""
    first, last, shifts = header[-3:]
    earlier_shift, shift = divmod(shifts, 16)
    is_ac = 0 < first <= last < BLOCK and header[0] == 1
    if not (is_ac or first == last == 0):
        raise damaged(f"a progressive scan cannot code coefficients {first} to {last}")
    if shift > _MAX_SHIFT or earlier_shift not in (0, shift + 1):
        raise damaged(f"a progressive scan cannot go from bit {earlier_shift} to bit {shift}")
    return first, last, earlier_shift, shift


class Progression:
    """Tracks which bits of which coefficients the scans of a frame have coded.

    With `allows_repeats`, a fully coded coefficient may be coded again, as libjpeg allows.
    """

    def __init__(self, *, allows_repeats: bool = False) -> None:
        self._unstarted: set[int | None] = {None, 0} if allows_repeats else {None}
        self._shifts: list[list[int | None]] = [[None] * BLOCK for _ in range(MAX_COMPONENTS)]

    def add(self, scan: Scan) -> bool:
        """Record a scan and return True, or return False if it repeats or skips bits."""
        spectral = slice(scan.first, scan.last + 1)
        reached = [self._shifts[member.component] for member in scan.members]
        expected = {scan.earlier_shift} if scan.earlier_shift else self._unstarted
        if not all(expected.issuperset(shifts[spectral]) for shifts in reached):
            return False
        for shifts in reached:
            shifts[spectral] = [scan.shift] * len(shifts[spectral])
        return True
