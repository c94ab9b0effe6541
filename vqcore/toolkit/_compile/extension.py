"""Registers the functions of `simd` with numba, without importing numba until it is needed."""

import sys
import threading
from types import ModuleType

_pending: list[ModuleType] = []
_registration_lock = threading.RLock()


def register_lazily(simd: ModuleType) -> None:
    """Register the module's functions: now if numba is loaded, or else when it first compiles."""
    _pending.append(simd)
    if sys.modules.get("numba"):
        init()


def init() -> None:
    """Register the pending modules. numba also calls this, as an extension's entry point."""
    if _pending:
        from . import intrinsics

        with _registration_lock:
            while _pending:
                intrinsics.register(_pending[-1])
                _pending.pop()
