"""The container, the model file and the primitives that `plain_decoder` needs.

Written from docs/formats.md and docs/bitstreams/primitives.md alone, for valid files.
"""

import hashlib
import io
import itertools
import json
import math
import zlib

import numpy as np
import zstandard

LETTERS = "abcdefghijklmnopqrstuvwxyz0123456789-_"


def number(source):
    value = 0
    for shift in itertools.count(0, 7):
        (byte,) = source.read(1)
        value |= (byte & 127) << shift
        if byte < 128:
            return value


def blob(source):
    return source.read(number(source))


def parts(source, count):
    return [blob(source) for _ in range(count - 1)] + [source.read()]


def tag(source):
    version, length = divmod(number(source), 16)
    integer, name = int.from_bytes(source.read(length), "little"), ""
    while integer:
        integer, letter = divmod(integer - 1, 38)
        name += LETTERS[letter]
    return name, version


def checked(data, start):
    """What lies between a file's magic bytes and version, and its checksum."""
    assert data.startswith(start)
    assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    return io.BytesIO(data[len(start) : -4])


def read_vqi(data):
    """The (height, width, bands), codec, model id and payload of a file of one L or RGB piece."""
    source = checked(data, b"\x89VQI\x01")
    assert number(source) == len(data) - 5 - source.tell()
    width, height = number(source), number(source)
    (mode,) = source.read(1)
    assert mode & ~16 in (0, 1), "only L and RGB, with no frames"
    for _ in range(number(source) if mode & 16 else 0):
        assert source.read(4) == b"MODL"
        blob(source)
    assert source.read(1) == b"\x10", "only one whole layer, which names a model"
    return (height, width, 3 if mode & 1 else 1), tag(source), source.read(8), source.read()


def read_vqm(data, *bases):
    """A model's id, and its arrays as 64-bit integers. `bases` are its base's file, and so on."""
    model_id, arrays = read_typed_vqm(data, *bases)
    return model_id, {name: array.astype(np.int64) for name, array in arrays.items()}


def read_typed_vqm(data, *bases):
    source = checked(data, b"\x89VQM\x02" if bases else b"\x89VQM\x01")
    model_id = source.read(8)
    body = zstandard.ZstdDecompressor().decompressobj().decompress(source.read())
    assert hashlib.sha256(body).digest()[:8] == model_id
    source, arrays = io.BytesIO(body), {}
    index = json.loads(blob(source))
    if bases:
        base_id, arrays = read_typed_vqm(*bases)
        assert index["base"] == base_id.hex()
    for name, kind, shape in index["arrays"]:
        dtype = np.dtype(kind).newbyteorder("<")
        ranks = np.frombuffer(source.read(dtype.itemsize * math.prod(shape)), np.uint8)
        elements = ranks.reshape(dtype.itemsize, -1).T.tobytes()
        arrays[name] = applied(np.frombuffer(elements, dtype).reshape(shape), arrays.get(name))
    return model_id, arrays


def applied(listed, inherited):
    """A listed array is a difference if the base has one of the same name, type and shape."""
    if inherited is None or (listed.dtype, listed.shape) != (inherited.dtype, inherited.shape):
        return listed
    unsigned = f"<u{listed.itemsize}"
    return (listed.view(unsigned) + inherited.view(unsigned)).view(listed.dtype)


def clip(x, low, high):
    return min(max(x, low), high)


def spans(length, most, multiple):
    """Where each tile starts on an axis, and where the next does."""
    units = -(-length // multiple)
    count = -(-units // (most // multiple))
    edges = [min(units * i // count * multiple, length) for i in range(count + 1)]
    return list(itertools.pairwise(edges))


class RangeDecoder:
    def __init__(self, data):
        self.data, self.range, self.at = data, 2**32, 4
        self.value = int.from_bytes(data[:4].ljust(4, b"\0"), "big")

    def refill(self):
        while self.range < 2**24:
            byte = self.data[self.at] if self.at < len(self.data) else 0
            self.value, self.range, self.at = self.value * 256 + byte, self.range * 256, self.at + 1

    def finish(self):
        assert len(self.data) in (self.at - 4, self.at - 3)

    def bit(self, p):
        split = (self.range >> 15) * int(p)
        bit = int(self.value < split)
        if bit:
            self.range = split
        else:
            self.value, self.range = self.value - split, self.range - split
        self.refill()
        return bit

    def symbol(self, counts):
        ends = np.cumsum(counts)
        total = int(ends[-1])
        unit = self.range // total
        symbol = int(np.searchsorted(ends, min(self.value // unit, total - 1), "right"))
        first = int(ends[symbol] - counts[symbol])
        self.range = unit * int(counts[symbol])
        self.value = min(self.value - unit * first, self.range - 1)
        self.refill()
        return symbol

    def golomb(self):
        n = 0
        while self.bit(2**14) and n < 19:
            n += 1
        return 2**n - 1 + self.symbol(np.ones(2**n, np.int64))

    def adaptive(self, states, key):
        """`states` maps a key to its (one, seen), and is empty at first."""
        one, seen = states.get(key, (2**21, 0))
        bit = self.bit(clip(one >> 7, 8, 32760))
        rate = 65536 // (2 + seen + seen * seen // 40)
        states[key] = one + (((bit * (2**22 - 1) - one) * rate) >> 16), min(seen + 1, 63)
        return bit

    def tree(self, states, depth):
        node = 1
        for _ in range(depth):
            node = 2 * node + self.adaptive(states, node)
        return node - 2**depth
