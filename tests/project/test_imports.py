"""Plugins use public names only. import-linter checks the layers, in `bootstrap.py lint`."""

import ast
import functools
import importlib
import importlib.metadata
import itertools
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import vqcore

ROOT = Path(__file__).parents[2]
PLUGINS = sorted(path for path in ROOT.glob("plugins/*/vq_*") if (path / "__init__.py").exists())
PLUGINS.append(ROOT / "pillow_plugin/pillow_vqi")


def dotted(node):
    """The name that a chain of attributes spells, or ""."""
    if isinstance(node, ast.Attribute):
        return (start := dotted(node.value)) and f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def names_used(path, top):
    """All that a module of the package `top` imports or reaches through `vqcore.`, in full."""
    package = path.relative_to(top.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join([*start, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and dotted(node).startswith("vqcore."):
            yield dotted(node)


def uses(top):
    """Each module's dotted name, with each name that it uses."""
    for path in sorted(top.rglob("*.py")):
        module = ".".join(path.relative_to(top.parent).with_suffix("").parts)
        yield from ((module, name) for name in names_used(path, top))


def is_public(name):
    parts = name.split(".")
    if parts[1:2] in (["toolkit"], ["cli"], ["metadata"]):
        module = importlib.import_module(".".join(parts[:2]))
        return len(parts) == 2 or (parts[2] in module.__all__ and parts[-1][0] != "_")
    return len(parts) == 1 or parts[1] in {*vqcore.__all__} - {"compare", "testing"}


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.name)
def test_a_plugin_uses_only_public_names(plugin):
    ours = [(module, name) for module, name in uses(plugin) if name.split(".")[0] == "vqcore"]
    assert ours
    for module, name in ours:
        assert is_public(name), (module, name)
        if name.startswith("vqcore.cli"):
            assert module.endswith((".command", ".__main__")), (module, name)


@functools.cache
def providers():
    """The distributions that provide each top-level module."""
    return importlib.metadata.packages_distributions() | {"vqcore": ["vqcore"]}


@pytest.mark.parametrize(
    "folder",
    [ROOT, *(path.parent for path in sorted(ROOT.glob("plugins/*/pyproject.toml")))],
    ids=lambda path: "vqcore" if path == ROOT else path.name,
)
def test_a_package_declares_exactly_the_libraries_that_it_imports(folder):
    settings = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))
    project, wheel = settings["project"], settings["tool"]["hatch"]["build"]["targets"]["wheel"]
    needs = itertools.chain(
        project["dependencies"], *project.get("optional-dependencies", {}).values()
    )
    tops = [folder / each for each in wheel["packages"]]
    modules = {name.split(".")[0] for top in tops for _, name in uses(top)}
    modules -= {*sys.stdlib_module_names, *(top.name for top in tops)}
    imported = {canonicalize_name(providers()[module][0]) for module in modules}
    assert imported == {canonicalize_name(Requirement(each).name) for each in needs}


def test_opening_and_saving_load_only_the_minimal_core(python):
    code = """
import io, sys, pillow_vqi
from PIL import Image
Image.new("RGBA", (8, 8)).save(stream := io.BytesIO(), "VQI", codec="fusion")
Image.open(stream).load()
print(*sys.modules)
"""
    loaded = python(code).split()
    folders = {name.split(".")[1] for name in loaded if name.startswith("vqcore.")}
    assert not folders & {"convert", "training", "batch", "compare", "testing", "scaffold", "cli"}
    assert not {"click", "vq_formats", "vqcore.plugin.file_format", "tifffile"} & {*loaded}


def test_no_bundled_codec_imports_random_numbers_to_decode(python, tmp_path):
    """An annotation is enough to do so, and it costs a new process a twentieth of its time."""
    pixels = np.arange(64, dtype=np.uint8).reshape(8, 8)
    for codec in ("fusion", "lossless", "vq"):
        (tmp_path / f"{codec}.vqi").write_bytes(vqcore.encode(pixels, codec=codec))
        vqcore.decode(tmp_path / f"{codec}.vqi")
        code = f"import sys, vqcore; vqcore.decode('{codec}.vqi'); print(*sys.modules)"
        assert "numpy.random" not in python(code).split()
