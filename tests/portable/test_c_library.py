"""The library that `vqi build-decoder --target c` builds."""

import importlib.util
import io
import runpy
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_standard.lossless.decoding import TileMethod
from vq_standard.lossless.raster.coding import RasterMethod
from vq_standard.lossless.temporal.coding import Tools
from vqcore.format import container
from vqcore.format.metadata import Chunk
from vqcore.testing.cases import animation, photo
from vqcore.toolkit._compile import cpu
from vqcore.toolkit._compile.targets import LEVELS

HERE = Path(__file__).parent
differential = runpy.run_path(str(HERE / "differential.py"))
C, Decoder, Refused = (differential[name] for name in ("library", "Decoder", "Refused"))
GOLDEN = HERE.parent / "stored" / "golden"
STORED = sorted(GOLDEN.parent.rglob("*.vqi"))
pytestmark = pytest.mark.slow
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture(scope="module")
def own_model():
    shipped = vqcore.codecs()["fusion"].shipped_model("light.vqm")
    return vqcore.Model("fusion", {"points": shipped.arrays["points"] // 2}, base=shipped)


@pytest.fixture(scope="module")
def trained_model():
    return vqcore.train([photo("RGB", 40, 40)], "lossless", codebook_size=5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, own_model, trained_model):
    if importlib.util.find_spec("ziglang") is None:
        pytest.skip("ziglang is not installed")
    folder = tmp_path_factory.mktemp("library")
    flags = ["--target", "c", "-o", folder]
    for model in (own_model, trained_model):
        model.save(folder / f"{model.codec}.vqm")
        flags += ["--model", folder / f"{model.codec}.vqm"]
    # valgrind cannot run AVX-512.
    flags += ["--processor", LEVELS[1]] if cpu.target().endswith(LEVELS[2]) else []
    code = "from vqcore.cli import main; main()"
    subprocess.run([sys.executable, "-c", code, "build-decoder", *flags], check=True)
    return folder


@pytest.fixture
def decoder(folder):
    return Decoder(folder)


def as_rgba(image):
    if image.mode != "I;16":
        return np.asarray(image.convert("RGBA"))
    values = np.asarray(image)
    alpha = 255 * (values != image.info.get("transparency", -1))
    return np.dstack([values >> 8] * 3 + [alpha])


def assert_reads_as_python(decoder, reference):
    header = reference.header
    assert (decoder.info.width, decoder.info.height) == (header.width, header.height)
    assert [decoder.call("duration", x) for x in range(decoder.info.frames)] == [*header.durations]
    for frame in range(header.frame_count):
        assert decoder.read(frame).tobytes() == reference.pixels(frame).tobytes()
        assert np.array_equal(decoder.read(frame, C["RGBA"]), as_rgba(reference.image(frame)))
    assert decoder.info.has_preview == bool(header.preview_size)
    if preview := reference.preview():
        assert_reads_as_python(decoder.open_preview(), preview)


def test_every_stored_file_has_the_same_pixels_or_an_error_that_names_the_cause(decoder):
    causes = "packed JPEG|embedded model|plain bands|16-bit colour|the codec '|the model "
    readable = set()
    for path in STORED:
        if differential["is_readable"](path.read_bytes()):
            assert_reads_as_python(decoder.open(path.read_bytes()), vqcore.Decoder.open(path))
            readable.add(path)
            continue
        with pytest.raises(Refused, match=causes) as error:
            decoder.open(path.read_bytes()).read()
        assert error.value.status in (C["UNSUPPORTED"], C["MISSING_MODEL"]), path.name
    # Most stored files are of other codecs, of version 1, or of plain bands.
    assert len(readable) >= 38
    assert {vqcore.inspect(path).codec for path in readable} == {"fusion", "lossless"}


@pytest.mark.parametrize(
    ("picture", "cause"),
    [
        (Image.fromarray(photo("L", 9, 9).astype(np.float32) / 7), "plain bands of float32"),
        (Image.fromarray(photo("L", 9, 9).astype(np.int32) << 20), "plain bands of int32"),
        (photo("L", 9, 9) / 7, "plain bands of float64"),
        (photo("L", 9, 9).astype(np.int16), "plain bands of int16"),
        (np.tile(photo("RGB", 9, 9), 2), "plain bands of uint8"),
        (photo("RGB", 9, 9) * np.uint16(257), "16-bit colour"),
    ],
)
def test_other_types_of_samples_are_named(decoder, picture, cause):
    with pytest.raises(Refused, match=f"holds {cause}, which only vqcore reads") as error:
        decoder.open(vqcore.encode(picture))
    assert error.value.status == C["UNSUPPORTED"]


def test_an_image_in_a_pillow_mode_ignores_a_map_of_samples(decoder):
    file = container.read(vqcore.encode(photo("L", 9, 9), lossless=True))
    data = container.write(replace(file, chunks=(Chunk(b"SMAP", b"\1"),)))
    assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data))


def test_each_method_and_tool_of_lossless(decoder):
    firsts = set()
    for data in differential["samples"]():
        assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data))
        layers = [layer for frame in container.read(data).frames for layer in frame.layers]
        firsts |= {x.payload[0] for x in layers if x.payload and x.coding.codec == "lossless"}
    assert firsts >= {*RasterMethod, *TileMethod}
    for method in (0, Tools.REGRESSION):
        used = [x for x in firsts if x & Tools.PREDICTED and x & Tools.REGRESSION == method]
        for tool in (Tools.SHIFT, Tools.BLOCKS, Tools.LEVELS, Tools.PAIRS):
            assert {bool(each & tool) for each in used} == {False, True}, (method, tool)


def uneven_tiles(mode):
    """Three frames of four tiles, all of different sizes. The top left tile never changes."""
    scene = np.tile(photo(mode, 150, 150), (7, 7, 1)[: 3 if mode == "RGB" else 2])
    frames = np.stack([scene[step : 1025 + step, :1027] for step in (0, 5, 9)])
    frames[:, :512, :513] = frames[0, :512, :513]
    frames[:, 0, -1] = frames[:, -1, 0] = frames[:, 9, 9].copy() // np.uint8(2)
    frames[2, 900:940, 700:1027] //= 2
    return frames


@pytest.mark.parametrize(
    ("mode", "options"), [("RGB", {"effort": 1}), ("I;16", {"max_error": 300})]
)
def test_lossless_tiles_of_different_sizes(decoder, mode, options):
    frames = uneven_tiles(mode)
    data = vqcore.encode(frames, stack=True, codec="lossless", **options)
    decoder.open(data)
    for index, frame in enumerate(vqcore.decode(data)):
        assert decoder.read(index).tobytes() == frame.tobytes()


def test_any_value_but_zero_is_white_in_mode_1(decoder):
    file = container.read(vqcore.encode(photo("L", 9, 9) // 64, lossless=True))
    data = container.write(replace(file, mode="1"))
    assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data))


def indexed(mode, **info):
    image = Image.fromarray(photo("RGB", 20, 30)).quantize(9).convert(mode)
    image.info.update(info)
    return image


@pytest.mark.parametrize(
    ("picture", "options"),
    [
        (photo("RGB", 1700, 800), {"effort": 1}),
        (photo("RGBA", 40, 2100), {"quality": 40, "preview": 64}),
        (photo("RGBA", 70, 90), {"lossless": True, "preview": 32}),
        (photo("LA", 30, 40), {"codec": "fusion", "alpha_quality": 50}),
        (photo("CMYK", 30, 40), {"mode": "CMYK", "codec": "fusion", "light": True}),
        (animation("RGBA", 800, 45), {"stack": True, "quality": 50, "effort": 1}),
        (animation("CMYK", 20, 45), {"stack": True, "mode": "CMYK", "quality": 50}),
        (animation("I;16", 1030, 9), {"stack": True, "max_error": 3}),
        (indexed("P", transparency=b"\0\x80"), {"lossless": True}),
        (indexed("P", transparency=4), {"lossless": True}),
        (indexed("PA"), {"lossless": True}),
        (photo("1", 20, 30), {"transparency": 255}),
        (photo("L", 20, 30), {"lossless": True, "transparency": int(photo("L")[0, 0])}),
        (photo("I;16", 20, 30), {"transparency": int(photo("I;16")[0, 0])}),
        (photo("RGB", 20, 30), {"lossless": True, "transparency": photo("RGB")[0, 0].tolist()}),
    ],
)
def test_modes_bands_of_tiles_and_transparency(decoder, picture, options):
    data = vqcore.encode(picture, **options)
    assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data))


def test_frames_come_in_any_order(decoder):
    frames = np.concatenate([animation("RGBA", 24, 40)] * 2)
    data = vqcore.encode(frames[0], append_images=frames[1:], key_interval=3, loop=7, quality=60)
    wanted = vqcore.decode(data, frame="all")
    assert decoder.open(data).info.plays == 7
    for frame in np.random.default_rng(0).integers(0, len(frames), 40).tolist():
        assert np.array_equal(decoder.read(frame), wanted[frame])


def test_a_model_of_ones_own(decoder, own_model):
    data = vqcore.encode(photo("RGB", 30, 40), model=own_model)
    assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data, model=own_model))


@pytest.mark.parametrize("side", [12, 60])
def test_a_trained_model_of_lossless(decoder, trained_model, side):
    data = vqcore.encode(animation("RGB", side, side), stack=True, model=trained_model)
    assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data, model=trained_model))


def test_the_model_of_version_1_in_a_file_of_version_2(decoder):
    model = vqcore.codecs()["lossless"].shipped_model("v1.vqm")
    data = vqcore.encode(photo("RGB", 60, 60), model=model, max_error=1)
    assert_reads_as_python(decoder.open(data), vqcore.Decoder.open(data))


def test_chunks_are_found(decoder):
    decoder.open(vqcore.encode(photo("L", 9, 9), icc_profile=b"a profile"))
    assert (decoder.chunk(b"iccp"), decoder.chunk(b"exif")) == (b"a profile", None)


def test_decoders_on_several_threads_share_nothing(folder):
    files = [vqcore.encode(photo("RGB", 99, side), codec="fusion") for side in (80, 120, 160)]
    files += [vqcore.encode(photo("RGB", 99, side), lossless=True) for side in (20, 120, 160)]

    def read_often(data):
        own = Decoder(folder)
        return {own.open(data).read().tobytes() for _ in range(20)}

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(read_often, files)) == [{vqcore.decode(x).tobytes()} for x in files]


def test_the_limit_on_pixels(decoder):
    file = container.read(data := vqcore.encode(photo("L", 10, 10)))
    with pytest.raises(Refused, match="limit") as error:
        decoder.open(container.write(container.Container(20000, 20000, "L", file.frames)))
    assert error.value.status == C["TOO_LARGE"]
    decoder.call("set_max_pixels", 100)
    decoder.open(data).call("set_max_pixels", 99)
    with pytest.raises(Refused, match="limit"):
        decoder.open(data)


def test_wrong_calls_and_wrong_files_are_named(decoder):
    data, room = vqcore.encode(photo("L", 10, 10)), np.empty(400, np.uint8).ctypes.data
    with pytest.raises(Refused, match="no file is open"):
        decoder.check("read", 0, C["RGBA"], room, 400)
    for arguments, cause in (
        ((1, 0, room, 400), "no such frame"),
        ((0, 0, room, 399), "too small"),
    ):
        with pytest.raises(Refused, match=cause):
            decoder.open(data).check("read", *arguments)
    altered = data[:-5] + bytes([data[-5] ^ 1]) + data[-4:]
    for bad, cause in ((b"", "not a .vqi"), (data[:-1], "truncated"), (altered, "checksum")):
        with pytest.raises(Refused, match=cause):
            decoder.open(bad)


def test_damaged_files_get_pythons_verdict(folder):
    for verdicts in differential["compare"](folder, 4000).values():
        assert min(verdicts["accepted"], verdicts["refused"]) > 100
        assert verdicts["accepted"] + verdicts["refused"] > 0.9 * verdicts.total()


@needs_compiler
@pytest.mark.skipif(not shutil.which("valgrind"), reason="valgrind is not installed")
def test_damaged_files_cause_no_stray_access(folder):
    differential["check_with_valgrind"](folder, 150)


@needs_compiler
def test_the_example_converts_to_pam(folder, tmp_path):
    program = differential["compiled"](folder / "vqi_to_pam.c", folder, tmp_path / "vqi_to_pam")
    vqcore.save(tmp_path / "a.vqi", photo("RGBA", 30, 41))
    output = io.BytesIO(subprocess.check_output([program, tmp_path / "a.vqi"]))
    header = b"".join(iter(output.readline, b"ENDHDR\n")).split()
    assert header[:7] == [b"P7", b"WIDTH", b"41", b"HEIGHT", b"30", b"DEPTH", b"4"]
    assert output.read() == vqcore.decode(tmp_path / "a.vqi").tobytes()
    result = subprocess.run([program, folder / "vqi.h"], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert "not a .vqi file" in result.stderr
