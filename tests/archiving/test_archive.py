"""`vqi archive` and `vqi extract` give any tree back, and never replace or delete."""

import hashlib
import io
import json
import os
import shutil
import signal
import stat
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

import vqcore
from vqcore.convert import packing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they need links, pipes and modes")
INDEX = ".vqi-archive"


def jpeg(seed=0):
    pixels = np.random.default_rng(seed).integers(0, 256, (4, 4, 3), np.uint8)
    Image.fromarray(pixels).resize((40, 32)).save(stream := io.BytesIO(), "JPEG")
    return stream.getvalue()


def write(files):
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)


def snapshot(top):
    """All that must come back: each entry's type, mode, date and content."""
    found = {}
    for path in (Path(top), *Path(top).rglob("*")):
        info = path.lstat()
        content = os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes()
        found[path.relative_to(top).as_posix()] = info.st_mode, info.st_mtime_ns, content
    return found


def contents(top):
    return {name: data for name, (mode, _, data) in snapshot(top).items() if stat.S_ISREG(mode)}


@pytest.fixture
def photos(vqi):
    write(
        {
            **{"in/IMG_1.JPG": jpeg(), "in/IMG_1.MOV": bytes(3 << 20), "in/IMG_1.xmp": b"<x/>"},
            **{"in/.hidden/b.jpeg": jpeg(1), "in/no suffix": jpeg(2), "in/fake.jpg": b"text"},
            **{"in/c.jpg": jpeg(3), "in/c.jpg.vqi": vqcore.pack(jpeg(4)), "in/empty": b""},
            **{"in/.DS_Store": b"litter", "in/.vqi-00.part": b"part", "in/shut/run.sh": b"#!"},
            **{f"in/{'n' * 251}.jpg": jpeg(5), os.fsdecode(b"in/caf\xe9\n.jpg"): jpeg(6)},
        }
    )
    Path("in/empty folder").mkdir()
    os.mkfifo("in/pipe")
    for name, target in {"link": "IMG_1.xmp", "gone": "nowhere", "up": "..", "d": "shut"}.items():
        Path("in", name).symlink_to(target)
    for name, mode in {"shut/run.sh": 0o4755, "shut": 0o555, "IMG_1.JPG": 0o400}.items():
        Path("in", name).chmod(mode)
    os.utime("in/IMG_1.xmp", ns=(0, -123_456_789_012))
    return snapshot("in")


def test_a_real_folder_comes_back(vqi, photos):
    report = vqi("archive in -o small -j 2 --json")
    assert (report["written"], report["failed"], report["output"]) == (19, {}, "small")
    assert vqcore.unpack("small/IMG_1.JPG.vqi") == jpeg()
    assert np.array_equal(vqcore.decode("small/no suffix.vqi"), Image.open("in/no suffix"))
    for name in ("IMG_1.MOV", "fake.jpg", "c.jpg.vqi", "link", f"{'n' * 251}.jpg"):
        assert Path("small", name).read_bytes() == Path("in", name).read_bytes()
    last = vqi("verify small --against in -j 2").stdout.splitlines()[-1]
    assert last == "19 verified, 0 failed, 0 originals without a copy; 19 exact, 0 lossy"
    assert "19 written, 0 skipped" in vqi("extract small -o back -j 2").stdout
    assert snapshot("back") == photos == snapshot("in")
    assert "0 written, 19 skipped" in vqi("extract small -o back -j 1").stdout
    assert snapshot("back") == photos


def test_a_second_run_changes_nothing(vqi, photos):
    vqcore.archive("in", "small")
    before = snapshot("small")
    report = vqcore.archive("in", "small")
    assert (report.written, report.skipped, snapshot("small")) == (0, 19, before)


def test_the_index_is_enough_where_a_disk_drops_dates_modes_and_links(vqi, photos):
    vqcore.archive("in", "small")
    write({f"stick/{name}": data for name, data in contents("small").items()})
    vqcore.extract("stick", "back")
    assert snapshot("back") == photos


@pytest.mark.parametrize("inner", ["outer", "outer/2019"])
def test_an_archive_of_an_archive(vqi, photos, inner):
    vqcore.archive("in", inner)
    assert not vqcore.archive("outer", "small").failed
    vqi("verify small --against outer -j 1")
    assert not vqcore.extract("small", "back").failed
    assert snapshot("back") == snapshot("outer")


def test_another_file_under_a_taken_name_is_kept_too(vqi):
    write({"2015/a.jpg": jpeg(0), "2015/b.txt": b"one", "2015/c": b"a file"})
    write({"2025/a.jpg": jpeg(1), "2025/b.txt": b"two", "2025/c/d": b"in a folder"})
    write({"2025/b (2).txt": b"its own"})
    shutil.copystat("2015/b.txt", "2025/b.txt")
    vqcore.archive("2015", "small")
    before = contents("small")
    assert vqi("verify small --against 2025 -j 1 --json", 1)["exact"] == []
    for written in (4, 0):
        assert vqcore.archive("2025", "small").written == written
    assert before.items() < contents("small").items()
    vqi("verify small --against 2015 --against 2025 -j 1")
    for _ in range(2):
        vqcore.extract("small", "back")
        assert contents("back") == {
            **{"a.jpg": jpeg(0), "a (2).jpg": jpeg(1), "c (2)": b"a file", "c/d": b"in a folder"},
            **{"b.txt": b"one", "b (2).txt": b"its own", "b (3).txt": b"two"},
        }


def test_a_later_mode_and_date_come_back(vqi):
    write({"in/a.jpg": jpeg()})
    vqcore.archive("in", "small")
    os.chmod("in/a.jpg", 0o600)
    os.utime("in/a.jpg", (5, 5))
    vqcore.archive("in", "small")
    vqcore.extract("small", "back")
    assert snapshot("back") == snapshot("in")


@pytest.mark.parametrize("command", ["archive in", "extract small"])
def test_nothing_is_replaced_or_written_through_a_link(vqi, command):
    write({"in/a.txt": b"a", "in/b.txt": b"b", "in/c.txt": b"c", "in/sub/d.txt": b"d"})
    vqcore.archive("in", "small")
    write({"far/a.txt": b"far", "out/c.txt": b"mine"})
    for name, target in {"a.txt": "../far/a.txt", "b.txt": "../far/new", "sub": "../far"}.items():
        Path("out", name).symlink_to(target)
    far = snapshot("far")
    vqi(f"{command} -o out -j 1")
    assert snapshot("far") == far
    assert {name: data for name, data in contents("out").items() if INDEX not in name} == {
        **{"a (2).txt": b"a", "b (2).txt": b"b", "sub (2)/d.txt": b"d"},
        **{"c.txt": b"mine", "c (2).txt": b"c"},
    }


def test_a_link_that_later_became_a_folder_is_not_followed(vqi):
    write({"one/a": b"", "two/sub/b": b"b", "far/c": b""})
    Path("one/sub").symlink_to(Path("far").absolute())
    for source in ("one", "two"):
        vqcore.archive(source, "small")
    vqcore.extract("small", "back")
    assert (os.listdir("far"), contents("back")) == (["c"], {"a": b"", "sub/b": b"b"})


@pytest.mark.parametrize(
    "change",
    [{"path": "../a"}, {"path": "x/../../a"}, {"stored": "../in/a"}, {"mode": "7"}, {"more": 1}],
)
def test_an_index_cannot_lead_outside(vqi, change):
    write({"in/a": b"a"})
    vqcore.archive("in", "small")
    (part,) = Path("small", INDEX).iterdir()
    index = json.loads(part.read_text())
    index["entries"][-1] |= change
    part.unlink()
    data = json.dumps(index).encode()
    part.with_name(f"000001-{hashlib.sha256(data).hexdigest()[:16]}.json").write_bytes(data)
    assert "index is damaged" in vqi("extract small -o back -j 1", 1).stderr
    assert (sorted(os.listdir()), contents("back")) == (["back", "in", "small"], {"a": b"a"})


def test_damage_is_named_and_a_rerun_mends_it(vqi):
    write({"in/a.jpg": jpeg(), "in/b.txt": b"b", "in/c.txt": b"c", "in/d.txt": b"d", "in/e": b"e"})
    vqcore.archive("in", "small")
    write({"small/a.jpg.vqi": vqcore.pack(jpeg(1)), "small/b.txt": b"x"})
    for name in ("c.txt", "d.txt"):
        Path("small", name).unlink()
    Path("small/d.txt").symlink_to("../in/d.txt")
    damaged = ["a.jpg", "b.txt", "c.txt", "d.txt"]
    assert sorted(vqi("verify small -j 1 --json", 1)["failed"]) == damaged
    assert vqi("verify small --against in -j 1 --json", 1)["missing"] == damaged
    assert (sorted(vqcore.extract("small", "part").failed), [*contents("part")]) == (damaged, ["e"])
    assert vqcore.archive("in", "small").written == 4
    vqi("verify small --against in -j 1")
    vqcore.extract("small", "back")
    assert snapshot("back") == snapshot("in")


def test_files_that_were_moved_within_the_archive_still_come_out(vqi):
    write({"in/old/a.jpg": jpeg(), "in/old/b.txt": b"b"})
    vqcore.archive("in", "small")
    os.rename("small/old", "small/new")
    report = vqcore.extract("small", "back")
    assert sorted(report.failed) == ["old/a.jpg", "old/b.txt"]
    assert contents("back") == {"new/a.jpg": jpeg(), "new/b.txt": b"b"}


def test_what_cannot_be_packed_is_copied(vqi, monkeypatch):
    noise = b"\xff\xd8\xff\xe0" + np.random.default_rng(0).bytes(500)
    write({"in/noise.jpg": noise})
    vqcore.archive("in", "small")
    write({"in/a.jpg": jpeg()})
    monkeypatch.setattr(packing, "pack_with", lambda *_: 1 / 0)
    assert "a.jpg" in vqcore.archive("in", "small").warnings["not packed"]
    assert contents("in").items() < contents("small").items()


def test_a_file_that_changes_meanwhile_is_not_called_stored(vqi, monkeypatch):
    write({"in/a": b"a", "in/b": b"b"})
    report = vqcore.archive("in", "small", workers=1, progress=lambda _: write({"in/b": b"longer"}))
    assert ("changed during the run" in report.failed["b"], report.written) == (True, 1)
    assert not Path("small/b").exists()


def test_a_preview_is_added_only_where_it_is_cheap(vqi, photo):
    soft = np.asarray(Image.fromarray(photo).resize((1800, 1500), Image.Resampling.BICUBIC))
    grainy = (soft + np.random.default_rng(0).normal(0, 9, soft.shape)).clip(0, 255)
    Path("in").mkdir()
    Image.fromarray(grainy.astype(np.uint8)).save("in/large.jpg", quality=97)
    Image.fromarray(soft).save("in/small.jpg", quality=30)
    vqcore.archive("in", "out", effort=1)
    sizes = [vqcore.inspect(f"out/{name}.jpg.vqi").preview_size for name in ("large", "small")]
    assert sizes == [(512, 427), None]
    plain = len(vqcore.pack("in/large.jpg", effort=1))
    assert plain < os.path.getsize("out/large.jpg.vqi") < 1.015 * plain


def test_one_file_is_a_source_too(vqi):
    write({"a.jpg": jpeg()})
    vqi("archive a.jpg -o small -j 1")
    vqi("verify small --against a.jpg -j 1")
    vqi("extract small -o back -j 1")
    assert contents("back") == {"a.jpg": jpeg()}


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("archive in -o in/small", 2, "overlap"),
        ("archive in -o .", 2, "overlap"),
        ("archive in -o small.zip", 2, "is a folder"),
        ("archive absent -o new", 1, "cannot read absent"),
        ("extract in -o new", 1, "not an archive"),
        ("extract small -o small/back", 2, "overlap"),
        ("verify small --against .", 2, "overlap"),
        ("verify small in", 2, "in is not an archive"),
    ],
)
def test_what_cannot_be_meant_is_refused(vqi, line, code, cause):
    write({"in/a": b"a"})
    vqcore.archive("in", "small")
    before = snapshot(".")
    assert cause in vqi(f"{line} -j 1", code).stderr
    assert snapshot(".") == before


NAMES = st.sampled_from(
    ["a", "a.jpg", "a.jpg.vqi", "a (2).jpg", "A.JPG", ".b", INDEX, ".vqi-0.part", "é 写\\\n"]
)
LEAVES = st.one_of(
    st.binary(max_size=9),
    st.integers(0, 3).map(jpeg),
    st.integers(0, 3).map(lambda seed: vqcore.pack(jpeg(seed))),
    st.sampled_from(["a", "..", "/nowhere"]),
)
TREES = st.dictionaries(
    NAMES,
    st.recursive(LEAVES, lambda inner: st.dictionaries(NAMES, inner), max_leaves=6),
    min_size=2,
)


def grow(path, node, random):
    """Make a folder of a dictionary, a file of bytes, and a link of a text."""
    if isinstance(node, str):
        path.symlink_to(node)
    elif isinstance(node, bytes):
        path.write_bytes(node)
        path.chmod(random.choice([0o400, 0o600, 0o644, 0o666, 0o755]))
    else:
        path.mkdir()
        for name, inner in node.items():
            grow(path / name, inner, random)
        path.chmod(random.choice([0o500, 0o700, 0o755, 0o2775, 0o1777]))
    os.utime(path, ns=(0, random.randrange(-(10**18), 4 * 10**18)), follow_symlinks=False)


def killed_at(step, job, *paths):
    """Run a job in a process that is killed at its nth sync or rename, if it gets that far."""
    if (child := os.fork()) == 0:
        steps = iter(range(step))

        def dying(call):
            def wrapper(*arguments):
                if next(steps, None) is None:
                    os.kill(os.getpid(), signal.SIGKILL)
                return call(*arguments)

            return wrapper

        try:
            os.fsync, os.rename, os.replace = map(dying, (os.fsync, os.rename, os.replace))
            job(*paths, workers=1)
        finally:
            os._exit(0)
    os.waitpid(child, 0)


@settings(suppress_health_check=[HealthCheck.too_slow])
@given(TREES, st.integers(0, 20), st.integers(0, 20), st.randoms(use_true_random=False))
@pytest.mark.slow
def test_any_tree_comes_back_though_both_runs_are_killed(tree, first, second, random):
    with tempfile.TemporaryDirectory() as top:
        source, small, back = (Path(top, name) for name in ("in", "small", "back"))
        grow(source, tree, random)
        before = snapshot(source)
        killed_at(first, vqcore.archive, source, small)
        assert not vqcore.archive(source, small, workers=1).failed
        killed_at(second, vqcore.extract, small, back)
        report = vqcore.extract(small, back, workers=1)
        assert (report.failed, report.warnings) == ({}, {})
        assert snapshot(back) == before == snapshot(source)


def test_folders_get_their_dates_on_a_disk_that_keeps_no_modes(vqi, monkeypatch):
    write({"in/album/a.txt": b"a"})
    for folder in ("in/album", "in"):
        os.chmod(folder, 0o1755)
        os.utime(folder, (1e9, 1e9))
    vqcore.archive("in", "small")
    monkeypatch.setattr(os, "chmod", lambda *arguments, **options: None)
    assert not vqcore.extract("small", "back").failed
    assert os.path.getmtime("back") == os.path.getmtime("back/album") == 1e9
