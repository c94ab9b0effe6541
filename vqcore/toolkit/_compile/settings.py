"""numba's settings, read without importing it, and the choices of a run that compiles ahead."""

import os
import sys
from typing import NamedTuple

CAN_LOAD_CODE = os.name == "posix"
"""Elsewhere, kernels run through numba's own JIT and cache."""

# Those that change the code.
_OF_THE_CODE = (
    *("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_LOOP_VECTORIZE", "NUMBA_SLP_VECTORIZE"),
    "NUMBA_DEBUGINFO",
)


class Build(NamedTuple):
    """Where the kernels of some top-level packages go, to be shipped in their wheel."""

    folder: str
    packages: tuple[str, ...]


build: Build | None = None
shared_folder: str | None = None
"""Through this folder, if there is one, the processes of a build share its work."""
every_level = False
"""Whether what goes into a cache is compiled for all levels of x86-64, as a build's is."""


def jit_is_off() -> bool:
    """Tell whether kernels are to run as plain Python."""
    # A program may also have set it on numba itself.
    config = getattr(sys.modules.get("numba"), "config", None)
    from_environment = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    return from_environment or bool(getattr(config, "DISABLE_JIT", False))


def of_the_code() -> list[str]:
    """Return the settings in force that make other code than the usual."""
    found = {name: os.environ.get(name) for name in _OF_THE_CODE}
    if getattr(getattr(sys.modules.get("numba"), "config", None), "BOUNDSCHECK", None):
        found["NUMBA_BOUNDSCHECK"] = "1"
    return [f"{name}={value}" for name, value in found.items() if value]
