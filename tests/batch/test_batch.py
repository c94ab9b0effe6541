import json
import multiprocessing
import operator
import os
import re
import shutil
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageSequence

import vqcore
from vqcore.batch import dispatch, jobs
from vqcore.batch.conversions import Decode
from vqcore.cli import main
from vqcore.files import is_temporary_name

NAMES = ["a.PNG", "deep/er/c.bmp", "deep/фото 写真.Tiff", "e.1.png"]
STEMS = [name.rpartition(".")[0] for name in NAMES]
DEEP_SGI = b"\x01\xda\0\2\0\3\0\1\0\1\0\3".ljust(512, b"\0") + b"abcdef"
"""One pixel of 16-bit RGB, which its reader reports as losing the true sample values."""


@pytest.fixture
def vqi(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *paths, code=0):
        result = CliRunner().invoke(main, [*line.split(), *map(str, paths)], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line else result.output

    return run


@pytest.fixture
def source(tmp_path, photo):
    (tmp_path / "in/deep/er").mkdir(parents=True)
    for index, (name, mode) in enumerate(zip(NAMES, ["RGBA", "L", "CMYK", "RGB"], strict=True)):
        Image.fromarray(photo[index * 9 :, :64]).convert(mode).save(tmp_path / "in" / name)
    (tmp_path / "in/labels.csv").write_text("a,1")
    return tmp_path / "in"


@pytest.fixture
def many(tmp_path, grey):
    (tmp_path / "many").mkdir()
    for index in range(200):
        Image.fromarray(grey[index : index + 48, :64]).save(tmp_path / f"many/{index:03}.png")
    return tmp_path / "many"


@pytest.fixture(scope="module")
def model(grey):
    return vqcore.train([grey], "vq", codebook_size=64)


def tree(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.mark.parametrize("output", ["out", "out.zip"])
def test_a_tree_goes_there_and_back(vqi, source, output):
    report = vqi(f"encode in -o {output} --lossless --json -j 2")
    assert (report["written"], report["ignored"], report["failed"]) == (4, 1, {})
    assert "4 written" in vqi(f"decode {output} -o back -j 1")
    for name, back in zip(NAMES, sorted(tree("back")), strict=True):
        assert Path(back).with_suffix("") == Path(name).with_suffix("")
        assert np.array_equal(Image.open(source / name), Image.open(Path("back", back)))


def test_bad_files_are_reported_and_the_rest_done(vqi, source):
    (source / "cut.png").write_bytes((source / "e.1.png").read_bytes()[:200])
    (source / "text.jpg").write_text("no picture")
    shutil.copy(source / "a.PNG", source / "a.webp")
    report = vqi("encode in -o out --json -j 1", code=1)
    assert sorted(report["failed"]) == ["cut.png", "text.jpg"]
    assert sorted(tree("out")) == [f"{stem}.vqi" for stem in ("a.PNG", "a.webp", *STEMS[1:])]
    Path("out/e.1.vqi").write_bytes(b"\x89VQI")
    assert re.search(r"e\.1\.vqi.*truncated(.|\n)*4 written", vqi("decode out -o back", code=1))


def test_outputs_that_exist_are_kept(vqi, source):
    vqi("encode in -o out -j 1")
    Path("out/a.vqi").write_bytes(b"mine")
    Path("out/e.1.vqi").unlink()
    assert "1 written, 2 skipped, 1 failed" in vqi("encode in -o out -j 1", code=1)
    assert Path("out/a.vqi").read_bytes() == b"mine"
    assert "4 written, 0 skipped" in vqi("encode in -o out -j 1 --force")
    Path("set.zip").write_bytes(b"mine")
    assert "--force" in vqi("encode in -o set.zip -j 1", code=1)
    assert Path("set.zip").read_bytes() == b"mine"


def test_a_killed_run_leaves_whole_files_and_no_worker(tmp_path, many):
    line = ["encode", many, "-o", tmp_path / "out", "--lossless", "-j", "2"]
    command = [sys.executable, "-c", "from vqcore.cli import main; main()", *line]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        while run.poll() is None and not any(tmp_path.glob("out/*.vqi")):
            time.sleep(0.001)
        run.kill()
        # The pipe closes only when the workers, which share it, have ended too.
        run.communicate(timeout=60)
    vqcore.encode_folder(many, tmp_path / "whole", lossless=True)
    named = {item for item in tree(tmp_path / "out").items() if not is_temporary_name(item[0])}
    assert named <= tree(tmp_path / "whole").items()
    vqcore.encode_folder(many, tmp_path / "out", lossless=True)
    assert tree(tmp_path / "out") == tree(tmp_path / "whole")


def test_the_next_run_removes_a_partial_file(tmp_path, source):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.vqi-00.part").touch()
    vqcore.encode_folder(source, tmp_path / "out", lossless=True)
    assert sorted(tree(tmp_path / "out")) == [f"{stem}.vqi" for stem in STEMS]
    assert np.array_equal(vqcore.decode(tmp_path / "out/a.vqi"), Image.open(source / "a.PNG"))


@pytest.mark.parametrize("output", ["out", "out.zip"])
def test_an_output_opens_on_another_machine(tmp_path, source, model, python, output):
    stored = vqcore.add_model(model)
    vqcore.encode_folder(source, tmp_path / output, model=model)
    stored.unlink()
    code = "import sys, vqcore; print(sum(int(p.sum()) for p in vqcore.Collection(sys.argv[1])))"
    sent = (vqcore.encode(Image.open(source / name), model=model) for name in NAMES)
    assert int(python(code, output)) == sum(vqcore.decode(data).sum() for data in sent)


@pytest.mark.parametrize("output", ["out", "out.zip"])
def test_a_collection_by_index_and_name(tmp_path, source, output):
    vqcore.encode_folder(source, tmp_path / output, lossless=True)
    pictures = vqcore.Collection(tmp_path / output)
    assert (len(pictures), pictures.names) == (4, [f"{stem}.vqi" for stem in STEMS])
    for key in (3, -1, np.int64(3), "e.1.vqi", "e.1", "e.1.png"):
        assert np.array_equal(pictures[key], Image.open(source / "e.1.png"))
    assert [name in pictures for name in ("a", "b")] == [True, False]
    assert pictures.image(2).mode == "CMYK"
    assert {each.shape[2] for each in vqcore.Collection(tmp_path / output, mode="RGB")} == {3}
    for key, kind in ((4, IndexError), ("b", KeyError), (1.5, ValueError)):
        with pytest.raises(kind) as caught:
            pictures[key]
        assert isinstance(caught.value, vqcore.VQError)


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_workers_read_a_zip(tmp_path, many, model, method):
    vqcore.encode_folder(many, tmp_path / "set.zip", model=model)
    pictures = vqcore.Collection(tmp_path / "set.zip")
    expected = list(pictures)
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        read = pool.map(operator.getitem, [pictures] * 200, range(200), chunksize=50)
        assert np.array_equal(list(read), expected)


def test_a_worker_that_lacks_the_model_is_sent_it(tmp_path, many, model, monkeypatch):
    vqcore.encode_folder(many, tmp_path / "expected", model=model)
    carried = []

    def forgetful(job):
        carried.append(all(job.models.values()))
        return None if len(carried) == 5 else jobs.perform(job)

    monkeypatch.setattr(dispatch, "perform", forgetful)
    vqcore.encode_folder(many, tmp_path / "out", model=model, workers=1)
    assert tree(tmp_path / "out") == tree(tmp_path / "expected")
    assert carried[:8] == [True, True, False, False, False, True, True, True]
    assert {*carried[8:]} == {False}
    assert jobs.perform(jobs.WorkerJob(Decode(), [], {"0" * 16: None})) is None


def test_zips_of_others_and_damaged_ones(tmp_path, grey):
    data, path = vqcore.encode(grey, lossless=True), tmp_path / "set.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("../up.vqi", "a.vqi", "__MACOSX/._a.vqi", "README"):
            archive.writestr(name, data)
    pictures = vqcore.Collection(path)
    assert np.array_equal(pictures["a"], grey)
    report = vqcore.decode_folder(path, tmp_path / "out")
    assert (report.written, list(report.failed)) == (1, ["../up.vqi"])
    assert not (tmp_path / "up.png").exists()
    path.write_bytes(path.read_bytes()[:99])
    with pytest.raises(vqcore.FormatError, match="damaged"):
        pictures["a"]
    with pytest.raises(vqcore.FormatError, match="valid zip"):
        vqcore.Collection(path)


@pytest.mark.slow
def test_dask_gives_the_same_files_though_a_worker_is_killed(vqi, tmp_path, many, model):
    distributed = pytest.importorskip("distributed")
    vqcore.encode_folder(many, tmp_path / "local", model=model)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done):
            if 0.1 < done < 0.9 and victims:
                os.kill(victims.pop(), 9)

        executor = client.get_executor()
        vqcore.encode_folder(many, "dask", model=model, executor=executor, progress=kill_one)
        assert not victims
        assert tree("dask") == tree("local")
        vqi(f"decode dask -o there --scheduler {cluster.scheduler_address}")
        Image.open("many/000.png").save("many/photo.jpg")
        vqi(f"archive many -o kept --scheduler {cluster.scheduler_address}")
        vqi(f"extract kept -o back --scheduler {cluster.scheduler_address}")
        assert Path("kept/photo.jpg.vqi").exists() and tree("back") == tree("many")
        Path("many/photo.jpg").unlink()
        vqi(f"train many -o there.vqm --codec lossless --scheduler {cluster.scheduler_address}")
    vqi("decode local -o here -j 1")
    vqi("train many -o here.vqm --codec lossless -j 1")
    assert tree("there") == tree("here")
    assert Path("there.vqm").read_bytes() == Path("here.vqm").read_bytes()


def test_a_pytorch_dataset_as_the_docs_give_it(tmp_path, many, model, python):
    pytest.importorskip("torch")
    page = (Path(__file__).parents[2] / "docs/collections.md").read_text()
    (tmp_path / "how_to.py").write_text(
        re.search(r"```python\n(import torch.*?)```", page, re.S)[1]
    )
    vqcore.encode_folder(many, tmp_path / "faces.zip", model=model)
    code = "import subprocess, sys; subprocess.run([sys.executable, 'how_to.py'], check=True)"
    assert python(code).splitlines()[0] == "torch.Size([64, 1, 48, 64]) torch.Size([64])"


@pytest.mark.slow
def test_training_says_what_it_saves(vqi, source, many):
    (many / "bad.png").write_text("no picture")
    facts = vqi("train many in -o m.vqm --codec mrvq --codebook-size 32 --json -j 1")
    assert (facts["trained_on"], facts["held_back"], len(facts["unreadable"])) == (184, 20, 1)
    assert facts["model_bytes"] == Path("m.vqm").stat().st_size
    each = facts["trained_bytes_each"] + facts["model_bytes"] / 204
    expected = 1 - each / facts["shipped_bytes_each"]
    assert facts["saving_with_model"] == pytest.approx(expected, abs=0.002)
    assert "model size included" in vqi("train many -o m.vqm --codec lossless -j 1")


def test_models_are_added_listed_and_shown(vqi, model):
    model.save("m.vqm")
    assert "no file" in vqi(f"models show {model.id}", code=1)
    vqi("models add m.vqm")
    assert {each["id"]: each["place"] for each in vqi("models list --json")}[model.id] == "store"
    assert all(word in vqi("models") for word in (model.id, "shipped", "lossless"))
    assert "codebook/4/64" in vqi(f"models show {model.id[:6]}")
    arrays = vqi("models show m.vqm --json")["arrays"]
    assert arrays["codebook/4/64"] == {"dtype": "uint8", "shape": [64, 16]}
    Path("m.vqm").write_bytes(b"nonsense")
    assert "not a .vqm" in vqi("models add m.vqm", code=1)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp"])
def test_metadata_is_carried_both_ways(vqi, photo, suffix):
    exif = Image.Exif()
    exif[0x010F] = "Maker"
    given = {"icc_profile": b"profile", "xmp": b"<x/>", "dpi": (254, 254), "exif": exif}
    vqcore.save("a.vqi", photo, **given)
    vqi(f"decode a.vqi -o b.{suffix}")
    vqi(f"encode b.{suffix}")
    back = vqcore.Decoder.open("b.vqi").image()
    assert (back.info["icc_profile"], back.info["xmp"]) == (b"profile", b"<x/>")
    assert back.getexif()[0x010F] == "Maker"
    assert back.info.get("dpi") == (None if suffix == "webp" else pytest.approx((254, 254)))


def test_frames_are_carried_both_ways(vqi, photo):
    frames = [Image.fromarray(photo).rotate(turn * 90) for turn in range(3)]
    frames[0].save("a.webp", append_images=frames[1:], duration=[10, 20, 30], lossless=True)
    vqi("encode a.webp --lossless")
    vqi("decode a.vqi")
    for index, back in enumerate(ImageSequence.Iterator(Image.open("a.png"))):
        assert np.array_equal(back.convert("RGB"), frames[index])
        assert back.info["duration"] == 10 * index + 10
    assert index == 2
    assert "--frame" in vqi("decode a.vqi -o a.bmp", code=1)
    vqi("decode a.vqi -o a.bmp --frame 2")
    assert np.array_equal(Image.open("a.bmp").convert("RGB"), frames[2])


def test_lossless_says_what_would_be_lost(vqi):
    Path("a.png").write_bytes(DEEP_SGI)
    assert "the true values" in vqi("encode a.png --lossless", code=1)
    assert not Path("a.vqi").exists()
    assert "Warning" in vqi("encode a.png --lossless --allow-loss")


def test_nothing_is_dropped_or_clipped_in_silence(vqi, grey):
    Image.fromarray(grey).save("a.tif", append_images=[Image.fromarray(grey[:9])])
    assert "1 of its 2 frames" in vqi("encode a.tif", code=1)
    vqcore.save("deep.vqi", grey.astype(np.uint16) * 257)
    assert "I;16" in vqi("decode deep.vqi -o deep.webp", code=1)


def test_every_sample_format_is_exact_or_says_why_not(vqi, images):
    folder = images / "formats"
    assert list(vqi("encode -o lossy --json", folder, code=1)["failed"]) == ["jpeg/testorig12.jpg"]
    vqi("encode -o out --lossless", folder)
    # Pillow cannot read a JPEG of 12 bits, so it comes back only as the file that it was.
    unreadable = "jpeg/testorig12.jpg"
    assert list(vqi("decode out -o back --json", code=1)["failed"]) == ["jpeg/testorig12.vqi"]
    assert vqcore.unpack(Path("out/jpeg/testorig12.vqi")) == (folder / unreadable).read_bytes()
    for path in map(Path, vqcore.Pictures(folder).sources):
        name = path.relative_to(folder).as_posix()
        if name == unreadable:
            continue
        ours, theirs = Image.open(Path("back", name).with_suffix(".png")), Image.open(path)
        assert (ours.mode, ours.tobytes()) == (theirs.mode, theirs.tobytes())
        assert np.array_equal(ours.convert("RGBA"), theirs.convert("RGBA"))
