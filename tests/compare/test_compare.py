import base64
import io
import json
import math
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import vqcore
from vqcore import compare
from vqcore.cli import main
from vqcore.compare import curves

NAME = "a&b.png" if os.name == "nt" else "<img src=x onerror=alert(1)>\"'{{7}}$&.png"
QUICK = ("--codec", "vq", "--peer", "jpeg", "--metric", "psnr")
PEERS = ["JPEG", "WebP", "JPEG 2000", "AVIF", "JPEG XL"]
LINE = [(bpp, 30 + 6 * math.log2(bpp)) for bpp in (0.1, 0.3, 0.9, 2.7)]


def vqi(*arguments, code=0):
    result = CliRunner().invoke(main, ["compare", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@pytest.fixture(scope="module")
def run(tmp_path_factory, photo, grey):
    """A folder with a comparison's JSON and page, and what the command printed."""
    folder = tmp_path_factory.mktemp("compare")
    Image.fromarray(photo).save(folder / NAME)
    Image.fromarray(grey[:120, :150]).save(folder / "grey.png")
    codecs = ("--codec", "vq", "--codec", "mrvq:entropy=range", "--codec", "lossless")
    return folder, vqi(folder, *codecs, "--metric", "psnr", "--bpp", 0.8, "-o", folder / "r.json")


@pytest.fixture
def here(tmp_path, monkeypatch, photo):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo[:48, :48]).save("a.png")


def test_bd_rate_of_known_curves():
    assert compare.bd_rate(LINE, [(bpp * 0.8, score) for bpp, score in LINE]) == pytest.approx(-20)
    assert math.isnan(compare.bd_rate(LINE, [(bpp, score + 99) for bpp, score in LINE]))
    assert math.isnan(compare.bd_rate(LINE, LINE[:1]))
    assert curves.rate_at(LINE, 24) == pytest.approx(0.5)
    assert math.isnan(curves.rate_at(LINE, 60))


def test_a_curve_stops_once_its_rates_are_spanned(photo):
    setting = compare.Setting("JPEG", (5, 20, 40, 60, 80, 99), {})
    assert len(compare.curve(Image.fromarray(photo), setting, lambda *_: 0, (9, 9.5))) == 4


@pytest.mark.parametrize("metric", compare.METRICS)
def test_scores_fall_with_damage(metric, grey):
    score, image = compare.METRICS[metric].score, Image.fromarray(grey[:176, :176])
    light, heavy = (score(image, image.point(lambda v, n=n: v // n * n)) for n in (4, 32))
    assert score(image, image) > light > heavy
    tiny = image.crop((0, 0, 4, 4))
    assert metric == "psnr" or math.isnan(score(tiny, tiny))


def test_points_are_real_files(run, photo):
    colour, grey = compare.read_results(run[0] / "r.json")["pictures"]
    assert colour["name"] == NAME
    assert [*grey["points"]][:5] == PEERS
    point = colour["points"]["mrvq:entropy=range"][3]
    data = vqcore.encode(photo, codec="mrvq", entropy="range", quality=point["quality"])
    assert point["bytes"] == len(data)
    assert point["scores"]["psnr"] == vqcore.psnr(photo, vqcore.decode(data))
    for picture in (colour, grey):
        assert picture["points"]["lossless"][0]["exact"]
        for label in (*PEERS, "mrvq:entropy=range"):
            assert 0.72 < picture["crops"]["decoded"][label]["bpp"] <= 0.8
    crop = Image.open(io.BytesIO(base64.b64decode(colour["crops"]["original"])))
    assert np.array_equal(crop, Image.fromarray(photo).crop(colour["crops"]["box"]))


def test_jpeg_xl_is_measured_on_its_own_files(run, photo):
    point = compare.read_results(run[0] / "r.json")["pictures"][0]["points"]["JPEG XL"][4]
    data = imagecodecs.jpegxl_encode(photo, level=75, effort=7)
    assert (point["quality"], point["bytes"]) == (75, len(data))
    assert point["scores"]["psnr"] == vqcore.psnr(photo, imagecodecs.jpegxl_decode(data))


@pytest.mark.parametrize("library", [None, "without libjxl"])
@pytest.mark.parametrize("flags", [("--codec", "vq"), ("--codec", "lossless", "--lossless")])
def test_without_jpeg_xl_the_other_peers_go_on(here, monkeypatch, library, flags):
    if library:
        monkeypatch.setattr(imagecodecs, "JPEGXL", SimpleNamespace(available=False))
    else:
        monkeypatch.setitem(sys.modules, "imagecodecs", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # The page only takes time.
    lack = "the peer JPEG XL needs a build of imagecodecs with libjxl"
    assert lack in vqi("a.png", *flags, "--peer", "jpegxl", code=2)
    assert f"Warning: left out: {lack}" in vqi("a.png", *flags, "--json")
    results = compare.read_results("compare.json")
    assert "WebP" in results["pictures"][0]["points"]
    assert "JPEG XL" not in results["contenders"]
    assert "libjxl" not in results["software"]


def test_a_metric_says_which_pictures_are_too_small(here):
    note = "MS-SSIM needs 176 pixels a side, which leaves out a.png."
    assert note in vqi("a.png", *QUICK, "--metric", "ms-ssim")
    assert note in Path("compare.html").read_text("utf-8")


def test_results_of_the_last_release_are_still_shown(run):
    results = compare.read_results(run[0] / "r.json")
    expected = compare.table(results)
    del results["lossless"]
    for picture in results["pictures"]:
        del picture["declined"]
    assert compare.table(results, "psnr") == expected
    assert "Size at equal quality" in compare.page(results)


def test_the_table_finds_a_known_saving(run):
    results = compare.read_results(run[0] / "r.json")
    for picture in results["pictures"]:
        points = picture["points"]["JPEG"]
        picture["points"]["vq"] = [{**point, "bpp": point["bpp"] / 2} for point in points]
    rows = {row[0]: row[2:4] for row in compare.table(results, "psnr").rows}
    assert (rows["JPEG"], rows["vq"]) == (["100%", "+0.0%"], ["50%", "-50.0%"])
    assert rows["lossless"][1] == "-"


def test_the_page_and_the_table_come_from_the_json_alone(run, tmp_path):
    shutil.copy(run[0] / "r.json", tmp_path)
    printed = vqi(tmp_path / "r.json")
    measured = run[1][run[1].index("By PSNR") :]  # A first run says before it that it compiles.
    assert printed.partition("Wrote")[0] == measured.partition("Wrote")[0]
    assert (tmp_path / "r.html").read_bytes() == (run[0] / "r.html").read_bytes()
    assert "<img src=x" not in (tmp_path / "r.html").read_text("utf-8")


def test_the_plot_averages_every_contender_over_the_same_pictures(run):
    results = compare.read_results(run[0] / "r.json")
    assert "of 2 pictures" not in compare.plot(results)
    del results["pictures"][1]["points"]["vq"]
    assert "1 of 2 pictures" in compare.plot(results)


def test_by_default_everything_installed_takes_part():
    of_pixels = [name for name in vqcore.codecs() if name != "jpeg"]
    assert [*compare.contenders()] == [*PEERS, *of_pixels]


def test_a_failing_contender_is_noted_and_the_others_go_on(photo):
    settings = {**compare.contenders({}, ["jpeg"]), "bad": compare.Setting("NONE", (50, 75), {})}
    results = compare.measure([photo[:1, :1]], settings)
    assert results["metrics"] == ["psnr", "ms-ssim", "ssimulacra2"]
    assert [*results["pictures"][0]["errors"]] == ["bad"]
    assert "bad failed on picture 1" in compare.page(
        json.loads(json.dumps(results, allow_nan=False))
    )


def test_without_the_extra_there_is_a_table_and_json(here, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "`pip install jinja2 matplotlib`" in vqi("a.png", "--html", "a.html", code=1)
    assert "By SSIMULACRA 2" in vqi("a.png", "--codec", "vq", "--peer", "jpeg")
    assert sorted(os.listdir()) == ["a.png", "compare.json"]


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (("a.png", "cut.png", *QUICK), 1, "cut.png"),
        (("a.png", "-o", "old.json"), 1, "--force"),
        (("a.png", "-o", "a.png", "--force"), 2, "source itself"),
        (("a.png", "-o", "nowhere/r.json"), 1, "no folder"),
        (("a.png", "-o", "r.json", "--html", "r.json"), 2, "name of their own"),
        (("a.png", "--codec", "vq:block=2"), 2, "no option 'block'"),
        (("a.png", "--codec", "vq:quality=2"), 2, "many rates"),
        (("a.png", "--codec", "vq:fast"), 2, "OPTION=VALUE"),
        (("a.png", *QUICK, "--anchor", "avif"), 2, "anchor"),
        (("a.png", *QUICK, "--rates", 2, 1), 2, "rates"),
        (("a.png", *QUICK, "--bpp", "nan"), 2, "bpp"),
        (("a.png", "--peer", "png"), 2, "unknown peer 'png'"),
        (("a.png", "--lossless", "--peer", "avif"), 2, "'avif' in a lossless comparison"),
        (("a.png", "--lossless", "--codec", "vq"), 2, "'vq' is lossy"),
        (("a.png", "--lossless", "--codec", "lossless:max_error=1"), 2, "max_error"),
        (("a.png", "--lossless", "--metric", "psnr"), 2, "--metric does not apply"),
        (("a.png", "--lossless", "--anchor", "avif"), 2, "anchor"),
        (("a.png", "cut.png", "--lossless"), 1, "cut.png"),
        (("old.json", "--lossless"), 2, "--lossless applies only when measuring"),
        (("empty", *QUICK), 2, "no pictures to compare"),
        (("old.json",), 1, "not valid results"),
        (("old.json", "--bpp", 1), 2, "--bpp applies only when measuring"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(here, arguments, code, cause):
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:200])
    Path("old.json").write_text('{"version": 1}')
    os.mkdir("empty")
    assert cause in vqi(*arguments, code=code)
    assert sorted(os.listdir()) == ["a.png", "cut.png", "empty", "old.json"]


def test_the_page_in_a_browser(run, browser):
    from selenium.webdriver import ActionChains

    browser.get((run[0] / "r.html").as_uri())
    section = browser.find_element("tag name", "section")
    assert section.find_element("tag name", "h2").text == NAME
    images = browser.execute_script("return [...document.images].map(i => [i.src, i.naturalWidth])")
    # Three plots, and two images of seven crops with their originals.
    assert len(images) == 3 + 2 * 7 * 2
    assert all(source.startswith("data:") and width for source, width in images)

    def seen(pair):
        return np.asarray(Image.open(io.BytesIO(pair.screenshot_as_png)))[8:-8, 16:-16]

    first, second = section.find_elements("class name", "pair")[:2]
    assert not np.array_equal(seen(first), seen(second))
    slider = first.find_element("tag name", "input")
    ActionChains(browser).drag_and_drop_by_offset(slider, 196, 0).perform()
    assert second.find_element("tag name", "input").get_property("value") == "100"
    assert np.array_equal(seen(first), seen(second)), "both should now show only the original"
    assert browser.get_log("browser") == []
