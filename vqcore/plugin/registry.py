"""Finds plugins by name among the installed entry points, and loads each when it is asked for."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pluggy

from ..errors import ModelError, OptionError, PluginError, UnknownNameError
from ..fields import suggest
from ..format.tags import is_name
from ..models import store
from ..models.model import Model
from ..version import __version__
from . import entry_points, hooks
from .codec import Codec
from .entropy_coder import EntropyCoder
from .entry_points import EntryPoint
from .options import Options, TrainOptions
from .trainer import Trainer

if TYPE_CHECKING:
    from .file_format import FileFormat

T = TypeVar("T")
_RUN_TIME = "registered at run time"


class Status(NamedTuple):
    """One installed name: where it comes from, and the plugin or why there is none."""

    name: str
    package: str
    plugin: Any = None
    error: str | None = None


def _package(point: EntryPoint) -> str:
    return " ".join(point.field("Name")[:1] + point.field("Version")[:1]) or point.value


def _check_core(point: EntryPoint) -> None:
    """Check a plugin's need of the core, which pip lets a user replace by any other version."""
    lines = [line for line in point.field("Requires-Dist") if line.lower().startswith("vqcore")]
    if not lines:
        return
    from packaging.requirements import Requirement  # The bundled plugins do without its import.

    for needed in map(Requirement, lines):
        applies = needed.name.lower() == "vqcore" and (
            not needed.marker or needed.marker.evaluate({"extra": ""})
        )
        if applies and not needed.specifier.contains(__version__, prereleases=True):
            raise PluginError(
                f"it needs vqcore{needed.specifier}, but this is {__version__}: upgrade the older"
            )


def check_declaration(plugin: object) -> None:
    """Refuse a plugin that would break the listing of all, or that no file could name."""
    name = getattr(plugin, "name", None)
    if not is_name(name):
        raise PluginError(f"a name is 1 to 22 of a-z, 0-9, - and _, not {name!r}")
    for number in ("version", "block"):
        value = getattr(plugin, number, 1)
        if not isinstance(value, int) or value < 1:
            raise PluginError(f"its {number} must be a whole number from 1, not {value!r}")
    bases: dict[str, Any] = {"Options": TrainOptions} if isinstance(plugin, Trainer) else {}
    if isinstance(plugin, Codec):
        bases = {"Options": Options, "TrainOptions": TrainOptions}
    for attribute, base in bases.items():
        declared = getattr(plugin, attribute)
        if not (isinstance(declared, type) and issubclass(declared, base)):
            raise PluginError(f"its {attribute} must be a subclass of vqcore.{base.__name__}")
        try:
            declared()
        except (OptionError, TypeError, NameError) as error:
            raise PluginError(f"its {attribute} are wrongly declared: {error}") from error


def _call_hook(module: object, hook: str) -> list[Any]:
    # A manager for each module, so that one plugin's fault cannot reach another's hooks.
    manager = pluggy.PluginManager("vqcore")
    manager.add_hookspecs(hooks)
    manager.register(module)
    manager.check_pending()
    return [item for items in getattr(manager.hook, hook)() for item in items]


class Registry(Mapping[str, T], Generic[T]):
    """The working plugins of one kind, by name. Asking for a broken one says what is wrong."""

    def __init__(self, prefix: str, noun: str, hook: str, base: type) -> None:
        self.noun = noun
        self._prefix, self._hook, self.base = prefix, hook, base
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
        if handler is not plugin and not isinstance(handler, self.base):
            raise PluginError(
                f"for_version({version}) of the {self.noun} {plugin.name!r} returned "
                f"{handler!r}, not an instance of {self.base.__name__}"
            )
        return handler

    def is_named(self, name: str) -> bool:
        """Tell whether anything has this name, working or not. Nothing is loaded."""
        return name in self._installed()

    def add(self, name: str, plugin: T) -> None:
        """Do the work of `register`."""
        if points := self._installed().get(name):
            raise PluginError(
                f"the {self.noun} {name!r} is provided by {_package(points[0])}: take another name"
            )
        self._added[name] = plugin

    @contextlib.contextmanager
    def using(self, name: str, plugin: T) -> Iterator[None]:
        """Let a plugin stand under a name for a while, in place of any other."""
        before = self._added.get(name)
        self._added[name] = plugin
        try:
            yield
        finally:
            del self._added[name]
            if before is not None:
                self._added[name] = before

    def _installed(self) -> dict[str, list[EntryPoint]]:
        found: dict[str, list[EntryPoint]] = {}
        for point in entry_points.installed():
            prefix, _, name = point.name.partition(".")
            if prefix == self._prefix:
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
            if isinstance(plugin, self.base) and getattr(plugin, "name", None) == name:
                check_declaration(plugin)
                return plugin
        raise LookupError(f"{self._hook}() returned no {self.base.__name__} instance of that name")


_codecs: Registry[Codec] = Registry("codec", "codec", "vqcore_codecs", Codec)
_trainers: Registry[Trainer] = Registry("trainer", "trainer", "vqcore_trainers", Trainer)
_entropy_coders: Registry[EntropyCoder] = Registry(
    "entropy", "entropy coder", "vqcore_entropy_coders", EntropyCoder
)


def codecs() -> Registry[Codec]:
    """Return the installed codecs, by name."""
    return _codecs


def trainers() -> Registry[Trainer]:
    """Return the installed trainers, by name."""
    return _trainers


def entropy_coders() -> Registry[EntropyCoder]:
    """Return the installed entropy coders, by name."""
    return _entropy_coders


@functools.cache
def formats() -> "Registry[FileFormat]":
    """Return the installed file formats, by name."""
    from .file_format import FileFormat  # Opening and saving a `.vqi` file need none of them.

    return Registry("format", "format", "vqcore_formats", FileFormat)


def shipped_base(codec: str, model_id: str) -> Model:
    """Return the model that another names as its base, which its codec must ship."""
    if not _codecs.is_named(codec):
        raise ModelError(f"the model builds on one of codec {codec!r}, which is not installed")
    base = store.find_shipped(model_id, _codecs[codec].models)
    if base is None or base.codec != codec:
        raise ModelError(
            f"the model builds on {model_id}, which codec {codec!r} does not ship: if the model "
            "was made with a later version of the codec, upgrade its package"
        )
    return base


def instance_of(plugin: Any) -> tuple[Registry[Any], Any]:
    """Return the registry that a class or an instance belongs in, and the instance."""
    kind = plugin if isinstance(plugin, type) else type(plugin)
    homes: tuple[Registry[Any], ...] = (_codecs, _trainers, _entropy_coders, formats())
    home = next((each for each in homes if issubclass(kind, each.base)), None)
    if home is None:
        raise OptionError(f"{plugin!r} is not a Codec, a Trainer, an EntropyCoder or a FileFormat")
    try:
        instance = plugin() if isinstance(plugin, type) else plugin
        check_declaration(instance)
    except (TypeError, PluginError) as error:
        raise PluginError(f"{kind.__name__} cannot be used: {error}") from error
    return home, instance


def register(plugin: T) -> T:
    """Add a codec, trainer, entropy coder or format to this process, without packaging it.

    Takes a class or an instance and returns it, so it is also a decorator. It replaces what was
    registered under that name before, as when a notebook's cell is run again, but never an
    installed plugin.
    """
    home, instance = instance_of(plugin)
    home.add(instance.name, instance)
    return plugin
