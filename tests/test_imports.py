"""Imports point one way, as `docs/architecture.md` draws them."""

import ast
import importlib
import sys
from pathlib import Path

import pytest

import vqcore

ROOT = Path(__file__).parent.parent
PLUGINS = sorted(path for path in ROOT.glob("plugins/*/vq_*") if (path / "__init__.py").exists())
# What each part of the distribution may import, beside itself and the core.
MAY_IMPORT = {
    "core": set(),
    "toolkit": set(),
    "batch": {"toolkit", "testing"},
    "compare": {"toolkit"},
    "testing": {"toolkit"},
    "scaffold": {"testing"},
    "cli": {"toolkit", "batch", "compare", "testing", "scaffold"},
    "pillow_vqi": {"toolkit"},
}
LIBRARIES_OF_THE_CORE = {"numpy", "PIL", "packaging", "platformdirs", "pluggy", "zstandard"}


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


def part_of(name):
    """The part of this project that a name lies in, or None for a library's."""
    top, inner = [*name.split("."), ""][:2]
    if top == "vqcore":
        return inner if inner in MAY_IMPORT else "core"
    return top if top == "pillow_vqi" or top.startswith("vq_") else None


def uses(top):
    """Each module's dotted name, with each name that it uses."""
    for path in sorted(top.rglob("*.py")):
        module = ".".join(path.relative_to(top.parent).with_suffix("").parts)
        yield from ((module, name) for name in names_used(path, top))


def is_public(name):
    parts = name.split(".")
    if parts[1:2] in (["toolkit"], ["cli"]):
        module = importlib.import_module(".".join(parts[:2]))
        return len(parts) == 2 or (parts[2] in module.__all__ and parts[-1][0] != "_")
    return len(parts) == 1 or parts[1] in {*vqcore.__all__} - {"compare", "testing"}


def test_the_parts_of_the_distribution():
    found = [*uses(ROOT / "vqcore"), *uses(ROOT / "pillow_plugin/pillow_vqi")]
    assert {part_of(module) for module, _ in found} == MAY_IMPORT.keys()
    wrong = [
        (module, name)
        for module, name in found
        # It names the lazy attributes for type checkers. The last test shows that none is loaded.
        if not (module == "vqcore.__init__" and part_of(name) in MAY_IMPORT)
        and part_of(name) not in {None, "core", part_of(module), *MAY_IMPORT[part_of(module)]}
    ]
    assert not wrong


def test_the_core_needs_few_libraries_and_no_numba():
    names = {name for module, name in uses(ROOT / "vqcore") if part_of(module) == "core"}
    tops = {name.partition(".")[0] for name in names}
    assert tops - sys.stdlib_module_names - {"vqcore"} == LIBRARIES_OF_THE_CORE


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.name)
def test_a_plugin_uses_only_public_names(plugin):
    ours = [(module, name) for module, name in uses(plugin) if part_of(name)]
    assert ours
    for module, name in ours:
        if part_of(name) != plugin.name:
            assert name.partition(".")[0] == "vqcore", (module, name)
            assert is_public(name), (module, name)
        if part_of(name) == "cli":
            assert module.endswith((".command", ".__main__")), (module, name)


def test_importing_loads_nothing_but_the_core(python):
    loaded = python("import sys, pillow_vqi; print(*sys.modules)").split()
    assert {part_of(name) for name in loaded} == {None, "core", "pillow_vqi"}
    assert not {"numba", "scipy", "click", "vqcore.coding.encoder"} & {*loaded}
