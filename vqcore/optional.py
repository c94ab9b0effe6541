"""The libraries that an installation may lack, and the error that says how to install them."""

import contextlib
from collections.abc import Iterator
from importlib.util import find_spec

from .errors import MissingLibraryError

# What to give pip for each module. Libraries that a feature uses together are named together, so
# that one command is enough. The extras are not named, since pip finds those only in a checkout.
_PIP_ARGUMENTS = {
    "distributed": "distributed",
    "flask": "flask waitress",
    "imagecodecs": "imagecodecs",
    "jinja2": "jinja2 matplotlib",
    "llvmlite": "numba",
    "matplotlib": "jinja2 matplotlib",
    "numba": "numba",
    "pillow_heif": "pillow-heif",
    "scipy": "scipy",
    "tifffile": "tifffile imagecodecs",
    "waitress": "flask waitress",
    "zarr": '"zarr>=3.1"',
    "ziglang": "ziglang",
}


@contextlib.contextmanager
def optional_imports(feature: str) -> Iterator[None]:
    """Raise a `MissingLibraryError` if the block cannot find one of vqcore's optional libraries.

    Those are the libraries of the extras, and those that a slim install leaves out. `feature`
    starts the message, as in "reading TIFF". A failure to import anything else is left as it is.
    """
    try:
        yield
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        if module not in _PIP_ARGUMENTS:
            raise
        raise missing_library(feature, module) from error


def missing_library(feature: str, module: str) -> MissingLibraryError:
    """Return the error for a feature that needs this module."""
    return MissingLibraryError(
        f"{feature} needs a library that is not installed: {install_advice(module)}", name=module
    )


def install_advice(module: str) -> str:
    """Return the words that tell a user how to install this module."""
    return f"run `pip install {_PIP_ARGUMENTS[module]}`"


def is_installed(*modules: str) -> bool:
    """Tell whether all of these modules are installed, without importing them."""
    return all(map(find_spec, modules))
