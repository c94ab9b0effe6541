"""The public way to list the plugins of each kind, and to add one to the running process."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeVar

from ..discovery.plugin import Plugin
from ..discovery.registry import CODECS, ENTROPY_CODERS, FORMATS, TRAINERS, Registry
from ..errors import OptionError, PluginError

if TYPE_CHECKING:  # A process imports only the interfaces that it uses.
    from .entropy_coder import EntropyCoder
    from .file_codec import AnyCodec
    from .file_format import FileFormat
    from .trainer import Trainer

T = TypeVar("T")
_REGISTRIES = {each.kind: each for each in (CODECS, TRAINERS, ENTROPY_CODERS, FORMATS)}


def codecs() -> Registry[AnyCodec]:
    """Return the installed codecs, by name."""
    return CODECS


def trainers() -> Registry[Trainer]:
    """Return the installed trainers, by name."""
    return TRAINERS


def entropy_coders() -> Registry[EntropyCoder]:
    """Return the installed entropy coders, by name."""
    return ENTROPY_CODERS


def formats() -> Registry[FileFormat]:
    """Return the installed file formats, by name."""
    return FORMATS


def instance_of(plugin: Any) -> tuple[Registry[Any], Any]:
    """Return the registry for a plugin's class or instance, and a checked instance."""
    plugin_class = plugin if isinstance(plugin, type) else type(plugin)
    if not issubclass(plugin_class, Plugin):
        raise OptionError(f"{plugin!r} is not a Codec, a Trainer, an EntropyCoder or a FileFormat")
    try:
        instance = plugin() if isinstance(plugin, type) else plugin
        instance._check_declaration()
    except (TypeError, PluginError) as error:
        raise PluginError(f"{plugin_class.__name__} cannot be used: {error}") from error
    return _REGISTRIES[plugin_class._kind], instance


def register(plugin: T) -> T:
    """Add a codec, trainer, entropy coder or format to this process, without packaging it.

    Takes a class or an instance and returns it, so it is also a decorator. It replaces what was
    registered under that name before, as when a notebook's cell is run again, but never an
    installed plugin.
    """
    registry, instance = instance_of(plugin)
    registry.add(instance.name, instance)
    return plugin
