"""The manual's code runs. test_install.py runs the README's."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import vqcore

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"```(python|sh)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


class Shell:
    """Runs the tutorial's steps. What they install goes to a folder, not into this environment."""

    def __init__(self, folder):
        self.folder, self.site = folder, folder / "site"

    def python(self, *arguments):
        inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        places = os.pathsep.join(map(str, filter(None, (self.folder, self.site, *inherited))))
        result = subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env={**os.environ, "PYTHONPATH": places, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, (arguments, result.stdout + result.stderr)

    def run(self, line):
        match shlex.split(line, comments=True):
            case ["vqi", *words]:
                self.python("-c", "from vqcore.cli import main; main()", *words)
            case ["pytest"]:
                self.python("-m", "pytest")
            case ["pip", "install", "-e", package]:
                target = ("--python", sys.executable, "--target", self.site)
                self.python("-m", "uv", "pip", "install", "--no-deps", *target, package)
            case ["cd", name]:
                self.folder /= name
            case ["mkdir", name]:
                (self.folder / name).mkdir()
            case ["rm", "-r", name]:
                shutil.rmtree(self.folder / name)
            case _:
                pytest.fail(f"this test cannot run {line!r}")


@pytest.mark.install
def test_the_tutorial(tmp_path, photo):
    Image.fromarray(photo).save(tmp_path / "photo.png")
    shell = Shell(tmp_path)
    for language, code in blocks("plugins.md"):
        if language == "sh":
            for line in code.splitlines():
                shell.run(line)
        elif named := re.match(r"# (\S+\.py)\n", code):
            (shell.folder / named[1]).write_text(code)
        else:
            shell.python("-c", code)
    assert Image.open(shell.folder / "codebook.png").size == (273, 273)
    assert '<th scope="row">mine</th>' in (shell.folder / "compare.html").read_text("utf-8")
    gain = vqcore.compare.read_results(shell.folder / "gain.json")
    rows = {label: cells for label, *cells in vqcore.compare.table(gain, "psnr").rows}
    assert [picture["name"] for picture in gain["pictures"]] == ["unseen.png"]
    assert gain["anchor"] == "ecvq.vqm"
    bd_rate = rows["mine"][2]
    assert float(bd_rate.rstrip("%")) > 1


def test_the_examples_of_trainers(grey):
    names = {"vqcore": vqcore, "vectors": vqcore.toolkit.to_blocks(grey, 4)}
    for language, code in blocks("trainers.md"):
        if language == "python":
            exec(code, names)
    assert 1 < len(set(names["indices"])) < 256


def test_the_example_of_comparing(tmp_path, monkeypatch, photo, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(photo).save("photo.png")
    exec(dict(blocks("compare.md"))["python"], {})
    assert "plain VQ" in capsys.readouterr().out
