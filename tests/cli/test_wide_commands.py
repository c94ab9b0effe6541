"""The commands and `Collection`, given floats and 32-bit integers."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import vqcore
from vqcore.testing.cases import field


@pytest.fixture
def scene(vqi):
    pixels = field("float32", (20, 24))
    pixels[0, :4] = np.nan, 1e20, -np.inf, 0
    Path("in").mkdir()
    np.save("in/a.npy", pixels)
    return pixels


def test_a_fractional_bound_is_kept_shown_and_verified(vqi, scene):
    vqi("encode in -o out --max-error 0.01")
    assert vqi("info out/a.vqi --json")["max_error"] == 0.01
    assert "1 band of float32, within 0.01" in vqi("info out").stdout
    assert not vqcore.inspect("out/a.vqi").source.keeps_all_pixels
    [psnr] = vqi("verify out --against in --json")["psnr"].values()
    assert 60 < psnr < 70


@pytest.mark.parametrize(
    ("options", "column", "value", "cause"),
    [
        ({"max_error": 0.01}, 9, 7, "is off its original by"),
        ({"max_error": 0.01}, 0, 0, "by inf"),
        ({}, 3, -0.0, "differs from its original"),
    ],
)
def test_verify_finds_any_broken_promise(vqi, scene, options, column, value, cause):
    scene[0, column] = value
    vqcore.save("a.vqi", scene, **options)
    assert cause in vqi("verify a.vqi --against in/a.npy --allow-loss", code=1).output


def test_a_rerun_accepts_only_a_copy_within_its_bound(vqi, scene):
    vqi("encode in -o out --max-error 0.01")
    vqi("encode in -o out --max-error 0.02")
    assert "not within 0.005" in vqi("encode in -o out --max-error 0.005", code=1).output
    assert "not an exact copy" in vqi("encode in -o out --lossless", code=1).output


def test_shrinking_makes_up_no_value(vqi, scene):
    vqi("encode in -o out --lossless --max-size 8")
    np.testing.assert_array_equal(
        vqcore.decode("out/a.vqi"), scene[np.ix_([1, 4, 7, 10, 12, 15, 18], range(1, 24, 3))]
    )
    vqi("verify out --against in --allow-loss")


def test_a_copy_in_16_bits_is_a_copy_of_the_same_32_bit_values(vqi):
    tifffile.imwrite("a.tif", labels := np.arange(12, dtype="int32").reshape(3, 4), metadata=None)
    vqcore.save("a.vqi", Image.fromarray(labels))
    assert vqi("verify a.vqi --against a.tif --allow-loss --json")["exact"]


def test_training_leaves_out_floats_or_refuses_them(vqi, scene):
    assert "it holds float32" in vqi("train in --codec lossless -o a.vqm", code=2).output
    with pytest.raises(vqcore.OptionError, match="cannot train on 1 band of float32"):
        vqcore.train([scene], codec="lossless")


def test_a_collection_returns_floats_but_converts_none(vqi, scene):
    vqi("encode in -o a.zip --lossless")
    assert vqcore.Collection("a.zip")[0].tobytes() == scene.tobytes()
    assert vqcore.Collection("a.zip").image(0).mode == "F"
    with pytest.raises(vqcore.FileError, match="mode L cannot hold"):
        vqcore.Collection("a.zip", mode="L")[0]
