"""Valid models and files that no trainer and no encoder would make."""

import collections
import functools
import io
import itertools
import random
import zlib

import numpy as np

import vqcore

from . import plain_blocks, plain_blocks_2, plain_decoder, plain_formats

# Classes, head and kept for each group: the least, the most, and some that are no power of two.
SHAPES = [(8, 16, 16), (16, 48, 48), (8, 16, 80), (24, 80, 1024)]
SHAPES += [(64, 16, 16), (8, 16, 64), (40, 128, 144), (8, 32, 48)]
# A "wild" array spans its whole allowed range, and a "tame" one stays within these limits. If all
# arrays are wild, most pixels are clipped, which would hide a small error.
TAME = {"predictors": 40, "bases": 500, "dcts": 1500, "logits": 300, "colours": 3000, "filters": 60}
TAME_BYTES = {"predictors": 3, "bases": 30, "logits": 18}
# The rectangles that a model of version 2 has, for luma and for chroma.
RECTANGLES = (4, 8), (4, 16), (8, 16), (8, 32), (16, 32)
FAMILIES = {
    "full": (RECTANGLES, RECTANGLES),
    "gaps": (((4, 8), (8, 32), (16, 32)), ((4, 16), (8, 16))),
    "squares": ((), ((4, 8), (16, 32))),
}
WILD = {"none": (), **{name: (name,) for name in TAME}, "all": tuple(TAME)}


def random_between(rng, low, high, *shape, dtype=np.int16):
    # Clipping makes both ends of the range common.
    beyond = (high - low) // 16
    return rng.integers(low - beyond, high + beyond + 1, shape).clip(low, high).astype(dtype)


@functools.cache
def hostile_model(wild):
    """A valid model of version 1 with random values. `wild` is a key of `WILD`."""
    rng = np.random.default_rng(list(WILD).index(wild))
    between = functools.partial(random_between, rng)

    def signed(name, *shape, low=-32768, high=32767):
        limits = (low, high) if name in WILD[wild] else (-TAME[name], TAME[name])
        return between(*limits, *shape)

    arrays = {}
    for group, (classes, head, kept) in enumerate(SHAPES):
        side = 4 << group % 4
        size = 2 * (side + min(side, 8)) + 2 * (side + 4) + 4
        arrays |= {
            f"predictors/{group}": signed("predictors", classes, head, size),
            f"bases/{group}": signed("bases", classes, head, head),
            f"spreads/{group}": between(-128, 127, classes, head, dtype=np.int8),
            f"positions/{group}": between(-128, 127, 2, classes, kept, 4, dtype=np.int8),
            f"logits/{group}": signed("logits", 946 if group < 4 else 1884, 24 + classes),
            f"coded/{group}": signed("logits", classes),
            f"emphasis/{group}": between(0, 4096, side**2),
        }
    for level, side in enumerate((4, 8, 16, 32)):
        half = signed("dcts", side, side // 2)
        half[1::2] = np.maximum(half[1::2], -32767)  # The other half holds these rows negated.
        signs = np.resize(np.int16([1, -1]), (side, 1))
        arrays[f"dcts/{level}"] = np.hstack([half, signs * half[:, ::-1]])
        arrays[f"scans/{level}"] = rng.permutation(side**2).astype(np.int16)
    shares = rng.dirichlet([0.2] * 16, (8, 6, 8, 2, 24))
    arrays["magnitudes"] = (1 + rng.multinomial(2**15 - 16, shares)).astype(np.int16)
    arrays["endings"] = between(1, 32767, 8, 16, 24)
    arrays["colours"] = signed("colours", 2, 3, 3, low=-12000, high=12000)
    taps = 48 if "filters" in WILD[wild] else 4 if wild == "bases" else 12
    arrays["taps"] = np.hstack([between(-8, 8, taps, 2), between(1, 16, taps, 1)]).astype(np.int8)
    # How many taps a class uses changes its rounding.
    used = np.arange(taps) < between(0, taps, 2, 2, 76, 1, 1, 1)
    arrays["filters"] = signed("filters", 2, 2, 76, 7, 7, taps, low=-511, high=511) * used
    return vqcore.Model("fusion", arrays)


@functools.cache
def hostile_model_2(wild, family="full"):
    """A random model of version 2, with the rectangles of one of the `FAMILIES`."""
    rng = np.random.default_rng([list(WILD).index(wild), list(FAMILIES).index(family)])
    between = functools.partial(random_between, rng, dtype=np.int8)

    def signed(name, *shape):
        limits = (-128, 127) if name in WILD[wild] else (-TAME_BYTES[name], TAME_BYTES[name])
        return between(*limits, *shape)

    arrays = {**hostile_model(wild).arrays, "points": between(-16, 16, 8, 4)}
    # Groups of four taps that are left out change the rounding too.
    kept = np.random.default_rng(0).random((2, 2, 76, 1, 1, len(arrays["taps"]) // 4)) < 0.7
    arrays["filters"] = arrays["filters"] * kept.repeat(4, axis=-1)
    overhangs = itertools.cycle(rng.permutation([(i % 5, i * 2 % 5) for i in range(5)]) * 4)
    for role, rectangles in zip(plain_blocks_2.ROLES, FAMILIES[family], strict=True):
        for h, w in [*rectangles, *((side, side) for side in plain_blocks_2.SIDES)]:
            classes, (right, below) = rng.choice([8, 8, 16, 24, 64]), next(overhangs)
            head = min(rng.choice([16, 48, 128]), h * w)
            kept = min(head + rng.choice([0, 48, 1024]), h * w)
            size = 2 * (w + right) + 2 * (h + below) + 4
            landscape = {
                "overhang": np.int8([right, below]),
                "predictors": signed("predictors", classes, head, size),
                "shifts": between(0, 6, head) if wild != "none" else between(0, 3, head),
                "bases": signed("bases", classes, head, head),
                "spreads": between(-128, 127, classes, head),
                "positions": between(-128, 127, 2, classes, kept, 4),
                "emphasis": between(0, 4096, h * w, dtype=np.int16),
                "scans": rng.permutation(h * w).astype(np.int16),
            }
            arrays |= {f"{name}/{role}/{h}x{w}": array for name, array in landscape.items()}
    for name, rows, classes in sizes_of_logits(arrays):
        arrays[f"logits/{name}"] = signed("logits", rows, 24 + classes)
        arrays[f"coded/{name}"] = signed("logits", classes)
        arrays[f"hints/{name}"] = between(-128, 127, 697, 24 + classes)
    return vqcore.Model("fusion", arrays)


def sizes_of_logits(arrays):
    """The name, the rows of logits and the classes of each shape that a model has."""
    shapes = [plain_blocks_2.shapes_of(arrays, role) for role in (0, 1)]
    ids = [plain_blocks_2.count_ids(each) for each in shapes]
    for role in (0, 1):
        for (h, w), (_, classes) in shapes[role].items():
            rows = sum(plain_blocks_2.numbers_of_values(role, ids))
            yield plain_blocks_2.name_of(role, h, w), rows, classes


class RandomEncoder:
    """Stands in for a range decoder: it picks each symbol at random, and encodes it.

    This reaches symbols that a real encoder would never choose, however improbable they are.
    """

    adaptive, tree = plain_formats.RangeDecoder.adaptive, plain_formats.RangeDecoder.tree

    def __init__(self, rng, flags, stops):
        self.rng, self.flags, self.stops = rng, flags, stops
        self.after_sign, self.script = False, collections.deque()
        self.low, self.range, self.at = 0, 2**32, 4

    def narrow(self, first, size):
        self.low, self.range = self.low + first, size
        while self.range < 2**24:
            self.low, self.range, self.at = self.low * 256, self.range * 256, self.at + 1

    def put(self, p, bit):
        split = (self.range >> 15) * int(p)
        self.narrow(*((0, split) if bit else (split, self.range - split)))
        return int(bit)

    def force(self, value, depth=1):
        """Fix the values of the next bits, highest first."""
        self.script.extend(value >> place & 1 for place in reversed(range(depth)))

    def bit(self, p):
        if self.script:
            self.after_sign = False
            return self.put(p, self.script.popleft())
        chance = self.stops if self.after_sign else 0.5 if p == 2**14 else self.flags
        self.after_sign = p == 2**14
        return self.put(p, self.rng.random() < chance)

    def symbol(self, counts):
        symbol = self.rng.randrange(len(counts) if self.rng.random() < 0.4 else min(2, len(counts)))
        unit = self.range // int(counts.sum())
        self.narrow(unit * int(counts[:symbol].sum()), unit * int(counts[symbol]))
        return symbol

    def golomb(self):
        n = self.rng.choice((0, 1, 2, 4, 7, 11, 15, 19))
        for bit in [1] * n + [n == 19 and self.rng.random() < 0.5]:
            self.put(2**14, bit)
        raw, unit = self.rng.randrange(2**n), self.range >> n
        self.narrow(unit * raw, unit)
        return 2**n - 1 + raw

    def data(self):
        spare = 4 if -self.low % 2**32 < self.range else 3
        return (-(-self.low // 256**spare)).to_bytes(self.at - spare, "big")


class RecordingBlock(plain_blocks_2.Block):
    """Records in its tile's `seen` which of the format's cases it meets."""

    def note(self, *case):
        self.tile.seen.add(case)

    def note_leaf(self, kind):
        tile = self.tile
        edges = {"top": self.y == 0, "bottom": self.y + self.h > tile.height}
        edges |= {"left": self.x == 0, "right": self.x + self.w > tile.width}
        for edge in filter(edges.get, edges):
            self.note("edge", kind, edge)
        self.note("leaf", kind, self.role, self.h, self.w)
        self.note("origin", self.origin)

    def read_split(self):
        split = super().read_split()
        self.note("split", split, *self.possible_splits())
        return split

    def make_pixels(self, *arguments):
        self.note_leaf("predicted")
        across, down = self.border_lengths()
        wide, high = self.known_lengths(across, down)
        self.note("across", self.h > self.w, across - self.w, wide - self.w)
        self.note("down", self.h > self.w, down - self.h, high - self.h)
        self.tile.seen.update(("shift", shift) for shift in self.array("shifts").tolist())
        super().make_pixels(*arguments)

    def values(self, multiple):
        sizes = np.minimum(np.abs(multiple), 3).tolist()
        self.tile.seen.update(("point", self.group, size) for size in sizes)
        return super().values(multiple)

    def read_copy(self):
        self.note_leaf("copy")
        super().read_copy()

    def read_vector(self):
        up, back = super().read_vector()
        names = [name for name, vector in self.candidates().items() if vector == (up, back)]
        self.note("candidate", *names)
        self.note("vector", np.sign(up), np.sign(back))
        return up, back

    def copy_pixels(self, source, class_, multiple):
        self.note("copy", "with levels" if multiple.any() else "bare")
        super().copy_pixels(source, class_, multiple)

    def read_colours(self):
        self.note_leaf("palette")
        colours = super().read_colours()
        self.note("colours", len(colours))
        return colours


class RandomBlock(RecordingBlock):
    """Steers a `RandomEncoder` through all modes of block, and away from invalid vectors."""

    def flag(self, c, value):
        coder = self.tile.coder
        chance = {0: coder.flags, 2: 0.4, 4: 0.35, 5: 0.3}.get(c, 0.5)
        kind = {4: "copy", 5: "palette"}.get(c)
        is_new = kind and ("leaf", kind, self.role, self.h, self.w) not in self.tile.seen
        answer = coder.rng.random() < (0.6 if is_new else chance)
        coder.force(answer and (c != 4 or self.choose_vector()))
        return super().flag(c, value)

    def choose_vector(self):
        """Look for a valid vector, often one that touches the block or an edge of the tile."""
        tile, rng = self.tile, self.tile.coder.rng
        tops = 0, self.y, self.y - self.h, tile.height - self.h
        lefts = 0, self.x, self.x - self.w, tile.width - self.w
        for _ in range(30):
            top = rng.choice([*tops, *rng.choices(range(tile.height), k=3), self.y + 1])
            left = rng.choice([*lefts, *rng.choices(range(tile.width), k=3)])
            self.chosen = self.y - top, self.x - left
            if self.is_valid(self.chosen):
                return True
        return False

    def read_new_vector(self):
        self.tile.coder.force(self.chosen[0] + 32, 10)
        self.tile.coder.force(self.chosen[1] + 1024, 11)
        return super().read_new_vector()


def tile_type(block, seen):
    """A plain tile of version 2 whose blocks, of class `block`, add to the set `seen`."""
    return type("Tile", (plain_blocks_2.Tile,), {"Block": block, "seen": seen})


def with_texture(tile):
    """A random tile whose first bit after luma says that it has texture."""

    class Textured(tile):
        def read_region(self, plane, y, x, step):
            super().read_region(plane, y, x, step)
            if plane == 0 and y + 32 >= self.height and x + 32 >= self.width:
                self.coder.force(1)

    return Textured


def number(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)


@functools.lru_cache(maxsize=2)
def wide_arrays(model):
    return {name: array.astype(np.int64) for name, array in model.arrays.items()}


def random_file(
    model, shape, base, flags, stops, screen=False, seen=None, block=RandomBlock, textured=False
):
    """A valid `.vqi` file of one tile, with random settings and symbols."""
    rng = random.Random(f"{model.id} {shape} {base}")
    planes, version = shape[2], plain_decoder.version_of(model.arrays)
    payload = number(base) + number(rng.randrange(128) + 128 * screen + 512 * textured)
    payload += rng.randbytes(2 if planes == 3 else 0)
    header = plain_decoder.read_header(io.BytesIO(payload), planes)
    coder = RandomEncoder(rng, flags, stops)
    tile = plain_blocks.Tile if version == 1 else tile_type(block, set() if seen is None else seen)
    (with_texture(tile) if textured else tile)(coder, shape, header, wide_arrays(model))
    return file_of(payload + coder.data(), shape, model, version + textured)


def file_of(payload, shape, model, version):
    height, width, planes = shape
    tag = bytes([16 * version + 4]) + b"\x98\xac\x03\x44"  # That version of "fusion".
    layer = b"\x10" + tag + bytes.fromhex(model.id)
    rest = number(width) + number(height) + bytes([planes == 3]) + layer + payload
    data = b"\x89VQI\x01" + number(len(rest) + 4) + rest
    return data + zlib.crc32(data).to_bytes(4, "little")


def assert_same_pixels(data, model, tile=None):
    shape, _, _, payload = plain_formats.read_vqi(data)
    plain = plain_decoder.decode_payload(payload, shape, wide_arrays(model), tile)
    np.testing.assert_array_equal(plain, vqcore.decode(data, model=model), strict=True)


def assert_same_predicted_frames(decoder, model):
    """The plain decoder gives each frame after the first, from the frame before it."""
    decoded, arrays = decoder.pixels("all"), wide_arrays(model)
    for index, frame in enumerate(decoder.frames[1:]):
        (layer,) = frame.layers
        previous, wanted = (each[layer.update.area.area] for each in decoded[index : index + 2])
        shape = np.atleast_3d(wanted).shape
        found = plain_decoder.decode_payload(layer.payload, shape, arrays, previous=previous)
        np.testing.assert_array_equal(found, wanted)
