"""`docs/api.md` lists exactly the public names, each under its own module."""

import ast
import collections
import importlib
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
PACKAGES = ("vqcore", "vqcore.toolkit", "vqcore.toolkit.jpeg", "vqcore.testing", "vqcore.compare")
PACKAGES += ("vqcore.metadata", "vqcore.cli", "vqcore.zarr_codec", "pillow_vqi")
KERNEL_MODULES = ("simd", "rangecoder", "fixed_point", "parsing", "products", "dct", "drawing")


def names_in(cell):
    """The names in a cell, without their arguments."""
    return {*re.findall(r"`(\w+)(?:\([^`]*\))?`", cell)}


def tables():
    """Yield each table's heading and rows, with the module whose section it is in."""
    for section in re.split(r"^#+ (?=`)", PAGE, flags=re.MULTILINE)[1:]:
        for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
            heading, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
            yield section.split("`")[1], heading, rows


def listed():
    """The names that the page lists, by module. A name in a description does not count."""
    found = collections.defaultdict(set)
    for module, (first, second, *_), rows in tables():
        found[module] |= names_in(first)
        for row in rows:
            if first in ("Name", "Base", "Module"):
                found[module] |= names_in(row[0])
            if second == "Names":
                owner = names_in(row[0] if first == "Module" else first)
                found[".".join([module, *owner])] |= names_in(row[1])
    return found


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_is_listed(package):
    assert listed()[package] == {*importlib.import_module(package).__all__}


@pytest.mark.parametrize("name", KERNEL_MODULES)
def test_every_public_name_of_a_toolkit_module_is_listed(name):
    module = importlib.import_module(f"vqcore.toolkit.{name}")
    body = ast.parse(Path(module.__file__).read_text("utf-8")).body
    defined = {node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    targets = (node.targets[0] for node in body if isinstance(node, ast.Assign))
    defined |= {target.id for target in targets if isinstance(target, ast.Name)}
    aliases = (each for node in body if isinstance(node, ast.ImportFrom) for each in node.names)
    defined |= {each.name for each in aliases if each.name == each.asname}
    assert listed()[module.__name__] == {each for each in defined if not each.startswith("_")}
