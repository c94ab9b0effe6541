"""Finds plugins by name among the installed entry points, and loads each on first use."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import pluggy

from ..errors import PluginError, UnknownNameError
from ..fields import suggest
from ..version import __version__
from . import entry_points, hooks
from .entry_points import EntryPoint
from .plugin import Plugin

T = TypeVar("T")
_RUN_TIME = "registered at run time"


class Status(NamedTuple):
    """An installed plugin's name and package, with the plugin or the error from loading it."""

    name: str
    package: str
    plugin: Any = None
    error: str | None = None


def _package(point: EntryPoint) -> str:
    return " ".join(point.field("Name")[:1] + point.field("Version")[:1]) or point.value


def _check_core(point: EntryPoint) -> None:
    """Check a plugin's requirement on vqcore, since pip lets a user install any other version."""
    lines = [line for line in point.field("Requires-Dist") if line.lower().startswith("vqcore")]
    if not lines:
        return
    # It is slow to import, and the bundled plugins never get here.
    from packaging.requirements import Requirement

    for needed in map(Requirement, lines):
        applies = needed.name.lower() == "vqcore" and (
            not needed.marker or needed.marker.evaluate({"extra": ""})
        )
        if applies and not needed.specifier.contains(__version__, prereleases=True):
            raise PluginError(
                f"it needs vqcore{needed.specifier}, but this is {__version__}: upgrade the older"
            )


def _call_hook(module: object, hook: str) -> list[Any]:
    # Each module gets its own manager, so that one broken plugin cannot affect another.
    manager = pluggy.PluginManager("vqcore")
    manager.add_hookspecs(hooks)
    manager.register(module)
    manager.check_pending()
    return [item for items in getattr(manager.hook, hook)() for item in items]


class Registry(Mapping[str, T], Generic[T]):
    """The working plugins of one kind, by name. Asking for a broken one says what is wrong."""

    def __init__(self, kind: str, noun: str, hook: str, interface_name: str) -> None:
        self.kind, self.noun = kind, noun
        self._hook, self._interface_name = hook, interface_name
        self._loaded: dict[str, T] = {}
        self._added: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if not isinstance(name, str):
            raise UnknownNameError(f"a {self.noun} is given by its name, not as {name!r}")
        if name in self._added:
            return self._added[name]
        if name not in self._loaded:
            self._loaded.setdefault(name, self._load(name))
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        try:
            return super().__contains__(name)
        except PluginError:
            return False

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._installed() if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<{self.noun}s: {', '.join(self._installed())}>"

    def statuses(self) -> Iterator[Status]:
        """Load every installed name, broken ones included."""
        for name, points in self._installed().items():
            package = ", ".join(map(_package, points)) or _RUN_TIME
            try:
                yield Status(name, package, self[name])
            except PluginError as error:
                yield Status(name, package, error=str(error))

    def for_file(self, name: str, version: int) -> T:
        """Return the plugin that reads the bitstream version which a file names."""
        try:
            plugin: Any = self[name]
        except UnknownNameError:
            raise PluginError(
                f"the file needs the {self.noun} {name!r}, which is not installed: install the "
                f"package that provides it. Installed: {', '.join(self._installed())}"
            ) from None
        if version > plugin.version:
            raise PluginError(
                f"the file needs version {version} of the {self.noun} {name!r}, but the "
                f"installed one reads up to {plugin.version}: upgrade its package"
            )
        return self.at_version(plugin, version)

    def at_version(self, plugin: Any, version: int) -> T:
        """Return `plugin.for_version(version)`, checked."""
        handler: T = plugin.for_version(version)
        if handler is not plugin and not self._is_of_kind(handler):
            raise PluginError(
                f"for_version({version}) of the {self.noun} {plugin.name!r} returned "
                f"{handler!r}, not an instance of {self._interface_name}"
            )
        return handler

    def is_named(self, name: str) -> bool:
        """Tell whether anything has this name, working or not. Nothing is loaded."""
        return name in self._installed()

    def add(self, name: str, plugin: T) -> None:
        """Add a plugin for this process. An installed plugin's name is refused."""
        if points := self._installed().get(name):
            raise PluginError(
                f"the {self.noun} {name!r} is provided by {_package(points[0])}: take another name"
            )
        self._added[name] = plugin

    @contextlib.contextmanager
    def using(self, name: str, plugin: T) -> Iterator[None]:
        """Register a plugin for the length of a `with` block, in place of any with that name."""
        before = self._added.get(name)
        self._added[name] = plugin
        try:
            yield
        finally:
            del self._added[name]
            if before is not None:
                self._added[name] = before

    def _is_of_kind(self, plugin: object) -> bool:
        """Tell whether an object is an instance of this registry's interface."""
        return isinstance(plugin, Plugin) and plugin._kind == self.kind

    def _installed(self) -> dict[str, list[EntryPoint]]:
        found: dict[str, list[EntryPoint]] = {}
        for point in entry_points.installed():
            prefix, _, name = point.name.partition(".")
            if prefix == self.kind:
                found.setdefault(name, []).append(point)
        return {name: found.get(name, []) for name in (*found, *self._added)}

    def _load(self, name: str) -> T:
        installed = self._installed()
        if name not in installed:
            raise UnknownNameError(f"unknown {self.noun} {name!r}{suggest(name, list(installed))}")
        points = installed[name]
        if len(points) > 1:
            both = " and ".join(map(_package, points))
            raise PluginError(f"the {self.noun} {name!r} is provided by {both}: uninstall one")
        try:
            _check_core(points[0])
            return self._pick(name, _call_hook(points[0].load(), self._hook))
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, PluginError) else f"{type(error).__name__}: "
            raise PluginError(
                f"the {self.noun} {name!r} of {_package(points[0])} failed to load: {kind}{error}"
            ) from error

    def _pick(self, name: str, provided: list[T]) -> T:
        for plugin in provided:
            if self._is_of_kind(plugin) and getattr(plugin, "name", None) == name:
                if isinstance(plugin, Plugin):  # A command is click's, and declares nothing.
                    plugin._check_declaration()
                return plugin
        raise LookupError(
            f"{self._hook}() returned no {self._interface_name} instance of that name"
        )


CODECS: Registry[Any] = Registry("codec", "codec", "vqcore_codecs", "Codec")
TRAINERS: Registry[Any] = Registry("trainer", "trainer", "vqcore_trainers", "Trainer")
ENTROPY_CODERS: Registry[Any] = Registry(
    "entropy", "entropy coder", "vqcore_entropy_coders", "EntropyCoder"
)
FORMATS: Registry[Any] = Registry("format", "format", "vqcore_formats", "FileFormat")
