"""The packages as a user gets them: built, installed outside the checkout, and removed again."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[2]
EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
SAVE = "import pillow_vqi, PIL.Image; PIL.Image.open('photo.png').save('m.vqi', codec='mrvq')"
OPEN = "import pillow_vqi, PIL.Image; PIL.Image.open('m.vqi').load()"
PAPERS = ("avd", "mrvq", "multibest", "sidematch", "tvq")
GOLDEN = ROOT / "tests" / "stored" / "golden"
FACTS = ROOT / "tests" / "golden" / "facts.py"
BUNDLED = ("fusion", "jpeg", "lossless", "vq")
LEVELS = ("x86-64", "x86-64-v3", "x86-64-v4") if platform.machine() == "x86_64" else ("generic",)
# Stands in for a read-only root, which would not stop a test that runs as root.
NO_NUMBA_NO_WRITING = """
import os, sys
sys.modules["numba"] = None
os.access = lambda *_: False
"""
EVERYTHING = """
import io, itertools, numpy, pillow_vqi, vqcore
from PIL import Image
photo = Image.open("photo.png")
modes = ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK", "I;16")
for mode, codec, effort in itertools.product(modes, ("fusion", "lossless", "vq"), range(1, 10)):
    picture = photo.crop((0, 0, 20 + effort, 17)).convert("L" if mode == "I;16" else "RGB")
    picture.convert(mode).save(stream := io.BytesIO(), "VQI", codec=codec, effort=effort, preview=9)
    Image.open(stream).load()
    Image.open(stream).thumbnail((4, 4))
    vqcore.decode(stream.getvalue(), box=(1, 2, 3, 4))
for options in ({"bpp": 1}, {"psnr": 33}, {"codec": "vq", "trainer": "lbg", "entropy": "huffman"}):
    vqcore.decode(vqcore.encode(photo.resize((900, 40)), **options))
for dtype, bands, bound in itertools.product(("i1", "u1", "i2", "u2"), (1, 2, 3, 9), (None, 1)):
    pixels = numpy.resize(photo, (20, 30, bands)).astype(dtype)
    vqcore.decode(vqcore.encode(pixels, max_error=bound))
print("llvmlite" in sys.modules)
"""


def run(*command, cwd, code=0, **settings):
    kept = {k: v for k, v in os.environ.items() if k != "PYTHONPATH" and not k.startswith("NUMBA_")}
    result = subprocess.run(command, cwd=cwd, env=kept | settings, capture_output=True, text=True)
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
    ignored = shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__", "node_modules")
    shutil.copytree(ROOT, copy, ignore=ignored)
    who = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for command in (("init",), ("add", "."), (*who, "commit", "--no-gpg-sign", "-m", "All")):
        run("git", *command, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """The wheel that pip builds from a git URL."""
    folder = tmp_path_factory.mktemp("wheel")
    command = ("pip", "wheel", "--no-deps", "--no-cache-dir", f"git+{repository.as_uri()}")
    run(sys.executable, "-m", *command, cwd=folder)
    return next(folder.glob("*.whl"))


class Environment:
    """A new environment, and a folder to work in."""

    def __init__(self, folder):
        self.folder = folder
        self.python = folder / "env" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        uv("venv", "env", "--python", sys.executable, cwd=folder)

    def install(self, *packages, **settings):
        command = ("pip", "install", "--python", self.python, *packages)
        run(sys.executable, "-m", "uv", *command, cwd=self.folder, **settings)

    def run(self, script, *arguments, **settings):
        return run(self.python, "-c", script, *arguments, cwd=self.folder, **settings)

    def vqi(self, *arguments, **settings):
        return run(self.python.with_name("vqi"), *arguments, cwd=self.folder, **settings)

    def kernels(self, **settings):
        listing = json.loads(self.vqi("plugins", "--json", **settings))["codecs"]
        return {each["name"]: each["kernels"] for each in listing}

    def package(self, name):
        return next(self.folder.glob(f"env/**/site-packages/{name}"))

    def check_golden_files(self, codecs, before="", **settings):
        paths = sorted(path for name in codecs for path in GOLDEN.glob(f"{name}.*.vqi"))
        script = f"{before}\nimport runpy; runpy.run_path({str(FACTS)!r}, run_name='__main__')"
        expected = [json.loads(path.with_suffix(".json").read_text("utf-8")) for path in paths]
        assert paths
        assert json.loads(self.run(script, *paths, **settings)) == expected


@pytest.fixture
def empty(tmp_path, photo):
    Image.fromarray(photo).save(tmp_path / "photo.png")
    return Environment(tmp_path)


@pytest.fixture
def installed(empty, wheel):
    # Copies, since some tests change the files.
    empty.install(wheel, UV_LINK_MODE="copy")
    return empty


def test_a_wheel_saves_and_opens_without_numba(wheel, installed):
    assert not wheel.name.endswith("-any.whl")
    assert platform.machine() in wheel.name
    installed.run(NO_NUMBA_NO_WRITING + EXAMPLE)
    assert (installed.folder / "photo.vqi").stat().st_size < 192 * 160 * 3 / 8
    assert installed.run(NO_NUMBA_NO_WRITING + EVERYTHING).strip() == str(not shutil.which("cc"))
    assert {each["way"] for each in installed.kernels().values()} == {"shipped"}
    assert not [
        path for path in installed.folder.rglob("*.kernel") if path.parent.name != "_compiled"
    ]


def test_golden_files_at_each_level(installed):
    """A level that this processor lacks runs as the best that it has."""
    for level in LEVELS:
        installed.check_golden_files(BUNDLED, NO_NUMBA_NO_WRITING, NUMBA_CPU_NAME=level)


def test_a_damaged_library_is_compiled_again(installed):
    for library in installed.package("vq_standard").glob("_compiled/*.so"):
        library.write_bytes(library.read_bytes()[:-1])
    installed.check_golden_files(["vq"])


def test_changed_sources_are_compiled_on_first_use(installed):
    with open(installed.package("vq_standard") / "entropy.py", "a") as file:
        file.write("# A change.\n")
    kernels = installed.kernels()
    assert (kernels["fusion"]["way"], kernels["vq"]["way"]) == ("shipped", "jit")
    assert "sources of vq_standard have changed" in kernels["vq"]["why"]
    installed.check_golden_files(["vq"])
    assert installed.kernels()["vq"]["way"] == "cached"
    installed.check_golden_files(["vq"], NO_NUMBA_NO_WRITING)


def test_a_papers_codec_from_git(repository, installed):
    assert "unknown codec 'mrvq'" in installed.run(SAVE, code=1)
    installed.install(f"vq-mrvq @ git+{repository.as_uri()}#subdirectory=plugins/mrvq")
    for script in (SAVE, OPEN):
        installed.run(script)
    uv("pip", "uninstall", "--python", installed.python, "vq-mrvq", cwd=installed.folder)
    assert "codec 'mrvq', which is not installed" in installed.run(OPEN, code=1)


KERNEL = """

@vqcore.toolkit.kernel
def first(pixels):
    return pixels[0, 0]

encode = OwnCodec.encode
OwnCodec.encode = lambda self, pixels, *rest: (first(pixels), encode(self, pixels, *rest))[1]
"""


def test_a_new_plugin_builds_its_kernels_as_its_template_says_with_no_linker(installed, tmp_path):
    installed.vqi("new-plugin", "own")
    project, module = tmp_path / "vq-own/pyproject.toml", tmp_path / "vq-own/vq_own/__init__.py"
    project.write_text(project.read_text().replace("# [tool.hatch", "[tool.hatch"))
    module.write_text(module.read_text() + KERNEL)
    installed.install("hatchling")
    no_linker = str(installed.python.parent)
    installed.install("--no-build-isolation", project.parent, PATH=no_linker)
    kernels = installed.kernels()["own"]
    assert (kernels["way"], "for lack of a linker" in kernels["why"]) == ("shipped", True)
    installed.run(NO_NUMBA_NO_WRITING + SAVE.replace("mrvq", "own"))


def test_generated_plugins(installed):
    follow_the_tutorial(installed.python, installed.folder)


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


@pytest.mark.skipif(sys.platform != "linux", reason="the recipe is for Linux")
def test_the_slim_recipe(wheel, tmp_path, photo):
    """Run the Dockerfile's Python commands, and then use what they installed."""
    app = shutil.copytree(ROOT / "examples" / "server", tmp_path / "app")
    shutil.rmtree(app / "dist", ignore_errors=True)
    shutil.copytree(wheel.parent, app / "dist")
    dockerfile = (app / "Dockerfile").read_text("utf-8").replace("\\\n", "")
    for line in re.findall(r"^RUN (?:--mount\S+ +)?(\S*python .*)", dockerfile, re.MULTILINE):
        words = (sys.executable if word == "python" else word for word in line.split())
        run(*words, cwd=app, PYTHONDONTWRITEBYTECODE="")
    assert sum(path.lstat().st_size for path in (app / "env").rglob("*")) <= 180_000_000
    Image.fromarray(photo).save(app / "photo.png")
    run(app / "env/bin/python", Path(__file__).with_name("slim_checks.py"), cwd=app)
