"""A slow decoder of `lossless` version 2, written from docs/bitstreams/lossless-2.md.

It shares with the codec only the reader of numbers, and the methods of version 1.
"""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from vq_standard.lossless import model_tables
from vqcore.toolkit import PayloadReader

decode_by_codec = runpy.run_path(str(Path(__file__).with_name("one_tile.py")))["decode"]
DIAGRAM = """
     .  .  . 28 26  .  .  .
     .  . 23 19 17 20 24  .
     . 21 14 12 10 13 15 22
    27 18 11  7  6  8  .  .
    25 16  9  5  4  3  .  .
     .  .  .  1  2  0  .  .
"""
POSITIONS = {
    int(word): (at // 8 - 4, at % 8 - 4) for at, word in enumerate(DIAGRAM.split()) if word != "."
}
F = np.float32


def decode_tile(data, shape, depth, model):
    """Return the samples (height, width, bands) of a part."""
    method, reader = data[0], PayloadReader(data[1:])
    if method == 5:
        return wavefront(reader, shape, model)
    if method == 6:
        parts = reader.parts(shape[2])
        return np.dstack([decode_tile(part, (*shape[:2], 1), depth, model) for part in parts])
    if method == 7:
        values = [levels(reader, model) for _ in range(shape[2])]
        depth = 8 if max(map(len, values)) <= 256 else 16
        numbers = decode_tile(reader.take(reader.left), shape, depth, model)
        return np.dstack([each[numbers[..., band]] for band, each in enumerate(values)])
    tables = model.prepared(model_tables.read_for_version_1)
    return decode_by_codec(data, shape, f"u{depth // 8}", tables, version=1)


def levels(reader, model):
    low, span, step, lead, gaps = (reader.number() for _ in range(5))
    points = np.clip(low - lead + np.arange(-(-(span + lead) // step) + 1) * step, low, low + span)
    if not gaps:
        return points
    skipped = decode_tile(reader.blob(), (1, gaps, 1), 16, model).ravel().tolist()
    return points[[0, *itertools.accumulate(count + 1 for count in skipped)]]


def wavefront(reader, shape, model):
    height, width, count = shape
    family, share, later, earlier = (reader.number() for _ in range(4))
    order = [1, 0, 2, 3][:count] if count in (3, 4) else range(count)
    bands, coded = {}, []
    for index in order:
        band = bands[index] = Band(height, width, reader.number(), reader.number())
        if band.max_value:
            band.references = coded[::-1][:2]
            band.weights = [read_weights(reader, range(5, 5 + earlier), 5, 512)]
            for _ in band.references:
                band.weights.append(read_weights(reader, range(4 - later, 5 + earlier), 4, 0))
            coded.append(band)
    states = [reader.number() for _ in range(min(16, height, -(-width // 2)))]
    words = iter(np.frombuffer(reader.take(reader.left), "<u4").tolist())
    networks = [Network(model, family, count) if family else None for count in range(3)]
    for band in coded:
        decode_band(band, networks[len(band.references)], share, states, words)
    assert set(states) == {2**24} and next(words, None) is None
    return np.dstack([bands[n].low + bands[n].planes["V"].astype(int) for n in range(count)])


def read_weights(reader, positions, derived, total):
    folded = {position: reader.number() for position in positions if position != derived}
    weights = {position: -(n + 1) // 2 if n % 2 else n // 2 for position, n in folded.items()}
    weights[derived] = total - sum(weights.values())
    return {position: F(weights[position] / 512) for position in positions}


class Band:
    def __init__(self, height, width, low, max_value):
        self.low, self.max_value = low, max_value
        self.planes = {name: np.zeros((height, width), F) for name in "VE"}
        diagonals = range(width + 2 * height - 2)
        self.rows = [[y for y in range(height) if 0 <= t - 2 * y < width] for t in diagonals]
        self.is_started = False

    def at(self, name, group, position):
        """V or E at a position, for each sample of a group."""
        if not self.is_started:
            return np.array([self.max_value >> (1 if name == "V" else 4)], F)
        down, right = POSITIONS[position]
        t = min(max(group.t + right + 2 * down, 0), len(self.rows) - 1)
        y = np.clip(group.y + down, self.rows[t][0], self.rows[t][-1])
        return self.planes[name][y, t - 2 * y]

    def pool(self, group, first, last):
        return sum(abs(self.at("E", group, position)) for position in range(first, last + 1))

    def error_scale(self, group):
        near, middle, far = (
            self.pool(group, *positions) for positions in ((5, 6), (7, 10), (11, 16))
        )
        return near * (10 / 64) + middle * (6 / 64) + far * (3 / 64) + 0.125


def limit(x, n):
    return np.clip(x, -n, n)


def log(x):
    return (x.view(np.int32) - 0x3F800000).astype(F) * 2**-23


def exp(x):
    return ((x * 2**23).astype(np.int32) + 0x3F800000).view(F)


def rsqrt(x):
    return (0x5F3759DF - (x.view(np.int32) >> 1)).view(F)


def decode_band(band, network, share, states, words):
    groups = (
        SimpleNamespace(t=t, y=np.array(rows[first : first + 16]))
        for t, rows in enumerate(band.rows)
        for first in range(0, len(rows), 16)
    )
    for number, group in enumerate(groups):
        sums = (
            sum(source.at("V", group, position) * weight for position, weight in weights.items())
            for source, weights in zip([band, *band.references], band.weights, strict=True)
        )
        prediction, error_scale = np.clip(sum(sums), 0, band.max_value), band.error_scale(group)
        if network:
            outputs = network.run(list(inputs(band, group, prediction, error_scale, network.reach)))
            spikes, curves = mixture(outputs, prediction, error_scale, band, group)
        else:
            sharpness = 0.1875 / (error_scale - 0.0625)
            spikes, curves = (
                [],
                [SimpleNamespace(weight=1, mean=prediction, sharpness=sharpness, c=0)],
            )
        values = decode_group(spikes, curves, band.max_value, len(group.y), states, words)
        where = group.y, group.t - 2 * group.y
        band.planes["V"][where], band.planes["E"][where] = values, values - prediction
        band.is_started = True
        if 40503 * number % 65536 < 1024 * share:
            network.learn(deltas(spikes, curves, values, band.max_value, error_scale, outputs))


def inputs(band, group, prediction, error_scale, reach):
    def differ(one, other):
        return np.minimum(abs(band.at("V", group, one) - band.at("V", group, other)), 1)

    inverse = 1 / error_scale
    yield np.ones_like(prediction)
    yield prediction * 4 / band.max_value - 2
    yield ((group.t - 2 * group.y) % 2).astype(F) - 0.5
    yield (group.y % 2).astype(F) - 0.5
    yield np.minimum(log(error_scale), 5) * 0.5
    yield log(band.pool(group, 5, 6) * inverse + 0.25) - 1
    yield log(band.pool(group, 7, 10) * inverse + 0.25) - 2
    yield 2 - (differ(6, 7) + differ(5, 9))
    yield 2 - (differ(5, 7) + differ(6, 10))
    for position in range(5, 5 + reach[0]):
        value = band.at("V", group, position)
        for other, weights in zip(band.references, band.weights[1:], strict=True):
            value = value - (other.at("V", group, position) - other.at("V", group, 4)) * weights[4]
        yield limit((value - prediction) * (inverse * 0.5), 8)
    for position in range(5, 5 + reach[1]):
        yield limit(band.at("E", group, position) * (inverse * 0.5), 8)
    for other in band.references:
        theirs = other.error_scale(group)
        scale = 0.75 / (theirs + error_scale)
        yield log(abs(other.at("E", group, 4)) * (1 / theirs) + 0.25)
        yield log(other.pool(group, 0, 3) * (1 / theirs) + 0.25) - 2
        yield log(error_scale * (1 / theirs)) * 0.25
        for position in range(4):
            yield limit((other.at("V", group, position) - other.at("V", group, 4)) * scale * 0.5, 8)
        for position in range(reach[2]):
            yield limit(other.at("E", group, position) * scale, 8)


def mixture(outputs, prediction, error_scale, band, group):
    o = limit(outputs, 16)
    spikes = [SimpleNamespace(weight=exp(o[s]) / 64, at=band.at("V", group, 5 + s)) for s in (0, 1)]
    curves = [
        SimpleNamespace(
            weight=exp(weight),
            mean=prediction + mean * error_scale,
            sharpness=exp(sharpness) * (0.1875 / error_scale),
            c=8,
        )
        for weight, mean, sharpness in o[2:].reshape(-1, 3, len(prediction))
    ]
    total = sum(each.weight for each in spikes + curves)
    for each in spikes + curves:
        each.weight = each.weight / total
    return spikes, curves


def at_edge(curve, edge):
    z = limit((edge - curve.mean) * curve.sharpness, 16)
    d = abs(z)
    fourth = d * d * curve.c
    base = (d + 1) + (d * d) * (fourth + 2.75)
    tail = 0.5 / ((base * base) * (base * base))
    density = tail * 4 * (d * (fourth * 4 + 5.5) + 1) / base
    return SimpleNamespace(z=z, share=np.where(z < 0, tail, 1 - tail), density=density)


def decode_group(spikes, curves, max_value, size, states, words):
    # Every value's count is worked out, where the codec searches.
    v = np.arange(max_value + 2)[:, None]
    edge = v.astype(F) - 0.5
    below = sum(
        [np.where(spike.at < edge, spike.weight, 0) for spike in spikes]
        + [at_edge(curve, edge).share * curve.weight for curve in curves]
    )
    first = (below * (2**24 - 16 - max_value)).astype(int) + v
    first[0], first[-1] = 0, 2**24
    assert (np.diff(first, axis=0) > 0).all()
    values = np.zeros(size, F)
    for lane in range(size):
        slot = states[lane] % 2**24
        values[lane] = value = np.searchsorted(first[:, lane], slot, "right") - 1
        start, end = first[value : value + 2, lane].tolist()
        states[lane] = (end - start) * (states[lane] >> 24) + slot - start
        if states[lane] < 2**24:
            states[lane] = states[lane] * 2**32 + next(words)
    return values


def deltas(spikes, curves, values, max_value, error_scale, outputs):
    edges = (
        np.where(values == 0, -1e9, values - 0.5),
        np.where(values == max_value, 1e9, values + 0.5),
    )
    for spike in spikes:
        spike.mass = np.where(spike.at == values, spike.weight, 0)
    for curve in curves:
        curve.low, curve.high = (at_edge(curve, edge) for edge in edges)
        curve.mass = (curve.high.share - curve.low.share) * curve.weight
    p = sum((each.mass for each in spikes + curves), F(2**-20))
    found = [(spike.weight - spike.mass / p) * 0.6875 for spike in spikes]
    for curve in curves:
        low, high, weight = curve.low, curve.high, curve.weight
        found += [
            (weight - curve.mass / p) * 0.6875,
            (high.density - low.density) * weight * curve.sharpness * error_scale / p,
            ((low.density * low.z - high.density * high.z) * 0.6875 + 2**-20) * weight / p,
        ]
    return limit(np.array(found) + (outputs - limit(outputs, 12)) * 0.0625, 8)


def product(left, right):
    """A product of matrices whose sums are in order."""
    return sum(np.outer(column, row) for column, row in zip(left.T, right, strict=True))


class Network:
    def __init__(self, model, family, references):
        names = (f"{family}/{references}/{layer}" for layer in itertools.count())
        present = itertools.takewhile(model.arrays.__contains__, names)
        self.layers = [model.arrays[name].astype(F) / 512 for name in present]
        self.squares, self.steps = [np.zeros_like(layer) for layer in self.layers], 0
        self.reach = model.arrays[f"{family}/reach"].tolist()
        self.rates = model.arrays[f"{family}/rates"].tolist()

    def run(self, inputs):
        self.inputs = [np.array(inputs)]
        for layer in self.layers[:-1]:
            self.inputs.append(np.maximum(product(layer.T, self.inputs[-1]), 0))
        return product(self.layers[-1].T, self.inputs[-1])

    def learn(self, deltas):
        last, first, halving = self.rates
        rate = F(last + first * halving / (halving + self.steps))
        self.steps += 1
        for layer, square, given in zip(
            self.layers[::-1], self.squares[::-1], self.inputs[::-1], strict=True
        ):
            g = product(given, deltas.T)
            deltas = np.where(given == 0, 0, product(layer, deltas))
            square += (g * g + 0.0001 - square) * (1 / F(min(self.steps, 512)))
            layer[...] = limit(layer - g * rsqrt(square) * rate, 16)
