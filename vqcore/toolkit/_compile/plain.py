"""The fallback: a kernel as numba's own JIT runs and caches it, through its public API alone.

It serves kernels that need numba's runtime, a numba that is too new, other people's numba code that
calls a kernel, and systems on which stored code cannot be loaded.
"""

import contextlib
import types
from typing import Any

import numba
from numba.core import event

from . import extension, fingerprint, settings, store
from .notices import LOG

# All of fast math but its denial that infinities and NaN exist.
_RELAXED = {"contract", "reassoc", "arcp", "nsz", "afn"}
_MARK = "_made_from_"


def options(flags: Any) -> dict[str, Any]:
    """Return numba's options for a kernel with these flags."""
    public = {"nogil": True, "error_model": "numpy", "fastmath": flags.fastmath and _RELAXED}
    # These only save time, so a numba that lacks one does without.
    optional = {
        "forceinline": flags.inline,
        "no_cpython_wrapper": flags.inner,
        "no_cfunc_wrapper": True,
        "_nrt": flags.allocates,
    }
    return public | {name: value for name, value in optional.items() if _has_option(name)}


def dispatcher(kernel: Any) -> Any:
    """Return the kernel as `numba.njit` would."""
    if "plain" not in kernel.dispatchers:
        extension.init()
        kernel.dispatchers.setdefault("plain", _jit(kernel))
    return kernel.dispatchers["plain"]


def _jit(kernel: Any) -> Any:
    made_from = None if kernel.flags.inner else fingerprint.of_kernel(kernel)
    # numba's cache looks only at the kernel's own file, but its files are named for the function.
    function = _renamed(kernel.py_func, store.short_hash([made_from, settings.of_the_code()]))
    if made_from is not None:
        with contextlib.suppress(RuntimeError):  # There may be no folder to write to.
            return numba.njit(function, cache=True, **options(kernel.flags))
    return numba.njit(kernel.py_func if kernel.flags.inner else function, **options(kernel.flags))


def _renamed(function: Any, digest: str) -> Any:
    code, names = function.__code__, function.__globals__
    copy = types.FunctionType(code, names, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}{_MARK}{digest}"
    return copy


def _has_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


class _Notifier(event.Listener):
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        name, mark, _ = function.__qualname__.partition(_MARK)
        if mark:
            LOG.info("compiling %s.%s", function.__module__, name)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notifier())
