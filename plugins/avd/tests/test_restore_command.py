import json
import os

import pytest
from click.testing import CliRunner
from PIL import Image

import vqcore
from vq_avd import restore
from vqcore.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, ["restore", *words])


def test_help_has_an_example(run):
    assert "vqi restore old.jpg" in run("--help").output


@pytest.mark.parametrize("name", ["new.png", "new.tif", "new.webp"])
def test_a_file_keeps_its_metadata(run, tmp_path, photo, jpeg, name):
    exif = Image.Exif()
    exif[0x010F] = "maker"
    (tmp_path / "old.jpg").write_bytes(jpeg(photo, exif=exif, icc_profile=b"profile"))
    assert run("old.jpg", "-o", name).exit_code == 0
    with Image.open(name) as image:
        assert (image.getexif()[0x010F], image.info["icc_profile"]) == ("maker", b"profile")
        assert image.tobytes() == restore("old.jpg").tobytes()


def test_a_folder_goes_on_past_a_bad_file(run, tmp_path, photo, jpeg):
    (tmp_path / "in/deep").mkdir(parents=True)
    files = {"a.jpg": jpeg(photo)[:900], "b.JPG": jpeg(photo), "b.jpeg": jpeg(photo, "L")}
    for name, data in {**files, "deep/c.jpg": jpeg(photo, "CMYK"), "notes.txt": b""}.items():
        (tmp_path / "in" / name).write_bytes(data)
    result = run("in", "-o", "out")
    assert result.exit_code == 1
    assert "a.jpg: the JPEG is truncated" in result.stderr
    assert "3 written, 0 skipped, 1 failed" in result.stdout
    modes = {path.name: Image.open(path).mode for path in (tmp_path / "out").rglob("*.*")}
    assert modes == {"b.png": "RGB", "b.jpeg.png": "L", "c.tif": "CMYK"}


def test_nothing_is_overwritten_unasked_and_a_source_never(run, tmp_path, photo, jpeg):
    data = jpeg(photo)
    (tmp_path / "a.jpg").write_bytes(data)
    (tmp_path / "link.jpg").hardlink_to("a.jpg")
    (tmp_path / "a.png").write_bytes(b"mine")
    for name in ("a.jpg", "link.jpg"):
        assert "the source itself" in run("a.jpg", "-o", name, "--force").stderr
    assert "--force" in run("a.jpg").stderr
    assert [(tmp_path / name).read_bytes() for name in ("a.jpg", "a.png")] == [data, b"mine"]
    assert run("a.jpg", "--force").exit_code == 0
    assert Image.open("a.png").size == (192, 160)


def test_cmyk_to_png_says_that_it_converts(run, tmp_path, photo, jpeg):
    (tmp_path / "a.jpg").write_bytes(jpeg(photo, "CMYK"))
    assert "sRGB" in run("a.jpg", "-o", "a.png").stderr
    assert Image.open("a.png").tobytes() == restore("a.jpg").convert("RGB").tobytes()


def test_mistakes_are_named(run, tmp_path, photo, jpeg):
    assert "no JPEG files" in run(".").stderr
    assert "cannot read" in run("absent.jpg").stderr
    (tmp_path / "a.jpg").write_bytes(jpeg(photo))
    assert "extension" in run("a.jpg", "-o", "a.what").stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.jpg"]


def test_no_output_replaces_another_source(run, tmp_path, photo, jpeg):
    files = {"a.jpeg": jpeg(photo), "a.jpg": jpeg(photo, "L")}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    for flags in ((), ("--force",)):
        assert "a.jpg is a source itself" in run(".", "--format", "jpg", *flags).stderr
    assert {name: (tmp_path / name).read_bytes() for name in files} == files


def test_a_second_run_does_the_rest_and_dates_are_kept(run, tmp_path, photo, jpeg):
    for name, skipped in (("a", 0), ("b", 1)):
        (tmp_path / f"{name}.jpg").write_bytes(jpeg(photo[:16, :16]))
        os.utime(f"{name}.jpg", (1e9, 1e9))
        report = json.loads(run(".", "-o", "out", "--json").stdout)
        assert (report["written"], report["skipped"], report["warnings"]) == (1, skipped, {})
        assert os.path.getmtime(f"out/{name}.png") == 1e9


def test_a_pipe_to_vqi_carries_what_encoding_does(run, photo, jpeg):
    data = jpeg(photo[:16, :16], xmp=b"<x/>", comment=b"words", dpi=(300, 300))
    restored, coded = (
        CliRunner().invoke(main, line, data).stdout_bytes
        for line in ("restore - --format vqi", "encode - --codec lossless")
    )
    assert vqcore.decode(restored).tobytes() == restore(data).tobytes()
    assert vqcore.inspect(restored).info == vqcore.inspect(coded).info
    assert vqcore.inspect(restored).info.keys() == {"xmp", "comment", "dpi"}


def test_max_pixels_refuses(run, tmp_path, photo, jpeg):
    (tmp_path / "a.jpg").write_bytes(jpeg(photo))
    assert "past the limit of 999" in run("a.jpg", "--max-pixels", "999").stderr


def test_packed_files_stand_for_their_jpegs(run, tmp_path, photo, jpeg):
    files = {"a": jpeg(photo[:40, :40], xmp=b"<x/>"), "b": jpeg(photo[:40, :40], "CMYK")}
    for name, data in files.items():
        (tmp_path / f"{name}.vqi").write_bytes(vqcore.pack(data))
    vqcore.save(tmp_path / "pixels.vqi", photo[:8, :8], lossless=True)
    assert "2 written, 0 skipped, 0 failed" in run(".", "-o", "out").stdout
    assert Image.open("out/a.png").info["xmp"] == b"<x/>"
    assert Image.open("out/b.tif").tobytes() == restore(files["b"]).tobytes()
    assert run("a.vqi").exit_code == 0
    assert Image.open("a.png").tobytes() == restore(files["a"]).tobytes()
    assert "holds no JPEG" in run("pixels.vqi").stderr
    assert "past the limit of 999" in run("b.vqi", "--max-pixels", "999").stderr
