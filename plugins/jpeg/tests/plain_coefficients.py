"""A slow decoder of `docs/bitstreams/jpeg-coefficients.md`, in that page's own terms.

It shares no code with the product, and takes the payload and the model's arrays to be valid.
"""

import bisect
from types import SimpleNamespace

import numpy as np

CELLS = sorted(np.ndindex(8, 8), key=lambda at: (sum(at), at[0] if sum(at) % 2 else at[1]))
SHARED = {"sizes", "sigmoid", "inverse_scales", "curves", "shrink", "rates"}


def i16(x):
    return (x + 2**15) % 2**16 - 2**15


def i32(x):
    return (x + 2**31) % 2**32 - 2**31


def clip(x, low, high):
    return np.minimum(np.maximum(x, low), high)


def sat(x):
    return clip(x, -32767, 32767)


def rounded(x, n):
    return (x + 2 ** (n - 1)) >> n


def entry(x, least, n):
    return clip(rounded(x, 5) - 32 * least, 0, n - 1)


def zeros(*shape):
    return np.zeros(shape, np.int64)


def window(array, first, count):
    return [array[p] if 0 <= p < 64 else 0 for p in range(first, first + count)]


def square(by_position):
    result = zeros(8, 8)
    result[tuple(np.transpose(CELLS))] = by_position
    return result


def steps_of(component):
    return clip(component.steps.astype(np.int64), 1, 1023)


def read(table, x):
    i = (x + 2**17) >> 8
    return table[i] + (((table[i + 1] - table[i]) * (x % 256)) >> 8)


def prediction(x):
    return sat(rounded(i32(x), 10))


class RangeDecoder:
    def __init__(self, data):
        self.data, self.value, self.range, self.at = data, 0, 2**32, 0
        for _ in range(4):
            self.take_byte()

    def take_byte(self):
        self.value = self.value * 256 + (self.data[self.at] if self.at < len(self.data) else 0)
        self.at += 1

    def narrow(self, offset, span):
        self.value, self.range = min(self.value - int(offset), int(span) - 1), int(span)
        while self.range < 2**24:
            self.take_byte()
            self.range *= 256

    def bit(self, one):
        split = (self.range >> 15) * one
        bit = int(self.value < split)
        self.narrow(*((0, split) if bit else (split, self.range - split)))
        return bit

    def target(self):
        return min(self.value // (self.range >> 16), 65535)

    def take(self, first, stop):
        self.narrow((self.range >> 16) * first, (self.range >> 16) * (stop - first))


def new_record():
    numbers = dict.fromkeys(["end", "activity", "coding_gain"], 0)
    arrays = {"S": zeros(64), "region": zeros(64), "own": zeros(3, 8, 8), "dc": zeros(3)}
    return SimpleNamespace(**numbers, **arrays, products=zeros(2), squares=zeros(2))


class Decoder:
    """All that the two methods share, for one component of one band."""

    def __init__(self, coder, components, index, arrays):
        self.coder, self.component, self.index = coder, components[index], index
        self.earlier = components[:index]
        parts = {name: a if name in SHARED else a[min(index, 1)] for name, a in arrays.items()}
        self.model = SimpleNamespace(**{name: a.astype(np.int64) for name, a in parts.items()})
        curves = self.model.curves
        self.densities = np.pad(curves[:, 2:] - curves[:, :-2], ((0, 0), (1, 1)))
        self.q, self.references = steps_of(self.component), []
        self.line_buffer = [new_record() for _ in range(self.component.blocks.shape[1])]
        self.seen, self.average, self.A = 0, zeros(64), new_record()

    def value(self, level, p):
        return sat(4 * level * self.q[p])

    def levels(self, x, p):
        return rounded(x * (65536 // self.q[p]), 14)

    def magnitude(self, x):
        return self.model.sizes[np.minimum(abs(x), 4095)]

    def probability(self, x):
        return self.model.sigmoid[entry(x, -12, 769)]

    def inverse_scale(self, x):
        return self.model.inverse_scales[entry(x, -6, 545)]

    def block_of(self, other, i, j):
        (v, h), (V, H), (rows, columns, _) = (
            self.component.sampling,
            other.sampling,
            other.blocks.shape,
        )
        at = min(self.y * V // v + i, rows - 1), min(self.x * H // h + j, columns - 1)
        return other.blocks[at].astype(np.int64)

    def shrunk(self, other):
        down, across = np.maximum(np.array(other.sampling) // self.component.sampling, 1)
        shrink, wide = self.model.shrink, 0
        for i in range(down):
            values = [sat(4 * self.block_of(other, i, j) * steps_of(other)) for j in range(across)]
            narrow = sum(square(values[j]) @ shrink[across - 1, j] for j in range(across))
            wide += shrink[down - 1, i].T @ (i32(narrow + 512) >> 10)
        return sat(i32(wide + 512) >> 10)

    def start_block(self, y, x):
        line_buffer, corner_dc, self.y, self.x = self.line_buffer, self.A.dc[0], y, x
        L = line_buffer[max(x - 1, 0)]
        A, N = (line_buffer[x], line_buffer[min(x + 1, len(line_buffer) - 1)]) if y else (L, L)
        self.A, self.L, self.N, here = A, L, N, new_record()
        self.above, self.left = line_buffer[x].own.copy(), L.own * (x > 0)
        self.base = (A.dc[0] + L.dc[0]) >> 1
        dcs = self.value(np.array([A.dc[0], L.dc[0], N.dc[0], corner_dc]) - self.base, 0)
        self.above[0, 0, 0], self.left[0, 0, 0], self.above_right = dcs[:3]
        self.corner = dcs[3] if x else 0
        for layer, reference in enumerate(self.references, 1):
            here.own[layer] = self.shrunk(reference)
            here.dc[layer], b = here.own[layer, 0, 0], (A.dc[layer] + L.dc[layer]) >> 1
            for view, record in ((here.own, here), (self.above, A), (self.left, L)):
                view[layer, 0, 0] = sat(record.dc[layer] - b)
        self.near, self.excess, self.agreements = (A.S + L.S) >> 1, 0, zeros(16)
        here.region = (A.region + N.region + 2 * L.region) >> 2
        here.products, here.squares = (A.products + L.products) >> 2, (A.squares + L.squares) >> 2
        self.here = here

    def end_block(self):
        here = self.line_buffer[self.x] = self.here
        self.seen += 1
        self.average += (256 * here.S - self.average) >> min(self.seen.bit_length() - 1, 8)
        here.activity >>= 5
        here.region += (here.S - here.region) >> 2

    def edge_sums(self, layer, p):
        (r, c), w, own = CELLS[p], self.model.edges[p].reshape(4, 8), self.here.own[layer]
        down = w[0] @ own[:, c] + w[1] @ self.above[layer, :, c]
        return down, w[2] @ own[r] + w[3] @ self.left[layer, r]

    def scale_residual(self, g):
        s = self.here.squares[g] + 1024
        return sat((self.residual.get(g, 0) * self.here.products[g] + (s >> 1)) // s)

    def cdf_position(self, k, v):
        z = clip(4 * self.zone, -8192, 16384) if self.p else 0
        edge = 16384 * v - 8192 + (z if v > 0 else -z) - clip(self.mean, -(2**29), 2**29)
        return clip((edge * self.inverse[k]) >> 17, -(2**17), 2**17 - 1)

    def curve(self, k, v):
        return read(self.model.curves[k], self.cdf_position(k, v))

    def below(self, v):
        first, second = self.curve(0, v), self.curve(1, v)
        return rounded((first + (((second - first) * self.share) >> 15)) * 65535, 24)

    def read_level(self):
        target = self.coder.target()
        if target == 65535:
            self.coder.take(target, target + 1)
            raw = self.coder.target()
            self.coder.take(raw, raw + 1)
            return i16(raw)
        v = bisect.bisect_right(range(-32767, 32768), target, key=self.below) - 32768
        self.coder.take(min(self.below(v), target), max(self.below(v + 1), target + 1))
        return v

    def update_context(self, p, level):
        here, error = self.here, sat(self.value(level, p) - self.edge_prediction)
        error_magnitude = self.magnitude(16 * level - self.best)
        for g, residual in self.residual.items():
            here.products[g] += residual * error
            here.squares[g] += residual * residual
        if p == 0:
            here.S[0], here.dc[0] = error_magnitude, i16(level + self.base)
            return
        here.own[0][CELLS[p]], here.S[p] = self.value(level, p), self.magnitude(16 * level)
        here.activity += here.S[p]
        here.end = p if level else here.end
        self.excess += (here.S[p] - self.near[p] - self.excess) >> 3
        here.coding_gain += (here.S[p] - error_magnitude - here.coding_gain) >> 3
        e = self.levels(error, p)
        n = min(abs(e), 32767)
        gained = rounded(clip(self.predictions, -n, n) * np.sign(e) * (2**18 // (n + 24)), 12)
        self.agreements += gained - rounded(self.agreements, 4)

    def slopes(self, k, v, w):
        positions = self.cdf_position(k, v), self.cdf_position(k, v + 1)
        low, high = ((read(self.densities[k], at) * w) >> 11 for at in positions)
        widen = (high if v >= 0 else -high) - (low if v > 0 else -low)
        mass = ((self.curve(k, v + 1) - self.curve(k, v)) * w) >> 15
        spread = (low * positions[0] - high * positions[1]) >> 13
        return mass, spread, ((low - high) * self.inverse[k]) >> 16, (widen * self.inverse[k]) >> 16

    def gradient(self, flag, v):
        d = zeros(16)
        if flag is not None:
            d[11] = rounded(32768 * flag - self.probability(self.logit), 7)
        if v is None:
            return d
        slopes = self.slopes(0, v, 32768 - self.share), self.slopes(1, v, self.share)
        mass, spread, shift, widen = np.transpose(slopes)

        def ratio(x):
            return clip(rounded(x * (2**34 // (mass.sum() + 64)), 26), -1536, 1536)

        d[:11] = clip(rounded(self.predictions[:11] * ratio(shift.sum()), 4), -1536, 1536)
        d[12], d[14] = ratio(spread.sum()), ratio(spread[1])
        d[13] = ratio(widen.sum() >> 2) if self.p else 0
        d[15] = ratio(mass[1]) - rounded(self.share, 7)
        return d

    def step(self, p):
        """Return the level at a position, or None where the ACs end."""
        self.p, flag, level = p, None, None
        self.predict(p)
        if self.here.end == p - 1:
            flag = self.coder.bit(self.probability(self.logit))
        if not flag:
            level = self.read_level()
            self.update_context(p, level)
        if self.seen < 1024 or self.seen % self.period == 0:
            self.learn(p, self.gradient(flag, level))
        return level

    def decode(self):
        blocks = self.component.blocks
        cells = list(np.ndindex(blocks.shape[:2]))
        if self.coder.bit(2048):
            digits = [self.coder.bit(16384) for _ in range(len(cells).bit_length())]
            cells = cells[: int("".join(map(str, digits)), 2)]
        for y, x in cells:
            self.start_block(y, x)
            for p in range(1, 64):
                if (level := self.step(p)) is None:
                    break
                blocks[y, x, p] = level
            blocks[y, x, 0] = i16(self.step(0) + self.base)
            self.end_block()

    def first_features(self, p):
        return [self.A.S[p], self.L.S[p], self.here.region[p], self.average[p] >> 8]


class Quick(Decoder):
    @property
    def period(self):
        return 32 if self.A.end + self.L.end else 2

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.hint, self.biases = self.earlier[-1] if self.earlier else None, zeros(64, 16)

    def features(self, p, doubt):
        (r, c), S = CELLS[p], self.here.S
        if p == 0:
            middle = [self.magnitude(self.levels(doubt, 0)), S[1], S[2]]
        else:
            middle = [
                self.magnitude(16 * self.block_of(self.hint, 0, 0)[p])
                if self.hint
                else self.N.S[p],
                S[CELLS.index((r, c - 1) if c else (max(r - 2, 0), 0))],
                S[CELLS.index((r - 1, c) if r else (0, max(c - 2, 0)))],
            ]
        last = [*window(S, p - 1, 1), self.here.activity >> 5, self.excess, 1]
        return [*self.first_features(p), 8 * (self.A.end + self.L.end - 2 * p), *middle, *last]

    def predict(self, p):
        down, across = self.edge_sums(0, p)
        self.edge_prediction, self.residual = prediction(down + across), {}
        if p and self.hint and self.hint.sampling == self.component.sampling:
            self.residual[0] = sat(4 * self.block_of(self.hint, 0, 0)[p] * steps_of(self.hint)[p])
        self.best = self.levels(sat(self.edge_prediction + self.scale_residual(0)), p)
        sums = (self.model.linear[p] @ self.features(p, prediction(down - across))) >> 8
        b = self.biases[p] >> 10
        t = self.model.responses[min(p, 1), entry(sums[0] + b[12], -6, 545)]
        self.mean, self.logit = (t[0] + b[0]) * self.best, t[1] + sums[1] + b[11]
        self.zone, self.inverse, self.share = t[3] + b[13], [self.inverse_scale(t[2]), 0], 0
        self.predictions = np.array([self.best] + [0] * 15)

    def learn(self, p, d):
        self.biases[p] = i32(self.biases[p] + d * self.model.rates[0, 0])


class Full(Decoder):
    period = 4

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.references = [*self.earlier[:1], *self.earlier[1:][-1:]]
        self.weights, self.biases = self.model.last * 65536, self.model.last_biases.copy()

    def sources(self, p, V, H):
        (r, c), own = CELLS[p], self.here.own[0]

        def back(i, j):
            return own[r - i, c - j] if r >= i and c >= j else 0

        from_references = [
            self.scale_residual(0),
            self.scale_residual(1),
            self.residual.get(0, 0),
            self.residual.get(1, 0),
        ]
        beside, over = back(0, 1), back(1, 0)
        return [
            *(V, H),
            *(
                from_references
                if self.references
                else [back(0, 3), back(3, 0), back(1, 2), back(2, 1)]
            ),
            *(beside, over),
            *([self.corner, self.above_right] if r + c < 2 else [back(0, 2), back(2, 0)]),
            np.sign(beside * over * back(1, 1)) * min(abs(beside), abs(over)),
            *(back(1, 1), own[c, r], own[CELLS[max(p - 1, 0)]]),
            *(self.above[0, r, c], self.left[0, r, c]),
        ]

    def guided_sizes(self):
        if not self.references:
            return self.here.region, self.A.S - self.L.S
        sizes = zeros(2, 64)
        for g in range(len(self.references)):
            values = self.here.own[1 + g][tuple(np.transpose(CELLS))]
            sizes[g] = self.magnitude(self.levels(values, np.arange(64)))
        return sizes

    def features(self, p, v, h, scaled_residual):
        A, L, here, G, a = self.A, self.L, self.here, self.guided_sizes(), max(p, 1)
        run = p - 1 - here.end if p else here.end
        residual = [
            self.magnitude(self.levels(self.residual[g], p)) if g in self.residual else 0
            for g in (0, 1)
        ]
        return [
            *self.first_features(p),
            *(
                self.magnitude(16 * self.q[p]) - 768,
                8 * (A.end + L.end - 2 * p),
                self.magnitude(16 * run),
            ),
            *(here.activity >> 5, self.excess, here.coding_gain, 256 * (run > 0)),
            *(self.magnitude(v - h), self.magnitude(self.best)),
            self.magnitude(scaled_residual) if self.references else self.N.S[p],
            *(residual if self.references else [self.magnitude(v), self.magnitude(h)]),
            *window(here.S, p - 16 if p else 1, 16),
            *self.agreements[:8],
            *(256 * (self.y == 0), 256 * (self.x == 0)),
            *((A.activity + L.activity) >> 1, (A.coding_gain + L.coding_gain) >> 1),
            *(self.magnitude(16 * (A.dc[0] - L.dc[0])), G[0].sum() >> 5),
            (here.dc[1] if self.references else self.value(self.base, 0)) >> 3,
            256 * (self.index > 1),
            *window(self.near, a - 2, 8),
            *window(G[0], a - 1, 4),
            *window(G[1], a - 1, 4),
        ]

    def run(self, p, features):
        model, h = self.model, min(p, 1)
        inner = clip(i32(model.first_biases[p] + features @ model.first[p]) >> 10, 0, 8191)
        self.hidden = clip(i32(model.second_biases[h] + inner @ model.second[h]) >> 10, 0, 8191)
        return i32(self.biases[p] + self.hidden @ (self.weights[h] >> 16)) >> 10

    def predict(self, p):
        self.residual = {
            g: sat(self.here.own[1 + g][CELLS[p]] - prediction(sum(self.edge_sums(1 + g, p))))
            for g in range(len(self.references))
        }
        V, H = map(prediction, self.edge_sums(0, p))
        scaled_residual = sum(self.levels(self.scale_residual(g), p) for g in self.residual)
        scaled_residual >>= max(len(self.residual) - 1, 0)
        v, h = self.levels(V, p), self.levels(H, p)
        self.edge_prediction, self.best = V + H, v + h + scaled_residual
        self.predictions = sat(self.levels(np.array(self.sources(p, V, H)), p))
        out = self.run(p, np.array(self.features(p, v, h, scaled_residual)))
        gates = out * (np.arange(16) < 11) + rounded(self.agreements * self.model.trust[p], 8)
        self.mean, self.logit, self.zone = i32(gates @ self.predictions), out[11], out[13]
        self.inverse = self.inverse_scale(out[12]), self.inverse_scale(out[12] + out[14])
        self.share = self.probability(out[15])

    def learn(self, p, d):
        rates, h = self.model.rates[1], min(p, 1)
        self.biases[p] = i32(self.biases[p] + d * rates[0])
        self.weights[h] = i32(self.weights[h] + np.outer(self.hidden, rounded(d * rates[1], 8)))


def take_number(data):
    length = next(at for at, byte in enumerate(data) if byte < 128) + 1
    return sum((byte & 127) << (7 * at) for at, byte in enumerate(data[:length])), data[length:]


def bands_of(components):
    blocks = sum(each.blocks.size // 64 for each in components)
    units = max(1, min(len(each.blocks) // each.sampling[0] for each in components))
    count = 1 if blocks <= 65536 else min(2 * -(-blocks // 131072), units)
    cut = [
        np.split(each.blocks, [units * b // count * each.sampling[0] for b in range(1, count)])
        for each in components
    ]
    return [
        [each._replace(blocks=rows) for each, rows in zip(components, band, strict=True)]
        for band in zip(*cut, strict=True)
    ]


def decode(payload, components, arrays):
    """Fill the zeroed blocks, and return whether the range coder accepts every part's length."""
    (method, rest), bands, accepted = take_number(payload), bands_of(components), True
    for band in bands:
        length, rest = (len(rest), rest) if band is bands[-1] else take_number(rest)
        coder, rest = RangeDecoder(rest[:length]), rest[length:]
        for index in range(len(band)):
            (Quick, Full)[method](coder, band, index, arrays).decode()
        accepted &= length in (coder.at - 4, coder.at - 3)
    return accepted
