"""Checks for the optional libraries of the extra `vqcore[compare]`."""

from importlib.util import find_spec

from ..errors import OptionError

INSTALL_ADVICE = 'the extra vqcore[compare]: run `pip install ".[compare]"` in vqcore\'s checkout'


def is_installed(*libraries: str) -> bool:
    """Tell whether all of these libraries are installed."""
    return all(map(find_spec, libraries))


def require(what: str, *libraries: str) -> None:
    """Raise an error that gives the install command, unless these libraries are installed."""
    if not is_installed(*libraries):
        raise OptionError(f"{what} needs {INSTALL_ADVICE}")
