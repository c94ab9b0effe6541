"""What commands write: it is on the disk, no more readable than its source, and safe to print."""

import os
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import vqcore
from vqcore.cli import main
from vqcore.permissions import Permissions

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they need modes and odd names")
LINES = [
    "encode in/sub/a.png -o out/new/ --lossless",
    "encode in -o out/new --lossless -j 1",
    "encode in -o out/new/a.zip --lossless -j 1",
    "decode in/sub/b.vqi -o out/new/",
    "decode in -o out/new -j 1",
    "archive in -o out/new -j 1",
    "info in/sub/b.vqi --picture out/a.png",
    "train in -o out/a.vqm --codec lossless -j 1",
    "compare in -o out/a.json --codec vq --peer none --metric psnr",
]


@pytest.fixture(autouse=True)
def sources(make):
    former = os.umask(0o022)
    image = make("in/sub/a.png")
    vqcore.save("in/sub/b.vqi", image, codec="fusion")
    Path("out").mkdir()
    yield
    os.umask(former)


def modes_in(folder):
    return {path.stat().st_mode & 0o777 for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("private", [[], ["in/sub/a.png", "in/sub/b.vqi"], ["in/sub"], ["in"]])
def test_an_output_is_as_private_as_its_source(vqi, line, private):
    for path in private:
        os.chmod(path, 0o700 if os.path.isdir(path) else 0o600)
    vqi(line)
    assert modes_in("out") == {0o600 if private else 0o644}


@pytest.mark.parametrize("command", ["encode", "archive"])
def test_a_private_folder_keeps_its_names_private(vqi, command):
    os.chmod("in/sub", 0o700)
    vqi(f"{command} in -o out -j 1")
    assert os.stat("out/sub").st_mode & 0o777 == 0o700


def test_one_private_source_makes_a_zip_private_and_stays_so_within_it(vqi, make):
    make("in/open.png")
    os.chmod("in/sub/a.png", 0o600)
    vqi("encode in -o a.zip -j 1")
    modes = [entry.external_attr >> 16 & 0o777 for entry in zipfile.ZipFile("a.zip").infolist()]
    assert (os.stat("a.zip").st_mode & 0o777, modes) == (0o600, [0o644, 0o600])
    os.chmod("a.zip", 0o644)
    vqi("decode a.zip -o out -j 1")
    assert (modes_in("out"), modes_in("out/sub")) == ({0o600, 0o644}, {0o600})


@pytest.mark.parametrize(("source", "former"), [(0o600, 0o644), (0o644, 0o600)])
def test_replacing_a_file_opens_nothing(vqi, source, former):
    Path("out/a.vqi").touch(former)
    os.chmod("in/sub/a.png", source)
    vqi("encode in -o out/ -j 1")
    vqi("encode in/sub/a.png -o out/a.vqi --force")
    assert os.stat("out/a.vqi").st_mode & 0o777 == 0o600


def test_saving_over_a_file_keeps_its_mode():
    os.chmod("in/sub/b.vqi", 0o664)
    vqcore.save("in/sub/b.vqi", np.eye(3, dtype=bool))
    assert os.stat("in/sub/b.vqi").st_mode & 0o777 == 0o664


@pytest.mark.parametrize("may_choose", [True, False])
def test_a_groups_rights_go_to_no_other_group(tmp_path, monkeypatch, may_choose):
    others = {*os.getgroups(), *([12345] if os.geteuid() == 0 else [])} - {os.getegid()}
    if not others:
        pytest.skip("this user has only one group")
    os.chown("in/sub/a.png", -1, group := min(others))
    os.chmod("in/sub/a.png", 0o640)

    def refuse(*_):
        raise PermissionError

    if not may_choose:
        monkeypatch.setattr(os, "chown", refuse)
    vqcore.encode_folder("in", "out")
    found = os.stat("out/sub/a.vqi")
    expected = (0o640, group) if may_choose else (0o600, os.getegid())
    assert (found.st_mode & 0o777, found.st_gid) == expected
    assert Permissions(0o640, 1) & Permissions(0o660, 2) == Permissions(0o600)


@pytest.mark.parametrize("line", [*LINES, "extract small -o out/new -j 1"])
def test_every_output_and_folder_is_synced(vqi, monkeypatch, line):
    vqcore.archive("in", "small")
    synced = {}

    def note(descriptor):
        found = os.fstat(descriptor)
        is_folder = found.st_mode & 0o040000
        synced[found.st_ino] = sorted(os.listdir(descriptor)) if is_folder else found.st_size

    monkeypatch.setattr(os, "fsync", note)
    vqi(line)
    for path in (Path("out"), *Path("out").rglob("*")):
        final = sorted(os.listdir(path)) if path.is_dir() else path.stat().st_size
        assert synced.get(path.stat().st_ino) == final, path


NASTY = "a\x1b]0;title\x07\rb: exact\n\x9b\u202ec"


@pytest.mark.parametrize(
    ("line", "code"),
    [
        *(("info odd", 1), ("verify odd --against in -j 1", 1), ("decode odd -o out -j 1", 1)),
        *(("encode odd -o out -j 1", 1), ("archive odd -o out -j 1", 0)),
        *(("train odd in -o m.vqm --codec lossless -j 1", 0), ("info text.vqi", 0)),
        *((f"info odd/{NASTY}.absent.vqi", 1), (f"plugins {NASTY}", 2)),
    ],
)
def test_names_and_texts_cannot_steer_the_terminal(vqi, make, line, code):
    make(f"odd/{NASTY}.vqi")
    make("text.vqi", text={NASTY: "x"})
    for suffix in ("bad.vqi", "png"):
        Path(f"odd/{NASTY}.{suffix}").write_text("damaged")
    words = line.split(" ", 1) if NASTY in line else line.split()
    result = CliRunner().invoke(main, words, color=True)
    assert result.exit_code == code
    assert not {*result.output} & {*"\x1b\x07\r\x9b\u202e"}
    assert ("b: exact\\n" in result.output) == ("archive" not in line)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_any_name_prints_under_any_code_page(make, encoding):
    make("odd/写真.vqi", os.fsdecode(b"odd/caf\xe9.vqi"))
    command = [sys.executable, "-c", "from vqcore.cli import main; main()", "info", "odd"]
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    printed = subprocess.run(command, capture_output=True, check=True, env=environment).stdout
    assert printed.count(b".vqi: 56x40") == 2


@pytest.mark.parametrize("flags", ["", "--lossless", "--strip"])
def test_a_jpeg_past_the_limit_is_refused_unread(vqi, flags):
    with open("huge.jpg", "wb") as file:
        file.write(b"\xff\xd8\xff\xe0")
        file.truncate(2200 << 20)
    tracemalloc.start()
    assert "past the limit" in vqi(f"encode huge.jpg {flags}", 1).stderr
    with open("huge.jpg", "rb") as file:
        for source in ("huge.jpg", file):
            with pytest.raises(vqcore.FormatError, match="past the limit"):
                vqcore.pack(source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    os.unlink("huge.jpg")
    assert peak < 100 << 20


@pytest.mark.parametrize("source", ["a.jpg", "a.png"])
@pytest.mark.parametrize("output", ["b.jpg", "b.png", "b.tif"])
def test_decoding_can_strip_and_shrink(vqi, make, source, output):
    exif = Image.Exif()
    exif.update({274: 6, 315: "A secret"})
    make(source, exif=exif, icc_profile=b"profile")
    vqi(f"encode {source} --lossless")
    vqi(f"decode a.vqi -o {output} --strip")
    assert b"A secret" not in Path(output).read_bytes()
    assert (Image.open(output).getexif()[274], Image.open(output).info["icc_profile"]) == (
        6,
        b"profile",
    )
    vqi(f"decode a.vqi -o {output} --max-size 28 --force")
    assert sorted(Image.open(output).size) == [20, 28]
    assert b"A secret" in Path(output).read_bytes()
    for flag in ("--strip", "--max-size 9"):
        assert "not both" in vqi(f"decode a.vqi --original {flag}", 2).stderr


def test_decoding_shrinks_frames_and_bands(vqi, make):
    frames = [make(f"{name}.png").quantize(200) for name in "ab"]
    Path("many").mkdir()
    vqcore.save("many/film.vqi", frames[0], append_images=frames[1:], duration=40, lossless=True)
    vqcore.save("many/cube.vqi", np.arange(40 * 56 * 5, dtype=np.int16).reshape(40, 56, 5))
    assert vqcore.decode_folder("many", "out", max_size=14, strip=True).written == 2
    assert (Image.open("out/film.png").size, Image.open("out/film.png").n_frames) == ((14, 10), 2)
    vqi("encode out/cube.tif")
    assert vqcore.inspect("out/cube.vqi").shape == (10, 14, 5)
