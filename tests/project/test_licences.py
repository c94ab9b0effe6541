"""Every wheel and sdist that holds a model says under what terms, and credits the images."""

import email
import os
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = [ROOT, *sorted(path.parent for path in ROOT.glob("plugins/*/pyproject.toml"))]
CREDITS = (ROOT / "CREDITS.md").read_text("utf-8")
MODEL_TERMS = "CC-BY-SA-4.0"
OTHER_TERMS = {
    "vq_jpeg/dictionary.bin": "LicenseRef-HP-sRGB",
    "vqcore/compare/similarity.py": "BSD-3-Clause",
}


def build(package, folder):
    """The files of a package's wheel and of its sdist, each by its name."""
    command = [sys.executable, "-m", "hatchling", "build", "--directory", folder]
    subprocess.run(command, cwd=package, env={**os.environ, "VQI_NO_BUILD": "1"}, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        wheel = {name: archive.read(name) for name in archive.namelist()}
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        files = (each for each in archive if each.isfile())
        sdist = {each.name.partition("/")[2]: archive.extractfile(each).read() for each in files}
    return wheel, sdist


@pytest.mark.parametrize("package", PACKAGES, ids=["vqcore", *(p.name for p in PACKAGES[1:])])
def test_a_package_carries_the_terms_of_what_it_holds(package, tmp_path):
    wheel, sdist = build(package, tmp_path)
    [info] = {name.partition("/")[0] for name in wheel if ".dist-info/" in name}
    metadata = email.message_from_bytes(wheel[f"{info}/METADATA"])

    models = {name for name in wheel if name.endswith(".vqm")}
    rows = re.findall(rf"^\| `{metadata['Name']}` \| `(\S+)`", CREDITS, re.MULTILINE)
    assert {*rows} == models, "CREDITS.md lists other models than the wheel holds"

    terms = {"MIT", *(terms for name, terms in OTHER_TERMS.items() if name in wheel)}
    if models:
        terms.add(MODEL_TERMS)
    for stated in (metadata, email.message_from_bytes(sdist["PKG-INFO"])):
        assert {*stated["License-Expression"].split(" AND ")} == terms

    for name in ("LICENSE", "CREDITS.md") if models else ("LICENSE",):
        current = ((ROOT if models else package) / name).read_bytes()
        shipped = wheel.get(f"{info}/licenses/{name}"), sdist.get(name)
        assert shipped == (current, current), f"copy {name} from the top to {package}"
