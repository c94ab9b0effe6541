"""Ctrl-C and a full disk, in a real `vqi` process: one clean message, and nothing lost."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

import vqcore
from vqcore.cli import main, model_output

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="they use Linux's means"),
]
# A codec that needs no numba, so that each process is quick. STALL says how it waits to be ended.
VQI = """
import ctypes, logging, os, resource, time, zlib
import numpy as np
import vqcore, vqcore.cli

def wait():
    os.write(1, b"stalled\\n")
    time.sleep(600)

def stall():
    if os.environ["STALL"] == "callback":
        ctypes.CFUNCTYPE(None)(wait)()  # As in LLVM: it swallows any exception.
        time.sleep(600)
    elif os.environ["STALL"] == "sleep":
        wait()

@vqcore.register
class Slow(vqcore.Codec):
    name = "slow"
    def encode(self, pixels, options, context):
        if pixels.shape == (99, 99):
            logging.getLogger("vqcore.compile").info("compiling")
            stall()
        return zlib.compress(pixels)
    def decode(self, payload, context):
        stall()
        return np.frombuffer(zlib.decompress(payload), np.uint8).reshape(context.shape)
    def train(self, pictures, options, training):
        stall()
        return vqcore.Model("slow", {"picture": pictures[0]})

if size := int(os.environ["ROOM"]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
vqcore.cli.main()
"""
LINES = {
    "file": "encode in/z.png -o old.vqi --force --codec slow",
    "folder": "encode in -o out --codec slow -j 2",
    "zip": "encode in -o old.zip --force --codec slow -j 2",
    "train": "train in -o old.vqm --codec slow --no-hold-back -j 2",
    "compare": "compare in/z.png -o old.json -f --codec slow --peer jpeg --metric psnr",
}


@pytest.fixture
def before(tmp_path, monkeypatch, grey):
    """Images, of which the last stalls, and outputs of an earlier run."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, side in (("a", 64), ("b", 65), ("c", 66), ("z", 99)):
        Image.fromarray(grey[:side, :side]).save(f"in/{name}.png")
    for suffix in ("vqi", "zip", "json"):
        Path(f"old.{suffix}").write_bytes(b"old")
    vqcore.Model("slow", {}).save("old.vqm")
    return files()


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def start(line, stall="", room=0, stdout=subprocess.PIPE):
    return subprocess.Popen(
        [sys.executable, "-c", VQI, *line.split()],
        # Python would leave cut files of bytecode behind where there is no room.
        env={**os.environ, "STALL": stall, "ROOM": str(room), "PYTHONDONTWRITEBYTECODE": "1"},
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell has its background jobs ignore Ctrl-C, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def assert_nothing_lost(before):
    after = files()
    assert before.items() <= after.items()
    for path in after.keys() - before.keys():
        (vqcore.load_model if path.suffix == ".vqm" else vqcore.inspect)(path)


@pytest.mark.parametrize(
    ("line", "stall"), [*((name, "sleep") for name in LINES), ("file", "callback")]
)
def test_ctrl_c_to_the_whole_group(before, line, stall):
    with start(LINES[line], stall) as run:
        assert run.stdout.readline() == "stalled\n"
        os.killpg(run.pid, signal.SIGINT)
        # The pipes close only when the workers, which share them, have ended too.
        said = run.communicate(timeout=60)[1].splitlines()
    assert run.returncode == -signal.SIGINT
    messages = [each for each in said if not each.startswith("Compiling")]
    assert messages == ["Interrupted. No file was left half written."]
    assert_nothing_lost(before)


@pytest.mark.parametrize("line", LINES)
def test_no_room(before, line):
    with start(LINES[line], room=1000) as run:
        printed, said = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "cannot write" in said and "File too large" in said
    assert "Traceback" not in said and "Exception" not in said
    assert ("By PSNR" in printed) == (line == "compare")
    assert_nothing_lost(before)


def test_no_room_for_what_is_printed(before):
    with open("/dev/full", "w") as full, start("plugins", stdout=full) as run:
        said = run.communicate(timeout=60)[1]
    assert (run.returncode, said) == (1, "Error: [Errno 28] No space left on device\n")


def test_a_full_disk_stops_a_folder_at_once(before):
    Path("out").mkdir()
    Path("out/b.vqi").symlink_to("/dev/full")
    result = CliRunner().invoke(main, "encode in -o out --lossless -j 1", catch_exceptions=False)
    assert result.exit_code == 1
    assert "No space left on device. What was written is whole" in result.stderr
    assert sorted(os.listdir("out")) == ["a.vqi", "b.vqi"]


def test_a_trained_model_goes_where_there_is_room(before, tmp_path, monkeypatch):
    def refuse(path, data, permissions):
        raise vqcore.FileError(os.strerror(errno.ENOSPC))

    monkeypatch.setattr(model_output, "write_output", refuse)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    line = "train in -o new.vqm --codec vq --codebook-size 4 -j 1"
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    (kept,) = tmp_path.glob("vqi-*/*.vqm")
    assert result.exit_code == 1
    assert f"The new model is at {kept} instead" in result.stderr
    assert vqcore.load_model(kept).codec == "vq"


def test_a_worker_that_compiles_is_heard_once_and_not_in_the_json(before):
    Path("in/y.png").write_bytes(Path("in/z.png").read_bytes())
    with start(LINES["folder"] + " --json") as run:
        printed, said = run.communicate(timeout=60)
    assert printed.startswith("{") and '"written": 5' in printed
    assert said == "Compiling kernels on first use. `vqi warmup` does this ahead.\n"
