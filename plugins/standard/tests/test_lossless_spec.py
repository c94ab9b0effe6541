"""The codec writes what its specification says: a plain decoder of that reads the same samples."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import vqcore
from vq_standard.lossless import model_tables, tile
from vq_standard.lossless.wavefront import network_families, training
from vq_standard.lossless.wavefront import tile as wavefront
from vq_standard.lossless.wavefront.coding import WavefrontSettings
from vq_standard.lossless.wavefront.inputs import InputCounts
from vqcore.format import container

decode_plainly = runpy.run_path(str(Path(__file__).with_name("plain_lossless.py")))["decode_tile"]
decode_tile = runpy.run_path(str(Path(__file__).with_name("one_tile.py")))["decode"]
MODEL = vqcore.codecs()["lossless"].default_model(None)


def check_wavefront(samples, model, settings):
    networks = model.prepared(model_tables.read).networks
    data = bytes([tile.TileMethod.WAVEFRONT]) + wavefront.encode(samples, networks, settings)
    assert np.array_equal(decode_plainly(data, samples.shape, 8 * samples.itemsize, model), samples)


@pytest.mark.parametrize("effort", [2, 5])
def test_colour_with_and_without_a_network(photo, effort):
    # Its longest diagonals have two groups.
    check_wavefront(photo[60:79, 60:97], MODEL, tile.EFFORTS[effort])


def test_deep_bands_with_a_constant_one_among_them(photo):
    noise = np.random.default_rng(0).integers(0, 9, (9, 8, 6))
    samples = (np.tile(photo[60:69, 60:68], 2) * np.uint16(7) + noise).astype(np.uint16)
    samples[..., 1], samples[4, 4, 3] = 65535, 9000
    check_wavefront(
        samples, MODEL, WavefrontSettings(family=1, update_share=64, later=3, earlier=2)
    )


def test_every_place_and_a_network_of_odd_sizes_past_its_limits(photo, monkeypatch):
    monkeypatch.setattr(WavefrontSettings, "for_size", lambda self, height, width: self)
    shape = training.Architecture(InputCounts(24, 24, 24), hidden=(5, 18, 3), curves=4)
    family = training.random_family(shape, np.array([0.01, 0.06, 3]), np.random.default_rng(0))
    wild = [[(layer * 6).clip(-16, 16) for layer in layers] for layers in family.networks]
    tables = {name: array for name, array in MODEL.arrays.items() if "/" not in name}
    model = vqcore.Model(
        "lossless", tables | network_families.as_arrays([family._replace(networks=wild)])
    )
    check_wavefront(
        photo[60:72, 60:73],
        model,
        WavefrontSettings(family=1, update_share=40, later=4, earlier=24),
    )


def test_a_network_that_has_taken_many_steps(grey):
    check_wavefront(grey[100:108, :, None].repeat(2, axis=1), MODEL, WavefrontSettings(1, 64, 0, 4))


@pytest.mark.parametrize("max_error", [0, 700])
def test_levels_and_bands_apart(photo, max_error):
    curve = (np.arange(256) ** 2 // 3 + np.arange(256) * 100).astype(np.uint16)
    samples = curve[np.tile(photo[60:67, :, :], 2) // 8 * 8]
    request = tile.TileOptions(effort=5, max_error=max_error)
    data = tile.encode(samples, MODEL.prepared(model_tables.read), request)
    decoded = decode_tile(data, samples.shape, samples.dtype, MODEL.prepared(model_tables.read))
    assert data[0] == tile.TileMethod.LEVELS
    assert np.array_equal(decode_plainly(data, samples.shape, 16, MODEL), decoded)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("no-network", [tile.TileMethod.WAVEFRONT, 0]),
        ("small-networks", [tile.TileMethod.WAVEFRONT, 1]),
        ("large-networks", [tile.TileMethod.WAVEFRONT, 2]),
        ("own-networks", [tile.TileMethod.WAVEFRONT, 1]),
        ("split", [tile.TileMethod.SPLIT]),
        ("listed-levels", [tile.TileMethod.LEVELS]),
        ("bounded", [tile.TileMethod.LEVELS]),
    ],
)
def test_each_method_has_a_golden_file_that_follows_the_specification(name, start):
    path = Path(__file__).parents[3] / "tests" / "stored" / "golden" / f"lossless.v2-{name}.vqi"
    payload = container.read(path.read_bytes()).frames[0].layers[0].payload
    assert payload.startswith(bytes(start))
    decoder = vqcore.Decoder.open(path)
    samples, [model] = np.atleast_3d(decoder.pixels()), decoder.models()
    plain = decode_plainly(payload, samples.shape, 8 * samples.itemsize, model).astype(int)
    assert np.array_equal(plain + np.iinfo(samples.dtype).min, samples)
