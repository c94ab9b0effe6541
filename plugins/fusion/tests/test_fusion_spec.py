"""A decoder that was written from the specification alone gives the product's pixels."""

import ast
import functools
import io
import itertools
import random
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

import vqcore

from . import plain_decoder, plain_formats

HERE = Path(__file__).parent
GOLDEN = HERE.parents[2] / "tests" / "stored" / "golden"
MODELS = [HERE.parent / "vq_fusion" / "models" / "default.vqm", GOLDEN / "fusion.vqm"]
STORED = [path for path in GOLDEN.glob("fusion.*.vqi") if vqcore.inspect(path).mode in ("L", "RGB")]

# Classes, head and kept for each group: the least, the most, and some that are no power of two.
SHAPES = [(8, 16, 16), (16, 48, 48), (8, 16, 80), (24, 80, 1024)]
SHAPES += [(64, 16, 16), (8, 16, 64), (40, 128, 144), (8, 32, 48)]
# Where all arrays are wild, most pixels are clipped, which would hide a small error.
TAME = {"predictors": 40, "bases": 500, "dcts": 1500, "logits": 300, "colours": 3000, "filters": 60}
WILD = {"none": (), **{name: (name,) for name in TAME}, "all": tuple(TAME)}
# The shape, the base, and the chances that a flag is set and that a block's levels stop.
PICTURES = {
    "fine": ((29, 42, 3), 32, 0.8, 0.1),
    "middling": ((35, 67, 3), 900, 0.5, 0.3),
    "coarse": ((66, 70, 1), 65536, 0.6, 0.03),
}
CASES = [*itertools.product(("none", "all"), PICTURES), *((name, "middling") for name in TAME)]


@pytest.mark.parametrize("path", sorted(STORED), ids=lambda path: path.stem)
def test_stored_files(path):
    model_id = vqcore.inspect(path).model_id
    (model,) = (each for each in MODELS if vqcore.open_model(each).id == model_id)
    plain = plain_decoder.decode(path.read_bytes(), model.read_bytes())
    np.testing.assert_array_equal(plain, vqcore.decode(path, model=model), strict=True)


def test_the_stored_files_are_found():
    names = {path.stem.removeprefix("fusion.") for path in STORED}
    assert names >= {"escapes", "one-pixel", "own-model", "tiles-across", "tiles-down"}
    assert names >= {"psnr-q60-e3-l", "psnr-q75-e9-rgb", "visual-q60-e3-l", "visual-q75-e9-rgb"}


@functools.cache
def hostile_model(wild):
    """A valid model of random values, which span all that is allowed but for the tame arrays."""
    rng = np.random.default_rng(list(WILD).index(wild))

    def between(low, high, *shape, dtype=np.int16):
        # Clipping makes both ends of the range common.
        beyond = (high - low) // 16
        return rng.integers(low - beyond, high + beyond + 1, shape).clip(low, high).astype(dtype)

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
    # How many taps a kind uses changes its rounding.
    used = np.arange(taps) < between(0, taps, 2, 2, 76, 1, 1, 1)
    arrays["filters"] = signed("filters", 2, 2, 76, 7, 7, taps, low=-511, high=511) * used
    return vqcore.Model("fusion", arrays)


class Inventor:
    """Stands in for a range decoder: it makes up each answer, and encodes it.

    That reaches what an encoder would never choose, however unlikely the model makes it.
    """

    tree = plain_formats.RangeDecoder.tree

    def __init__(self, rng, flags, stops):
        self.rng, self.flags, self.stops = rng, flags, stops
        self.after_sign = False
        self.low, self.range, self.at = 0, 2**32, 4

    def narrow(self, first, size):
        self.low, self.range = self.low + first, size
        while self.range < 2**24:
            self.low, self.range, self.at = self.low * 256, self.range * 256, self.at + 1

    def put(self, p, bit):
        split = (self.range >> 15) * int(p)
        self.narrow(*((0, split) if bit else (split, self.range - split)))
        return int(bit)

    def bit(self, p):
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


def number(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)


def wide_arrays(model):
    return {name: array.astype(np.int64) for name, array in model.arrays.items()}


def invent(model, shape, base, flags, stops):
    """A valid `.vqi` file of one tile, with random settings and symbols."""
    rng = random.Random(f"{model.id} {shape} {base}")
    height, width, planes = shape
    payload = number(base) + number(rng.randrange(128)) + rng.randbytes(2 if planes == 3 else 0)
    header = plain_decoder.read_header(io.BytesIO(payload), planes)
    coder = Inventor(rng, flags, stops)
    plain_decoder.Tile(coder, shape, header, wide_arrays(model))
    layer = b"\x10\x14\x98\xac\x03\x44" + bytes.fromhex(model.id)  # Version 1 of "fusion".
    rest = number(width) + number(height) + bytes([planes == 3]) + layer + payload + coder.data()
    data = b"\x89VQI\x01" + number(len(rest) + 4) + rest
    return data + zlib.crc32(data).to_bytes(4, "little")


def assert_same_pixels(data, model):
    shape, _, _, payload = plain_formats.read_vqi(data)
    plain = plain_decoder.decode_payload(payload, shape, wide_arrays(model))
    np.testing.assert_array_equal(plain, vqcore.decode(data, model=model), strict=True)


@pytest.mark.parametrize(("wild", "picture"), CASES)
def test_hostile_models(wild, picture):
    model = hostile_model(wild)
    assert_same_pixels(invent(model, *PICTURES[picture]), model)


def test_biases_that_are_driven_to_their_limits():
    arrays = dict(hostile_model("none").arrays)
    # The model is sure of what is seldom chosen, by more than any bias can make up for.
    arrays["logits/0"] = np.full_like(arrays["logits/0"], -600)
    arrays["logits/0"][:, -1] = 600
    model = vqcore.Model("fusion", arrays)
    assert_same_pixels(invent(model, (64, 160, 1), 900, 1, 0.9), model)


@pytest.mark.parametrize("wrap", ["wrap16", "wrap32"])
def test_the_hostile_model_needs_the_wraps(wrap, monkeypatch):
    model = hostile_model("all")
    data = invent(model, *PICTURES["fine"])
    monkeypatch.setattr(plain_decoder, wrap, lambda x: x)
    with pytest.raises(AssertionError):
        assert_same_pixels(data, model)


def test_hostile_models_without_compilation(python, tmp_path, monkeypatch):
    expected = {}
    for wild in ("none", "all"):
        model = hostile_model(wild)
        model.save(tmp_path / f"{wild}.vqm")
        data = invent(model, (21, 38, 3), 20000, 0.6, 0.1)
        (tmp_path / f"{wild}.vqi").write_bytes(data)
        expected[wild] = plain_decoder.decode(data, (tmp_path / f"{wild}.vqm").read_bytes())
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    code = """if True:
        import sys, numpy, vqcore
        for name in sys.argv[1:]:
            numpy.save(name, vqcore.decode(f"{name}.vqi", model=f"{name}.vqm"))
    """
    monkeypatch.setenv("PYTHONWARNINGS", "error::RuntimeWarning")
    python(code, *expected)
    for wild, pixels in expected.items():
        np.testing.assert_array_equal(np.load(tmp_path / f"{wild}.npy"), pixels, err_msg=wild)


@pytest.mark.parametrize("module", [plain_decoder, plain_formats])
def test_the_plain_decoder_imports_nothing_of_the_project(module):
    names = set()
    for node in ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names.add("." * node.level + (node.module or ""))
    assert names <= {*sys.stdlib_module_names, "numpy", "zstandard", ".plain_formats"}
