"""numba's settings, read without importing numba, and the settings of a build or a warm-up."""

import os
import sys
from typing import NamedTuple

# The environment variables that change the generated code.
_CODE_SETTINGS = (
    *("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_LOOP_VECTORIZE", "NUMBA_SLP_VECTORIZE"),
    "NUMBA_DEBUGINFO",
)


class WheelBuild(NamedTuple):
    """The folder that a wheel is assembled in, and the top-level packages that it contains."""

    folder: str
    packages: tuple[str, ...]
    release_targets: tuple[str, ...] = ()
    """The targets of all platforms in a release. Without any, the wheel is for this machine."""


build: WheelBuild | None = None
scratch_folder: str | None = None
"""The folder through which the processes of a build share their work: see `parallel_build`."""
all_cpu_levels = False
"""Whether cached kernels are compiled for all levels of x86-64, as shipped kernels are."""


def jit_is_off() -> bool:
    """Tell whether kernels are to run as plain Python."""
    # A program may also have set `numba.config.DISABLE_JIT` directly.
    config = getattr(sys.modules.get("numba"), "config", None)
    from_environment = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    return from_environment or bool(getattr(config, "DISABLE_JIT", False))


def code_settings() -> list[str]:
    """Return each setting that is in force and changes the generated code, as NAME=VALUE."""
    found = {name: os.environ.get(name) for name in _CODE_SETTINGS}
    if getattr(getattr(sys.modules.get("numba"), "config", None), "BOUNDSCHECK", None):
        found["NUMBA_BOUNDSCHECK"] = "1"
    return [f"{name}={value}" for name, value in found.items() if value]
