"""`vqi verify`: exit status 0 means that the originals can be deleted."""

import dataclasses
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw

import vqcore
from vqcore.format import container
from vqcore.format.layers import CodedFrame

posix = pytest.mark.skipif(os.name != "posix", reason="they need links and pipes")
FAST = "--lossless -j 1"
DEEP_SGI = b"\x01\xda\0\2\0\3\0\1\0\1\0\3".ljust(512, b"\0") + b"abcdef"
"""One pixel of 16-bit RGB, which its reader reports as losing the true sample values."""


def own_model(number):
    shipped = vqcore.codecs()["lossless"].default_model(vqcore.Options())
    return vqcore.Model("lossless", shipped.arrays, {"own": number})


def test_it_names_damage_that_only_decoding_finds(vqi, make):
    make("in/good.vqi", "in/cut.vqi")
    Path("in/cut.vqi").write_bytes(Path("in/cut.vqi").read_bytes()[:-9])
    file = container.read(Path("in/good.vqi").read_bytes())
    (layer,) = file.frames[0].layers
    frames = (*file.frames, CodedFrame((layer._replace(payload=b"\x09"),)))
    Path("in/late.vqi").write_bytes(container.write(dataclasses.replace(file, frames=frames)))
    Path("in/m.vqm").write_bytes(own_model(5).to_bytes()[:-1])
    found = vqi("verify in -j 1 --json", 1)
    assert (found["verified"], sorted(found["failed"])) == (1, ["cut.vqi", "late.vqi", "m.vqm"])


def test_a_model_that_another_path_brought_does_not_count(vqi, make):
    make("a/x.vqi", model=own_model(6))
    shutil.make_archive("whole", "zip", "a")
    Path("b").mkdir()
    shutil.copy("a/x.vqi", "b")
    found = vqi("verify a whole.zip b -j 1 --json", 1)
    assert (found["verified"], [*map(Path, found["failed"])]) == (2, [Path("b/x.vqi")])
    assert f"model {own_model(6).id} is missing" in found["failed"][str(Path("b/x.vqi"))]
    vqi(f"verify b --model a/{own_model(6).id}.vqm -j 1")


@pytest.mark.parametrize("output", ["out", "out.zip", "in"])
def test_it_compares_and_lists_what_has_no_copy(vqi, make, output):
    make("in/a.png", "in/deep/b.1.jpg")
    vqi(f"encode in -o {output} {FAST}")
    assert "deep/b.1.vqi: exact" in vqi(f"verify {output} --against in -j 1").stdout
    make("in/new.png", "in/.old/c.png")
    Path("in/film.mov").touch()
    found = vqi(f"verify {output} --against in -j 1 --json", 1)
    assert found["exact"] == ["a.vqi", "deep/b.1.vqi"]
    assert sorted(found["missing"]) == [".old/c.png", "film.mov", "new.png"]


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK"])
def test_every_mode_is_exact_or_has_its_psnr(vqi, make, mode):
    image = make("a.png").convert(mode)
    image.save("a.tif")
    vqi("encode a.tif -o exact.vqi --lossless")
    vqi("encode a.tif -o lossy.vqi --codec vq")
    assert vqi("verify exact.vqi --against a.tif --json")["exact"] == ["exact.vqi"]
    if mode != "1":
        shown = {"LA": "L", "P": "RGB", "RGBA": "RGB"}.get(mode, mode)
        copy = vqcore.Decoder.open("lossy.vqi").image().convert(shown)
        expected = round(vqcore.psnr(image.convert(shown), copy), 2)
        assert vqi("verify lossy.vqi --against a.tif --json")["psnr"] == {"lossy.vqi": expected}


def test_a_copy_of_something_else_fails(vqi, make):
    image = make("a.png")
    nearly = np.array(image)
    nearly[-1, -1, 0] ^= 1
    copies = {
        "stored exactly, but differs": (nearly, {"lossless": True}),
        "no record of its source": (255 - nearly, {"codec": "vq"}),
        "2 frames": (image, {"lossless": True, "append_images": [image]}),
        "56x39": (nearly[:-1], {"lossless": True}),
        "mode CMYK": (image.convert("CMYK"), {"lossless": True}),
    }
    for cause, (pixels, options) in copies.items():
        vqcore.save("a.vqi", pixels, **options)
        assert cause in vqi("verify a.vqi --against a.png", 1).stderr
    assert "its own original" in vqi("verify a.vqi --against a.vqi", 1).stderr


def test_noise_at_the_lowest_quality_is_still_its_copy(vqi):
    noise = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    Image.fromarray(noise).save("a.png")
    vqi("encode a.png --codec vq --quality 0")
    assert vqi("verify a.vqi --against a.png --json")["psnr"]["a.vqi"] < 15


def test_it_says_what_a_copy_lacks(vqi, make):
    make("in/a.png", dpi=(300, 300))
    Path("in/deep.sgi").write_bytes(DEEP_SGI)
    vqi(f"encode in -o out --strip --max-size 28 --allow-loss {FAST}")
    failed = vqi("verify out --against in -j 1 --json", 1)["failed"]
    assert "28x20, and its original 56x40" in failed["a.vqi"]
    assert "the true values" in failed["deep.vqi"]
    said = vqi("verify out --against in -j 1 --allow-loss").stderr
    assert all(word in said for word in ("28x20", "the true values", "lacks the original's"))


def test_one_copy_does_not_stand_for_two_originals(vqi, make, without_record):
    make("in/a.png")
    vqi(f"encode in -o out {FAST}")
    make("in/a.jpg")
    assert vqi("verify out --against in -j 1 --json", 1)["missing"] == ["a.jpg"]
    Path("out/a.vqi").write_bytes(without_record("out/a.vqi"))
    assert vqi("verify out --against in -j 1 --json", 1)["missing"] == ["a.jpg", "a.png"]


def test_every_file_of_any_type_needs_a_copy(vqi, make):
    make("in/IMG_1.JPG")
    others = ["IMG_1.MOV", "IMG_1.xmp", "IMG_2.HEIC", ".notes", ".git/HEAD", "._mine", "m.vqm"]
    litter = [".DS_Store", "sub/Thumbs.db", "sub/desktop.ini"]
    for name in (*others, *litter):
        Path("in", name).parent.mkdir(exist_ok=True)
        Path("in", name).write_text(name)
    Path("in/._IMG_1.JPG").write_bytes(b"\0\x05\x16\x07" + bytes(60))
    vqi(f"encode in/IMG_1.JPG -o out/ {FAST}")
    make("in/old.vqi")
    result = vqi("verify out --against in -j 1", 1)
    assert all(f"{name}: this original has no copy" in result.stderr for name in others)
    assert "`vqi archive`" in result.stderr
    assert result.stdout.splitlines()[-1].endswith("8 originals without a copy; 1 exact, 0 lossy")
    Path("in/m.vqm").unlink()
    shutil.copytree("in", "out", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.JPG"))
    found = vqi("verify out --against in -j 1 --json")
    assert (found["verified"], len(found["exact"]), found["warnings"]) == (8, 8, {})
    Path("out/IMG_1.xmp").write_text("IMG_1.xmq")
    assert vqi("verify out --against in -j 1 --json", 1)["missing"] == ["IMG_1.xmp"]


@pytest.mark.parametrize("flags", ["", "--allow-loss"])
def test_another_page_is_no_copy(vqi, flags):
    def scan(text):
        ImageDraw.Draw(page := Image.new("L", (200, 120), 240)).text((9, 9), text)
        grain = np.random.default_rng(0).integers(0, 9, (120, 200), np.uint8)
        Image.fromarray(page + grain).save("in/page.png")

    Path("in").mkdir()
    scan("Total: 1,200")
    vqi("encode in -o out --quality 50 -j 1")
    assert "0 exact, 1 lossy" in vqi("verify out --against in -j 1").stdout.splitlines()[-1]
    scan("Total: 7,200")
    found = vqi(f"verify out --against in -j 1 --json {flags}", 1)
    assert found["missing"] == ["page.png"]
    assert "made from another file" in found["failed"]["page.vqi"]


def test_the_record_is_small_and_older_readers_skip_it(vqi, make, without_record):
    make("a.png")
    vqi("encode a.png")
    assert os.path.getsize("a.vqi") - len(without_record("a.vqi")) <= 16
    assert all(name.islower() for name, _ in vqcore.inspect("a.vqi").chunks)
    vqi("encode a.png -o b.vqi --bpp 1")
    assert os.path.getsize("b.vqi") * 8 <= 40 * 56


@pytest.mark.parametrize("options", [{"quality": 50, "codec": "fusion"}, {"max_error": 2}])
def test_a_lossy_copy_without_a_record_needs_the_flag(vqi, make, options):
    vqcore.save("a.vqi", make("a.png"), **options)
    assert "no record of its source" in vqi("verify a.vqi --against a.png", 1).stderr
    assert vqi("verify a.vqi --against a.png --allow-loss --json")["lossy"] == ["a.vqi"]


def test_an_exact_copy_that_lacks_metadata_needs_the_flag(vqi, make):
    make("a.png", dpi=(300, 300))
    vqi("encode a.png --lossless --strip")
    assert "lacks the original's resolution" in vqi("verify a.vqi --against a.png", 1).stderr
    vqi("verify a.vqi --against a.png --allow-loss")
    Path("a.png").write_bytes(Path("a.png").read_bytes() + b"a trailer")
    vqi("encode a.png -o b.vqi --lossless")
    assert "after its end" in vqi("verify b.vqi --against a.png", 1).stderr


def test_a_shrunk_copy_counts_as_lossy(vqi, make):
    make("a.png")
    vqi("encode a.png --lossless --max-size 28")
    assert "0 exact, 1 lossy" in vqi("verify a.vqi --against a.png --allow-loss").stdout


def test_an_old_image_with_the_same_name_is_no_fault(vqi, make):
    make("old/a.png", "in/a.png", "in/a.jpg")
    vqi(f"encode old -o out {FAST}")
    vqi(f"encode in -o out {FAST}")
    found = vqi("verify out --against in -j 1 --json")
    assert (found["exact"], [*found["warnings"]["no original"]]) == (
        ["a.jpg.vqi", "a.png.vqi"],
        ["a.vqi"],
    )


@pytest.mark.parametrize("output", ["in/small", "in/small.zip"])
def test_copies_that_would_be_deleted_too_do_not_count(vqi, make, output):
    make("in/a.png")
    vqi(f"encode in -o {output} {FAST}")
    assert "would be deleted with it" in vqi(f"verify {output} --against in -j 1", 1).stderr


@posix
def test_a_link_to_the_original_is_no_copy(vqi, make):
    make("in/a.png", "in/old.vqi")
    Path("in/film.mov").write_text("a film")
    Path("in/gone").symlink_to("nowhere")
    vqi(f"encode in -o out {FAST}")
    for name in ("film.mov", "old.vqi"):
        Path("out", name).symlink_to(f"../in/{name}")
    found = vqi("verify out --against in -j 1 --json", 1)
    assert (found["missing"], [*found["failed"]]) == (["film.mov", "gone"], ["old.vqi"])
