"""What users do, as a script for a platform where a release is installed: `jobs.py [JOB...]`.

It fails if a job compiles a kernel or gives a wrong result. It needs no library for testing.
"""

import json
import runpy
import sys
import tempfile
from pathlib import Path

# Spawned workers import this script too, so that they cannot compile either.
sys.modules["numba"] = sys.modules["llvmlite"] = None

import numpy as np
from PIL import Image

import pillow_vqi
import vqcore
from vqcore.testing import cases

TESTS = Path(__file__).parents[1]


def golden_files(folder):
    facts_of = runpy.run_path(str(TESTS / "golden" / "facts.py"))["facts_of"]
    paths = sorted((TESTS / "stored" / "golden").glob("*.vqi"))
    assert paths
    for path in paths:
        assert facts_of(path, 2) == json.loads(path.with_suffix(".json").read_text("utf-8")), path


def saving(folder):
    pillow_vqi.register()
    photo, path = cases.photo("RGB"), folder / "photo.vqi"
    codecs = [name for name, codec in vqcore.codecs().items() if name != "jpeg"]
    assert len(codecs) >= 9
    for name in codecs:
        Image.fromarray(photo).save(path, codec=name)
        with Image.open(path) as image:
            least = np.inf if name == "lossless" else 20
            assert vqcore.psnr(photo, np.asarray(image)) >= least, name


def packing(folder):
    for progressive in (False, True):
        Image.fromarray(cases.photo("RGB")).save(folder / "a.jpg", progressive=progressive)
        original = (folder / "a.jpg").read_bytes()
        for effort in (1, 5, 9):
            packed = vqcore.pack(original, effort=effort)
            assert len(packed) < len(original)
            assert vqcore.unpack(packed) == original


def archiving(folder):
    source = _photographs(folder, "jpg")
    (source / ".hidden notes é.txt").write_text("kept")
    assert not vqcore.archive(source, folder / "small", workers=2).failed
    assert len([*(folder / "small").rglob("*.jpg.vqi")]) == 4
    assert not vqcore.extract(folder / "small", folder / "back", workers=2).failed
    assert _contents(folder / "back") == _contents(source)


def folder_run(folder):
    source = _photographs(folder, "png")
    # Windows allows a pool no more than 61 workers.
    workers = 64 if sys.platform == "win32" else 2
    assert not vqcore.encode_folder(source, folder / "small", lossless=True, workers=workers).failed
    for path in source.rglob("*.png"):
        copy = folder / "small" / path.relative_to(source).with_suffix(".vqi")
        with Image.open(path) as image:
            assert np.array_equal(vqcore.decode(copy), image)


def _photographs(folder, suffix):
    (folder / "photos" / "trip").mkdir(parents=True)
    for number, name in enumerate(("a", "b", "trip/c", "trip/d")):
        Image.fromarray(cases.photo("RGB")[number:]).save(folder / "photos" / f"{name}.{suffix}")
    return folder / "photos"


def _contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        path.relative_to(folder): (path.read_bytes(), int(path.stat().st_mtime)) for path in files
    }


JOBS = {job.__name__: job for job in (golden_files, saving, packing, archiving, folder_run)}

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as temporary:
            JOBS[name](Path(temporary))
        print(name, "passed")
