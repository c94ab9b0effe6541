"""A slow decoder for `fusion`, written from docs/bitstreams/fusion.md alone, for valid files.

It shows that the page is complete. So change it to follow the page, never to follow the product.
"""

import io
import itertools
from collections import defaultdict, namedtuple

import numpy as np

from .plain_formats import RangeDecoder, clip, number, parts, read_vqi, read_vqm, spans

Q = 256, 304, 362, 431
SLOPES = -64, -42, -28, -19, -12, -7, -3, 0, 3, 7, 12, 19, 28, 42, 64
NEXT = (0, 2), (7, 5), (1, 3), (6, 4), (2, 0), (5, 7), (3, 1), (4, 6)
NEAR = (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)
LUMA_VALUES = 104, 104, 257, 257, 64, 32, 64, 64
CHROMA_VALUES = 104, 104, 257, 257, 64, 32, 64, 104, 514, 256, 128
# By whether a cell touches the start of its block, and then the end.
PLACES = ((3, 3, 3, 3), (3, 4, 5, 6)), ((0, 1, 2, 3), (0, 1, 5, 6))

Header = namedtuple("Header", "base tune varied softness cosine sine")
Cell = namedtuple("Cell", "id activity tilt tier step")
ABSENT = Cell(id=0, activity=0, tilt=15, tier=None, step=None)


def wrap16(x):
    return (x + 2**15) % 2**16 - 2**15


def wrap32(x):
    return (x + 2**31) % 2**32 - 2**31


def rounded(x, n):
    return wrap32(x + 2 ** (n - 1)) >> n


def log16(x):
    w = int(x).bit_length() - 1
    return 16 * w + (16 * int(x) >> w) % 16


def count_of(gap):
    f = gap % 256
    return (16384 - ((f * (11008 - 11 * f)) >> 8)) >> (gap >> 8)


def direction(p, q, energy):
    if 16 * (8 * max(abs(p), abs(q)) + 3 * min(abs(p), abs(q))) <= 70 * energy:
        return None
    ratio = 64 * abs(q) // (abs(p) + abs(q) + 1)
    angle = sum(int(edge <= ratio) for edge in (11, 19, 26, 32, 38, 45, 53))
    if p < 0:
        angle = 15 - angle
    return 31 - angle if q < 0 else angle


def texture(rectangle, log_step, every=1):
    rows, columns = rectangle.shape
    h = rectangle.reshape(rows // 4, 4, columns // 4, 4)[::every, :, ::every] >> 1
    u = h[:, 1:, :, 1:] - h[:, :3, :, :3]
    v = h[:, :3, :, 1:] - h[:, 1:, :, :3]
    energy = (u * u + v * v).sum()
    strength = clip(((log16(energy + 1) - log16(u.size) - 2 * log_step + 246) * 38) >> 10, 0, 6)
    angle = direction(2 * (u * v).sum(), (u * u - v * v).sum(), energy)
    if strength == 0 or angle is None:
        return strength
    return 16 * strength - 9 + ((angle + 1) >> 1) % 16


class Tile:
    """One tile's pixels, and its cells by (plane, row, column)."""

    def __init__(self, coder, shape, header, model):
        self.coder, self.header, self.model = coder, header, model
        self.height, self.width = (-(-length // 4) * 4 for length in shape[:2])
        self.pixels = np.zeros((shape[2], self.height, self.width), np.int64)
        self.cells, self.offsets, self.biases, self.trees = {}, {}, {}, defaultdict(dict)
        corners = list(itertools.product(range(0, self.height, 32), range(0, self.width, 32)))
        for plane, (y, x) in itertools.product(range(shape[2]), corners):
            if plane == 0:
                self.offsets[y, x] = self.read_offset(y, x) if header.varied else 8
            octave, quarter = divmod(self.offsets[y, x], 4)
            step = clip((header.base * Q[quarter] * 2**octave) >> 10, 32, 65536)
            self.read_block(plane, y, x, 3, step)

    def read_offset(self, y, x):
        a = self.offsets.get((y - 32, x), self.offsets.get((y, x - 32), 8))
        b = self.offsets.get((y, x - 32), a)
        return (((a + b) >> 1) + self.coder.tree(self.trees[min(abs(a - b), 2)], 4)) % 16

    def read_block(self, plane, y, x, tier, step):
        if y >= self.height or x >= self.width:
            return
        block = Block(self, plane, y, x, tier, step)
        if tier > 0 and block.flag(0, block.logit[0]):
            for down, across in itertools.product((0, block.side // 2), repeat=2):
                self.read_block(plane, y + down, x + across, tier - 1, step)
        else:
            block.read_leaf()


class Block:
    def __init__(self, tile, plane, y, x, tier, step):
        self.tile, self.plane, self.y, self.x, self.tier = tile, plane, y, x, tier
        self.side, self.group = 4 << tier, 4 * min(plane, 1) + tier
        self.step, self.log_step = step, log16(step)
        self.square = np.s_[y : y + self.side, x : x + self.side]
        self.border, self.mean = self.border_in(plane)
        self.guide, self.guide_mean = self.border_in(0)
        power = (self.guide**2).sum() + 256 * len(self.guide)
        self.border_slope = clip((128 * (self.guide @ self.border) // power + 1) >> 1, -64, 64)

        row = min(y + self.side // 2, tile.height - 1) >> 2
        column = min(x + self.side // 2, tile.width - 1) >> 2
        a = tile.cells[plane, (y >> 2) - 1, column] if y else ABSENT
        b = tile.cells[plane, row, (x >> 2) - 1] if x else ABSENT
        features = self.features(a, b, tile.cells.get((plane - 1, row, column)))
        firsts = np.cumsum((0, *(CHROMA_VALUES if plane else LUMA_VALUES)))[:-1]
        picked = self.array("logits")[firsts + features]
        self.busy = a.activity + b.activity
        mood = sum(edge < self.busy for edge in (0, 4, 8))
        self.bias = tile.biases.setdefault((plane, tier, mood), np.zeros_like(picked[0]))
        self.logit = wrap16(picked.sum(axis=0)) + (self.bias >> 8)

    def array(self, name):
        return self.tile.model[f"{name}/{self.tier if name in ('scans', 'dcts') else self.group}"]

    def border_in(self, plane):
        """The border less its mean, and that mean."""
        tile, y, x, side, p = self.tile, self.y, self.x, self.side, self.tile.pixels[plane]
        across, down = side + min(side, 8), side + 4
        # A pixel comes before this block just if its cell in the block's own plane is marked.
        wide = across if (self.plane, (y - 1) >> 2, (x + side) >> 2) in tile.cells else side
        high = down if (self.plane, (y + side) >> 2, (x - 1) >> 2) in tile.cells else side
        rows = p[y - 2 : y, x + np.minimum(np.arange(across), min(wide, tile.width - x) - 1)]
        columns = p[y + np.minimum(np.arange(down), min(high, tile.height - y) - 1), x - 2 : x].T
        corner = p[y - 2 : y, x - 2 : x]
        if y == 0:
            fill = p[0, x - 1] if x else 0
            rows, corner = np.full(2 * across, fill), np.full(4, fill)
        if x == 0:
            fill = p[y - 1, 0] if y else 0
            columns, corner = np.full(2 * down, fill), np.full(4, fill)
        border = np.concatenate([rows, columns, corner], axis=None)
        mean = (border.sum() + len(border) // 2) // len(border)
        return border - mean, mean

    def features(self, a, b, c):
        y, x, side, log_step = self.y, self.x, self.side, self.log_step
        p = self.tile.pixels[self.plane]
        shared = [
            texture(p[y - 4 : y, x : x + side], log_step) if y else 103,
            texture(p[y : y + side, x - 4 : x], log_step) if x else 103,
            a.id,
            b.id,
            8 * a.activity + b.activity,
            4 * clip((log_step >> 4) - 6, 0, 7) + 2 * self.tile.header.tune + (self.plane >> 1),
            self.contrast(),
        ]
        if self.plane == 0:
            return [*shared, 8 * min(y >> 4, 7) + min(x >> 4, 7)]
        return [
            *shared,
            texture(self.tile.pixels[0][self.square], log_step, 2 if side == 32 else 1),
            257 * (self.plane - 1) + c.id,
            16 * a.tilt + b.tilt,
            8 * np.abs(np.array(SLOPES) - self.border_slope).argmin() + c.activity,
        ]

    def contrast(self):
        border, log_step = self.border, self.log_step
        top = border[self.side + min(self.side, 8) :][: self.side].sum()
        lean = (clip((log16(abs(top) + 1) - 16 * self.tier - log_step + 92) >> 4, 0, 6) + 1) >> 1
        power = log16(border @ border + 1) - log16(len(border))
        spread = clip((power - 2 * log_step + 280) >> 5, 0, 8)
        return 7 * spread + 3 + (lean if top > 0 else -lean)

    def flag(self, c, value):
        i = clip((value + 4) >> 3, -384, 384)
        p = 2**29 // (16384 + count_of(8 * abs(i)))
        if i < 0:
            p = 32768 - p
        b = self.tile.coder.bit(p)
        change = ((32768 * b - p) * 6144 + 16384) >> 15
        self.bias[c] = clip(self.bias[c] + change, -(2**20), 2**20)
        return b

    def choice(self, first, n):
        logit, bias = self.logit[first : first + n], self.bias[first : first + n]
        count = count_of(np.minimum(logit.max() - logit, 3584))
        s = self.tile.coder.symbol(count)
        share = 10240 * 65536 // count.sum()
        bias[:] = np.maximum(bias - ((count * share) >> 16), -(2**20))
        bias[s] = min(bias[s] + 10240, 2**20)
        return s

    def read_leaf(self):
        tilt = self.choice(8, 16) if self.plane else 7
        class_ = self.choice(24, len(self.array("coded")))
        multiple = np.zeros(self.side**2, np.int64)
        if self.flag(1, self.logit[1] + self.array("coded")[class_]):
            self.read_levels(class_, multiple)
        self.make_pixels(class_, multiple, self.border_slope if tilt == 15 else SLOPES[tilt])
        loudness = np.abs(multiple).sum()
        activity = clip(((log16(loudness + 1) + 38) >> 4) - 2 * self.tier, 1, 7) if loudness else 0
        cell = Cell(1 + 64 * self.tier + class_, activity, tilt, self.tier, self.step)
        rows = range(self.y >> 2, min(self.y + self.side, self.tile.height) >> 2)
        columns = range(self.x >> 2, min(self.x + self.side, self.tile.width) >> 2)
        self.tile.cells.update(dict.fromkeys(itertools.product([self.plane], rows, columns), cell))

    def read_levels(self, class_, multiple):
        coder, model = self.tile.coder, self.tile.model
        positions = self.array("positions")[self.tile.header.tune, class_]
        head, kept = self.array("bases").shape[1], len(positions)
        magnitudes, endings = model["magnitudes"][self.group], model["endings"][self.group]
        fast = slow = 40 * self.busy
        state, magnitude = 0, {}

        def scale(i):
            return clip(((log16(fast + slow + 48) + positions[i, 1] - 80) * 43) >> 8, 0, 23)

        for i in range(kept):
            v, u = divmod(int(self.array("scans")[i]), self.side)
            around = sum(magnitude.get((v - up, u - left), 0) for up, left in NEAR)
            near = sum(around >= least for least in (0, 1, 2, 3, 6)) if i >= head else 0
            bucket = clip((positions[i, 0] + 32) >> 3, 0, 7)
            m = coder.symbol(magnitudes[near, bucket, state % 2, scale(i)])
            if m == 15:
                m = min(15 + coder.golomb(), 32767)
            magnitude[v, u] = m
            multiple[i] = 2 * m - 1 if m > 0 and state % 2 else 2 * m
            loud = 256 * min(multiple[i], 64)
            fast, slow = fast + ((loud - fast) >> 2), slow + ((loud - slow) >> 4)
            state = NEXT[state][m % 2]
            if m > 0:
                if coder.bit(2**14):
                    multiple[i] = -multiple[i]
                hazard = clip((positions[i, 2] + 52) >> 2, 0, 15)
                if coder.bit(endings[hazard, scale(min(i + 1, kept - 1))]):
                    return

    def coefficients(self, class_, multiple, slope):
        head = self.array("bases").shape[1]
        mixed = self.border - ((self.guide * slope + 32) >> 6)
        value = np.sign(multiple) * np.minimum((np.abs(multiple) * self.step + 4) >> 3, 2**19)
        weight = 256 + ((self.array("emphasis") * self.tile.header.softness) >> 4)
        residual = rounded(value[:head] @ self.array("bases")[class_], 11)
        predicted = rounded(self.array("predictors")[class_] @ mixed, 9)
        tail = np.clip((value[head:] * weight[head:] + 128) >> 8, -(2**19), 2**19)
        return np.concatenate([rounded(residual * weight[:head], 8) + predicted, tail])

    def make_pixels(self, class_, multiple, slope):
        f, d = np.zeros((self.side, self.side), np.int64), self.array("dcts")
        f.flat[self.array("scans")] = self.coefficients(class_, multiple, slope)
        s = rounded(d.T @ rounded(f @ d, 12), 12)
        luma = self.tile.pixels[0][self.square]
        shade = ((luma - self.guide_mean) * slope + 32) >> 6
        pixels = s[: luma.shape[0], : luma.shape[1]] + self.mean + shade
        self.tile.pixels[self.plane][self.square] = np.clip(pixels, -4095, 4095)


def moved(p, y, x, down, across):
    """The 4×4 pixels that lie so far from the cell at (y, x), or the nearest in the plane."""
    rows = np.clip(np.arange(4) + y + down, 0, p.shape[0] - 1)
    columns = np.clip(np.arange(4) + x + across, 0, p.shape[1] - 1)
    return p[rows[:, None], columns]


def kind_of(p, y, x, cell):
    dx = moved(p, y, x, 0, 1) - moved(p, y, x, 0, -1)
    dy = moved(p, y, x, 1, 0) - moved(p, y, x, -1, 0)
    xx, yy = (dx**2).reshape(8, 2).sum(axis=1), (dy**2).reshape(8, 2).sum(axis=1)
    energy = ((xx + yy) >> 1).sum()
    strength = clip(((log16(energy + 1) - 2 * log16(cell.step) + 136) * 9) >> 8, 0, 5)
    angle = direction(((xx - yy) >> 1).sum(), (dx * dy).sum(), energy)
    plain = strength <= 1 or angle is None
    grain = strength if plain else 8 * strength - 10 + ((angle + 2) >> 2) % 8
    return 2 * grain + (cell.activity > 2)


def filter_cell(p, y, x, cell, role, filters, taps):
    side, own = 4 << cell.tier, p[y : y + 4, x : x + 4]
    rows, columns = (PLACES[at % side == 0][(at + 4) % side == 0] for at in (y, x))
    if rows == columns == (3, 3, 3, 3) and (role == 1 or cell.activity == 0):
        return own
    w = filters[role, kind_of(p, y, x, cell)]
    n = next(n for n in itertools.count(0, 4) if not w[:, :, n:].any())
    limit = np.clip((cell.step * taps[:, 2]) >> 5, 1, 8191)
    shift = 14 - int(limit.max()).bit_length()
    around = np.dstack([moved(p, y, x, down, across) for down, across, _ in taps])
    d = np.clip(around - own[:, :, None], -limit, limit)
    terms = (d * 2**shift * w[np.ix_(rows, columns)]) >> 10
    return own + (wrap16(((n + 2**shift) >> 1) + terms.sum(axis=2)) >> shift)


def post_filter(planes, cells, header, model):
    filtered = np.zeros_like(planes)
    for (plane, y, x), cell in cells.items():
        filters = model["filters"][header.tune]
        pixels = filter_cell(planes[plane], y, x, cell, min(plane, 1), filters, model["taps"])
        filtered[plane, y : y + 4, x : x + 4] = pixels
    return filtered


def to_bands(planes, header, model):
    matrix = np.array([[4096]])
    if len(planes) == 3:
        turn = (64, 0, 0), (0, header.cosine, -header.sine), (0, header.sine, header.cosine)
        matrix = (model["colours"][header.tune] @ turn + 32) >> 6
    bands = (np.einsum("bk,kyx->yxb", matrix, planes) + 257 * 2**15) >> 16
    return np.clip(bands, 0, 255).astype(np.uint8)


def read_header(source, planes):
    base, flags = number(source), number(source)
    cosine, sine = np.frombuffer(source.read(2), np.int8).tolist() if planes == 3 else (64, 0)
    return Header(base, flags & 1, flags >> 1 & 1, flags >> 2, cosine, sine)


def decode_payload(payload, shape, model):
    height, width, count = shape
    source = io.BytesIO(payload)
    header = read_header(source, count)
    planes, cells = np.zeros((count, -(-height // 4) * 4, -(-width // 4) * 4), np.int64), {}
    tiles = list(itertools.product(spans(height, 768, 32), spans(width, 768, 32)))
    for ((top, bottom), (left, right)), part in zip(tiles, parts(source, len(tiles)), strict=True):
        tile = Tile(RangeDecoder(part), (bottom - top, right - left, count), header, model)
        tile.coder.finish()
        planes[:, top : top + tile.height, left : left + tile.width] = tile.pixels
        for (plane, row, column), cell in tile.cells.items():
            cells[plane, top + 4 * row, left + 4 * column] = cell
    pixels = to_bands(post_filter(planes, cells, header, model), header, model)[:height, :width]
    return pixels if count == 3 else pixels[:, :, 0]


def decode(vqi, vqm):
    """The pixels, from the bytes of a `.vqi` file and of its model."""
    shape, codec, wanted_id, payload = read_vqi(vqi)
    model_id, model = read_vqm(vqm)
    assert (codec, wanted_id) == (("fusion", 1), model_id)
    return decode_payload(payload, shape, model)
