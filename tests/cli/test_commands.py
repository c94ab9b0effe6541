"""The commands as people type them: several paths, pipes, dates, and folders as they really are."""

import io
import json
import os
import subprocess
import sys
import time
import warnings
import zipfile
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import vqcore
from vqcore.cli import main
from vqcore.toolkit._compile import notices

posix = pytest.mark.skipif(os.name != "posix", reason="they need links and pipes")
FAST = "--lossless -j 1"
DEEP_SGI = b"\x01\xda\0\2\0\3\0\1\0\1\0\3".ljust(512, b"\0") + b"abcdef"
"""One pixel of 16-bit RGB, which its reader reports as losing the true sample values."""


def names_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def write_zip(path, members):
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(path, "w") as archive:
        for name, data in members:
            archive.writestr(name, data)


def own_model(number):
    shipped = vqcore.codecs()["lossless"].default_model(vqcore.Options())
    return vqcore.Model("lossless", shipped.arrays, {"own": number})


def test_several_paths_go_beside_their_sources_or_into_one_folder(vqi, make):
    make("a.png", "sub/b.png", "in/c.png", "in/deep/d.png")
    report = vqi(f"encode a.png sub/b.png in in/c.png ./a.png absent.png {FAST} --json", 1)
    assert (report["written"], list(report["failed"])) == (4, ["absent.png"])
    assert report["output"] is None
    vqi("decode a.vqi sub/b.vqi in -o back -j 1")
    assert names_in("back") == ["a.png", "b.png", "c.png", "deep/d.png"]
    assert np.array_equal(Image.open("back/b.png"), Image.open("sub/b.png"))


def test_a_pattern_that_matches_one_file_fills_a_folder_or_zip_too(vqi, make):
    make("a.png")
    vqi(f"encode a.png -o new/ {FAST}")
    vqi(f"encode a.png -o set.zip {FAST}")
    assert names_in("new") == vqcore.Collection("set.zip").names == ["a.vqi"]


def test_names_that_clash_across_paths_both_fail(vqi, make):
    make("cats/1.png", "dogs/1.png", "dogs/2.png")
    report = vqi(f"encode cats dogs -o out {FAST} --json", 1)
    assert sorted(map(Path, report["failed"])) == [Path("cats/1.png"), Path("dogs/1.png")]
    assert names_in("out") == ["2.vqi"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("encode a.png b.png -o c.vqi", "need a folder"),
        ("encode a.png b.png -o -", "takes one picture"),
        ("encode a.png -", "name one with -o"),
        ("encode set.zip", "unpack"),
        ("decode set.zip -o set.zip -f", "source itself"),
        ("info set.zip --picture c.png", "just one"),
        ("encode a.png --max-size 0", "--max-size"),
    ],
)
def test_what_cannot_be_meant_is_refused(vqi, make, line, cause):
    make("a.png", "b.png")
    write_zip("set.zip", [("a.vqi", b"")])
    assert cause in vqi(f"{line} -j 1" if "info" not in line else line, 2).stderr
    assert names_in(".") == ["a.png", "b.png", "set.zip"]


def test_pipes_carry_the_file_alone(vqi, make):
    image = make("a.png")
    coded = vqi("encode - --lossless", stdin=Path("a.png").read_bytes()).stdout_bytes
    assert np.array_equal(vqcore.decode(coded), image)
    back = Image.open(io.BytesIO(vqi("decode - --format bmp", stdin=coded).stdout_bytes))
    assert (back.format, back.tobytes()) == ("BMP", image.tobytes())
    assert vqi("info - --json", stdin=coded)["width"] == 56
    assert vqi("verify - --against a.png --json", stdin=coded)["exact"] == ["standard input"]
    assert "truncated" in vqi("decode -", 1, stdin=b"").stderr
    own_model(1).save("m.vqm")
    assert "--embed-model" in vqi("encode a.png -o - --model m.vqm").stderr


@pytest.mark.parametrize("seconds", [-86_401, 123, 1_000_000_001, 2**31 + 7])
@pytest.mark.parametrize("between", ["in/a.vqi", "small", "small.zip"])
def test_dates_come_back(vqi, make, seconds, between):
    make("in/a.png")
    os.utime("in/a.png", (seconds, seconds))
    expected = os.path.getmtime("in/a.png")
    vqi(f"encode {'in/a.png' if between == 'in/a.vqi' else 'in'} -o {between} {FAST}")
    vqi(f"decode {between} -o back/ -j 1")
    assert os.path.getmtime("back/a.png") == expected


def test_other_zips_give_their_local_date_or_none(vqi, make):
    data = vqcore.encode(make("a.png"), lossless=True)
    dated = zipfile.ZipInfo("dated.vqi", (2001, 2, 3, 4, 5, 6))
    write_zip("a.zip", [(dated, data), (zipfile.ZipInfo("plain.vqi"), data)])
    vqi("decode a.zip -j 1")
    assert time.localtime(os.path.getmtime("a/dated.png"))[:6] == dated.date_time
    assert os.path.getmtime("a/plain.png") > time.time() - 600


def test_decoding_warns_of_an_output_that_may_be_stale(vqi, make):
    make("in/a.vqi", "in/b.vqi", "in/c.vqi")
    vqi("decode in -o out -j 1")
    os.utime("in/b.vqi", (1e9, 1e9))
    os.truncate("out/c.png", 0)
    report = vqi("decode in -o out -j 1 --json", 1)
    assert (report["skipped"], [*map(list, report["warnings"].values())]) == (2, [["b.vqi"]])
    assert "is empty" in report["failed"]["c.vqi"]


def test_decoding_beside_the_originals_advises_another_place(vqi, make):
    make("in/a.png")
    vqi(f"encode in {FAST}")
    assert "may be the original: give another name with -o" in vqi("decode in/a.vqi", 1).stderr
    said = vqi("decode in -j 1").output
    assert "-o names another folder" in said and "--force" not in said


def test_warnings_are_grouped_and_all_in_the_json(vqi):
    Path("in").mkdir()
    for index in range(9):
        Path(f"in/{index}.sgi").write_bytes(DEEP_SGI)
    said = vqi(f"encode in -o out --allow-loss {FAST}").stderr
    assert (said.count("Warning"), said.count(".sgi")) == (1, 3)
    assert "9 files" in said and "6 more" in said
    report = vqi(f"encode in -o again --allow-loss {FAST} --json")
    (texts,) = report["warnings"].values()
    assert texts == report["losses"] and len(texts) == 9


def test_the_flags_for_size_and_metadata_reach_files_and_folders(vqi, make):
    make("in/a.png", dpi=(300, 300))
    vqi("encode in/a.png -o a.vqi --lossless --max-size 28 --strip")
    vqcore.encode_folder("in", "out", lossless=True, max_size=28, strip=True)
    assert Path("a.vqi").read_bytes() == Path("out/a.vqi").read_bytes()
    header = vqcore.inspect("a.vqi")
    assert (header.width, header.height, header.info) == (28, 20, {})
    for quality in (20, 90):
        vqcore.decode_folder("out", f"q{quality}", suffix="jpg", quality=quality)
    assert os.path.getsize("q20/a.jpg") < os.path.getsize("q90/a.jpg")
    for wrong in ({"max_size": 0}, {"max_pixels": "many"}):
        with pytest.raises(vqcore.OptionError):
            vqcore.encode_folder("in", "never", **wrong)


@pytest.mark.parametrize(
    "line",
    [
        "encode in/a.png -o b.vqi --lossless",
        f"encode in -o out {FAST}",
        "decode in/b.vqi -o b.png",
        "decode in -o out -j 1",
        "verify in -j 1",
        "info in",
        "info in/b.vqi",
        "train in -o m.vqm --codec lossless -j 1",
        "compare in -o c.json --codec lossless --peer jpeg --metric psnr --crops 0",
    ],
)
def test_commands_warn_past_pillows_limit_and_refuse_past_their_own(vqi, make, monkeypatch, line):
    make("in/a.png", "in/b.vqi")
    result = CliRunner().invoke(main, f"{line} --max-pixels 2239", catch_exceptions=False)
    assert result.exit_code and "past the limit of 2,239" in result.stderr
    assert names_in(".") == ["in/a.png", "in/b.vqi"]
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2000)
    assert "past Pillow's limit of 2,000" in vqi(line).stderr


@posix
def test_every_odd_entry_is_reported_and_the_rest_done(vqi, make, monkeypatch):
    make("top/in/a.png", "top/in/z/b.png", "top/in/shut/c.png", "top/other.png", "far/d.png")
    make("top/in/.hidden.png")
    os.mkfifo("top/in/pipe.png")
    links = {"loop.png": "loop.png", "ring": "ring", "gone": "nowhere", "up": "..", "z/back": ".."}
    for name, target in {**links, "alias": "z", "x": "../../far", "y": "../../far"}.items():
        Path("top/in", name).symlink_to(target)

    def scandir(path, real=os.scandir):
        if path.endswith("shut"):
            raise PermissionError(13, "Permission denied")
        return real(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        report = vqi(f"encode top/in -o out {FAST} --json", 1)
        trained = vqi("train top/in -o m.vqm --codec lossless --no-hold-back -j 1 --json")
    assert names_in("out") == ["a.vqi", "x/d.vqi", "z/b.vqi"]
    assert sorted(report["failed"]) == ["loop.png", "pipe.png", "shut"]
    warned = sorted(name for texts in report["warnings"].values() for name in texts)
    assert warned == [".hidden.png", "alias", "gone", "ring", "up", "y", "z/back"]
    assert (trained["trained_on"], len(trained["unreadable"])) == (3, 9)


@posix
def test_outputs_that_are_pipes_or_one_file_are_not_written(vqi, make):
    make("in/a.png", "in/b.png", "in/c.png", "in/d.png")
    Path("out").mkdir()
    os.mkfifo("out/c.vqi")
    Path("out/b.vqi").symlink_to("a.vqi")
    Path("out/d.vqi").symlink_to("../in/d.png")
    report = vqi(f"encode in -o out -f {FAST} --json", 1)
    assert sorted(report["failed"]) == ["b.png", "c.png", "d.png"]
    assert np.array_equal(vqcore.decode("out/a.vqi"), Image.open("in/a.png"))
    assert Image.open("in/d.png").format == "PNG"


def test_backslashes_in_a_zips_names_are_separators(vqi, make):
    data = vqcore.encode(make("a.png"), lossless=True)
    write_zip("a.zip", [(name, data) for name in ("x\\a.vqi", "x\\._a.vqi", "..\\up.vqi")])
    assert "x/a" in vqcore.Collection("a.zip")
    assert [*vqi("decode a.zip -o out -j 1 --json", 1)["failed"]] == ["../up.vqi"]
    assert names_in("out") == ["x/a.png"]


def test_clashing_members_and_damaged_models_cost_only_themselves(vqi, make):
    data = vqcore.encode(make("a.png"), lossless=True)
    names = ["a.vqi", "./a.vqi", "b.vqi", "b.vqi", "x/../c.vqi", "c.VQI", "/root.vqi", "good.vqi"]
    write_zip("a.zip", [*((name, data) for name in names), ("m.vqm", b"cut short")])
    report = vqi("decode a.zip -o out -j 1 --json", 1)
    assert ({*report["failed"]}, names_in("out")) == ({*names[:-1], "m.vqm"}, ["good.png"])
    with pytest.warns(UserWarning) as caught:
        assert len(vqcore.Collection("a.zip")) == len(names)
    assert ["m.vqm" in str(caught[0].message), "b.vqi" in str(caught[1].message)] == [True, True]


@posix
def test_a_link_finds_the_model_beside_its_target_or_itself(vqi, make, python):
    make("store/a.vqi", model=own_model(2))
    image = make("b.png")
    Path("bare").mkdir()
    Path("bare/b.vqi").write_bytes(vqcore.encode(image, model=own_model(3)))
    Path("links").mkdir()
    own_model(3).save(f"links/{own_model(3).id}.vqm")
    for target in ("store/a.vqi", "bare/b.vqi"):
        Path("links", Path(target).name).symlink_to(f"../{target}")
    code = """
import gc, pillow_vqi, vqcore
from PIL import Image
from vqcore.models import store
ways = [
    lambda: [vqcore.Decoder.open(f"links/{name}.vqi").models() for name in "ab"],
    lambda: [Image.open(f"links/{name}.vqi").load() for name in "ab"],
    lambda: list(vqcore.Collection("links")),
    lambda: range(vqcore.decode_folder("links", "out").written),
]
for way in ways:
    store.CACHE.clear()
    print(len(way()))
"""
    assert python(code).split() == ["2"] * 4


@posix
def test_a_linked_folder_gets_a_model_of_its_own(vqi, make):
    make("in/a.png", "far/b.png")
    Path("in/link").symlink_to("../far")
    own_model(4).save("m.vqm")
    vqi("encode in --model m.vqm -j 1")
    assert vqi("verify in far -j 1 --json")["verified"] == 3


@pytest.mark.skipif(sys.platform != "linux", reason="it ends a worker with a signal")
def test_a_file_that_kills_its_worker_costs_only_itself(make, tmp_path):
    make(*(f"in/{index}.png" for index in range(5)))
    Image.new("L", (13, 13)).save("in/2.png")
    Path("crashing.py").write_text("""
import os, vqcore, vqcore.cli

@vqcore.register
class Crashing(vqcore.Codec):
    name, modes = "crashing", ("L", "RGB")
    def encode(self, pixels, options, context):
        return os.kill(os.getpid(), 9) if len(pixels) == 13 else pixels.tobytes()
    def decode(self, payload, context):
        raise NotImplementedError

if __name__ == "__main__":
    vqcore.cli.main()
""")
    line = "crashing.py encode in -o out --codec crashing -j 2 --json"
    result = subprocess.run([sys.executable, *line.split()], capture_output=True, timeout=120)
    report = json.loads(result.stdout)
    assert (result.returncode, report["written"], list(report["failed"])) == (1, 4, ["2.png"])


def test_info_sums_up_and_names_what_is_damaged(vqi, make):
    image = make("in/a.vqi")
    make("in/b.vqi", append_images=[image])
    write_zip("c.zip", [("c.vqi", Path("in/a.vqi").read_bytes()), ("cut.vqi", b"\x89VQI")])
    facts = vqi("info in c.zip --json", 1)
    names = [Path(each["name"]).as_posix() for each in facts["files"]]
    assert names == ["in/a.vqi", "in/b.vqi", "c.zip/c.vqi"]
    assert (facts["count"], facts["frames"], facts["pixels"]) == (3, 4, 4 * 40 * 56)
    assert facts["bytes"] == 2 * os.path.getsize("in/a.vqi") + os.path.getsize("in/b.vqi")
    assert (facts["codecs"], [*map(Path, facts["failed"])]) == (
        {"lossless": 3},
        [Path("c.zip/cut.vqi")],
    )
    assert "Total: 2 files, 3 frames" in vqi("info in").stdout


def test_a_collection_says_when_it_gives_only_the_first_frame(vqi, make):
    make("in/a.vqi", append_images=[make("b.png")])
    pictures = vqcore.Collection("in")
    for read in (pictures.__getitem__, pictures.image):
        with pytest.warns(UserWarning, match="a.vqi has 2 frames"):
            read(0)
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(pictures.decoder(0).pixels(1), Image.open("b.png"))


def test_a_collection_guards_against_large_pictures(vqi, make, monkeypatch):
    make("in/a.vqi")
    with pytest.raises(vqcore.FileError, match="past the limit of 2,239"):
        vqcore.Collection("in", max_pixels=2239)[0]
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2000)
    with pytest.warns(Image.DecompressionBombWarning, match="a.vqi"):
        vqcore.Collection("in")[0]
    with warnings.catch_warnings(action="error"):
        assert vqcore.Collection("in", max_pixels=2240)[0].shape == (40, 56, 3)


def test_a_collection_scales_deep_pictures_only_by_the_bits_it_is_given(vqi):
    levels = np.arange(256, dtype=np.uint16).reshape(16, 16)
    Path("in").mkdir()
    for bits in (10, 12, 16):
        vqcore.save(f"in/{bits}.vqi", levels << (bits - 8))
        assert np.array_equal(vqcore.Collection("in", mode="L", bits=bits)[str(bits)], levels)
    assert np.array_equal(vqcore.Collection("in", mode="RGB", bits=12)["10"][..., 1], levels >> 2)
    assert vqcore.Collection("in", mode="L", bits=12)["16"][-1, -1] == 255
    vqcore.save("in/colour.vqi", np.dstack([levels] * 3))
    for name in ("10", "colour"):
        with pytest.raises(vqcore.OptionError, match="needs bits="):
            vqcore.Collection("in", mode="L")[name]
    assert np.array_equal(vqcore.Collection("in")["10"], levels << 2)


@pytest.mark.parametrize("codec", ["lossless", "vq --codebook-size 64"])
@pytest.mark.parametrize("mode", ["1", "P", "RGBA", "CMYK", "I;16"])
@pytest.mark.slow
def test_training_quotes_the_sizes_that_encoding_gives(vqi, make, codec, mode):
    image = make("a.png")
    deep = Image.fromarray(np.asarray(image, np.uint16).sum(axis=2, dtype=np.uint16) * 5)
    Path("in").mkdir()
    for name in "abc":
        (deep if mode == "I;16" else image.convert(mode)).save(f"in/{name}.tif")
    facts = vqi(f"train in -o m.vqm --codec {codec} -j 1 --json")
    sizes = {
        key: vqi(f"encode in/a.tif -o a.vqi -f {flag} --json")["output_bytes"]
        for key, flag in (("shipped", f"--codec {codec.split()[0]}"), ("trained", "--model m.vqm"))
    }
    is_exact = codec == "lossless" or mode in ("1", "I;16")
    true = [facts[f"{key}_bytes_each"] == size for key, size in sizes.items()]
    # For a lossy codec, one of the two is interpolated to the other's PSNR.
    assert all(true) if is_exact else any(true)
    assert (facts["psnr"] is None) == is_exact


def test_decode_says_how_many_frames_it_wrote(vqi):
    vqcore.save("stack.vqi", np.zeros((3, 4, 5), np.uint8), stack=True)
    assert vqi("decode stack.vqi").stdout == "stack.npy: 5x4 L, 3 frames\n"
    assert vqi("decode stack.vqi --frame 1 -o one.png").stdout == "one.png: 5x4 L\n"


def test_a_warm_up_is_advised_only_where_it_helps(vqi, monkeypatch):
    for name in ("encode", "train"):
        compiling = click.Command(name, callback=lambda: notices.LOG.info("compiling"))
        monkeypatch.setitem(main.commands, name, compiling)
    assert vqi("encode").stderr == "Compiling kernels on first use. `vqi warmup` does this ahead.\n"
    assert vqi("train").stderr == "Compiling kernels on first use.\n"
