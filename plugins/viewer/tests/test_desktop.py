"""The thumbnailer, the MIME definition and the magic rule, with the programs that read them."""

import configparser
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image, ImageCms

import vqcore

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these files are for freedesktop systems")
DESKTOP = Path(__file__).parents[1] / "desktop"
NAME = "-a b%41é.vqi"


def run(program, *arguments, **options):
    if not shutil.which(program):
        pytest.skip(f"{program} is not on PATH")
    result = subprocess.run([program, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.fixture
def source(vqi, tmp_path, photo):
    exif = Image.Exif()
    exif[274] = 6
    vqcore.save(NAME, photo[:60, :120], lossless=True, exif=exif.tobytes())
    return tmp_path / NAME


def test_the_thumbnailer_entry_works_as_file_managers_call_it(source, tmp_path):
    (parser := configparser.RawConfigParser()).read(DESKTOP / "vqi.thumbnailer")
    entry = parser["Thumbnailer Entry"]
    assert entry["MimeType"] == "image/x-vqi;"
    (output := tmp_path / "thumbnail").touch()
    fields = {"%i": source, "%o": output, "%s": "64"}
    program, *words = (fields.get(word, word) for word in shlex.split(entry["Exec"]))
    assert program == entry["TryExec"]
    with output.open("rb") as held_open:
        subprocess.run([Path(sys.executable).with_name(program), *words], check=True)
        image = Image.open(held_open)
        assert (image.format, image.size) == ("PNG", (32, 64))


def test_a_uri_is_taken_and_a_small_image_is_not_enlarged(source, vqi):
    vqi(f"thumbnail {source.as_uri()} out")
    assert Image.open("out").size == (60, 120)
    assert os.name != "posix" or os.stat("out").st_mode & 0o777 == 0o600


def test_a_colour_profile_is_applied(vqi):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = srgb.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    red = Image.new("RGBA", (8, 8), (255, 0, 0, 99))
    vqcore.save("a.vqi", red, lossless=True, icc_profile=swapped)
    vqi("thumbnail a.vqi out")
    assert Image.open("out").getpixel((0, 0)) == pytest.approx((0, 0, 255, 99), abs=2)
    assert "icc_profile" not in Image.open("out").info


def test_a_failed_thumbnail_writes_nothing(make, vqi):
    make("a.vqi")
    data = Path("a.vqi").read_bytes()
    Path("cut.vqi").write_bytes(data[:-1])
    for line, cause in (
        ("cut.vqi out", "truncated"),
        ("absent.vqi out", "absent.vqi"),
        ("a.vqi out --max-pixels 9", "past the limit"),
        ("file://elsewhere.example/a.vqi out", "not a file on this computer"),
        ("a.vqi cut.vqi", "--force"),
        ("a.vqi a.vqi --force", "the source itself"),
    ):
        assert cause in vqi(f"thumbnail {line}", 1).output
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {
        "a.vqi": data,
        "cut.vqi": data[:-1],
    }


def test_file_knows_the_format(source):
    magic = ("--brief", "--magic-file", DESKTOP / "vqi.magic")
    assert run("file", *magic, source) == "VQI image data, version 1"
    assert run("file", *magic, "--mime-type", source) == "image/x-vqi"
    assert "VQI" not in run("file", *magic, __file__)


def test_the_mime_database_knows_the_extension_and_the_content(source):
    database = Path(os.environ["XDG_DATA_HOME"], "mime")
    (database / "packages").mkdir(parents=True)
    shutil.copy(DESKTOP / "vqi.xml", database / "packages")
    run("update-mime-database", database)
    assert "image/x-vqi:*.vqi" in (database / "globs2").read_text()
    shutil.copy(source, "no-extension")
    assert "image/x-vqi" in run("gio", "info", "-a", "standard::content-type", "no-extension")
