"""Names what code is compiled for.

A target's name consists of the operating system, LLVM's name for the processor, and a hash of any
features that the user asked for.
"""

import os
import sys

LEVELS = ("x86-64", "x86-64-v3", "x86-64-v4")
"""SSE2, AVX2 and AVX-512."""

# `platform.machine` is slow to import, and on Windows slow to call too.
_WINDOWS_MACHINE = "amd64" if "AMD64" in sys.version else "arm64"
MACHINE = _WINDOWS_MACHINE if sys.platform == "win32" else os.uname().machine
IS_X86 = MACHINE in ("x86_64", "amd64")


def on_this_system(processor: str) -> str:
    """Return the target of a processor under this operating system."""
    return f"{sys.platform}-{processor}"


def processor_of(target: str) -> tuple[str, str]:
    """Return LLVM's name for the processor of a target on this machine, and its features."""
    name, has_features, _ = target.partition("-")[2].partition("+")
    if name == MACHINE:
        return "", ""
    return name, os.environ["NUMBA_CPU_FEATURES"] if has_features else ""
