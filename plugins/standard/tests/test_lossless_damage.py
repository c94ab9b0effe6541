"""Version 2 refuses what its specification says it must, and stays within its arrays."""

import contextlib
import runpy
from pathlib import Path

import numpy as np
import pytest

import vqcore
from vq_standard.lossless import model_tables, tile
from vq_standard.lossless.wavefront import tile as wavefront
from vqcore.format import wire

CODEC = vqcore.codecs()["lossless"]
MODEL = CODEC.default_model(None)
PREPARED = MODEL.prepared(model_tables.read)
decode_tile = runpy.run_path(str(Path(__file__).with_name("one_tile.py")))["decode"]
WAVEFRONT, SPLIT, LEVELS = tile.TileMethod
STATES = [1 << 24] * 4


def part(*pieces):
    return b"".join(each if isinstance(each, bytes) else wire.number(each) for each in pieces)


def decode(data, shape=(8, 8, 1), dtype=np.uint8):
    return decode_tile(data, shape, dtype, PREPARED)


@pytest.mark.parametrize(
    ("data", "value"),
    [
        (part(WAVEFRONT, 0, 0, 0, 1, 7, 0, *STATES), 7),
        (part(LEVELS, 10, 20, 5, 2, 0, b"\0\2"), 18),
        (part(LEVELS, 10, 20, 5, 2, 1, 3, b"\0\3\0", b"\0\1"), 28),
        (part(SPLIT, b"\0\x09"), 9),
    ],
)
def test_parts_made_by_hand(data, value):
    assert (decode(data) == value).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no known method"),
        (b"\x08", "no known method"),
        (part(WAVEFRONT, 3, 0, 0, 1), "family"),
        (part(WAVEFRONT, 0, 1, 0, 1), "share"),
        (part(WAVEFRONT, 1, 65, 0, 1), "share"),
        (part(WAVEFRONT, 0, 0, 5, 1), "later"),
        (part(WAVEFRONT, 0, 0, 0, 0), "earlier"),
        (part(WAVEFRONT, 0, 0, 0, 25), "earlier"),
        (part(WAVEFRONT, 0, 0, 0, 1, 256), "least sample"),
        (part(WAVEFRONT, 0, 0, 0, 1, 200, 56), "range"),
        (part(WAVEFRONT, 0, 0, 0, 2, 0, 9, 16385), "weight"),
        (part(WAVEFRONT, 0, 0, 0, 1, 7, 0, 1 << 56), "state"),
        (part(WAVEFRONT, 0, 0, 0, 1, 7, 0, 1 << 23), "state"),
        (part(WAVEFRONT, 0, 0, 0, 1, 7, 0, *STATES, b"\0"), "within a word"),
        (part(WAVEFRONT, 0, 0, 0, 1, 7, 0, *STATES, bytes(4)), "do not end together"),
        (part(WAVEFRONT, 0, 0, 0, 1, 7, 0, *STATES[1:], 1 << 25), "do not end together"),
        (part(WAVEFRONT, 0, 0, 0, 1, 0, 255, *STATES), "bytes end before"),
        (part(SPLIT, SPLIT, b"\0\0"), "no known method"),
        (part(LEVELS, 0, 9, 1, 0, 0, LEVELS), "no known method"),
        (part(LEVELS, 250, 6), "range"),
        (part(LEVELS, 0, 9, 0), "step"),
        (part(LEVELS, 0, 9, 3, 3), "start"),
        (part(LEVELS, 0, 9, 1, 0, 10), "gaps"),
        (part(LEVELS, 0, 255, 1, 0, 64), "gaps"),
        (part(LEVELS, 0, 9, 1, 0, 2, 3, b"\0\4\0"), "runs past"),
        (part(LEVELS, 0, 9, 1, 0, 0, b"\0\x0a"), "past the list"),
    ],
)
def test_a_damaged_part_is_refused(data, message):
    with pytest.raises(vqcore.FormatError, match=message):
        decode(data)


def test_the_parts_of_split_bands_must_fit():
    with pytest.raises(vqcore.FormatError, match="lengths"):
        decode(part(SPLIT, 9, b"\0\1"), (8, 8, 2))


def test_version_1_has_only_the_raster_methods():
    with pytest.raises(vqcore.FormatError, match="no known method"):
        decode_tile(part(SPLIT, b"\0\x09"), (8, 8, 1), np.uint8, PREPARED, version=1)


def test_a_method_is_refused_where_it_does_not_fit():
    with pytest.raises(vqcore.FormatError, match="too thin"):
        decode(part(WAVEFRONT, 0, 0, 0, 1, 7, 0, *STATES), (7, 8, 1))
    for shape, dtype in (((8, 8, 5), np.uint8), ((8, 8, 2), np.uint16)):
        with pytest.raises(vqcore.FormatError, match="too many bands"):
            decode(b"\2\0\0\0\0", shape, dtype)


@pytest.mark.parametrize("effort", [1, 9])
def test_altered_bytes_are_noticed(photo, effort):
    samples, rng = photo[:20, :40], np.random.default_rng(0)
    data = part(WAVEFRONT, wavefront.encode(samples, PREPARED.networks, tile.EFFORTS[effort]))
    unnoticed = []
    for at in [*range(120), *rng.integers(120, len(data), 60)]:
        with contextlib.suppress(vqcore.FormatError):
            decode(data[:at] + bytes([data[at] ^ 0x11]) + data[at + 1 :], samples.shape)
            unnoticed.append(at)
    # Only a band's least sample has no bearing on the decoding of the rest.
    assert len(unnoticed) <= 3


@pytest.mark.parametrize(
    "arrays",
    [
        {"1/reach": np.array([2, 6, 25], np.uint8)},
        {"1/reach": np.array([3, 6, 5], np.uint8)},
        {"1/rates": np.array([0.1, 0, 1], np.float32)},
        {"1/rates": np.array([0, 0, 0], np.float32)},
        {"2/rates": np.array([0, np.nan, 1], np.float32)},
        {"1/0/0": np.full((17, 16), 8193, np.int16)},
        {"1/0/1": np.zeros((16, 65), np.int16), "1/0/2": np.zeros((65, 8), np.int16)},
        {"1/2/2": np.zeros((16, 9), np.int16)},
        {"1/2/2": np.zeros((16, 2), np.int16)},
        {"1/1/3": np.zeros((8, 8), np.int16), "1/1/4": np.zeros((8, 8), np.int16)},
        {"3/reach": MODEL.arrays["1/reach"], "3/rates": MODEL.arrays["1/rates"]},
    ],
)
def test_a_model_out_of_range_is_refused_before_decoding(arrays):
    model = vqcore.Model("lossless", {**MODEL.arrays, **arrays})
    with pytest.raises(vqcore.ModelError, match="does not fit"):
        CODEC.decode(b"\0\0", vqcore.Context(8, 8, version=2, given_model=model))


@pytest.mark.parametrize("weight", [-8192, 0, 8192])
def test_any_weights_within_range_code_exactly(weight):
    layers = {name: array for name, array in MODEL.arrays.items() if name.count("/") == 2}
    arrays = {name: np.full_like(layer, weight) for name, layer in layers.items()}
    arrays["2/rates"] = np.array([1 / 16, 1 / 16, 1e30], np.float32)
    tables = model_tables.read(vqcore.Model("lossless", {**MODEL.arrays, **arrays}))
    samples = np.random.default_rng(0).choice([0, 1, 65535], (20, 40, 3)).astype(np.uint16)
    data = part(WAVEFRONT, wavefront.encode(samples, tables.networks, tile.EFFORTS[9]))
    assert np.array_equal(decode_tile(data, samples.shape, np.uint16, tables), samples)
