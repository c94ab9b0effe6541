"""The packages as a user gets them: built, installed outside the checkout, and removed again."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

pytestmark = pytest.mark.install
ROOT = Path(__file__).parent.parent
EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
SAVE = "import pillow_vqi, PIL.Image; PIL.Image.open('photo.png').save('m.vqi', codec='mrvq')"
OPEN = "import pillow_vqi, PIL.Image; PIL.Image.open('m.vqi').load()"


def run(*command, cwd, code=0):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == code, result.stdout + result.stderr
    return result.stdout + result.stderr


def uv(*arguments, cwd):
    return run(sys.executable, "-m", "uv", *arguments, cwd=cwd)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the files as they are now."""
    if not shutil.which("git"):
        pytest.skip("git is absent")
    copy = tmp_path_factory.mktemp("copy") / "vqcore"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__")
    )
    who = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for command in (("init",), ("add", "."), (*who, "commit", "--no-gpg-sign", "-m", "All")):
        run("git", *command, cwd=copy)
    return copy


def test_from_wheels_and_from_git(repository, tmp_path, photo):
    python = tmp_path / "env" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    Image.fromarray(photo).save(tmp_path / "photo.png")
    uv("venv", "env", "--python", sys.executable, cwd=tmp_path)
    uv("build", "--wheel", "--out-dir", "wheels", repository, cwd=tmp_path)
    uv("pip", "install", "--python", python, *tmp_path.glob("wheels/*.whl"), cwd=tmp_path)
    run(python, "-c", EXAMPLE, cwd=tmp_path)
    assert (tmp_path / "photo.vqi").stat().st_size < photo.size / 8
    assert "unknown codec 'mrvq'" in run(python, "-c", SAVE, cwd=tmp_path, code=1)

    url = f"git+{repository.as_uri()}"
    packages = (f"vqcore @ {url}", f"vq-mrvq @ {url}#subdirectory=plugins/mrvq")
    uv("pip", "install", "--python", python, *packages, cwd=tmp_path)
    for code in (EXAMPLE, SAVE, OPEN):
        run(python, "-c", code, cwd=tmp_path)

    uv("pip", "uninstall", "--python", python, "vq-mrvq", cwd=tmp_path)
    assert "codec 'mrvq', which is not installed" in run(python, "-c", OPEN, cwd=tmp_path, code=1)

    follow_the_tutorial(python, tmp_path)


def follow_the_tutorial(python, folder):
    """Generate a plugin of each kind, install them, run their tests, and use them."""
    vqi = python.with_name("vqi")
    for kind in ("codec", "trainer", "entropy"):
        run(vqi, "new-plugin", f"my-{kind}", "--kind", kind, cwd=folder)
    packages = sorted(folder.glob("vq-my-*"))
    uv("pip", "install", "--python", python, *(f"{path}[test]" for path in packages), cwd=folder)
    assert "3 passed" in run(python, "-m", "pytest", *packages, cwd=folder)
    run(
        vqi,
        "encode",
        "photo.png",
        "--codec",
        "my-codec",
        "--psnr",
        "35",
        "-o",
        "m.vqi",
        "-f",
        cwd=folder,
    )
    run(python, "-c", OPEN, cwd=folder)
    table = run(vqi, "compare", "photo.png", "--codec", "my-codec", "--peer", "jpeg", cwd=folder)
    assert re.search(r"my-codec +[0-9,]+ +[0-9]+%", table)
