"""Lists the installed entry points of plugins.

Importing and running `importlib.metadata` takes longer than decoding an image. So this module scans
the `*.dist-info` folders on `sys.path` directly, and uses `importlib.metadata` only for zips and
custom finders.
"""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.machinery import PathFinder
from typing import Any, NamedTuple

GROUP = "vqcore"
_METADATA_FOLDERS = (".dist-info", ".egg-info")


class EntryPoint(NamedTuple):
    """A line of a distribution's metadata, such as `codec.fusion = vq_fusion`."""

    name: str
    value: str
    read_text: Callable[[str], str | None]
    """Reads another file of the distribution's metadata, by name."""

    def load(self) -> Any:
        """Import the module, or the attribute of one, that it names."""
        module, _, attributes = (part.strip() for part in self.value.split("[")[0].partition(":"))
        return functools.reduce(getattr, filter(None, attributes.split(".")), import_module(module))

    def field(self, name: str) -> list[str]:
        """Return the values of a field of the distribution's metadata, such as "Version"."""
        text = self.read_text("METADATA") or self.read_text("PKG-INFO") or ""
        lines = (line.partition(":") for line in text.partition("\n\n")[0].splitlines())
        return [value.strip() for key, _, value in lines if key.lower() == name.lower()]


@functools.cache
def installed() -> tuple[EntryPoint, ...]:
    """Return the entry points of the group `vqcore`, in the order of their names."""
    points = _in_folders() if _is_usual_layout() else _through_importlib()
    return tuple(sorted(points, key=lambda point: point.name))


def _is_usual_layout() -> bool:
    finders = [each for each in sys.meta_path if hasattr(each, "find_distributions")]
    packed = (os.path.isfile(place) or str(place).endswith(".egg") for place in sys.path)
    return finders == [PathFinder] and not any(packed)


def _through_importlib() -> Iterator[EntryPoint]:
    from importlib import metadata

    for point in metadata.entry_points(group=GROUP):
        yield EntryPoint(point.name, point.value, getattr(point.dist, "read_text", lambda _: None))


def _in_folders() -> Iterator[EntryPoint]:
    seen = set()
    for place in map(os.path.abspath, sys.path):
        for name in _metadata_in(place):
            # Of two copies of a distribution, the first is the one that would be imported.
            distribution = name.lower().rpartition(".")[0].partition("-")[0].replace(".", "_")
            if distribution not in seen:
                seen.add(distribution)
                yield from _listed_in(functools.partial(_read, os.path.join(place, name)))


def _listed_in(read_text: Callable[[str], str | None]) -> Iterator[EntryPoint]:
    text, section = read_text("entry_points.txt") or "", ""
    for line in map(str.strip, text.splitlines() if GROUP in text else ()):
        if line.startswith("["):
            section = line.strip("[]")
        elif section == GROUP and "=" in line and not line.startswith("#"):
            name, _, value = line.partition("=")
            yield EntryPoint(name.strip(), value.strip(), read_text)


def _metadata_in(folder: str) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if name.lower().endswith(_METADATA_FOLDERS)]
    except OSError:
        return []


def _read(folder: str, name: str) -> str | None:
    try:
        with open(os.path.join(folder, name), "rb", buffering=0) as file:
            return file.read().decode(errors="replace").replace("\r\n", "\n")
    except OSError:
        return None
