"""What every kind of plugin has in common."""

from abc import ABC
from typing import ClassVar

from ..errors import PluginError
from ..format.tags import is_name


class Plugin(ABC):
    """The base of the interfaces: codecs, trainers, entropy coders and file formats."""

    name: ClassVar[str]
    """1 to 22 of a-z, 0-9, - and _. Users choose the plugin by this name, and files store it."""
    _kind: ClassVar[str]
    """The prefix of its entry point, such as "codec"."""

    def _check_declaration(self) -> None:
        """Raise a `PluginError` if a class attribute is invalid. Interfaces add their own rules."""
        name = getattr(self, "name", None)
        if not is_name(name):
            raise PluginError(f"a name is 1 to 22 of a-z, 0-9, - and _, not {name!r}")
        for attribute in ("version", "block"):
            value = getattr(self, attribute, 1)
            if not isinstance(value, int) or value < 1:
                raise PluginError(f"its {attribute} must be a whole number from 1, not {value!r}")
