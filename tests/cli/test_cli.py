import json

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import vqcore
from vqcore.cli import main


@pytest.fixture
def vqi(tmp_path, monkeypatch, photo):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo).save("a.png")

    def run(line, code=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run


def test_encode_info_decode(vqi, photo, without_record):
    vqi("encode a.png --codec mrvq --threshold 300 --codebook-size 64 --entropy range")
    expected = vqcore.encode(photo, codec="mrvq", threshold=300, codebook_size=64, entropy="range")
    assert without_record("a.vqi") == expected
    facts = json.loads(vqi("info a.vqi --json"))
    assert [facts[key] for key in ("width", "height", "mode", "codec")] == [192, 160, "RGB", "mrvq"]
    vqi("decode a.vqi -o b.png")
    assert np.array_equal(Image.open("b.png"), vqcore.decode(expected))


def test_train_then_encode(vqi, tmp_path):
    vqi("train . -o m.vqm --codec mrvq --codebook-size 16")
    vqi("encode a.png --model m.vqm")
    model_id = vqcore.load_model("m.vqm").id
    assert model_id in vqi("info a.vqi")
    assert (tmp_path / f"{model_id}.vqm").exists()


def test_nothing_is_overwritten_unasked(vqi, tmp_path):
    before = (tmp_path / "a.png").read_bytes()
    vqi("encode a.png --codec vq")
    assert "--force" in vqi("decode a.vqi", 1)
    assert "source itself" in vqi("encode a.png -o a.png --force", 2)
    assert (tmp_path / "a.png").read_bytes() == before
    vqi("decode a.vqi --force")
    assert (tmp_path / "a.png").read_bytes() != before


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("encode absent.png", 1, "absent.png"),
        ("encode a.png --quality 200", 2, "from 0 to 100"),
        ("encode a.png --quality high", 2, "from 0 to 100"),
        ("encode a.png --qualty 20", 2, "--quality"),
        ("encode a.png --codec vq --threshold 3", 2, "no option 'threshold'"),
        ("encode a.png --codec vq -o nowhere/a.vqi", 1, "cannot write"),
        ("decode a.png -o b.png", 1, "not a .vqi"),
        ("decode a.png -o b.what", 2, "extension"),
        ("info a.png", 1, "not a .vqi"),
        ("train a.png -o m.vqm --codec vq --codebook-size 9000", 2, "at least 9000"),
    ],
)
def test_errors_are_messages(vqi, line, code, cause):
    assert cause in vqi(line, code)


def test_every_help_has_an_example(vqi):
    for command in main.list_commands(None):
        assert f"vqi {command}" in vqi(f"{command} --help").partition("Example")[2]


def test_plugins_lists_names_and_options(vqi):
    assert all(word in vqi("plugins") for word in ("mrvq", "threshold", "lbg", "huffman"))
    listed = {entry["name"]: entry for entry in json.loads(vqi("plugins --json"))["codecs"]}
    option = listed["vq"]["options"]["block_size"]
    assert (option["type"], option["low"], option["default"]) == ("int", 1, None)


@pytest.mark.parametrize("codec", ["vq", "mrvq"])
def test_pictures_of_a_file_and_a_model(vqi, photo, codec):
    vqcore.save("a.vqi", photo[:37, :53], codec=codec)
    vqi("info a.vqi --picture blocks.png")
    drawn = Image.open("blocks.png")
    assert (drawn.size, drawn.mode) == ((53, 37), "RGB")
    assert len(np.unique(np.asarray(drawn.convert("HSV"))[..., 0] // 16)) > 8
    assert "--force" in vqi("info a.vqi --picture blocks.png", 1)
    model = vqcore.train([photo], codec, codebook_size=4)
    model.save("m.vqm")
    vqi("models show m.vqm --picture book.png")
    first = np.asarray(Image.open("book.png"))[1:17:4, 1:17:4].ravel()
    assert np.array_equal(first, model.arrays["codebook/4/4"][0] + 128 * (codec == "mrvq"))
    assert vqcore.inspect("a.vqi").model_id in vqi(f"models show {codec}")


def test_a_codec_that_draws_nothing_says_so(vqi, tmp_path):
    assert "draws no such picture" in vqi("models show lossless --picture book.png", 2)
    assert not (tmp_path / "book.png").exists()


def test_retraining_loses_no_picture(vqi, tmp_path, photo, python):
    vqi("train a.png -o m.vqm --codec vq --codebook-size 4")
    former = vqcore.load_model("m.vqm").id
    (tmp_path / "streamed.vqi").write_bytes(vqcore.encode(photo, model="m.vqm"))
    assert f"{former}.vqm" in vqi("train a.png -o m.vqm --codec vq --codebook-size 8")
    assert vqcore.load_model("m.vqm").id != former
    assert python("import vqcore; print(vqcore.decode('streamed.vqi').shape)") == "(160, 192, 3)"
    (tmp_path / "newer.vqm").write_bytes(b"\x89VQM\x63" + bytes(20))
    for name, cause in (
        ("a.png", "not a model"),
        (f"{former}.vqm", "by the name"),
        ("newer.vqm", "Pictures may need it"),
    ):
        before = (tmp_path / name).read_bytes()
        assert cause in vqi(f"train a.png -o {name} --codec vq --codebook-size 8", 1)
        assert (tmp_path / name).read_bytes() == before
