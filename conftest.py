"""Fixtures for every package's tests."""

import dataclasses
import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings
from PIL import Image

import vqcore
from vqcore.cli import main
from vqcore.format import container, source_record
from vqcore.testing import cases

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_store(tmp_path_factory, monkeypatch):
    """Keep the user's own models out of the tests, and the tests' out of the user's store."""
    home = tmp_path_factory.mktemp("home")
    for name in ("XDG_DATA_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.delenv("VQI_MODEL_PATH", raising=False)


@pytest.fixture(scope="session")
def photo():
    """A colour photograph, 192 by 160."""
    return cases.photo("RGB")


@pytest.fixture(scope="session")
def grey():
    """A grey photograph, 256 by 256: a crop of scikit-image's `camera` (CC0)."""
    with Image.open(Path(__file__).parent / "tests" / "camera.png") as image:
        return np.array(image)


@pytest.fixture(scope="session")
def plain_jpeg():
    """The module `tests/plain_jpeg.py`, which writes JPEGs of any odd kind."""
    path = Path(__file__).parent / "tests" / "plain_jpeg.py"
    spec = importlib.util.spec_from_file_location(path.stem, path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.fixture(scope="session")
def images():
    """The folder of measuring images. Tests that need it skip where it is absent."""
    folder = Path(__file__).parent.parent / "shared" / "images"
    if not folder.is_dir():
        pytest.skip("the measuring pictures are absent")
    return folder


@pytest.fixture
def python(tmp_path):
    """Run code in a new process, in `tmp_path`, and return what it printed."""

    def run(code, *arguments):
        command = [sys.executable, "-c", code, *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    return run


@pytest.fixture
def vqi(tmp_path, monkeypatch):
    """Run a command line in `tmp_path`. Return click's result, or the report of `--json`."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0, stdin=None):
        result = CliRunner().invoke(main, line.split(), stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in line else result

    return run


@pytest.fixture
def make(vqi, photo):
    """Save another small image under each name, and return the last."""
    tops = iter(range(0, 120, 5))

    def save(*names, **options):
        for name in names:
            image = Image.fromarray(photo[next(tops) :, 40:][:40, :56])
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            if name.endswith(".vqi"):
                vqcore.save(name, image, lossless=True, **options)
            else:
                image.save(name, **options)
        return image

    return save


@pytest.fixture(scope="session")
def without_record():
    """Return a converted file's bytes without the record of its source."""

    def read(path):
        file = container.read(Path(path).read_bytes())
        chunks = tuple(chunk for chunk in file.chunks if chunk.name != source_record.CHUNK)
        assert len(chunks) == len(file.chunks) - 1
        return container.write(dataclasses.replace(file, chunks=chunks))

    return read


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        pytest.skip("Chromium or chromedriver is not on PATH")
    from selenium import webdriver

    profile = tmp_path_factory.mktemp("browser")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "no-first-run", "window-size=1300,1800", f"user-data-dir={profile}"]
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"disable-{each}" for each in off]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def pytest_collection_modifyitems(items):
    """Start with the files that compile for minutes, so that no worker is left alone at the end."""
    slow = (
        "test_golden.py",
        "test_install.py",
        "test_web.py",
        "test_c_library.py",
        "test_warmup.py",
        "test_fuzz.py",
    )
    items.sort(key=lambda item: item.path.name not in slow)
