"""A slow decoder of `lossless` version 3, written from docs/bitstreams/lossless-3.md.

It shares with the codec only the reader of numbers, and reads its lists of taps from that page.
"""

import collections
import itertools
import re
import runpy
from pathlib import Path

import numpy as np

from vqcore.toolkit import PayloadReader

VERSION_2 = runpy.run_path(str(Path(__file__).with_name("plain_lossless.py")))
PAGE = (Path(__file__).parents[3] / "docs" / "bitstreams" / "lossless-3.md").read_text("utf-8")
HERE, W, N, NW, NE, WW, NN = (0, 0), (0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0)
E, S, SE, SW = (0, 1), (1, 0), (1, 1), (1, -1)
EARLIER = W, N, NW, NE, WW, NN
KEYED = *EARLIER, (-1, -2), (-1, 2), (-2, -1), (-2, 1), (0, -3), (-3, 0)


def clip(x, low, high):
    return min(max(x, low), high)


def exp(x):
    r = clip(x + 16, 0, 32)
    return 2.0 ** (int(r) - 16) * (r - int(r) + 1)


def log(x):
    return (x.view(np.int64) - 1023 * 2**52).astype(float) * 2.0**-52


def total(terms):
    """Python's own `sum` compensates for rounding."""
    result = 0
    for term in terms:
        result = result + term
    return result


def halves(v):
    return v[0] if len(v) == 1 else halves(v[: len(v) // 2] + v[len(v) // 2 :])


def pattern(conditions):
    return int("".join(str(int(each)) for each in conditions), 2)


def nearest(plane, y, x):
    return plane[clip(y, 0, len(plane) - 1)][clip(x, 0, len(plane[0]) - 1)]


class RangeDecoder:
    def __init__(self, data):
        self.data, self.at, self.range = data, 4, 2**32
        self.value = int.from_bytes(data[:4].ljust(4, b"\0"))

    def narrow(self, first, size):
        self.value, self.range = min(self.value - first, size - 1), size
        while self.range < 2**24:
            self.value = self.value * 256 + sum(self.data[self.at : self.at + 1])
            self.range, self.at = self.range * 256, self.at + 1

    def chance(self, p):
        split = (self.range >> 15) * clip(int(p * 32768), 1, 32767)
        bit = self.value < split
        self.narrow(*((0, split) if bit else (split, self.range - split)))
        return bit

    def symbol(self, counts):
        ends = list(itertools.accumulate(counts))
        unit = self.range // ends[-1]
        symbol = sum(end <= min(self.value // unit, ends[-1] - 1) for end in ends)
        self.narrow(unit * (ends[symbol] - counts[symbol]), unit * counts[symbol])
        return symbol

    def choice(self, scores):
        f = 32768 / total(scores) if total(scores) else 0
        return self.symbol([int(score * f) + 1 for score in scores])


class Flags:
    def __init__(self, coder):
        self.coder, self.states = coder, collections.defaultdict(lambda: [0.0, 0.0])

    def read(self, *contexts):
        states = [self.states[key] for key in enumerate(contexts)]
        p = 1 / (1 + exp(-total(weight for weight, _ in states)))
        b = self.coder.chance(p)
        for state in states:
            state[1] = min(state[1] + p * (1 - p), 16)
            state[0] += (b - p) * 0.75 / (state[1] + 0.625)
        return b


class Shape:
    def __init__(self, coder):
        self.coder, self.count, self.c = coder, 0, np.arange(65) / 64
        for k in range(32):
            d = k * 3 / (32 - k)
            b = 1 + d * (0.1875 + d * 0.078125)
            self.c[32 - k] = t = 0.5 / ((b * b) * (b * b))
            self.c[32 + k] = 1 - t

    def value(self, mean, scale, low, high):
        c, tiny = self.c, 2.0**-40
        below, above, split, step = 0, 1, int(mean + 0.5), int(scale * 1.5) + 1
        while high - low > min(int(scale * 0.25), 1023):
            split = clip(split, low + 1, high)
            e = split - 0.5 - mean
            at = (e / (abs(e) + scale * 3) + 1) * 32
            k = min(int(at), 63)
            middle = c[k] + (c[k + 1] - c[k]) * (at - k)
            if self.coder.chance((abs(above - middle) + tiny) / (abs(above - below) + 2 * tiny)):
                low, below, split = split, middle, split + step
            else:
                high, above, split = split - 1, middle, split - step
            split, step = (
                ((low + high + 1) >> 1, step) if high - low < 2 * step else (split, 2 * step)
            )
        self.count = min(self.count + 1, 4096)
        goal = np.clip((c[:64] - below) * (1 / (abs(above - below) + tiny)), 0, 1)
        goal = goal + (np.arange(64) / 64 - goal) * 2.0**-11
        c[:64] += (goal - c[:64]) * (1 / (self.count + 400))
        self.interval = below, above
        return low + (self.coder.symbol([1] * (high - low + 1)) if high > low else 0)


def decode_tile(data, previous, box, depth, model):
    """Return the samples of a part. `previous` is the whole frame, (height, width, bands)."""
    y, x = np.ogrid[box[1] : box[3], box[0] : box[2]]
    still, first, reader = previous[y, x].astype(int), data[0], PayloadReader(data[1:])
    if first <= 8:
        return still if first == 8 else VERSION_2["decode_tile"](data, still.shape, depth, model)
    folded = [reader.number() if first & 2 else 0 for _ in range(2)]
    down, right = (-(n + 1) // 2 if n % 2 else n // 2 for n in folded)
    moved = previous[
        (y + down).clip(0, len(previous) - 1), (x + right).clip(0, previous.shape[1] - 1)
    ]
    moved, bands = moved.astype(int), still.shape[2]
    values = [VERSION_2["levels"](reader, model) for _ in range(bands)] if first & 8 else None
    depth = depth if values is None else 8 if max(map(len, values)) <= 256 else 16
    n = (2 if first & 16 else 1) if first & 1 else 32 // depth
    groups = [range(start, min(start + n, bands)) for start in range(0, bands, n)]
    ranges = [read_range(reader, group, depth, values) for group in groups if first & 1]
    coder = RangeDecoder(reader.take(reader.left))
    modes = read_modes(coder, still, moved) if first & 4 else np.zeros(still.shape[:2], int)
    tile, references = np.zeros_like(still), [as_indices(each, values) for each in (still, moved)]
    earlier = []
    for number, bands in enumerate(groups if not modes.all() else ()):
        group = Group(coder, modes, depth, *(each[..., bands] for each in references))
        if first & 1:
            earlier.insert(
                0, Regression(group, (first >> 5 & 3) * 8 + 8, *ranges[number], earlier).run()
            )
        else:
            Candidates(group).run(first & 16)
        tile[..., bands] = [[group.samples(pixel) for pixel in row] for row in group.pixels]
    assert coder.at - len(coder.data) in (3, 4)
    if values is not None:
        tile = np.dstack([each[tile[..., band]] for band, each in enumerate(values)])
    return np.choose(modes[..., None], [tile, still, moved])


def read_range(reader, group, depth, values):
    top = len(values[group[0]]) - 1 if values and len(group) == 1 else 2 ** (depth * len(group)) - 1
    m = reader.number()
    low = reader.number() if m % 2 else 0
    return low, low + reader.number() if m % 2 else top, (m >> 1) - 1


def as_indices(samples, values):
    if values is None:
        return samples
    return np.dstack(
        [abs(samples[..., [n]] - each).argmin(axis=2) for n, each in enumerate(values)]
    )


def read_modes(coder, still, moved):
    """Return the mode of each pixel's block."""
    flags, found, modes = Flags(coder), {}, np.zeros(still.shape[:2], int)
    for y, x in itertools.product(range(0, len(modes), 8), range(0, modes.shape[1], 8)):
        block = np.s_[y : y + 8, x : x + 8]
        can_move = bool((still[block] != moved[block]).any())
        k = 2 * (2 * can_move + bool((moved[block] == moved[y, x]).all()))
        w, n, nw, ne = (found.get((y + 8 * dy, x + 8 * dx), 1) for dy, dx in (W, N, NW, NE))
        near, far = 3 * w + n, 3 * nw + ne
        turns = (flags.read(k + t, 8 * near + k + t, 2 * (9 * near + far) + t) for t in (0, 1))
        modes[block] = found[y, x] = 0 if next(turns) else 2 if can_move and next(turns) else 1
    return modes


class Group:
    """A group's pixels and references, read at positions around the current pixel."""

    def __init__(self, coder, modes, depth, still, moved):
        self.coder, self.modes, self.depth, self.bands = coder, modes, depth, still.shape[2]
        self.shifts = [depth * n for n in reversed(range(self.bands))]
        still, moved = ((each << self.shifts).sum(axis=2) for each in (still, moved))
        self.pixels = np.choose(modes, [0, still, moved]).tolist()
        self.still, self.moved = still.tolist(), moved.tolist()

    def visit(self):
        """Move to each pixel in turn, and yield whether it is coded."""
        for position, mode in np.ndenumerate(self.modes):
            self.y, self.x = position
            yield mode == 0

    def samples(self, pixel):
        return [(pixel >> shift) % 2**self.depth for shift in self.shifts]

    def before(self, position):
        return nearest(self.moved, self.y + position[0], self.x + position[1])

    def now(self, position):
        y, x = self.y + position[0], self.x + position[1]
        is_inside = y >= 0 and 0 <= x < len(self.pixels[0])
        return self.pixels[y][x] if is_inside else self.before(position)


def keys(read):
    terms = [(read(at) + 1) * pow(0x9E3779B97F4B, n, 2**48) for n, at in enumerate(KEYED, 1)]
    return [(2**14 + sum(terms[:count])) % 2**48 for count in (12, 4)]


class Candidates:
    def __init__(self, group):
        self.group, self.flags, self.colours = group, Flags(group.coder), Colours(group)
        self.table, self.size = {}, 2 ** min((2 * group.modes.size).bit_length() + 1, 18)

    def successor(self, key):
        pixel, check, count = self.table.get((key >> 30) % self.size, (0, 0, 0))
        return (pixel, count + 1) if check == (key >> 14) % 2**16 else (None, 0)

    def update(self, key, pixel):
        successor, confidence = self.successor(key)
        count = min(confidence, 3) if successor == pixel else int(confidence == 4)
        self.table[(key >> 30) % self.size] = (
            successor if count else pixel,
            (key >> 14) % 2**16,
            count,
        )

    def run(self, prime_all):
        group = self.group
        for is_coded in group.visit():
            pixel = group.before(HERE)
            if (is_coded or prime_all) and any(group.before(at) != pixel for at in EARLIER):
                for key in keys(group.before):
                    self.update(key, pixel)
                self.colours.prime(pixel)
        for _ in filter(None, group.visit()):
            moved = group.before(HERE)
            all_keys = [*keys(group.now), (moved + 1) * 0x2545F491 % 2**32 * 2**16]
            pixel = group.pixels[group.y][group.x] = self.read(*map(self.successor, all_keys))
            for key in all_keys[: 2 + (pixel != moved)]:
                self.update(key, pixel)

    def read(self, far, near, colour):
        group, still = self.group, self.group.still[self.group.y][self.group.x]
        candidates = [
            group.before(HERE),
            far[0],
            near[0],
            still,
            colour[0],
            group.now(W),
            group.now(N),
        ]
        changes = pattern(group.now(at) != group.before(at) for at in EARLIER)
        for turn, c in enumerate(candidates):
            if c is None or c in candidates[:turn]:
                continue
            now = pattern(group.now(at) == c for at in EARLIER)
            agreement = sum(2**t for t, other in enumerate(candidates) if other == c)
            contexts = (
                *(changes >> 4, agreement, changes),
                4 * (5 * far[1] + near[1]) + (agreement >> 1) % 4,
                2 * now + (agreement >> 3) % 2,
                4 * pattern(group.before(at) == c for at in (W, N, E, S, SE, SW)) + (now >> 4),
                colour[1] if turn == 4 else (c * 0x2545F491 >> 24) % 256,
            )
            if self.flags.read(*(256 * turn + each for each in contexts)):
                return c
        return self.colours.read(candidates)


def distance(u, v):
    return total(abs(u - v))


class Colours:
    def __init__(self, group):
        self.group, self.flags = group, Flags(group.coder)
        self.numbers, self.pairs = {}, np.zeros((1024, 1024), np.uint8)
        self.table, self.errors = np.zeros((1024, 4)), np.full((3, 3), 16.0)
        self.gains, self.shapes = [0.5] * 4, [Shape(group.coder) for _ in range(4)]

    def channels(self, pixel):
        r, g, b, a = [*self.group.samples(pixel), 0, 0, 0][:4]
        return np.array((g, r - g, b - g, a) if self.group.bands > 2 else (r, g, b, a), float)

    def add(self, pixel, limit, partners):
        """`partners` is read after the pixel has been added."""
        if pixel not in self.numbers and (n := len(self.numbers) + 1) < limit:
            self.numbers[pixel], self.table[n] = n, self.channels(pixel)
        if a := self.numbers.get(pixel):
            for b in partners:
                if a != b:
                    self.pairs[a, b] = self.pairs[b, a] = min(int(self.pairs[a, b]) + 1, 255)

    def prime(self, pixel):
        self.add(
            pixel, 768, filter(None, (self.numbers.get(self.group.before(at)) for at in (W, N)))
        )

    def spatial(self, read):
        w, n, ne, nw = (self.channels(read(at)) for at in (W, N, NE, NW))
        return (w + n) * 0.5 + ne * 0.25 - nw * 0.25

    def read(self, candidates):
        group, first = self.group, self.spatial(self.group.now)
        last = self.channels(group.before(HERE)) - self.spatial(group.before) + first
        guesses = first, (first + last) * 0.5, last
        errors = self.errors[sum(group.now(at) != group.before(at) for at in (W, N))]
        step = distance(self.channels(group.now(W)), self.channels(group.now(N)))
        spread = errors.min() * 0.8 + (step + distance(first, last)) * 0.08 + 1
        around = group.now(W), group.now(N), group.before(HERE), group.now(NE)
        near, n = [self.numbers.get(each, 0) for each in around], len(self.numbers) + 1
        absent = pattern(number == 0 for number in near)
        if self.flags.read(absent, int(spread).bit_length(), (n - max(near)).bit_length()):
            pixel = self.known(guesses[errors.argmin()], spread, near, candidates)
        else:
            pixel = self.new(guesses[errors.argmin()], spread)
        errors += (
            np.array([distance(each, self.channels(pixel)) for each in guesses]) + 0.25 - errors
        ) * 0.02
        self.add(pixel, 1024, [0, *filter(None, near)])
        return pixel

    def known(self, guess, spread, near, candidates):
        n, coder = len(self.numbers) + 1, self.group.coder
        d = total([spread * 1.5, *abs(self.table - guess).T])
        scores = (self.pairs[near].sum(axis=0) + self.pairs[0] * 0.1 + 0.5) / (d * d * d)
        scores[[0, *(self.numbers.get(each, 0) for each in candidates)]] = scores[n:] = 0
        rows = scores.reshape(-1, 16)[: (n - 1 >> 4) + 1]
        lane = coder.choice(total(rows))
        return list(self.numbers)[16 * coder.choice(rows[:, lane]) + lane - 1]

    def new(self, guess, spread):
        group, expected, samples = self.group, spread, []
        top, is_colour = 2**group.depth - 1, group.bands > 2
        for channel in range(group.bands):
            centre = clip(
                guess[channel] + (samples[0] if is_colour and channel in (1, 2) else 0), 0, top
            )
            gain = self.gains[channel]
            samples.append(self.shapes[channel].value(centre, expected * gain, 0, top))
            error = abs(samples[-1] - centre)
            self.gains[channel] = gain + (min(error / expected, 4) + 2**-8 - gain) * 0.125
            expected = spread * 0.5 + error
        samples[:2] = samples[1::-1] if is_colour else samples[:2]
        return sum(sample << shift for sample, shift in zip(samples, group.shifts, strict=True))


def listed_taps(text):
    found = re.findall(r"([VP]\d?)\((-?\d),(-?\d)\)(?::(\S+))?", text.replace("−", "-"))
    return [(plane, (int(y), int(x)), float(weight or 0)) for plane, y, x, weight in found]


FIRST, SECOND, MORE = map(
    listed_taps,
    re.search("first group:(.*)second group:(.*)Later groups(.*)dot.T, w.", PAGE, re.S).groups(),
)
TAPS = FIRST, SECOND, [*SECOND[:7], *MORE[:4], *SECOND[7:25], *MORE[4:]]


def dot(taps, weights):
    return halves(total((taps * weights).reshape(-1, 8)))


class Regression:
    def __init__(self, group, size, low, high, hole, earlier):
        self.group, self.low, self.high, self.hole = group, low, high, hole
        self.taps = TAPS[min(len(earlier), 2)][: size - 1]
        self.planes = {
            name: np.zeros(group.modes.shape).tolist() for name in ("P", "R", "V", "A", "M", "A1")
        }
        for number, planes in enumerate(earlier[:2], 1):
            self.planes |= {f"{name}{number}": planes[name] for name in "VPA"}
        self.fit, self.scale = Fit(np.array([*(tap[2] for tap in self.taps), 0])), Scale()
        self.flags, self.shapes = Flags(group.coder), [Shape(group.coder) for _ in range(6)]

    def at(self, name, position=HERE):
        plane, p, group = self.planes[name], self.planes["P"], self.group
        y, x = group.y + position[0], group.x + position[1]
        is_above, is_left = y < 0 == group.y, x < 0 and y == group.y
        if name not in ("V", "A", "M") or not (is_above or is_left):
            return nearest(plane, y, x)
        row, column = (0, group.x - 1) if is_above else (group.y - 1, 0)
        if min(row, column) < 0:
            return nearest(p, y, x) if name == "V" else self.planes["R"][0][0] + 1
        if name == "V":
            return nearest(p, y, x) + (plane[row][column] - p[row][column])
        return plane[row][column]

    def put(self, name, value):
        self.planes[name][self.group.y][self.group.x] = value

    def load_previous(self):
        group, at = self.group, self.at
        self.planes["P"][0][0] = next((n for row in group.moved for n in row if n != self.hole), 0)
        for _ in group.visit():
            square = [group.before(each) for each in itertools.product((-1, 0, 1), repeat=2)]
            known = [
                each
                for each in ([square[4]] if square[4] != self.hole else square)
                if each != self.hole
            ]
            self.put("P", sum(known) / len(known) if known else at("P", N if group.y else W))
        for _ in group.visit():
            self.put("R", abs(at("P") - total(at("P", each) for each in (W, N, E, S)) * 0.25))

    def run(self):
        group, at = self.group, self.at
        self.load_previous()
        for is_coded in group.visit():
            y, x, around = group.y, group.x, at("M", W) + at("M", NE)
            missing, is_hole = (
                2 * (y == 0) + 2 * (x == 0),
                not is_coded and group.now(HERE) == self.hole,
            )
            if is_coded and self.hole >= 0:
                is_hole, missing = (
                    self.read_hole(),
                    missing + sum(group.now(p) == self.hole for p in EARLIER[:4]),
                )
            pixel, value, error = group.now(HERE), group.now(HERE), around * 0.5
            if is_hole:
                pixel, value = (
                    self.hole,
                    at("P") + total(at("V", p) - at("P", p) for p in (W, N)) * 0.5,
                )
            elif is_coded:
                pixel, value, error = self.predict(missing)
            group.pixels[y][x] = pixel
            for name, each in zip(
                "VAM", (value, error, around * 0.4375 + (error + 2**-20) * 0.125), strict=True
            ):
                self.put(name, each)
            if x % 32 == 31 or x == group.modes.shape[1] - 1:
                self.fit.finish(x // 32)
        return self.planes

    def read_hole(self):
        group = self.group
        now, before = (
            pattern(read(p) == self.hole for p in EARLIER[:4]) for read in (group.now, group.before)
        )
        here, later = (
            group.before(HERE) == self.hole,
            pattern(group.before(p) == self.hole for p in (E, S)),
        )
        return self.flags.read(
            2 * (now == before) + here, 2 * (now ^ before) + here, 8 * now + 2 * later + here
        )

    def predict(self, missing):
        at, fit = self.at, self.fit
        taps = np.array(
            [*(at(name, p) - at("V" if p == W else name, W) for name, p, _ in self.taps), 0]
        )
        if not fit.observations:
            fit.solve(self.group.x // 32)
        mean = clip(at("V", W) + dot(taps, fit.weights), self.low, self.high)
        scale = self.scale.estimate(self.measures(mean, missing))
        shape = self.shapes[min((int(scale * 24).bit_length() + 1) >> 1, 5)]
        pixel = shape.value(mean, scale, self.low, self.high)
        self.scale.learn(*shape.interval)
        error, taps[-1] = abs(pixel - mean), pixel - at("V", W) - dot(taps, fit.prior)
        fit.observations.append(taps * (1 / ((scale + error * 0.2 + 0.5) * (1 + missing * 0.4))))
        return pixel, pixel + clip(mean - pixel, -0.5, 0.5) * 0.5 / (1 + scale * scale * 5), error

    def measures(self, mean, missing):
        def both(name, one, other):
            return at(name, one) + at(name, other)

        at = self.at
        w, n = at("V", W), at("V", N)
        m = [both("A", W, N), both("A", NW, NE), both("A", WW, NN), both("M", W, NE)]
        return np.array(
            [
                m[0] * 0.09 + m[1] * 0.08 + m[2] * 0.05 + m[3] * 0.23 + 0.2,
                *(*m, at("R"), both("R", E, S), both("R", W, N)),
                *(at("A1"), both("A1", W, N) + both("A1", E, S)),
                *(abs(w - n) + abs(n - at("V", NE)), abs(mean - w) + abs(mean - n)),
                *(abs(mean - at("P")), abs(w - at("P", W)) + abs(n - at("P", N))),
                *(mean - self.low + 1, missing + 1),
            ]
        )


class Fit:
    def __init__(self, prior):
        self.prior, self.observations, self.seen = prior, [], 0
        self.columns = collections.defaultdict(lambda: np.zeros((len(prior),) * 2))
        self.whole = 0

    def finish(self, c):
        if self.observations:
            sums = total(np.outer(each, each) for each in self.observations)
            energy = total(dot(each, each) for each in self.observations)
            share = 1 / (1 + energy / (len(self.observations) * len(self.prior)) * 0.2)
            self.columns[c], self.whole = self.columns[c] * 0.8 + sums, self.whole + sums * share
            self.observations, self.seen = [], self.seen + len(self.observations)

    def solve(self, c):
        columns, n, inverse = self.columns, len(self.prior) - 1, []
        x = (
            columns[c]
            + (columns[c - 1] + columns[c + 1]) * 0.3
            + self.whole * (128 / (self.seen + 128))
        )
        for i in range(n):
            x[i, i] += x[i, i] * 2.0**-36 + 1 + 0.5 * i
        for p in range(n):
            inverse.append(1 / max(x[p, p], 1))
            x[p + 1 : n, p + 1 :] -= np.outer(x[p, p + 1 : n] * inverse[p], x[p, p + 1 :])
        u = np.append(x[:n, n], 0)
        for p in reversed(range(n)):
            u[p] *= inverse[p]
            u[:p] -= x[:p, p] * u[p]
        self.weights = u + self.prior


class Scale:
    def __init__(self):
        self.bias, self.steps, self.averages = 0, 0, 0
        self.w = np.array([0, 0, -2, -1, 0, 2, 2, 0, 5, 5, 0, 4, 1, 1, 0, 7]) / 20

    def estimate(self, m):
        z = log(m)
        z[1:14] = log(m + (m * (1 / m[0]) + 1.5 - m))[1:14]
        self.averages = self.averages + (z - self.averages) * (1 / min(self.steps + 1, 1024))
        self.z = z - self.averages
        return m[0] * exp(clip(halves(self.z * self.w) + self.bias, -6, 6))

    def learn(self, below, above):
        a, b, z = below * 2 - 1, above * 2 - 1, self.z
        g = (a * a + b * b) * (a * a + a * b) + (b * b) * (b * b) - 1
        self.steps += 1
        self.w = self.w + z * (g * (0.002 + 1.5 / (self.steps + 100)) / (1 + halves(z * z) * 0.03))
        self.bias = clip(self.bias + g * (0.002 + 1.5 / (self.steps + 12)), -6, 6)
