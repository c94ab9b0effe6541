"""A folder run names its outputs apart, and takes no other file for one that it has made."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import vqcore


def rerun(vqi, flags, code=0):
    """Encode `in` again, check that no output changes, and return all that was printed."""
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    said = vqi(f"encode in -o out -j 1 {flags}", code).output
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert "--force" not in said
    return said


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
@pytest.mark.parametrize("flags", ["", "--lossless", "--max-error 2", "--strip --max-size 20"])
def test_an_output_is_skipped_only_for_the_file_that_it_came_from(vqi, make, name, flags):
    make(f"in/{name}")
    vqi(f"encode in -o out -j 1 {flags}")
    os.utime(f"in/{name}", (9, 9))
    assert "1 skipped" in rerun(vqi, flags)
    make(f"in/{name}")
    os.utime(f"in/{name}", ns=(0, os.stat("out/a.vqi").st_mtime_ns))
    assert "made from another file" in rerun(vqi, flags, 1)
    said = vqi(f"encode in/{name} -o out/ {flags}", 1).stderr
    assert "only copy of another image" in said and "--force" not in said


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("--codec fusion", "--lossless", "not an exact copy"),
        ("--max-error 3", "--lossless", "not an exact copy"),
        ("--lossless --max-size 20", "--lossless", "not an exact copy"),
        ("--max-error 3", "--max-error 2", "not within 2"),
        ("--codec fusion", "--max-error 2", "not within 2"),
        ("", "--max-size 20", "larger than 20"),
        ("", "--strip", "has metadata"),
        ("--lossless", "", None),
        ("--lossless", "--max-error 2", None),
        ("--lossless --max-size 20", "--lossless --max-size 20", None),
    ],
)
def test_an_output_must_keep_this_runs_promise(vqi, make, first, second, cause):
    make("in/a.png", dpi=(300, 300))
    vqi(f"encode in -o out -j 1 {first}")
    assert (cause or "1 skipped") in rerun(vqi, second, 1 if cause else 0)


@pytest.mark.parametrize("kept", [0, 3, -1])
def test_a_cut_output_is_an_error(vqi, make, kept):
    make("in/a.png")
    vqi("encode in -o out -j 1")
    Path("out/a.vqi").write_bytes(Path("out/a.vqi").read_bytes()[:kept])
    assert "truncated" in rerun(vqi, "", 1)


@pytest.mark.parametrize("flags", ["", "--lossless"])
def test_an_exact_output_without_a_record_is_judged_by_its_pixels(vqi, make, flags):
    pixels = np.array(make("in/a.png"))
    Path("out").mkdir()
    vqcore.save("out/a.vqi", pixels, lossless=True)
    os.utime("out/a.vqi", (9, 9))
    assert "1 skipped" in rerun(vqi, flags)
    pixels[0, 0] ^= 1
    vqcore.save("out/a.vqi", pixels, lossless=True)
    assert "is no copy of it" in rerun(vqi, flags, 1)


def test_a_lossy_output_without_a_record_is_judged_by_its_date(vqi, make):
    Path("out").mkdir()
    vqcore.save("out/a.vqi", make("in/a.png"), codec="fusion")
    os.utime("out/a.vqi", ns=(0, os.stat("in/a.png").st_mtime_ns))
    assert "1 skipped" in rerun(vqi, "")
    assert "not an exact copy" in rerun(vqi, "--lossless", 1)
    os.utime("out/a.vqi", (9, 9))
    assert "another date" in rerun(vqi, "", 1)


@pytest.mark.parametrize("output", ["out", "out.zip"])
def test_names_that_differ_only_in_their_suffix(vqi, make, output):
    make("in/a.jpg", "in/a.png", "in/a.jpg.bmp", "in/b.png")
    vqi(f"encode in -o {output} --lossless -j 1")
    images = vqcore.Collection(output)
    assert images.names == ["a.jpg.bmp.vqi", "a.jpg.vqi", "a.png.vqi", "b.vqi"]
    assert np.array_equal(images["a.png"], Image.open("in/a.png"))
    vqi(f"verify {output} --against in -j 1")
    vqi(f"decode {output} -o back --original -j 1")
    assert sorted(os.listdir("back")) == ["a.jpg", "a.jpg.bmp.png", "a.png", "b.png"]
    assert Path("back/a.jpg").read_bytes() == Path("in/a.jpg").read_bytes()


def test_a_short_and_a_long_name_decode_apart(vqi, make):
    make("in/a.vqi", "in/a.png.vqi")
    vqi("decode in -o back -j 1")
    assert sorted(os.listdir("back")) == ["a.png", "a.png.png"]
