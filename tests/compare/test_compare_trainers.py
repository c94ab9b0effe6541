"""`vqi compare --trainer`."""

from pathlib import Path

import pytest
from PIL import Image

import vqcore
from vqcore import compare

QUICK = "--peer none --metric psnr --crops 0"


@pytest.fixture
def folders(vqi, grey):
    for name, pixels in (("train/a.png", grey[:128]), ("test/b.png", grey[128:, :128])):
        Path(name).parent.mkdir()
        Image.fromarray(pixels).save(name)


def test_each_trainer_is_a_contender_with_its_own_model(vqi, folders, grey):
    trainers = "--trainer lbg:codebook-size=16 --trainer ecvq:codebook_size=16,penalty=90"
    lbg, ecvq = "vq+lbg:codebook-size=16", "vq+ecvq:codebook_size=16,penalty=90"
    codecs = "--codec vq --codec tvq"
    results = vqi(f"compare test {codecs} {trainers} --train train --anchor {ecvq} {QUICK} --json")
    assert ([*results["contenders"]], results["anchor"]) == ([lbg, ecvq, "tvq"], ecvq)
    for label, options in ((lbg, {"trainer": "lbg"}), (ecvq, {"trainer": "ecvq", "penalty": 90})):
        model = vqcore.train("train", "vq", codebook_size=16, **options)
        assert results["training"][label]["model_id"] == model.id
        point = results["pictures"][0]["points"][label][3]
        data = vqcore.encode(grey[128:, :128], model=model, quality=point["quality"])
        assert point["bytes"] == len(data)
    assert f"{lbg} was trained on 1 other image" in Path("compare.html").read_text("utf-8")


def test_from_python_settings_of_one_codec_share_a_model(grey):
    ours = {"a": {"codec": "vq"}, "b": {"codec": "vq", "entropy": "fixed"}}
    results = compare.measure(
        [grey[200:, :64]],
        compare.contenders(ours, []),
        trainers={"small": {"trainer": "lbg", "codebook_size": 8}},
        train=[grey[:128]],
        metrics=["psnr"],
    )
    assert [*results["pictures"][0]["points"]] == ["a+small", "b+small"]
    assert results["training"]["a+small"] is results["training"]["b+small"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("test --codec vq --trainer lbg", "--trainer needs --train"),
        ("test --codec vq --train train", "needs at least one --trainer"),
        ("test --trainer lbg --train train", "needs a --codec that takes a trainer: "),
        ("test --codec tvq --trainer lbg --train train", "needs a --codec"),
        ("test --codec vq --trainer lgb --train train", "unknown trainer 'lgb'"),
        ("test --codec vq --trainer lbg:nothing=1 --train train", "no option 'nothing'"),
        ("test --codec vq --trainer lbg:fast --train train", "a trainer is given as NAME"),
        ("test --codec vq --trainer lbg --train test", "same pixels as the training image"),
        (". --codec vq --trainer lbg --train train", "same pixels as the training image"),
        ("copy.tif --codec vq --trainer lbg --train train", "copy.tif has the same pixels"),
    ],
)
def test_mistakes_are_refused_before_training(vqi, folders, monkeypatch, line, cause):
    Image.open("train/a.png").save("copy.tif")
    monkeypatch.setattr("vqcore.compare.trainers.train", None)
    assert cause in vqi(f"compare {line} {QUICK}", code=2).stderr
    assert not Path("compare.json").exists()


@pytest.mark.parametrize(
    ("codec", "keywords", "cause"),
    [
        ("vq", {"trainers": ["lbg"]}, "both trainers= and train="),
        ("vq", {"train": "train"}, "both trainers= and train="),
        ("vq", {"trainers": "lbg", "train": "test"}, "same pixels"),
        ("tvq", {"trainers": ["lbg"], "train": "train"}, "needs a codec that takes one"),
    ],
)
def test_mistakes_from_python(folders, codec, keywords, cause):
    with pytest.raises(vqcore.OptionError, match=cause):
        compare.measure("test", compare.contenders({codec: {"codec": codec}}), **keywords)
