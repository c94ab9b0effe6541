"""`vqi compare --lossless`."""

import io
import json
import os
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image

import vqcore
from vqcore import compare
from vqcore.compare import lossless

OF_PIXELS = ["PNG", "WebP", "JPEG 2000", "JPEG XL", "lossless"]
OF_FILES = ["JPEG", "JPEG in JPEG XL", "jpeg"]


def measure(*pictures, **options):
    settings = compare.contenders({"lossless": {}}, OF_PIXELS[:-1], lossless=True)
    return compare.measure(pictures, settings, **options)


def outcome(picture):
    """The contenders that declined an image, after a check that all others coded it."""
    [record] = measure(picture)["pictures"]
    assert record["errors"] == {}
    assert sorted([*record["points"], *record["declined"]]) == sorted(OF_PIXELS)
    return [*record["declined"]]


def sizes(record):
    return {label: point["bytes"] for label, [point] in record["points"].items()}


def noise(dtype, *shape):
    limits = np.iinfo(dtype)
    return np.random.default_rng(0).integers(limits.min, limits.max, shape, dtype, endpoint=True)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK", "I;16"])
def test_every_mode_of_pillow(mode, photo):
    image = Image.fromarray(photo[:21, :30]).convert("L" if mode == "I;16" else "RGB").convert(mode)
    assert outcome(image) == (["WebP"] if mode == "I;16" else [])


@pytest.mark.parametrize(("mode", "clear"), [("P", 0), ("L", 7), ("RGB", (7, 7, 7)), ("1", 0)])
def test_a_clear_colour(mode, clear):
    image = Image.fromarray(np.tile(np.uint8([0, 7, 200]), (9, 4))).convert(mode)
    image.info["transparency"] = clear
    assert outcome(image) == []


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize("bands", [(), (1,), (2,), (3,), (4,), (7,)], ids=str)
def test_every_kind_of_array(dtype, bands):
    deep = ["WebP"] if dtype.endswith("16") else []
    assert outcome(noise(dtype, 3, 13, *bands)) == (["PNG", "WebP"] if bands == (7,) else deep)


def test_the_limits_of_the_formats():
    assert outcome(noise("uint8", 1, 1)) == []
    assert outcome(np.zeros((1, 16384), np.uint8)) == ["WebP"]
    assert outcome(noise("uint8", 2, 2, 256)) == ["PNG", "WebP"]


def test_sizes_are_those_of_real_files(photo):
    def saved(kind, **options):
        Image.fromarray(photo).save(stream := io.BytesIO(), kind, **options)
        return stream.tell()

    assert sizes(measure(photo)["pictures"][0]) == {
        "PNG": saved("PNG", optimize=True),
        "WebP": saved("WEBP", lossless=True),
        "JPEG 2000": len(imagecodecs.jpeg2k_encode(photo, reversible=True)),
        "JPEG XL": len(imagecodecs.jpegxl_encode(photo, lossless=True, effort=7)),
        "lossless": len(vqcore.encode(photo, lossless=True)),
    }


def test_a_file_that_is_not_exact_is_a_failure(photo):
    pixels = np.dstack([photo[:20, :20], np.zeros((20, 20), np.uint8)])
    wrong = {
        "drops hidden colours": compare.Setting("WEBP", (), {"lossless": True}),
        "lossy": compare.Setting("JPEGXL", (), {"distance": 0.1}),
        "bounded": compare.Setting("VQI", (), {"max_error": 1}),
        "of a palette": compare.Setting("GIF", (), {}),
    }
    [record] = compare.measure([pixels], wrong)["pictures"]
    assert record["points"] == {}
    assert record["errors"] == dict.fromkeys(
        wrong, "VQError: the picture did not come back exactly"
    )


def test_jpeg_files_are_kept_byte_for_byte(photo, tmp_path, monkeypatch):
    Image.fromarray(photo[:40, :40]).save(path := tmp_path / "a.jpg", comment="kept")
    Image.fromarray(photo[:40, :40]).convert("CMYK").save(cmyk := tmp_path / "b.jpg")
    usual, odd = compare.measure([path, cmyk], lossless=True)["pictures"]
    data = path.read_bytes()
    files = data, imagecodecs.jpegxl_encode_jpeg(data), vqcore.pack(data)
    assert [sizes(usual)[label] for label in OF_FILES] == [*map(len, files)]
    assert (odd["errors"], [*odd["declined"]]) == ({}, ["JPEG in JPEG XL"])
    monkeypatch.setattr(lossless, "unpack", lambda *_, **__: data + b"\0")
    assert [*compare.measure([path], lossless=True)["pictures"][0]["errors"]] == ["jpeg"]


def test_the_table_sets_each_contender_against_the_same_pictures():
    results = measure(noise("uint8", 10, 10), noise("uint16", 10, 30))
    known = {"PNG": (100, 900), "WebP": (50,), "JPEG XL": (100, 700)}
    results["contenders"] = dict.fromkeys(known, "")
    for label, each in known.items():
        for picture, size in zip(results["pictures"], each, strict=False):
            picture["points"][label][0].update(bytes=size, encode_seconds=size / 1e3)
    assert [row[:5] for row in compare.table(results).rows] == [
        ["WebP", "50 (1)", "50.0% (1)", "4.000", "50.0"],
        ["JPEG XL", "400", "80.0%", "16.000", "400.0"],
        ["PNG", "500", "100.0%", "20.000", "500.0"],
    ]


def test_the_anchor_is_one_that_holds_the_pictures():
    bands = noise("uint16", 4, 4, 5)
    assert measure(bands)["anchor"] == "JPEG 2000"
    results = measure(bands, anchor="png")
    assert {row[2] for row in compare.table(results).rows} == {"-"}
    assert "PNG, WebP can hold at most 4 bands" in compare.page(results)


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no < in a name")
def test_the_command(vqi, photo):
    Image.fromarray(photo[:40, :40]).save("<b>.png")
    deep = noise("uint16", 9, 9, 3)
    Path("deep.png").write_bytes(imagecodecs.png_encode(deep))
    np.save("signed.npy", noise("int16", 9, 9))
    first = vqi("compare . --lossless --plot p.svg")
    assert "WebP can hold at most 8 bits a sample, which leaves out 2 pictures." in first.stderr
    results = json.loads(Path("compare.json").read_text())
    assert (results["lossless"], results["metrics"]) == (True, [])
    assert [each["mode"] for each in results["pictures"]] == ["RGB", "RGB;16", "1 band of int16"]
    size = sizes(results["pictures"][1])["lossless"]
    assert size == len(vqcore.encode(deep, lossless=True))
    page = Path("compare.html").read_text("utf-8")
    assert f">{size:,}</td>" in page
    assert "&lt;b&gt;.png" in page
    assert "WebP (1 of 3 pictures)" in Path("p.svg").read_text("utf-8")
    again = vqi("compare compare.json --html again.html")
    assert again.stdout.partition("Wrote")[0] == first.stdout.partition("Wrote")[0]
    assert Path("again.html").read_text("utf-8") == page


def test_what_cannot_be_compared_is_refused(photo):
    with pytest.raises(vqcore.OptionError, match="cannot compare picture 2: complex64"):
        measure(photo, np.zeros((4, 4), np.complex64))
    with pytest.raises(vqcore.OptionError, match="no metrics"):
        measure(photo, metrics=["psnr"])
    lossy = compare.contenders({}, ["jpeg"])
    with pytest.raises(vqcore.OptionError, match="JPEG has qualities"):
        compare.measure([photo], lossy, lossless=True)
    with pytest.raises(vqcore.OptionError, match="JPEG has qualities"):
        compare.measure([photo], lossy | compare.contenders({}, ["png"], lossless=True))


def test_floats_are_measured_bit_for_bit_and_the_peers_decline():
    field = np.array([[np.nan, -0.0, 1e20, 0.1]] * 4, np.float32)
    [picture] = measure(field)["pictures"]
    assert len(picture["points"]) == 1 and not picture["errors"]
    assert "only integers" in picture["declined"]["PNG"]
