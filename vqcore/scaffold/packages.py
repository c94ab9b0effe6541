"""Writes a new plugin's package from the templates beside this file."""

import os
import re
import runpy
import shutil
import string
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from ..discovery.registry import Registry
from ..errors import FileError, OptionError
from ..files import make_folder, write_file
from ..plugin import registry
from ..testing import store_files
from ..version import __version__

_TEMPLATES = Path(__file__).parent / "templates"
# This is stricter than the registry's rule, as the name is also used for a package and a class.
_NAME = re.compile(r"[a-z]([a-z0-9_-]{0,20}[a-z0-9])?")


class _PluginKind(NamedTuple):
    installed: Registry[Any]
    class_suffix: str
    use: str
    """An example command, with {} for the plugin's name."""


KINDS = {
    "codec": _PluginKind(registry.codecs(), "Codec", "vqi encode photo.png --codec {}"),
    "trainer": _PluginKind(
        registry.trainers(), "Trainer", "vqi train pictures/ -o my.vqm --codec vq --trainer {}"
    ),
    "entropy": _PluginKind(
        registry.entropy_coders(), "Coder", "vqi encode photo.png --codec vq --entropy {}"
    ),
}


def new_plugin(name: str, kind: str, folder: Path) -> None:
    """Write a plugin's package to `folder`, which must be absent or empty.

    The package is generated in a temporary folder, so that an error in that step leaves no files.
    """
    if not _NAME.fullmatch(name):
        raise OptionError(
            f"{name!r} cannot be a plugin's name: use up to 22 of a-z, 0-9, - and _, "
            "with a letter first and a letter or digit last"
        )
    if KINDS[kind].installed.is_named(name):
        raise OptionError(
            f"the {KINDS[kind].installed.noun} {name!r} is installed: take another name"
        )
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise FileError(f"{folder} exists and is not an empty folder")
        with tempfile.TemporaryDirectory() as draft:
            _write(name, kind, Path(draft))
            make_folder(folder)
            for entry in os.listdir(draft):
                shutil.move(Path(draft, entry), folder)
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {folder}: {error.strerror or error}") from error


def _write(name: str, kind: str, folder: Path) -> None:
    module, writes_bitstream = "vq_" + name.replace("-", "_"), kind != "trainer"
    substitutions = {
        "name": name,
        "kind": kind,
        "noun": KINDS[kind].installed.noun,
        "module": module,
        "cls": re.sub("[-_]", "", name.title()) + KINDS[kind].class_suffix,
        "core": __version__,
        "use": KINDS[kind].use.format(name),
    }
    files = {
        "pyproject.toml": "pyproject",
        "README.md": "readme",
        f"{module}/__init__.py": kind,
        f"tests/test_{module}.py": "test_stored" if writes_bitstream else "test",
    }
    for path, template in files.items():
        text = string.Template((_TEMPLATES / f"{template}.txt").read_text("utf-8"))
        make_folder((folder / path).parent)
        write_file(folder / path, text.substitute(substitutions).encode())
    if writes_bitstream:
        namespace = runpy.run_path(str(folder / module / "__init__.py"), run_name=__name__ + ".new")
        store_files(namespace[substitutions["cls"]], folder / "tests" / "stored")
