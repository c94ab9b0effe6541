"""The package that `vqi build-decoder --target wasm` writes, in Node and in Chromium.

The tests are in one file so that they share one build.
"""

import importlib.util
import io
import json
import re
import runpy
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageCms, ImageOps

import vqcore
from vqcore.cli import main
from vqcore.format.modes import PILLOW_LAYOUTS
from vqcore.testing import cases

brotli = pytest.importorskip("brotli")
pytest.importorskip("selenium")
HERE = Path(__file__).parent
samples, profiles = (
    SimpleNamespace(**runpy.run_path(str(HERE / f"web_{x}.py"))) for x in ("samples", "profiles")
)
Site = runpy.run_path(str(HERE / "web_site.py"))["Site"]
Page = runpy.run_path(str(HERE / "web_page.py"))["Page"]
PHOTO, GREY, OTHER, SCREEN = samples.PHOTO, samples.GREY, samples.OTHER, samples.SCREEN
rgba = samples.rgba
NODE_PRELUDE = """
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { decode, frames, inspect } from "./vqi/vqi.js";
"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="ziglang is not installed"),
]


@pytest.fixture(scope="module")
def own_model(tmp_path_factory):
    shipped = vqcore.codecs()["fusion"].shipped_model("light.vqm")
    model = vqcore.Model("fusion", {"points": shipped.arrays["points"] // 2}, base=shipped)
    model.save(path := tmp_path_factory.mktemp("model") / "own.vqm")
    return path


@pytest.fixture(scope="module")
def build(tmp_path_factory, own_model):
    folder = tmp_path_factory.mktemp("build") / "vqi"
    line = ["build-decoder", "--target", "wasm", "-o", folder, "--model", own_model]
    result = CliRunner().invoke(main, list(map(str, line)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder


@pytest.fixture(scope="module")
def lossy():
    return samples.lossy_files()


@pytest.fixture
def folder(build, tmp_path):
    shutil.copytree(build, tmp_path / "vqi")
    shutil.copy(HERE / "outcomes.mjs", tmp_path)
    return tmp_path


@pytest.fixture
def node(folder):
    """Run a module, and return the JSON that it prints. Each file becomes a constant."""
    if not shutil.which("node"):
        pytest.skip("Node is not on PATH")

    def run(code, **files):
        for name, data in files.items():
            (folder / f"{name}.vqi").write_bytes(data)
            code = f'const {name} = readFileSync("{name}.vqi");\n{code}'
        command = ["node", "--input-type=module", "-e", NODE_PRELUDE + code]
        result = subprocess.run(command, capture_output=True, text=True, cwd=folder)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout or "null")

    return run


@pytest.fixture
def page(browser, folder):
    with Site(folder) as site:
        yield Page(browser, site)
        browser.get("about:blank")


@pytest.fixture(params=["node", "page"])
def outcomes(request, folder):
    """Decode files all at once, in Node or in Chromium, and return what became of each."""
    host = request.getfixturevalue(request.param)

    def run(files):
        for number, data in enumerate(files.values()):
            (folder / f"{number}.vqi").write_bytes(data)
        read = (
            "readFileSync(path)" if request.param == "node" else "await (await fetch(path)).blob()"
        )
        code = f"""
        const own = await import("./vqi/vqi.js");
        const {{ outcomeOf }} = await import("./outcomes.mjs");
        const paths = Array.from({{ length: {len(files)} }}, (_, number) => `${{number}}.vqi`);
        const all = await Promise.all(paths.map(async (path) => outcomeOf(own, {read})));
        """
        if request.param == "node":
            found = host(code + "console.log(JSON.stringify(all));")
        else:
            host.open("", tag="")
            found = host.run(code + "return all;")
        return dict(zip(files, found, strict=True))

    return run


@pytest.fixture
def compare(outcomes, build, own_model):
    """Require Python's pixels or the error that is due, and return the names that decoded."""
    model_ids = {path.name.partition(".")[0] for path in build.glob("tables/*")}

    def run(files):
        decoded = set()
        for name, outcome in outcomes(files).items():
            if refusal := samples.refusal_of(files[name], model_ids):
                assert outcome.get("code") == refusal[0], (name, outcome)
                assert refusal[1] in outcome["message"], name
            else:
                assert outcome == samples.outcome_in_python(files[name], own_model.parent), name
                decoded.add(name)
        return decoded

    return run


def test_every_stored_file_has_pythons_pixels_or_an_error_that_names_the_cause(compare):
    files = {path: path.read_bytes() for path in sorted(samples.STORED.rglob("*.vqi"))}
    codecs = {vqcore.inspect(path).codec for path in compare(files)}
    assert codecs == set(filter(samples.portable_decoder, vqcore.codecs()))


def test_the_lossy_samples_have_what_their_names_say(lossy):
    assert samples.layers_of(lossy["texture"])[0].coding.codec_version > 2
    assert not np.array_equal(rgba(lossy["texture"]), rgba(lossy["no texture"]))
    assert any(x.update and x.update.is_predicted for x in samples.layers_of(lossy["predicted"]))
    assert vqcore.Decoder.open(lossy["preview"]).preview()


def test_lossy_files_and_a_model_of_ones_own(compare, lossy, own_model):
    own = vqcore.encode(cases.photo("RGB", 30, 40), model=own_model)
    files = lossy | {"own model": own}
    assert compare(files) == files.keys()


def test_lossless_files_in_every_mode(compare):
    assert compare(samples.lossless_files()) == PILLOW_LAYOUTS.keys()


def test_what_is_not_read_is_named(outcomes):
    files = samples.unsupported_files()
    for name, outcome in outcomes({name: data for name, (data, _) in files.items()}).items():
        assert outcome["code"] == "unsupported", name
        assert files[name][1] in outcome["message"], name


def test_damage_is_named_and_spoils_no_other_file(outcomes):
    files = {
        "not a .vqi file": b"",
        "truncated": PHOTO[:-1],
        "checksum": PHOTO[:-5] + bytes([PHOTO[-5] ^ 1]) + PHOTO[-4:],
        "payload is damaged": samples.with_half_the_payload(PHOTO),
    }
    found = outcomes(files | {"sound": PHOTO})
    assert found.pop("sound") == samples.outcome_in_python(PHOTO)
    for words, outcome in found.items():
        assert outcome["code"] == "damaged"
        assert words in outcome["message"]


def test_damaged_files_with_valid_checksums_get_pythons_verdict(node, folder):
    inputs = runpy.run_path(str(HERE / "differential.py"))["inputs"]
    files = [data for *_, data in inputs(1000)]
    (folder / "all.json").write_text(json.dumps([data.hex() for data in files]))
    found = node("""
    const [{ played }, all] = [await import("./outcomes.mjs"), []];
    for (const hex of JSON.parse(readFileSync("all.json"))) {
      const each = frames(Buffer.from(hex, "hex"), { samples: true, maxPixels: 1 << 20 });
      all.push(await played(each).catch((error) => error.code));
    }
    console.log(JSON.stringify(all));
    """)
    for data, outcome in zip(files, found, strict=True):
        if outcome in ("damaged", "missing-model"):
            with pytest.raises(vqcore.VQError):
                samples.samples_in_python(data)
        elif outcome not in ("unsupported", "too-large"):
            assert outcome == samples.samples_in_python(data), data.hex()
    assert min(found.count("damaged"), sum(isinstance(x, list) for x in found)) > 30


def test_decoding_goes_on_after_a_large_image_has_spent_an_instance(node):
    large = vqcore.encode(np.full((4000, 4000), 99, np.uint8), codec="fusion", effort=1)
    code = """
    const all = await Promise.all([photo, large, photo, large].map((file) => decode(file)));
    console.log(JSON.stringify(all.map(({ data }) => Array.from(data.subarray(-40)))));
    """
    ends = [rgba(data).ravel()[-40:].tolist() for data in (PHOTO, large)]
    assert node(code, photo=PHOTO, large=large) == ends * 2


def test_any_kind_of_bytes_will_do(node):
    code = """
    const padded = Uint8Array.from([0, ...photo, 0]);
    const sources = [photo, padded.slice(1, -1).buffer, padded.subarray(1, -1), new Blob([photo])];
    const all = await Promise.all(sources.map((source) => decode(source)));
    console.log(JSON.stringify(all.map(({ data }) => Array.from(data))));
    """
    assert node(code, photo=PHOTO) == [rgba(PHOTO).ravel().tolist()] * 4


def test_wrong_arguments_and_the_limit_on_pixels(node):
    code = """
    const calls = [
      decode("photo.vqi"), decode(photo, { frame: 1 }), decode(photo, { maxPixels: 0 }),
      decode(photo, { maxPixels: 99 }), decode(huge),
    ];
    console.log(JSON.stringify((await Promise.allSettled(calls)).map((x) => x.reason?.code)));
    """
    found = node(code, photo=PHOTO, huge=samples.changed(PHOTO, width=20000, height=20000))
    assert found == ["bad-argument"] * 3 + ["too-large"] * 2


def test_tables_are_checked_and_a_failure_is_not_remembered(node):
    code = """
    const paths = readdirSync("vqi/tables").map((name) => `vqi/tables/${name}`);
    const sound = paths.map((path) => readFileSync(path));
    paths.forEach((path, index) => writeFileSync(path, sound[index].subarray(1)));
    const [{ width }, error] = [await inspect(photo), await decode(photo).catch((x) => x)];
    paths.forEach((path, index) => writeFileSync(path, sound[index]));
    console.log(JSON.stringify([width, error.code, (await decode(photo)).width]));
    """
    width = rgba(PHOTO).shape[1]
    assert node(code, photo=PHOTO) == [width, "load-failed", width]


def test_the_folder_is_a_package_with_types_and_no_dependencies(node, folder):
    package = json.loads((folder / "vqi" / "package.json").read_text("utf-8"))
    assert package["version"] == vqcore.__version__
    assert not any("dependencies" in key.lower() for key in package)
    shutil.copytree(folder / "vqi", folder / "node_modules" / "vqi")
    names = node('console.log(JSON.stringify(Object.keys(await import("vqi"))));')
    types = (folder / "vqi" / package["types"]).read_text("utf-8")
    assert set(re.findall(r"export (?:function|class) (\w+)", types)) == set(names)


def tables_of(build, *files):
    models = {vqcore.inspect(data).model_id for data in files}
    return {f"/vqi/tables/{x.name}": 1 for y in models for x in build.glob(f"tables/{y}.*")}


def test_tables_are_fetched_only_when_a_file_names_them_and_only_once(page, build, lossy):
    page.open("<p>No images</p>")
    assert not page.site.binaries()
    code = {f"/vqi/{path.name}": 1 for path in build.glob("*.wasm")}
    page.show(a=lossy["light"], b=lossy["light"])
    assert page.site.binaries() == code | tables_of(build, lossy["light"])
    for _ in range(2):
        page.show(a=lossy["light"], c=PHOTO)
        assert page.site.binaries() == code | tables_of(build, lossy["light"], PHOTO)


def test_a_light_image_needs_a_small_download(page, lossy):
    page.show(a=lossy["light"])
    paths = [page.site.folder / x[1:] for x in page.site.requests if x.startswith("/vqi/")]
    assert {path.suffix for path in paths} == {".js", ".wasm", ".bin"}
    assert sum(len(brotli.compress(path.read_bytes())) for path in paths) <= 1_100_000


@pytest.mark.parametrize("answer", [(404, b""), (200, b"<p>An error page</p>")])
def test_a_failed_download_of_tables_is_named_and_not_cached(page, build, answer):
    (path,) = tables_of(build, PHOTO)
    page.site.overrides[path] = answer
    page.open('<img id="a" src="a.vqi">', a=PHOTO)
    assert f"{path} is missing" in page.outcome("a")
    page.site.overrides.clear()
    assert np.array_equal(page.show(a=PHOTO), [rgba(PHOTO)])


@pytest.mark.parametrize("attribute", ["", "defer", 'type="module"'])
def test_the_script_tag_shows_an_image_that_a_worker_has_decoded(page, attribute):
    tag = "<script>delete window.WebAssembly</script>"
    tag += f'<script {attribute} src="vqi/vqi-img.js"></script>'
    page.open('<img id="a" src="a.vqi?size=1">', tag, a=PHOTO)
    assert page.outcome("a") == "ready"
    assert page.is_on_screen("a", rgba(PHOTO))
    assert page.run("return a.getAttribute('src')") == "a.vqi?size=1"


def test_the_decoder_and_the_images_may_be_on_another_origin(page, folder):
    with Site(folder) as other:
        other.extra_headers["Access-Control-Allow-Origin"] = "*"
        tag = f'<script src="{other.url}/vqi/vqi-img.js"></script>'
        page.open(f'<img id="a" src="{other.url}/a.vqi">', tag, a=PHOTO)
        assert np.array_equal(page.pixels("a"), rgba(PHOTO))


def test_the_documented_content_security_policy_is_enough(page):
    manual = (HERE.parents[1] / "docs" / "web.md").read_text("utf-8")
    policy = re.search(r"`(default-src [^`]*)`", manual)[1]
    page.site.extra_headers["Content-Security-Policy"] = policy
    assert np.array_equal(page.show(a=PHOTO), [rgba(PHOTO)])


def test_an_image_is_decoded_only_when_it_comes_near(page):
    body = '<img id="a" src="a.vqi"><p style="height: 900vh"></p><img id="b" src="b.vqi">'
    page.open(f'{body}<img id="c" src="a.vqi" loading="eager">', a=PHOTO, b=GREY)
    assert page.outcome("a") == page.outcome("c") == "ready"
    assert page.run("return [b.dataset.vqiState, b.naturalWidth]") == ["loading", 0]
    page.run("b.scrollIntoView()")
    assert np.array_equal(page.pixels("b"), rgba(GREY))


def test_images_may_be_added_changed_moved_and_copied(page, folder):
    Image.new("RGB", (3, 2)).save(folder / "plain.png")
    page.open("", a=PHOTO, b=SCREEN)
    page.run("""document.body.innerHTML = '<p><img id="a" src="a.vqi"></p>'""")
    assert np.array_equal(page.pixels("a"), rgba(PHOTO))
    page.run("a.src = 'b.vqi'")
    assert np.array_equal(page.pixels("a"), rgba(SCREEN))
    page.run("window.kept = a; a.remove()")
    page.run("document.body.append(kept, Object.assign(kept.cloneNode(), { id: 'b' }))")
    for name in "ab":
        page.wait_for(f"{name}.naturalWidth")
        assert np.array_equal(page.pixels(name), rgba(SCREEN))
    page.run("a.src = 'plain.png'")
    page.wait_for("a.naturalWidth === 3")
    assert page.run("return a.getAttributeNames()") == ["id", "src"]


def test_the_last_of_several_sources_wins(page):
    page.open('<img id="a" src="a.vqi">', a=PHOTO, b=SCREEN, c=GREY)
    page.run(
        "for (const x of 'babc') { a.src = `${x}.vqi`; await new Promise(requestAnimationFrame) }"
    )
    assert np.array_equal(page.pixels("a"), rgba(GREY))


def test_srcset_picture_shadow_roots_and_other_names(page, folder):
    (folder / "nameless").write_bytes(GREY)
    body = """<img id="a" srcset="a.vqi 1x, b.vqi 3x"> <img id="c" src="nameless" data-vqi>
    <picture><source srcset="b.vqi"><img id="b" src="a.vqi"></picture>"""
    page.open(body, a=PHOTO, b=SCREEN)
    for name, data in zip("abc", (PHOTO, SCREEN, GREY), strict=True):
        assert np.array_equal(page.pixels(name), rgba(data))
    page.run("""window.host = document.body.appendChild(document.createElement("div"));
    host.attachShadow({ mode: "open" }).innerHTML = '<img src="a.vqi">';""")
    assert page.wait_for("host.shadowRoot.firstChild.naturalWidth") == rgba(PHOTO).shape[1]


def test_the_page_gets_one_event_for_each_image(page):
    note = "events.push(`${id} ${event.type}`)"
    body = "<script>events = []</script>" + "".join(
        f'<img id="{x}" src="{x}.vqi" onload="{note}" onerror="{note}">' for x in "abcd"
    )
    page.open(body, a=PHOTO, b=samples.joined([PHOTO, OTHER], 50), c=PHOTO[:-1])
    assert [page.outcome(name) for name in "ab"] == ["ready"] * 2
    assert "truncated" in page.outcome("c")
    assert "404" in page.outcome("d")
    page.wait(lambda: page.is_on_screen("b", rgba(OTHER)))
    assert sorted(page.run("return events")) == ["a load", "b load", "c error", "d error"]


def test_images_are_upright(page):
    files = {f"a{x}": samples.with_orientation(PHOTO, x) for x in range(1, 9)}
    for orientation, found in enumerate(page.show(**files), 1):
        image = Image.fromarray(rgba(PHOTO))
        image.getexif()[0x0112] = orientation
        assert np.array_equal(found, ImageOps.exif_transpose(image)), orientation


def test_alpha_lets_the_page_through(page, lossy):
    (found,) = page.show(a=lossy["lossy alpha"])
    assert np.array_equal(found[..., 3], rgba(lossy["lossy alpha"])[..., 3])


def test_an_animation_plays(page):
    page.show(a=samples.joined([PHOTO, OTHER], 300))
    for data in (OTHER, PHOTO, OTHER):
        page.wait(lambda data=data: page.is_on_screen("a", rgba(data)))


def test_a_long_animation_ends_on_its_last_frame(page):
    """It is past the size from which the PNG's frames are compressed."""
    *others, last = (
        vqcore.encode(np.full((800, 900), x, np.uint8), codec="fusion") for x in (9, 99, 199)
    )
    data = samples.joined([*others * 7, last], 20, plays=1)
    page.open('<img id="a" src="a.vqi">', a=data)
    page.wait(lambda: page.is_on_screen("a", rgba(last)))


def test_an_animation_keeps_its_frames_times_and_plays(page, lossy):
    code = """
    const data = await (await fetch(a.currentSrc)).arrayBuffer();
    const decoder = new ImageDecoder({ data, type: "image/png" });
    await Promise.all([decoder.completed, decoder.tracks.ready]);
    const { frameCount, repetitionCount } = decoder.tracks.selectedTrack;
    const frames = [];
    for (let frameIndex = 0; frameIndex < frameCount; frameIndex++) {
      const { image } = await decoder.decode({ frameIndex });
      const pixels = new Uint8Array(image.allocationSize({ format: "RGBA" }));
      await image.copyTo(pixels, { format: "RGBA" });
      frames.push([image.duration / 1000, Array.from(pixels)]);
    }
    return frameCount > 1 && [repetitionCount + 1, frames];
    """
    page.show(a=(data := samples.with_chunks(lossy["predicted"], loop=struct.pack("<H", 3))))
    times = vqcore.Decoder.open(data).header.durations
    wanted = [[time, rgba(data, index).ravel().tolist()] for index, time in enumerate(times)]
    assert page.wait(lambda: page.run(code)) == [3, wanted]


@pytest.mark.parametrize("kind", ["RGB", "L", "mft1", "mft2", "mAB "])
def test_colour_profiles_apply(page, lossy, kind):
    known = {"RGB": (PHOTO, profiles.swapped_rgb()), "L": (GREY, profiles.linear_grey())}
    data, profile = known.get(kind) or (lossy["inks"], profiles.cmyk(kind.encode()))
    (found,) = page.show(a=samples.with_chunks(data, iccp=profile))
    image, srgb = vqcore.Decoder.open(data).image(), ImageCms.createProfile("sRGB")
    flags = ImageCms.Flags.NOOPTIMIZE
    wanted = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, 0, "RGB", flags=flags)
    assert np.abs(found[..., :3] - np.array(wanted)).mean() < 1
    assert np.abs(found - rgba(data)).mean() > 8


def test_malformed_metadata_is_ignored(page, lossy):
    cut = profiles.cmyk(b"mft2")[:300]
    files = [samples.with_chunks(x, iccp=cut, exif=b"II*\0\xff") for x in (PHOTO, lossy["inks"])]
    for found, data in zip(page.show(a=files[0], b=files[1]), (PHOTO, lossy["inks"]), strict=True):
        assert np.array_equal(found, rgba(data))


def test_the_demo_page_opens_dropped_files_and_says_what_is_wrong(page):
    page.browser.get(f"{page.site.url}/vqi/")
    name, packed = "<img src=x onerror=alert(1)>&amp;.vqi", samples.golden("jpeg.colour")
    page.drop({name: PHOTO, "cut.vqi": PHOTO[:-9], "notes.txt": b"hello", "packed.vqi": packed})
    sound, *others = page.cards(4)
    assert sound.find_element("tag name", "h2").text == name
    widths = page.run("return [...document.images].map((image) => image.naturalWidth)")
    assert widths == [rgba(PHOTO).shape[1]]
    for card, words in zip(others, ("truncated", "Not a .vqi file", "packed JPEG"), strict=True):
        assert words in card.find_element("css selector", "[role=alert]").text


def test_the_demo_page_opens_chosen_files_and_fits_a_phone(page, folder, lossy):
    (path := folder / f"{'long' * 40}.vqi").write_bytes(lossy["preview"])
    screen = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        page.browser.get(f"{page.site.url}/vqi/")
        page.browser.find_element("id", "chooser").send_keys(str(path))
        (card,) = page.cards(1)
        assert "900 × 800" in card.text
        assert page.run("return document.documentElement.scrollWidth") == screen["width"]
        card.find_element("tag name", "button").click()
        assert not page.cards(0)
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_build_without_zig_says_how_to_install_it(vqi, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert "`pip install ziglang`" in vqi("build-decoder --target wasm -o x", code=1).output
