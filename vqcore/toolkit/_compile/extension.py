"""Teaches numba the functions of `simd`, but only in a process that has use for numba."""

import sys
import threading
from types import ModuleType

_waiting: list[ModuleType] = []
_teaching = threading.RLock()


def teach(simd: ModuleType) -> None:
    """Register the module's functions: now if numba is loaded, or else when it first compiles."""
    _waiting.append(simd)
    if sys.modules.get("numba"):
        init()


def init() -> None:
    """Register what is waiting. numba calls this too, as the entry point of an extension."""
    if _waiting:
        from . import intrinsics

        with _teaching:
            while _waiting:
                intrinsics.register(_waiting[-1])
                _waiting.pop()
