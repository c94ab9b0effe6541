"""The plain decoder's tiles and blocks for version 1, from docs/bitstreams/fusion.md alone."""

import itertools
from collections import defaultdict, namedtuple

import numpy as np

from .plain_formats import clip
from .plain_texture import read_texture

Q = 256, 304, 362, 431
SLOPES = -64, -42, -28, -19, -12, -7, -3, 0, 3, 7, 12, 19, 28, 42, 64
NEXT = (0, 2), (7, 5), (1, 3), (6, 4), (2, 0), (5, 7), (3, 1), (4, 6)
NEAR = (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)
LUMA_VALUES = 104, 104, 257, 257, 64, 32, 64, 64
CHROMA_VALUES = 104, 104, 257, 257, 64, 32, 64, 104, 514, 256, 128

Cell = namedtuple(
    "Cell", "id activity slope_symbol h w step skip_filter vector", defaults=(False, (0, 0))
)
ABSENT = Cell(id=0, activity=0, slope_symbol=15, h=None, w=None, step=None)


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


def gradient_class(rectangle, log_step, down=1, across=1):
    rows, columns = rectangle.shape
    h = rectangle.reshape(rows // 4, 4, columns // 4, 4)[::down, :, ::across] >> 1
    u = h[:, 1:, :, 1:] - h[:, :3, :, :3]
    v = h[:, :3, :, 1:] - h[:, 1:, :, :3]
    energy = (u * u + v * v).sum()
    strength = clip(((log16(energy + 1) - log16(u.size) - 2 * log_step + 246) * 38) >> 10, 0, 6)
    angle = direction(2 * (u * v).sum(), (u * u - v * v).sum(), energy)
    if strength == 0 or angle is None:
        return strength
    return 16 * strength - 9 + ((angle + 1) >> 1) % 16


class Block:
    """A block of `h` by `w` pixels. In version 1 both are its side, and `th` and `tw` its tier."""

    def __init__(self, tile, plane, y, x, h, w, step):
        self.tile, self.plane, self.y, self.x, self.h, self.w = tile, plane, y, x, h, w
        self.role, self.th, self.tw = min(plane, 1), h.bit_length() - 3, w.bit_length() - 3
        self.group = 4 * self.role + (self.th + self.tw + 1) // 2
        self.step, self.log_step = step, log16(step)
        self.area = np.s_[y : y + h, x : x + w]
        self.border, self.mean = self.border_in(plane)
        self.reference, self.reference_mean = self.border_in(0)
        power = (self.reference**2).sum() + 256 * len(self.reference)
        self.border_slope = clip((128 * (self.reference @ self.border) // power + 1) >> 1, -64, 64)

        row = min(y + h // 2, tile.height - 1) >> 2
        column = min(x + w // 2, tile.width - 1) >> 2
        a = tile.cells[plane, (y >> 2) - 1, column] if y else ABSENT
        b = tile.cells[plane, row, (x >> 2) - 1] if x else ABSENT
        self.neighbours = a, b, tile.cells.get((plane - 1, row, column), ABSENT)
        firsts = np.cumsum((0, *self.numbers_of_values()))[:-1]
        picked = self.logit_rows("logits", firsts + self.features(*self.neighbours))
        self.neighbour_activity = a.activity + b.activity
        activity_bin = sum(edge < self.neighbour_activity for edge in (0, 4, 8))
        self.bias = tile.biases.setdefault((plane, h, w, activity_bin), np.zeros_like(picked[0]))
        self.logit = wrap16(picked.sum(axis=0)) + (self.bias >> 8)

    def array(self, name):
        return self.tile.model[f"{name}/{self.th if name == 'scans' else self.group}"]

    def logit_rows(self, name, index):
        return self.array(name)[index]

    def numbers_of_values(self):
        return CHROMA_VALUES if self.plane else LUMA_VALUES

    def first_id(self):
        return 1 + 64 * self.th

    def luma_ids(self):
        return 257

    def border_lengths(self):
        return self.w + min(self.w, 8), self.h + 4

    def known_lengths(self, across, down):
        tile, y, x, side = self.tile, self.y, self.x, self.h
        # A pixel comes before this block exactly when its cell in this plane is marked.
        wide = across if (self.plane, (y - 1) >> 2, (x + side) >> 2) in tile.cells else side
        high = down if (self.plane, (y + side) >> 2, (x - 1) >> 2) in tile.cells else side
        return min(wide, tile.width - x), min(high, tile.height - y)

    def border_parts(self, plane):
        """Rows y − 2 and y − 1, columns x − 2 and x − 1, and the four pixels of the corner."""
        y, x, p = self.y, self.x, self.tile.pixels[plane]
        across, down = self.border_lengths()
        wide, high = self.known_lengths(across, down)
        rows = p[y - 2 : y, x + np.minimum(np.arange(across), wide - 1)]
        columns = p[y + np.minimum(np.arange(down), high - 1), x - 2 : x].T
        corner = p[y - 2 : y, x - 2 : x]
        if y == 0:
            fill = p[0, x - 1] if x else 0
            rows, corner = np.full((2, across), fill), np.full((2, 2), fill)
        if x == 0:
            fill = p[y - 1, 0] if y else 0
            columns, corner = np.full((2, down), fill), np.full((2, 2), fill)
        return rows, columns, corner

    def in_order(self, rows, columns, corner):
        return rows, columns, corner

    def border_in(self, plane):
        """The border minus its mean, and that mean."""
        border = np.concatenate(self.in_order(*self.border_parts(plane)), axis=None)
        mean = (border.sum() + len(border) // 2) // len(border)
        return border - mean, mean

    def features(self, a, b, c):
        y, x, h, w, log_step = self.y, self.x, self.h, self.w, self.log_step
        p = self.tile.pixels[self.plane]
        shared = [
            gradient_class(p[y - 4 : y, x : x + w], log_step) if y else 103,
            gradient_class(p[y : y + h, x - 4 : x], log_step) if x else 103,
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
            gradient_class(self.tile.pixels[0][self.area], log_step, 1 + (h == 32), 1 + (w == 32)),
            self.luma_ids() * (self.plane - 1) + c.id,
            16 * a.slope_symbol + b.slope_symbol,
            8 * np.abs(np.array(SLOPES) - self.border_slope).argmin() + c.activity,
        ]

    def contrast(self):
        border, log_step = self.border, self.log_step
        top = (self.border_parts(self.plane)[0][1, : self.w] - self.mean).sum()
        top_offset = (
            clip((log16(abs(top) + 1) - 16 * self.tw - log_step + 92) >> 4, 0, 6) + 1
        ) >> 1
        power = log16(border @ border + 1) - log16(len(border))
        spread = clip((power - 2 * log_step + 280) >> 5, 0, 8)
        return 7 * spread + 3 + (top_offset if top > 0 else -top_offset)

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
        slope_symbol = self.choice(8, 16) if self.plane else 7
        class_ = self.choice(24, len(self.array("bases")))
        multiple = np.zeros(self.h * self.w, np.int64)
        if self.flag(1, self.logit[1] + self.logit_rows("coded", class_)):
            self.read_levels(class_, multiple)
        self.make_pixels(
            class_, multiple, self.border_slope if slope_symbol == 15 else SLOPES[slope_symbol]
        )
        self.mark(class_, self.activity(multiple), slope_symbol)

    def activity(self, multiple):
        total_magnitude = np.abs(multiple).sum()
        return (
            clip(((log16(total_magnitude + 1) + 38) >> 4) - self.th - self.tw, 1, 7)
            if total_magnitude
            else 0
        )

    def mark(self, class_, activity, slope_symbol, **more):
        cell = Cell(
            self.first_id() + class_, activity, slope_symbol, self.h, self.w, self.step, **more
        )
        rows = range(self.y >> 2, min(self.y + self.h, self.tile.height) >> 2)
        columns = range(self.x >> 2, min(self.x + self.w, self.tile.width) >> 2)
        self.tile.cells.update(dict.fromkeys(itertools.product([self.plane], rows, columns), cell))

    def read_levels(self, class_, multiple):
        coder, model = self.tile.coder, self.tile.model
        positions = self.array("positions")[self.tile.header.tune, class_].tolist()
        head, kept = self.array("bases").shape[1], len(positions)
        magnitudes, endings = model["magnitudes"][self.group], model["endings"][self.group]
        fast = slow = 40 * self.neighbour_activity
        state, magnitude, scans = 0, {}, self.array("scans").tolist()

        def scale(i):
            return clip(((log16(fast + slow + 48) + positions[i][1] - 80) * 43) >> 8, 0, 23)

        for i in range(kept):
            v, u = divmod(scans[i], max(self.h, self.w))
            around = sum(magnitude.get((v - up, u - left), 0) for up, left in NEAR)
            near = sum(around >= least for least in (0, 1, 2, 3, 6)) if i >= head else 0
            bucket = clip((positions[i][0] + 32) >> 3, 0, 7)
            m = coder.symbol(magnitudes[near, bucket, state % 2, scale(i)])
            if m == 15:
                m = min(15 + coder.golomb(), 32767)
            magnitude[v, u] = m
            multiple[i] = 2 * m - 1 if m > 0 and state % 2 else 2 * m
            tracked = 256 * min(multiple[i], 64)
            fast, slow = fast + ((tracked - fast) >> 2), slow + ((tracked - slow) >> 4)
            state = NEXT[state][m % 2]
            if m > 0:
                if coder.bit(2**14):
                    multiple[i] = -multiple[i]
                eob_context = clip((positions[i][2] + 52) >> 2, 0, 15)
                if coder.bit(endings[eob_context, scale(min(i + 1, kept - 1))]):
                    return

    def values(self, multiple):
        return np.sign(multiple) * np.minimum((np.abs(multiple) * self.step + 4) >> 3, 2**19)

    def residual(self, sums):
        return rounded(sums, 11)

    def predicted(self, sums):
        return rounded(sums, 9)

    def coefficients(self, class_, multiple, predictor_input):
        head, value = self.array("bases").shape[1], self.values(multiple)
        weight = 256 + ((self.array("emphasis") * self.tile.header.emphasis_strength) >> 4)
        residual = self.residual(value[:head] @ self.array("bases")[class_])
        predicted = self.predicted(self.array("predictors")[class_] @ predictor_input)
        tail = np.clip((value[head:] * weight[head:] + 128) >> 8, -(2**19), 2**19)
        return np.concatenate([rounded(residual * weight[:head], 8) + predicted, tail])

    def transformed(self, class_, multiple, predictor_input):
        """The specification's S, cropped to the tile."""
        f = np.zeros(sorted((self.h, self.w)), np.int64)
        f.flat[self.array("scans")] = self.coefficients(class_, multiple, predictor_input)
        t = rounded((f.T if self.h > self.w else f) @ self.tile.model[f"dcts/{self.tw}"], 12)
        return self.inside(rounded(self.tile.model[f"dcts/{self.th}"].T @ t, 12))

    def inside(self, pixels):
        return pixels[: self.tile.height - self.y, : self.tile.width - self.x]

    def make_pixels(self, class_, multiple, slope):
        s = self.transformed(class_, multiple, self.border - ((self.reference * slope + 32) >> 6))
        from_luma = ((self.tile.pixels[0][self.area] - self.reference_mean) * slope + 32) >> 6
        self.tile.pixels[self.plane][self.area] = np.clip(s + self.mean + from_luma, -4095, 4095)


class Tile:
    """One tile's pixels, and its cells by (plane, row, column)."""

    def __init__(self, coder, shape, header, model):
        self.texture = {}
        self.coder, self.header, self.model = coder, header, model
        self.height, self.width = (-(-length // 4) * 4 for length in shape[:2])
        self.pixels = np.zeros((shape[2], self.height, self.width), np.int64)
        self.cells, self.offsets, self.biases, self.trees = {}, {}, {}, defaultdict(dict)
        corners = list(itertools.product(range(0, self.height, 32), range(0, self.width, 32)))
        for plane, (y, x) in itertools.product(range(shape[2]), corners):
            if plane == 0:
                self.offsets[y, x] = self.read_offset(y, x)
            octave, quarter = divmod(self.offsets[y, x], 4)
            step = clip((header.base * Q[quarter] * 2**octave) >> 10, 32, 65536)
            (self.skip_region if (y, x) in header.skipped else self.read_region)(plane, y, x, step)
            if header.textured and (plane, (y, x)) == (0, corners[-1]):
                self.texture = read_texture(self)

    def read_offset(self, y, x):
        a = self.offsets.get((y - 32, x), self.offsets.get((y, x - 32), 8))
        b = self.offsets.get((y, x - 32), a)
        if (y, x) in self.header.skipped:
            return (a + b) >> 1
        if not self.header.adaptive_step:
            return 8
        return (((a + b) >> 1) + self.coder.tree(self.trees[min(abs(a - b), 2)], 4)) % 16

    def read_region(self, plane, y, x, step):
        self.read_block(plane, y, x, 3, step)

    def read_block(self, plane, y, x, tier, step):
        if y >= self.height or x >= self.width:
            return
        block = Block(self, plane, y, x, 4 << tier, 4 << tier, step)
        if tier > 0 and block.flag(0, block.logit[0]):
            for down, across in itertools.product((0, block.h // 2), repeat=2):
                self.read_block(plane, y + down, x + across, tier - 1, step)
        else:
            block.read_leaf()
