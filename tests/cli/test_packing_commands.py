"""The commands on JPEGs and packed files, and the flags `--preview` and `--box`."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

import vqcore

DATE = 1_500_000_000_123_456_000


@pytest.fixture
def photos(vqi, photo):
    """A folder with JPEGs of several kinds, one that Pillow cannot open, and a PNG."""
    image, exif = Image.fromarray(photo), Image.Exif()
    exif[ExifTags.Base.Make] = "A maker"
    Path("photos/inner").mkdir(parents=True)
    image.save("photos/a.JPG", exif=exif, comment="A comment.")
    image.save("photos/inner/b.jpeg", progressive=True)
    image.save("photos/pair.mpo", save_all=True, append_images=[image.rotate(180)])
    image.save("photos/plain.png")
    Path("photos/odd.jpg").write_bytes(Path("photos/a.JPG").read_bytes()[:30] + bytes(300))
    for path in Path("photos").rglob("*.*"):
        os.utime(path, ns=(DATE, DATE))
    return {path.relative_to("photos"): path.read_bytes() for path in Path("photos").rglob("*.*")}


@pytest.mark.parametrize("store", ["small/", "small.zip"])
def test_a_folder_comes_back_with_its_names_and_dates(vqi, photos, store):
    report = vqi(f"encode photos -o {store} --lossless -j 1 --json")
    assert (report["written"], report["losses"]) == (5, {})
    for path in Path().glob("small/**/*.vqi"):
        os.utime(path)  # As a copy to another disk may.
    assert len(vqi(f"verify {store} --against photos -j 1 --json")["exact"]) == 5
    vqi(f"decode {store} -o back --original -j 1")
    assert {path.relative_to("back") for path in Path("back").rglob("*.*")} == {*photos}
    for name, data in photos.items():
        if name.suffix != ".png":
            assert Path("back", name).read_bytes() == data
            assert Path("back", name).stat().st_mtime_ns == Path("photos", name).stat().st_mtime_ns
    assert "5 skipped" in vqi(f"decode {store} -o back --original -j 1").stdout
    totals = vqi(f"info {store} --json")
    jpegs = [len(data) for name, data in photos.items() if name.suffix != ".png"]
    assert (totals["packed"], totals["original_bytes"]) == (4, sum(jpegs))
    assert totals["saving"] > 0.1
    assert np.array_equal(vqcore.Collection(store)["a"], Image.open("photos/a.JPG"))


def test_one_file_is_a_png_unless_a_jpeg_is_asked_for(vqi, photos):
    original = photos[Path("a.JPG")]
    assert "saved, jpeg" in vqi("encode photos/a.JPG -o a.vqi --lossless").stdout
    vqi("decode a.vqi")
    with Image.open("a.png") as image:
        assert np.array_equal(image, Image.open("photos/a.JPG"))
        assert image.getexif()[ExifTags.Base.Make] == "A maker"
    for flags, name in (
        ("-o b.jpg", "b.jpg"),
        ("--original", "a.JPG"),
        ("--original -o c.x", "c.x"),
    ):
        assert "the original" in vqi(f"decode a.vqi {flags}").stdout
        assert Path(name).read_bytes() == original
    piped = vqi("encode - --lossless", stdin=original).stdout_bytes
    assert vqi("decode - --original", stdin=piped).stdout_bytes == original
    vqi("decode a.vqi -o poor.jpg --quality 10")
    assert Path("poor.jpg").stat().st_size < len(original) / 2
    assert "cannot be named" in vqi("decode a.vqi --original -o d.png", 2).stderr
    facts = vqi("info a.vqi --json")
    assert (facts["original_bytes"], facts["original_suffix"]) == (len(original), ".JPG")
    assert facts["saving"] == round(1 - facts["bytes"] / len(original), 4)
    assert "exif" in facts["metadata"]


@pytest.mark.parametrize(
    ("flags", "packed"),
    [
        *(("--codec jpeg", True), ("--lossless --max-size 192", True), ("", False)),
        *(("--codec lossless", False), ("--lossless --strip", False)),
        ("--lossless --max-size 100", False),
    ],
)
def test_when_a_jpeg_is_packed(vqi, photos, flags, packed):
    result = vqi(f"encode photos/a.JPG -o a.vqi {flags}")
    assert (vqcore.inspect("a.vqi").original is not None) == packed
    assert ("keeps it from being packed" in result.stderr) == ("--lossless" in flags and not packed)


def test_what_cannot_be_done_is_said(vqi, photos):
    assert "it is not a JPEG" in vqi("encode photos/plain.png --codec jpeg", 1).stderr
    assert "--strip would change it" in vqi("encode photos/a.JPG --codec jpeg --strip", 1).stderr
    assert "past the limit" in vqi("encode photos/a.JPG --lossless --max-pixels 9", 1).stderr
    vqi("encode photos -o small --lossless -j 1")
    assert "Pillow cannot read the JPEG" in vqi("decode small/odd.vqi", 1).stderr
    assert "lost" in vqi("decode small/pair.vqi").stderr
    Path("photos/a.JPG").write_bytes(photos[Path("a.JPG")] + b"\0")
    assert "another file" in vqi("verify small/a.vqi --against photos/a.JPG", 1).stderr


def test_a_packed_file_can_be_packed_again_or_coded_anew(vqi, photos):
    vqi("encode photos/a.JPG -o a.vqi --lossless --effort 1")
    vqi("encode a.vqi -o again.vqi --lossless --preview 32")
    before, after = (vqcore.inspect(name) for name in ("a.vqi", "again.vqi"))
    assert (after.original, after.preview_size) == (before.original, (32, 27))
    vqi("encode a.vqi -o lossy.vqi")
    assert vqcore.inspect("lossy.vqi").info["comment"] == b"A comment."


@pytest.mark.parametrize("name", ["a.JPG", "plain.png"])
def test_a_box(vqi, photos, name):
    vqi(f"encode photos/{name} -o a.vqi --lossless")
    assert "30x20 RGB" in vqi("decode a.vqi --box 10,5,40,25").stdout
    assert np.array_equal(Image.open("a.png"), Image.open(f"photos/{name}").crop((10, 5, 40, 25)))
    for box in ("1,2,3", "a,b,c,d", "0,0,999,9"):
        assert "box" in vqi(f"decode a.vqi -o b.png --box {box}", 2).stderr


def test_a_box_of_a_map_stays_where_it_is_on_the_earth(vqi, photo):
    import tifffile

    scale, ties = (33550, "d", 3, (2.0, 3.0, 0.0)), (33922, "d", 6, (0, 0, 0, 100.0, 900.0, 0))
    tifffile.imwrite("map.tif", photo, extratags=[scale, ties], metadata=None)
    vqi("encode map.tif --lossless")
    part = vqi("decode map.vqi -o - --format tif --box 10,5,40,25").stdout_bytes
    tags = tifffile.TiffFile(io.BytesIO(part)).pages[0].tags
    (column, row, _, east, north, _), (across, down, _) = tags[33922].value, tags[33550].value
    assert (east - column * across, north + row * down) == (120, 885)
