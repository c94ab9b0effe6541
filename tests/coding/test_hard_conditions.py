"""Threads, pools, an empty or read-only cache, a full disk and Ctrl-C."""

import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

import pillow_vqi
import vq_standard
import vqcore

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
DIGEST = """
import zlib, pillow_vqi
from PIL import Image

def digest(name):
    return zlib.crc32(Image.open(name).tobytes())
"""


@pytest.fixture
def quick(tmp_path, grey):
    """The digest of `quick.vqi`, whose decoder compiles in a moment."""
    vqcore.save(tmp_path / "quick.vqi", grey, codec="vq", entropy="huffman")
    return str(zlib.crc32(vqcore.decode(tmp_path / "quick.vqi")))


@pytest.fixture
def wide(tmp_path, photo):
    """The digests of files of two tiles, which are decoded on threads, by name."""
    pixels = np.tile(photo[:40], (1, 6, 1))
    mine = vqcore.train([photo], "vq", codebook_size=4)
    choices = {"a.vqi": {}, "b.vqi": {"lossless": True}, "c.vqi": {"model": mine}}
    for name, options in choices.items():
        vqcore.save(tmp_path / name, pixels, **options)
    return {name: zlib.crc32(vqcore.decode(tmp_path / name)) for name in choices}


def test_eight_threads_in_a_new_process(wide, python):
    code = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor

sys.setswitchinterval(1e-4)
names, barrier = sys.argv[1:], threading.Barrier(8)

def work(thread):
    barrier.wait()
    return {(name, digest(name)) for name in (names[thread % 3 :] + names) * 2}

print(sorted(set.union(*ThreadPoolExecutor(8).map(work, range(8)))))
"""
    assert python(DIGEST + code, *wide) == str(sorted(wide.items()))


@linux
def test_pools_after_threads_were_used(tmp_path, wide, python):
    (tmp_path / "digests.py").write_text(DIGEST)
    code = """
import multiprocessing, sys, pillow_vqi
from digests import digest

pillow_vqi.VqiImageFile.max_threads = 2
digest(sys.argv[1])
for method, workers in (("fork", 2), ("spawn", 1)):
    with multiprocessing.get_context(method).Pool(workers) as pool:
        print(pool.map_async(digest, sys.argv[1:] * 2, 1).get(300))
"""
    assert python(code, *wide).splitlines() == [str([*wide.values()] * 2)] * 2


LOUD = "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout)\n"


@pytest.mark.slow
def test_two_processes_fill_an_empty_cache(tmp_path, quick, monkeypatch, python):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    code = DIGEST + "print(digest('quick.vqi'))"
    both = [
        subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    assert [each.communicate()[0].decode().strip() for each in both] == [quick, quick]
    assert python(LOUD + code) == quick


# As in a container that runs under a user id with no account.
NOBODY = """
import ctypes, os, pwd

# Root ignores permissions until it gives up its capabilities.
assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
pwd.getpwuid = {}.__getitem__
try:
    open("probe", "w")
    raise SystemExit("the folder can be written to")
except PermissionError:
    pass

import vqcore, vq_standard
assert all(module.__file__.startswith(os.getcwd()) for module in (vqcore, vq_standard))
"""


@linux
@pytest.mark.slow
def test_a_read_only_install_with_no_home(tmp_path, quick):
    for package in (vqcore, pillow_vqi, vq_standard):
        folder = Path(package.__file__).parent
        shutil.copytree(
            folder, tmp_path / folder.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    vqcore.save(tmp_path / "lost.vqi", np.eye(8, dtype=np.uint8), model=own_model())
    next(tmp_path.glob("*.vqm")).unlink()
    code = """
print(digest("quick.vqi"))
for act in (lambda: digest("lost.vqi"), lambda: vqcore.add_model(vqcore.Model("vq", {}))):
    try:
        act()
    except vqcore.VQError as error:
        print(error)
"""
    paths = [tmp_path, *tmp_path.rglob("*")]
    kept = ("PATH", "LD_LIBRARY_PATH", "PYTHONDONTWRITEBYTECODE")
    try:
        for path in paths:
            path.chmod(0o555)
        result = subprocess.run(
            [sys.executable, "-c", NOBODY + DIGEST + code],
            cwd=tmp_path,
            env={name: os.environ[name] for name in kept if name in os.environ},
            capture_output=True,
            text=True,
        )
    finally:
        for path in paths:
            path.chmod(0o755)
    assert not result.stderr, result.stderr
    digest, missing, homeless = result.stdout.splitlines()
    assert digest == quick
    assert "is missing" in missing
    assert "no home folder" in homeless
    assert {tmp_path, *tmp_path.rglob("*")} == {*paths}


def own_model():
    return vqcore.train([np.eye(16, dtype=np.uint8)], "vq", codebook_size=2)


@pytest.fixture
def writers(tmp_path, grey):
    """Ways to write over the file `old`, which must be all that the folder holds afterwards."""
    old = tmp_path / "old"
    old.write_bytes(b"precious")
    model = vqcore.Model("x", {"a": grey})
    vqcore.encode(grey, codec="vq")
    yield [lambda: vqcore.save(old, grey, codec="vq"), lambda: model.save(old)]
    assert old.read_bytes() == b"precious"
    assert list(tmp_path.iterdir()) == [old]


@pytest.fixture(params=["nameless", "named"])
def temporary_files(request, monkeypatch):
    """Both kinds, since not every file system has the first."""
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


def on_a_full_disk(write):
    """The system refuses to let any file grow past 100 bytes."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        write()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@linux
def test_a_full_disk_loses_nothing(writers, temporary_files):
    for write in writers:
        with pytest.raises(vqcore.FileError, match=r"cannot write .*old: File too large"):
            on_a_full_disk(write)


@linux
@pytest.mark.parametrize("side", [40, 256])
def test_a_full_disk_leaves_no_half_of_a_file_from_pillow(tmp_path, grey, side):
    from PIL import Image

    image = Image.fromarray(grey[:side, :side])
    vqcore.encode(image, lossless=True)
    with pytest.raises(vqcore.FileError, match=r"cannot write .*new\.vqi"):
        on_a_full_disk(lambda: image.save(tmp_path / "new.vqi", lossless=True))
    assert not list(tmp_path.iterdir())


def interrupted(write, at):
    """Press Ctrl-C as the `at`th line of `vqcore.files` is reached. Returns whether it was."""

    def trace(frame, event, _):
        nonlocal at
        if frame.f_code.co_filename != vqcore.files.__file__:
            return None
        at -= event == "line"
        if at == 0:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        write()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


@pytest.mark.skipif(os.name == "nt", reason="a file that is still open cannot be removed there")
def test_ctrl_c_at_any_line_leaves_the_old_file_or_the_new(tmp_path, grey, temporary_files):
    path, model = tmp_path / "a", vqcore.Model("x", {"a": grey[:9]})
    for write, new in (
        (lambda: vqcore.save(path, grey, codec="vq"), vqcore.encode(grey, codec="vq")),
        (lambda: model.save(path), model.to_bytes()),
    ):
        seen, at = set(), 1
        path.write_bytes(b"precious")
        while interrupted(write, at):
            seen.add(path.read_bytes())
            assert list(tmp_path.iterdir()) == [path]
            path.write_bytes(b"precious")
            at += 1
        assert seen == {b"precious", new}
