"""Writes JPEGs bit by bit from ITU-T T.81, with the oddities that Pillow cannot be asked for.

It shares no entropy coding with the toolkit, and so is the oracle for its reader and its writer.
"""

import collections
import itertools
import random
import struct
from typing import NamedTuple

import numpy as np
from PIL import Image

from vqcore.toolkit import dct, to_blocks
from vqcore.toolkit.jpeg.tables import STANDARD_TABLES, optimal_table

# A scan is its components, its first and last coefficient, and its Ah and Al.
LIBJPEG_PROGRESSION = [
    *[((0, 1, 2), 0, 0, 0, 1), ((0,), 1, 5, 0, 2), ((2,), 1, 63, 0, 1), ((1,), 1, 63, 0, 1)],
    *[((0,), 6, 63, 0, 2), ((0,), 1, 63, 2, 1), ((0, 1, 2), 0, 0, 1, 0), ((2,), 1, 63, 1, 0)],
    *[((1,), 1, 63, 1, 0), ((0,), 1, 63, 1, 0)],
]
ONE_SCAN_EACH = [((component,), 0, 63, 0, 0) for component in range(3)]


# Pillow's JPEG of `ripples()` at quality 30, as `jpegtran -arithmetic` codes it with these options.
ARITHMETIC = {
    "-restart 3B": (
        "ffd8ffe000104a46494600010100000100010000ffdb0043001b12141714111b1716171e1c1b2028422b2825"
        "2528513a3d3042605565645f555d5b6a7899816a7190735b5d85b586909ea3abadab6780bcc9baa6c799a8ab"
        "a4ffdb0043011c1e1e2823284e2b2b4ea46e5d6ea4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4"
        "a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4ffc900110800110018030122000211010311"
        "01ffcc000a0010100501101105ffdd00040003ffda000c03010002110311003f00fea4e1b49ee8cfb6ccd816"
        "de64dd6577a2a2cc00000d7920c843c9deee810c83f568e90ae6d0af28c8a501eca61fdd89be9d0685ba98db"
        "40ffd0fbf54b2112ffd9"
    ),
    "-progressive": (
        "ffd8ffe000104a46494600010100000100010000ffdb0043001b12141714111b1716171e1c1b2028422b2825"
        "2528513a3d3042605565645f555d5b6a7899816a7190735b5d85b586909ea3abadab6780bcc9baa6c799a8ab"
        "a4ffdb0043011c1e1e2823284e2b2b4ea46e5d6ea4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4"
        "a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4ffca00110800110018030122000211010311"
        "01ffcc000600100110ffda000c03010002100310000001fd6fd6bb53eec2ffcc00041005ffda000801010001"
        "0502a3c7978c90ffcc00041105ffda0008010301013f018d1affcc00041105ffda0008010201013f01fb80ff"
        "cc00041005ffda0008010100063f02c0ffcc00041005ffda0008010100013f216dde39395dcce8ffda000c03"
        "010002000300000010c21782ffcc00041105ffda0008010301013f1008ffcc00041105ffda0008010201013f"
        "108151bd80ffcc00041005ffda0008010100013f10a31b99a2669434985c662660000070e3875b541dcf6a9a"
        "62ce06ffd9"
    ),
}


def ripples():
    y, x, band = np.ogrid[:17, :24, :3]
    return ((x * x * (band + 1) + y * 29) % 97 * (y < 9) + 9 * band * y % 150).astype(np.uint8)


class Picture(NamedTuple):
    height: int
    width: int
    sampling: list
    """(down, across) for each component."""
    planes: list
    """(rows, columns, 64) in zigzag order, filling whole MCUs."""
    step: int = 8


class Habits(NamedTuple):
    restart: int = 0
    padding: str = "1"
    """Each padding bit is one of these."""
    spare: bytes = b""
    """After each interval. It must hold no marker, but may end in fill bytes."""
    longest_run: int = 32767
    breaks: float = 0
    """The chance that a run of empty blocks ends early."""
    zero_runs: float = 0
    """The chance of each needless code for sixteen zeros."""
    tables: str = "fitted"
    """Or "twice", "standard" or "missing"."""
    line_count: bool = False


def ceiling(count, size):
    return -(-count // size)


def shapes(height, width, sampling):
    down, across = np.max(sampling, axis=0).tolist()
    return [(ceiling(height, 8 * down) * v, ceiling(width, 8 * across) * h) for v, h in sampling]


def random_picture(height, width, sampling, seed=0, largest=200):
    """Return blocks of which some are empty, some sparse and some full."""
    rng, planes = np.random.default_rng(seed), []
    for shape in shapes(height, width, sampling):
        density = rng.choice([0, 0, 0.03, 0.3, 1], (*shape, 1))
        values = (rng.uniform(-1, 1, (*shape, 64)) ** 5 * largest).astype(np.int16)
        planes.append(values * (rng.random(values.shape) < density))
    return Picture(height, width, sampling, planes)


def transformed(pixels, sampling, step=8):
    """Return an RGB array as YCbCr blocks."""
    height, width = pixels.shape[:2]
    bands = Image.fromarray(pixels).convert("YCbCr").split()
    most, planes = np.max(sampling, axis=0), []
    for band, own, shape in zip(bands, sampling, shapes(height, width, sampling), strict=False):
        samples = np.asarray(band.reduce(tuple((most // own).tolist()[::-1])))
        margins = [(0, 8 * side - has) for side, has in zip(shape, samples.shape, strict=True)]
        terms = dct.forward(to_blocks(np.pad(samples, margins, "edge"), 8) - 128.0)
        planes.append(np.rint(terms[:, dct.ZIGZAG] / step).astype(np.int16).reshape(*shape, 64))
    return Picture(height, width, sampling, planes, step)


def of_pixels(pixels, sampling, step=8):
    return write(transformed(pixels, sampling, step))


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def write(picture, scans=None, **habits):
    """Return the file, which is progressive if its first scan holds only DC."""
    habits, rng = Habits(**habits), random.Random(0)
    scans = scans or [(range(len(picture.planes)), 0, 63, 0, 0)]
    progressive = scans[0][2] == 0
    size = 0 if habits.line_count else picture.height, picture.width
    frame = struct.pack(">BHHB", 8, *size, len(picture.planes))
    frame += b"".join(bytes([n, 16 * h + v, 0]) for n, (v, h) in enumerate(picture.sampling, 1))
    parts = [b"\xff\xd8", segment(0xDB, bytes([0] + [picture.step] * 64))]
    parts.append(segment(0xC2 if progressive else 0xC0, frame))
    if habits.restart:
        parts.append(segment(0xDD, habits.restart.to_bytes(2)))
    for number, scan in enumerate(scans):
        parts.append(write_scan(picture, scan, habits, progressive, rng))
        if habits.line_count and number == 0:
            parts.append(segment(0xDC, picture.height.to_bytes(2)))
    return b"".join(parts) + b"\xff\xd9"


def units_of(picture, components):
    """Yield each unit as a list of its blocks, each with its component."""
    most = np.max(picture.sampling, axis=0).tolist()
    own = picture.sampling[components[0]] if len(components) == 1 else (1, 1)
    grid = [range(ceiling(picture[k] * own[k], 8 * most[k])) for k in (0, 1)]
    for row, column in itertools.product(*grid):
        unit = []
        for each in components:
            v, h = picture.sampling[each] if len(components) > 1 else (1, 1)
            blocks = picture.planes[each][row * v : row * v + v, column * h : column * h + h]
            unit += [(each, block) for block in blocks.reshape(-1, 64).tolist()]
        yield unit


def write_scan(picture, scan, habits, progressive, rng):
    components, first, last, high, low = scan
    units = list(units_of(picture, components))
    size, intervals = habits.restart or len(units), []
    for start in range(0, len(units), size):
        coder = Coder(scan, habits, habits.longest_run if progressive else 1, rng)
        for component, block in itertools.chain(*units[start : start + size]):
            coder.add_block(component, block)
        coder.end_run()
        intervals.append(coder.items)
    definitions, codes = tables_for(intervals, habits.tables)
    names = b"".join(bytes([each + 1, 0x11 if each else 0]) for each in components)
    data = definitions + segment(
        0xDA, bytes([len(components), *names, first, last, 16 * high + low])
    )
    for number, items in enumerate(intervals):
        bits = "".join(codes.get(item, item) for item in items)
        bits += "".join(rng.choices(habits.padding, k=-len(bits) % 8))
        data += bytes([0xFF, 0xD0 + (number - 1) % 8]) if number else b""
        data += int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0") + habits.spare
    return data


def tables_for(intervals, kind):
    """Return the segments that define the tables, and the code for each (table, symbol)."""
    counts = collections.defaultdict(lambda: np.zeros(256, int))
    for item in itertools.chain(*intervals):
        if isinstance(item, tuple):
            counts[item[0]][item[1]] += 1
    definitions, codes = b"", {}
    for name, count in sorted(counts.items()):
        table = optimal_table(count) if kind in ("fitted", "twice") else STANDARD_TABLES[name]
        if kind == "twice":
            definitions += segment(0xC4, bytes([name]) + STANDARD_TABLES[name])
        if kind != "missing":
            definitions += segment(0xC4, bytes([name]) + table)
        code, symbols = 0, iter(table[16:])
        for length, of_length in enumerate(table[:16], 1):
            for symbol in itertools.islice(symbols, of_length):
                codes[name, symbol], code = binary(code, length), code + 1
            code *= 2
    return definitions, codes


def binary(value, size):
    return format(value % (1 << size), f"0{size}b") if size else ""


class Coder:
    """Lists the `items` of one interval: strings of bits, and pairs of a table and a symbol."""

    def __init__(self, scan, habits, longest_run, rng):
        _, self.first, self.last, self.refines, self.shift = scan
        self.habits, self.longest_run, self.rng = habits, longest_run, rng
        self.items, self.predictions = [], collections.Counter()
        self.run, self.run_bits, self.table = 0, "", None

    def add_value(self, table, zeros, value):
        size = abs(value).bit_length()
        self.items += [(table, 16 * zeros + size), binary(value - (value < 0), size)]

    def end_run(self):
        if self.run:
            size = self.run.bit_length() - 1
            self.items += [(self.table, 16 * size), binary(self.run, size), self.run_bits]
        self.run, self.run_bits = 0, ""

    def add_block(self, component, block):
        dc = block[0] >> self.shift
        if self.first == 0 and self.refines:
            self.items.append(binary(dc, 1))
        elif self.first == 0:
            self.add_value(min(component, 1), 0, dc - self.predictions[component])
            self.predictions[component] = dc
        if self.last:
            self.table = 0x10 + min(component, 1)
            part = block[max(self.first, 1) : self.last + 1]
            self.add_ac([int(value / (1 << self.shift)) for value in part])

    def add_ac(self, values):
        is_new = [abs(value) == 1 if self.refines else value != 0 for value in values]
        zeros, bits = 0, ""
        for place, value in enumerate(values):
            zeros += value == 0
            is_sixteenth = value == 0 and zeros == 16
            if is_sixteenth and (any(is_new[place:]) or self.rng.random() < self.habits.zero_runs):
                self.end_run()
                self.items += [(self.table, 0xF0), bits]
                zeros, bits = 0, ""
            elif is_new[place]:
                self.end_run()
                self.add_value(self.table, zeros, value)
                self.items.append(bits)
                zeros, bits = 0, ""
            elif value:
                bits += binary(abs(value), 1)
        if zeros or bits:
            self.run, self.run_bits = self.run + 1, self.run_bits + bits
            if self.run == self.longest_run or self.rng.random() < self.habits.breaks:
                self.end_run()
